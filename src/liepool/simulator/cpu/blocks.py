"""Sweeps of blocks on a whole sector, a coset at a time. One pass turns every class of a block by its own angle.

The *key* of an amplitude is its class, with the sign of its string as bit 3. Keys add by XOR, so those of a line are
the line's own key XOR one for each lane, and 16 rows of cosines and sines serve all lines.
"""

import math

import numpy as np

from liepool.simulator.cpu.bits import deposit, in_order, parity
from liepool.simulator.cpu.cosets import (
    CHUNKS,
    COSET_BITS,
    GROUP,
    LINE,
    MAX_COSET_BITS,
    THREADED_FROM,
    gather,
    line_flip,
    new_buffers,
    scatter,
    span_group,
)
from liepool.simulator.cpu.intrinsics import LANES, fma, fnma, highest_bit, load, lowest_bit, multiply, popcount, store
from liepool.simulator.cpu.jit import aligned_empty, inline, kernel
from liepool.simulator.cpu.threads import first_ticket, in_parallel, new_tickets, next_ticket, portion, wait_for
from liepool.simulator.sector import LINE_BITS
from liepool.simulator.sweep import BACKWARD, CLASSES, FORWARD, IDLE, OVERLAP, Sweep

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


class BlockSweep(Sweep):
    """`actions` are rows of `sweep.ACTION`, and no flip lies within a cache line."""

    def __init__(self, actions: np.ndarray, angles: int, sector_qubits: int) -> None:
        self._actions, self._angles = actions, angles
        groups, self._passes = np.zeros(len(actions), GROUP), np.zeros(len(actions), _PASS)
        flips, coset_bits = np.ascontiguousarray(actions["flip"]), min(COSET_BITS, sector_qubits - LINE_BITS)
        self._groups = groups[: _plan(actions, flips, sector_qubits, coset_bits, groups, self._passes)]

    def __len__(self) -> int:
        return self._angles

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        overlaps, sums = np.zeros(len(self)), np.empty((CHUNKS, _MAX_PASSES, CLASSES))
        operations = len(self._actions) * len(ket) if len(ket) >= THREADED_FROM else 0
        work = mode, self._groups, self._actions, self._passes, angles, bra, ket, new_tickets(), sums, overlaps
        in_parallel(_sweep, operations, *work)
        return overlaps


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
    angles: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    tickets: np.ndarray,
    sums: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    """Each group is two phases: its chunks of cosets, then one ticket that adds up their overlaps."""
    u, v = new_buffers(groups)
    tables = aligned_empty(_MAX_PASSES * 2 * _KEYS * LINE).reshape(_MAX_PASSES, 2 * _KEYS * LINE)
    crossed = aligned_empty(_KEYS * LINE)
    ticket, phase = first_ticket(tickets), 0
    for turn in range(len(groups)):
        group = groups[in_order(mode, turn, len(groups))]
        first, count, size = group["first_pass"], group["passes"], LINE << group["bits"]
        cosets = 1 << popcount(group["origin_bits"])
        chunks = min(CHUNKS, cosets)
        if ticket < phase + chunks:
            for p in range(count):
                _fill_table(actions[first + p], passes[first + p], angles, crossed, tables[p])
        while ticket < phase + chunks:
            wait_for(tickets, phase)
            sums[ticket - phase, :count] = 0.0
            for coset in portion(ticket - phase, chunks, cosets):
                origin = deposit(coset, group["origin_bits"])
                gather(ket, origin, group["strides"], v, size)
                if mode != FORWARD:
                    gather(bra, origin, group["strides"], u, size)
                for step in range(count):
                    p = in_order(mode, step, count)
                    key = key_of(actions[first + p], origin)
                    if mode == FORWARD:
                        _pass(FORWARD, passes[first + p], key, tables[p], u, v, size, crossed)
                        continue
                    crossed[:] = 0.0
                    if mode == BACKWARD:
                        _pass(BACKWARD, passes[first + p], key, tables[p], u, v, size, crossed)
                    else:
                        _pass(OVERLAP, passes[first + p], key, tables[p], u, v, size, crossed)
                    _sum_by_class(actions[first + p], passes[first + p], crossed, sums[ticket - phase, p])
                if mode != OVERLAP:
                    scatter(v, size, 1.0, ket, origin, group["strides"])
                if mode == BACKWARD:
                    scatter(u, size, 1.0, bra, origin, group["strides"])
            ticket = next_ticket(tickets)
        phase += chunks
        if ticket == phase:
            wait_for(tickets, phase)
            if mode != FORWARD:
                _add_up(actions[first : first + count], sums[:chunks], overlaps)
            ticket = next_ticket(tickets)
        phase += 1


@inline
def _fill_table(action: np.void, step: np.void, angles: np.ndarray, scratch: np.ndarray, table: np.ndarray) -> None:
    """For each key of a line: eight cosines, then eight signed sines."""
    for c in range(CLASSES):
        cosine, sine = 1.0, 0.0
        if action["angles"][c] != IDLE:
            angle = angles[action["angles"][c]]
            cosine, sine = math.cos(angle), math.sin(angle) * (1 - 2 * action["sign"])
        scratch[c], scratch[CLASSES + c], scratch[_KEYS + c], scratch[_KEYS + CLASSES + c] = cosine, cosine, sine, -sine
    for key in range(_KEYS):
        for lane in range(LINE):
            own = np.uint64(key ^ step["lane_keys"][lane])
            table[2 * LINE * key + lane], table[2 * LINE * key + LINE + lane] = (
                scratch[own],
                scratch[own + np.uint64(_KEYS)],
            )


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
            if mode != FORWARD:
                c, d = load(bra, i), load(bra, j)
                store(crossed, LINE * key + half, fnma(d, a, fma(c, b, load(crossed, LINE * key + half))))
                if mode == BACKWARD:
                    store(bra, i, fma(sine, d, multiply(cosine, c)))
                    store(bra, j, fnma(sine, c, multiply(cosine, d)))
        key ^= strides[np.uint64(lowest_bit(pair))]
        place = (place | fixed) + 1 & ~fixed


@inline
def _sum_by_class(action: np.void, step: np.void, crossed: np.ndarray, sums: np.ndarray) -> None:
    for lane in range(LINE):
        lane_key = step["lane_keys"][lane] ^ action["sign"] * CLASSES
        for c in range(CLASSES):
            key = c ^ lane_key
            sums[c] += crossed[np.uint64(LINE * key + lane)] - crossed[np.uint64(LINE * (key ^ CLASSES) + lane)]


@inline
def _add_up(actions: np.ndarray, sums: np.ndarray, overlaps: np.ndarray) -> None:
    for p in range(len(actions)):
        for c in range(CLASSES):
            if actions[p]["angles"][c] != IDLE:
                for chunk in range(len(sums)):
                    overlaps[actions[p]["angles"][c]] += sums[chunk, p, c]
