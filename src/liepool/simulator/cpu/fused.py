"""Sweeps of Pauli rotations that cross memory once for each group of rotations, not once for each rotation."""

import math

import numpy as np

from liepool.simulator.cpu.bits import combine, deposit, in_order, on_grid
from liepool.simulator.cpu.cosets import (
    COSET_BITS,
    LINE,
    MAX_COSET_BITS,
    CosetSweep,
    chunk_count,
    gather,
    new_buffers,
    placed_strides,
    scatter,
)
from liepool.simulator.cpu.fused_passes import backward_pass, forward_pass, overlap_pass, packed_pass
from liepool.simulator.cpu.fused_plan import DEPTH, MAX_PASSES, TABLE, plan_fused
from liepool.simulator.cpu.intrinsics import LANES, is_packed, load, load_bytes, multiply, popcount, splat, store
from liepool.simulator.cpu.jit import aligned_like, inline, kernel
from liepool.simulator.cpu.threads import first_ticket, next_ticket, portion, wait_for
from liepool.simulator.sector import LINE_BITS
from liepool.simulator.sweep import BACKWARD, FORWARD, IDLE, OVERLAP, Share


def can_fuse(flips: np.ndarray, sector_qubits: int) -> bool:
    return sector_qubits >= LINE_BITS + DEPTH and bool((flips >> LINE_BITS).all())


class FusedSweep(CosetSweep):
    def __init__(self, actions: np.ndarray, sector_qubits: int) -> None:
        super().__init__(_sweep, len(actions), *plan_fused(actions, sector_qubits, COSET_BITS))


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
