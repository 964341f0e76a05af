"""Sweeps of Pauli rotations that cross memory once for each group of rotations, not once for each rotation."""

import math

import numpy as np

from liepool.simulator.cpu.bits import deposit, in_order
from liepool.simulator.cpu.cosets import CHUNKS, COSET_BITS, LINE, THREADED_FROM, gather, new_buffers, scatter
from liepool.simulator.cpu.fused_passes import backward_pass, forward_pass, overlap_pass
from liepool.simulator.cpu.fused_plan import DEPTH, MAX_PASSES, TABLE, plan_fused
from liepool.simulator.cpu.intrinsics import (
    popcount,
)
from liepool.simulator.cpu.jit import aligned_empty, inline, kernel
from liepool.simulator.cpu.threads import first_ticket, in_parallel, new_tickets, next_ticket, portion, wait_for
from liepool.simulator.sector import LINE_BITS
from liepool.simulator.sweep import BACKWARD, FORWARD, IDLE, OVERLAP, Sweep

_RESCALE_BELOW = 1e-30


def can_fuse(flips: np.ndarray, sector_qubits: int) -> bool:
    return sector_qubits >= LINE_BITS + DEPTH and bool((flips >> LINE_BITS).all())


class FusedSweep(Sweep):
    def __init__(self, actions: np.ndarray, sector_qubits: int) -> None:
        self._count = len(actions)
        self._plan = plan_fused(actions, sector_qubits, COSET_BITS)

    def __len__(self) -> int:
        return self._count

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        overlaps, sums = np.zeros(self._count), np.empty((CHUNKS, MAX_PASSES, DEPTH))
        operations = self._count * len(ket) if len(ket) >= THREADED_FROM else 0
        in_parallel(_sweep, operations, mode, *self._plan, angles, bra, ket, new_tickets(), sums, overlaps)
        return overlaps


@kernel
def _sweep(
    worker: int,
    workers: int,
    mode: int,
    groups: np.ndarray,
    all_passes: np.ndarray,
    angles: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    tickets: np.ndarray,
    sums: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    """Each group is two phases: its chunks of cosets, then one ticket that adds up their overlaps."""
    u, v = new_buffers(groups)
    tables = aligned_empty(2 * MAX_PASSES * DEPTH * TABLE).reshape(2, MAX_PASSES, DEPTH * TABLE)
    weights, scales = np.empty((MAX_PASSES, DEPTH)), np.empty(MAX_PASSES + 1)
    ticket, phase = first_ticket(tickets), 0
    for turn in range(len(groups)):
        group = groups[in_order(mode, turn, len(groups))]
        passes = all_passes[group["first_pass"] : group["first_pass"] + group["passes"]]
        cosets = 1 << popcount(group["origin_bits"])
        chunks = min(CHUNKS, cosets)
        if ticket <= phase + chunks:
            _fill_tables(mode, passes, angles, tables, weights, scales)
        while ticket < phase + chunks:
            wait_for(tickets, phase)
            sums[ticket - phase, : len(passes)] = 0.0
            for coset in portion(ticket - phase, chunks, cosets):
                origin = deposit(coset, group["origin_bits"])
                _turn_coset(mode, group, passes, origin, tables, scales, bra, ket, u, v, sums[ticket - phase])
            ticket = next_ticket(tickets)
        phase += chunks
        if ticket == phase:
            wait_for(tickets, phase)
            if mode != FORWARD:
                _add_up(passes, weights, sums[:chunks], overlaps)
            ticket = next_ticket(tickets)
        phase += 1


@inline
def _add_up(passes: np.ndarray, weights: np.ndarray, sums: np.ndarray, overlaps: np.ndarray) -> None:
    for p in range(len(passes)):
        for slot in range(DEPTH):
            rotation = passes[p]["rotation"][slot]
            if rotation == IDLE:
                continue
            for chunk in range(len(sums)):
                overlaps[rotation] += weights[p, slot] * sums[chunk, p, slot]


@inline
def _fill_tables(
    mode: int, passes: np.ndarray, angles: np.ndarray, tables: np.ndarray, weights: np.ndarray, scales: np.ndarray
) -> None:
    """Signed tangents and signs, and the cosines owed: by each overlap, and by the buffer after each pass."""
    owed = 1.0
    for turn in range(len(passes)):
        p = in_order(mode, turn, len(passes))
        for slot_turn in range(DEPTH):
            slot = in_order(mode, slot_turn, DEPTH)
            rotation = passes[p]["rotation"][slot]
            angle = 0.0 if rotation == IDLE or abs(angles[rotation]) < 1e-18 else angles[rotation]
            weights[p, slot] = owed * owed
            owed *= math.cos(angle)
            tangent = math.tan(angle)
            for entry in range(slot * TABLE, (slot + 1) * TABLE):
                tables[0, p, entry] = tangent * passes[p]["signs"][entry]
                tables[1, p, entry] = passes[p]["signs"][entry]
        # Angles near π/2 inflate the buffer, so pay early before it could overflow.
        scales[p], owed = (owed, 1.0) if abs(owed) < _RESCALE_BELOW else (1.0, owed)
    scales[MAX_PASSES] = owed


@inline
def _turn_coset(
    mode: int,
    group: np.void,
    passes: np.ndarray,
    origin: int,
    tables: np.ndarray,
    scales: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    sums: np.ndarray,
) -> None:
    size, strides = LINE << group["bits"], group["strides"]
    gather(ket, origin, strides, v, size)
    if mode != FORWARD:
        gather(bra, origin, strides, u, size)
    for turn in range(len(passes)):
        p = in_order(mode, turn, len(passes))
        if mode == FORWARD:
            forward_pass(v, size, passes[p], origin, tables[0, p])
        else:
            if mode == BACKWARD:
                found = backward_pass(u, v, size, passes[p], origin, tables[0, p], tables[1, p])
            else:
                found = overlap_pass(u, v, size, passes[p], origin, tables[1, p])
            for slot in range(DEPTH):
                sums[p, slot] += found[slot]
        if scales[p] != 1.0:
            for place in range(size):
                u[place] *= scales[p]
                v[place] *= scales[p]
    if mode != OVERLAP:
        scatter(v, size, scales[MAX_PASSES], ket, origin, strides)
    if mode == BACKWARD:
        scatter(u, size, scales[MAX_PASSES], bra, origin, strides)
