"""Sweeps of blocks on a whole sector, a coset at a time. One pass turns every class of a block by its own angle.

The *key* of an amplitude is its class, with the sign of its string as bit 3. Keys add by XOR, so those of a line are
the line's own key XOR one for each lane, and 16 rows of cosines and sines serve all lines.
"""

import math

import numpy as np

from liepool.simulators.dense.cpu.cosets import (
    COSET_BITS,
    GROUP,
    LINE,
    MAX_COSET_BITS,
    CosetSweep,
    chunk_count,
    gather,
    in_order,
    line_flip,
    new_buffers,
    placed_strides,
    scatter,
    span_group,
)
from liepool.simulators.dense.sector import LINE_BITS
from liepool.simulators.dense.sweep import BACKWARD, CLASSES, FORWARD, IDLE, OVERLAP, Share
from liepool.simulators.kernels.intrinsics import (
    LANES,
    add,
    combine,
    crosswise,
    deposit,
    fma,
    fnma,
    highest_bit,
    is_packed,
    load,
    lowest_bit,
    multiply,
    on_grid,
    parity,
    popcount,
    splat,
    store,
)
from liepool.simulators.kernels.jit import aligned_like, inline, kernel
from liepool.simulators.kernels.threads import first_ticket, next_ticket, portion, wait_for

_KEYS = 2 * CLASSES
_MAX_PASSES = 96
_PASS = np.dtype(
    [
        ("flip", np.int64),  # On the numbers of lines.
        ("lane_keys", np.int64, LINE),
        # From one pair of lines to the next, the key changes by key_strides[the lowest bit of the pair's number].
        ("key_strides", np.int64, MAX_COSET_BITS + 1),
    ]
)


class BlockSweep(CosetSweep):
    """`actions` are rows of `sweep.ACTION`, and no flip lies within a cache line."""

    def __init__(self, actions: np.ndarray, angles: int, sector_qubits: int) -> None:
        groups, passes = np.zeros(len(actions), GROUP), np.zeros(len(actions), _PASS)
        flips, coset_bits = np.ascontiguousarray(actions["flip"]), min(COSET_BITS, sector_qubits - LINE_BITS)
        count = _plan(actions, flips, sector_qubits, coset_bits, groups, passes)
        super().__init__(_sweep, angles, groups[:count], actions, passes)


@kernel
def _plan(
    actions: np.ndarray, flips: np.ndarray, qubits: int, coset_bits: int, groups: np.ndarray, passes: np.ndarray
) -> int:
    count = start = 0
    echelon = np.zeros(64, np.int64)
    while start < len(actions):
        group = groups[count]
        stop = start + span_group(flips[start : start + _MAX_PASSES], qubits, coset_bits, echelon, group)
        group["first_pass"], group["passes"] = start, stop - start
        for k in range(start, stop):
            step, key, bit = passes[k], 0, 0
            step["flip"] = line_flip(group, flips[k])
            for lane in range(LINE):
                step["lane_keys"][lane] = key_of(actions[k], lane)
            for direction in range(group["bits"]):
                if direction != highest_bit(step["flip"]):  # That bit tells the two lines of a pair apart.
                    key ^= key_of(actions[k], group["basis"][direction])
                    step["key_strides"][bit] = key
                    bit += 1
        count, start = count + 1, stop
    return count


@inline
def key_of(action: np.void, index: int) -> int:
    masks = action["masks"]
    return (
        parity(index & masks[0])
        | parity(index & masks[1]) << 1
        | parity(index & masks[2]) << 2
        | parity(index & action["z"]) << 3
    )


@kernel
def _sweep(
    worker: int,
    workers: int,
    mode: int,
    groups: np.ndarray,
    actions: np.ndarray,
    passes: np.ndarray,
    share: Share,
    angles: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    tickets: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Each group is a phase, with a ticket for each chunk of its cosets."""
    u, v = new_buffers(ket, groups)
    tables = aligned_like(ket, _MAX_PASSES * 2 * _KEYS * LINE).reshape(_MAX_PASSES, 2 * _KEYS * LINE)
    crossed, strides = aligned_like(ket, _KEYS * LINE), np.empty(MAX_COSET_BITS + 1, np.int64)
    has_bra = mode != FORWARD and not is_packed(ket)
    ticket, phase = first_ticket(tickets), 0
    for turn in range(len(groups)):
        group = groups[in_order(mode, turn, len(groups))]
        own = slice(group["first_pass"], group["first_pass"] + group["passes"])
        size, cosets = LINE << group["bits"], 1 << popcount(group["origin_bits"])
        chunks = chunk_count(cosets, len(ket) // size)
        if ticket < phase + chunks:
            for p in range(own.start, own.stop):
                _fill_table(actions[p], passes[p], angles, crossed, tables[p - own.start])
            placed_strides(group, share, strides)
        while ticket < phase + chunks:
            wait_for(tickets, phase)
            for coset in portion(ticket - phase, chunks, cosets):
                origin = deposit(coset, group["origin_bits"])
                first = combine(share.addresses, origin) - share.first
                if not 0 <= first < len(ket) or not (gather(ket, first, strides, v, size) or mode == BACKWARD):
                    continue
                if has_bra:
                    gather(bra, first, strides, u, size)
                _turn_coset(mode, actions[own], passes[own], origin, tables, u, v, size, crossed, sums[worker])
                if mode != OVERLAP:
                    scatter(v, size, 1.0, ket, first, strides)
                if mode == BACKWARD and has_bra:
                    scatter(u, size, 1.0, bra, first, strides)
            ticket = next_ticket(tickets)
        phase += chunks


@inline
def _turn_coset(
    mode: int,
    actions: np.ndarray,
    passes: np.ndarray,
    origin: int,
    tables: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    size: int,
    crossed: np.ndarray,
    sums: np.ndarray,
) -> None:
    for turn in range(len(actions)):
        p = in_order(mode, turn, len(actions))
        key = key_of(actions[p], origin)
        if mode == FORWARD:
            _pass(FORWARD, passes[p], key, tables[p], u, v, size, crossed)
            continue
        crossed[:] = 0.0
        if mode == BACKWARD:
            _pass(BACKWARD, passes[p], key, tables[p], u, v, size, crossed)
        else:
            _pass(OVERLAP, passes[p], key, tables[p], u, v, size, crossed)
        _sum_by_class(actions[p], passes[p], crossed, sums)


@inline
def _fill_table(action: np.void, step: np.void, angles: np.ndarray, scratch: np.ndarray, table: np.ndarray) -> None:
    """For each key of a line: eight cosines, then eight signed sines."""
    for c in range(CLASSES):
        cosine, sine = 1.0, 0.0
        if action["angles"][c] != IDLE:
            angle = angles[action["angles"][c]]
            cosine, sine = math.cos(angle), math.sin(angle) * (1 - 2 * action["sign"])
        # Each store runs on into places that a later one fills, or that nothing reads.
        for row, value in enumerate((cosine, cosine, sine, -sine)):
            store(scratch, 2 * LINE * row + c, splat(scratch, value))
    for key in range(_KEYS):
        for lane in range(LINE):
            own = key ^ step["lane_keys"][lane]
            at = np.uint64(own + (own & CLASSES))
            table[2 * LINE * key + lane] = scratch[at]
            table[2 * LINE * key + LINE + lane] = scratch[at + np.uint64(4 * LINE)]


@inline
def _pass(
    mode: int,
    step: np.void,
    key: int,
    table: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    size: int,
    crossed: np.ndarray,
) -> None:
    """`crossed` gains `bra_i·ket_j − bra_j·ket_i` of each pair, by the key of its line and by its lane."""
    flip, strides = step["flip"] << LINE_BITS, step["key_strides"]
    fixed, place = 1 << highest_bit(flip) | LINE - 1, 0
    for pair in range(1, (size >> LINE_BITS + 1) + 1):
        for half in range(0, LINE, LANES):
            i, j = place + half, (place ^ flip) + half
            cosine, sine = load(table, 2 * LINE * key + half), load(table, 2 * LINE * key + LINE + half)
            a, b = load(ket, i), load(ket, j)
            if mode != OVERLAP:
                store(ket, i, fma(sine, b, multiply(cosine, a)))
                store(ket, j, fnma(sine, a, multiply(cosine, b)))
            if is_packed(ket):
                store(crossed, LINE * key + half, add(load(crossed, LINE * key + half), crosswise(a, b)))
            elif mode != FORWARD:
                c, d = load(bra, i), load(bra, j)
                store(crossed, LINE * key + half, fnma(d, a, fma(c, b, load(crossed, LINE * key + half))))
                if mode == BACKWARD:
                    store(bra, i, fma(sine, d, multiply(cosine, c)))
                    store(bra, j, fnma(sine, c, multiply(cosine, d)))
        key ^= strides[np.uint64(lowest_bit(pair))]
        place = (place | fixed) + 1 & ~fixed


@inline
def _sum_by_class(action: np.void, step: np.void, crossed: np.ndarray, sums: np.ndarray) -> None:
    for c in range(CLASSES):
        if action["angles"][c] == IDLE:
            continue
        found = 0.0
        for lane in range(LINE):
            key = c ^ step["lane_keys"][lane] ^ action["sign"] * CLASSES
            value = crossed[np.uint64(LINE * key + lane)] - crossed[np.uint64(LINE * (key ^ CLASSES) + lane)]
            found += value.imag - value.real if is_packed(crossed) else value.real
        sums[action["angles"][c]] += on_grid(found)
