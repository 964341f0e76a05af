"""Cutting a circuit into groups that fit a cache, and groups into passes that fit the registers.

The flips of a *group* span few dimensions, so it acts inside small cosets of cache lines, which are copied to
a buffer one at a time. A *pass* loads the 8 lines that 3 flips connect and turns them thrice.
"""

from typing import NamedTuple

import numpy as np

from liepool.simulator.cpu.bits import eliminate, parity
from liepool.simulator.cpu.cosets import GROUP, LINE, line_flip, span_group
from liepool.simulator.cpu.intrinsics import highest_bit
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.sector import LINE_BITS
from liepool.simulator.sweep import IDLE

DEPTH = 3
PAIRS = 1 << (DEPTH - 1)
TABLE = 2 * PAIRS * LINE
"""The signs of one rotation: for either parity of a pass's first line, for each pair, for each place in a line."""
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
