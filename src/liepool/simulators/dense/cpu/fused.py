"""Sweeps of Pauli rotations that cross memory once for each group of rotations, not once for each rotation.

The flips of a *group* span few dimensions, so it acts inside small cosets of cache lines, which are copied to
a buffer one at a time. A *pass* loads the 8 lines that 3 flips connect and turns them thrice.
"""

import math
from typing import NamedTuple

import numpy as np

from liepool.simulators.dense.cpu.cosets import (
    COSET_BITS,
    GROUP,
    LINE,
    MAX_COSET_BITS,
    MIN_COSET_BITS,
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
from liepool.simulators.dense.cpu.fused_passes import (
    DEPTH,
    TABLE,
    backward_pass,
    forward_pass,
    overlap_pass,
    packed_pass,
)
from liepool.simulators.dense.sector import LINE_BITS
from liepool.simulators.dense.sweep import BACKWARD, FORWARD, IDLE, OVERLAP, Share
from liepool.simulators.kernels.intrinsics import (
    LANES,
    combine,
    deposit,
    eliminate,
    highest_bit,
    is_packed,
    load,
    load_bytes,
    multiply,
    on_grid,
    parity,
    popcount,
    splat,
    store,
)
from liepool.simulators.kernels.jit import aligned_like, inline, kernel
from liepool.simulators.kernels.threads import first_ticket, next_ticket, portion, wait_for

MAX_PASSES = 64

PASS = np.dtype(
    [
        ("rotation", np.int64, DEPTH),  # Its row in the circuit, or IDLE.
        ("flip", np.int64, DEPTH),  # On places in the buffer.
        ("z", np.int64, DEPTH),  # On places in the buffer.
        ("origin_z", np.int64, DEPTH),
        ("fixed_bits", np.int64),  # Zero in the first of each 8 lines.
        ("signs", np.int8, DEPTH * TABLE),
    ]
)


class FusedPlan(NamedTuple):
    groups: np.ndarray
    passes: np.ndarray


def plan_fused(actions: np.ndarray, sector_qubits: int, coset_bits: int) -> FusedPlan:
    """`actions` has a row `(x, z, sign)` a rotation, and no `x` lies within a cache line."""
    groups, passes = np.zeros(len(actions), GROUP), np.zeros(len(actions), PASS)
    coset_bits = min(coset_bits, sector_qubits - LINE_BITS)
    group_count, pass_count = _plan(actions, sector_qubits, coset_bits, groups, passes)
    return FusedPlan(groups[:group_count].copy(), passes[:pass_count].copy())


@kernel
def _plan(actions: np.ndarray, qubits: int, coset_bits: int, groups: np.ndarray, passes: np.ndarray) -> tuple[int, int]:
    group_count = pass_count = start = 0
    echelon = np.zeros(64, np.int64)
    while start < len(actions):
        group = groups[group_count]
        stop = start + span_group(actions[start : start + DEPTH * MAX_PASSES, 0], qubits, coset_bits, echelon, group)
        group["first_pass"] = pass_count
        while start < stop and group["passes"] < MAX_PASSES:
            start = _fill_pass(actions, start, stop, echelon, group, passes[pass_count])
            group["passes"] += 1
            pass_count += 1
        group_count += 1
    return group_count, pass_count


@inline
def _fill_pass(actions: np.ndarray, start: int, stop: int, echelon: np.ndarray, group: np.void, step: np.void) -> int:
    echelon[:] = 0
    step["fixed_bits"] = LINE - 1
    taking = True
    for slot in range(DEPTH):
        flip = z = 0
        if taking and start < stop:
            z = actions[start, 1] & (1 << LINE_BITS) - 1
            for k in range(group["bits"]):
                z |= parity(actions[start, 1] & group["basis"][k]) << k + LINE_BITS
            flip = line_flip(group, actions[start, 0]) << LINE_BITS
        taking = eliminate(echelon, flip) != 0
        if taking:
            step["rotation"][slot], step["z"][slot], step["origin_z"][slot] = start, z, actions[start, 1]
            start += 1
        else:
            step["rotation"][slot], flip = IDLE, 1 << LINE_BITS
            while not eliminate(echelon, flip):
                flip <<= 1
        remainder = eliminate(echelon, flip)
        echelon[highest_bit(remainder)] = remainder
        step["flip"][slot] = flip
        step["fixed_bits"] |= 1 << highest_bit(remainder)

    for slot in range(DEPTH):
        if step["rotation"][slot] == IDLE:
            continue
        entry = slot * TABLE
        for odd in range(2):
            for corner in range(1 << DEPTH):
                if corner >> slot & 1:
                    continue
                place = 0
                for other in range(DEPTH):
                    place ^= step["flip"][other] * (corner >> other & 1)
                for lane in range(LINE):
                    negative = odd ^ actions[step["rotation"][slot], 2] ^ parity(step["z"][slot] & (place | lane))
                    step["signs"][entry] = 1 - 2 * negative
                    entry += 1
    return start


def can_fuse(flips: np.ndarray) -> bool:
    return bool((flips >> LINE_BITS).all())


class FusedSweep(CosetSweep):
    def __init__(self, actions: np.ndarray, sector_qubits: int) -> None:
        # A small state is cut in four too, for the threads and the first cache.
        coset_bits = min(COSET_BITS, max(MIN_COSET_BITS, sector_qubits - LINE_BITS - 2))
        super().__init__(_sweep, len(actions), *plan_fused(actions, sector_qubits, coset_bits))


@kernel
def _sweep(
    worker: int,
    workers: int,
    mode: int,
    groups: np.ndarray,
    all_passes: np.ndarray,
    share: Share,
    angles: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    tickets: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Each group is a phase, with a ticket for each chunk of its cosets."""
    u, v = new_buffers(ket, groups)
    tables = aligned_like(ket, 2 * MAX_PASSES * DEPTH * TABLE).reshape(2, MAX_PASSES, DEPTH * TABLE)
    weights, scales = np.empty((MAX_PASSES, DEPTH)), np.empty(MAX_PASSES + 1)
    strides = np.empty(MAX_COSET_BITS + 1, np.int64)
    has_bra = mode != FORWARD and not is_packed(ket)
    ticket, phase = first_ticket(tickets), 0
    for turn in range(len(groups)):
        group = groups[in_order(mode, turn, len(groups))]
        passes = all_passes[group["first_pass"] : group["first_pass"] + group["passes"]]
        size, cosets = LINE << group["bits"], 1 << popcount(group["origin_bits"])
        chunks = chunk_count(cosets, len(ket) // size)
        if ticket < phase + chunks:
            _fill_tables(mode, passes, angles, tables, weights, scales)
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
                _turn_coset(mode, passes, origin, tables, weights, scales, u, v, size, sums[worker])
                if mode != OVERLAP:
                    scatter(v, size, scales[MAX_PASSES], ket, first, strides)
                if mode == BACKWARD and has_bra:
                    scatter(u, size, scales[MAX_PASSES], bra, first, strides)
            ticket = next_ticket(tickets)
        phase += chunks


@inline
def _fill_tables(
    mode: int, passes: np.ndarray, angles: np.ndarray, tables: np.ndarray, weights: np.ndarray, scales: np.ndarray
) -> None:
    """Signed tangents and signs, and the cosines owed: by each overlap, and by the buffer after each pass."""
    # Angles near π/2 inflate the buffer, so it pays early, before it could overflow.
    least_cosine, pay_below = (1e-6, 1e-3) if is_packed(tables) else (1e-30, 1e-30)
    owed = 1.0
    for turn in range(len(passes)):
        p = in_order(mode, turn, len(passes))
        for slot_turn in range(DEPTH):
            slot = in_order(mode, slot_turn, DEPTH)
            rotation = passes[p]["rotation"][slot]
            angle = 0.0 if rotation == IDLE or abs(angles[rotation]) < 1e-18 else angles[rotation]
            cosine = math.cos(angle) if abs(math.cos(angle)) > least_cosine else least_cosine
            weights[p, slot] = owed * owed
            owed *= cosine
            tangent = splat(tables, math.sin(angle) / cosine)
            for entry in range(slot * TABLE, (slot + 1) * TABLE, LANES):
                signs = load_bytes(tables, passes[p]["signs"], entry)
                store(tables[0, p], entry, multiply(tangent, signs))
                store(tables[1, p], entry, signs)
        scales[p], owed = (owed, 1.0) if abs(owed) < pay_below else (1.0, owed)
    scales[MAX_PASSES] = owed


@inline
def _turn_coset(
    mode: int,
    passes: np.ndarray,
    origin: int,
    tables: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    size: int,
    sums: np.ndarray,
) -> None:
    for turn in range(len(passes)):
        p = in_order(mode, turn, len(passes))
        found = 0.0, 0.0, 0.0
        if is_packed(v):
            found = packed_pass(v, size, passes[p], origin, tables[0, p], tables[1, p])
        elif mode == FORWARD:
            forward_pass(v, size, passes[p], origin, tables[0, p])
        elif mode == BACKWARD:
            found = backward_pass(u, v, size, passes[p], origin, tables[0, p], tables[1, p])
        else:
            found = overlap_pass(u, v, size, passes[p], origin, tables[1, p])
        for slot in range(DEPTH):
            if passes[p]["rotation"][slot] != IDLE:
                sums[passes[p]["rotation"][slot]] += on_grid(weights[p, slot] * found[slot])
        if scales[p] != 1.0:
            factor = splat(v, scales[p])
            for place in range(0, size, LANES):
                store(u, place, multiply(factor, load(u, place)))
                store(v, place, multiply(factor, load(v, place)))
