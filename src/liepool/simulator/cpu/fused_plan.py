"""Cutting a circuit into groups that fit a cache, and groups into passes that fit the registers.

The flips of a *group* span few dimensions, so it acts inside small cosets of cache lines. Each coset is
copied to a buffer where the flips move whole lines: place `8u + l` holds amplitude
`origin ⊕ combine(basis, u) ⊕ l`. A *pass* loads the 8 lines that 3 flips connect and turns them thrice.
"""

from typing import NamedTuple

import numpy as np

from liepool.simulator.cpu.bits import combine, eliminate, parity
from liepool.simulator.cpu.intrinsics import highest_bit
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.sector import LINE_BITS

DEPTH = 3
PAIRS = 1 << (DEPTH - 1)
LINE = 1 << LINE_BITS
TABLE = 2 * PAIRS * LINE
"""The signs of one rotation: for either parity of a pass's first line, for each pair, for each place in a line."""
MAX_PASSES = 64
MAX_COSET_BITS = 16
_MIN_COSET_BITS = 8
IDLE = -1

GROUP = np.dtype(
    [
        ("first_pass", np.int64),
        ("passes", np.int64),
        ("bits", np.int64),
        ("basis", np.int64, MAX_COSET_BITS),
        # From line k − 1 of a coset to line k, the index changes by strides[the lowest bit of k].
        ("strides", np.int64, MAX_COSET_BITS + 1),
        ("origin_bits", np.int64),  # The index bits that tell one coset from another.
    ]
)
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
        stop = _span_group(actions, start, qubits, coset_bits, echelon, group)
        group["first_pass"] = pass_count
        while start < stop and group["passes"] < MAX_PASSES:
            start = _fill_pass(actions, start, stop, echelon, group, passes[pass_count])
            group["passes"] += 1
            pass_count += 1
        group_count += 1
    return group_count, pass_count


@inline
def _span_group(
    actions: np.ndarray, start: int, qubits: int, coset_bits: int, echelon: np.ndarray, group: np.void
) -> int:
    echelon[:] = 0
    bits, stop = 0, start
    while stop < min(len(actions), start + DEPTH * MAX_PASSES):
        remainder = eliminate(echelon, actions[stop, 0])
        if remainder:
            if bits == coset_bits or highest_bit(remainder) < LINE_BITS:
                break
            echelon[highest_bit(remainder)] = remainder
            bits += 1
        stop += 1
    for bit in range(LINE_BITS, qubits):
        if not echelon[bit] and bits < min(coset_bits, _MIN_COSET_BITS):
            echelon[bit] = 1 << bit
            bits += 1
        if not echelon[bit]:
            group["origin_bits"] |= 1 << bit
            continue
        # Fully reduced and ascending, so that a gather walks through memory in one direction.
        for lower in range(bit - 1, LINE_BITS - 1, -1):
            if echelon[bit] >> lower & 1:
                echelon[bit] ^= echelon[lower]
        group["basis"][group["bits"]] = echelon[bit]
        group["strides"][group["bits"]] = combine(group["basis"], (2 << group["bits"]) - 1)
        group["bits"] += 1
    return stop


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
                vector = group["basis"][k]
                flip |= (actions[start, 0] >> highest_bit(vector) & 1) << k + LINE_BITS
                z |= parity(actions[start, 1] & vector) << k + LINE_BITS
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
