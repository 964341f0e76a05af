"""Cosets of cache lines: finding those that a run of generators acts inside, and copying one to a buffer and back.

Place `8u + l` of the buffer holds amplitude `origin ⊕ combine(basis, u) ⊕ l`, so the flips move whole lines.
"""

from collections.abc import Callable

import numpy as np

from liepool.simulators.dense.sector import LINE_BITS
from liepool.simulators.dense.sweep import BACKWARD, PACKED, GroupedSweep, Share
from liepool.simulators.kernels.intrinsics import (
    LANES,
    combine,
    eliminate,
    flush,
    fma,
    highest_bit,
    is_packed,
    load,
    lowest_bit,
    multiply,
    prefetch,
    splat,
    store,
    total,
    xor_lanes,
)
from liepool.simulators.kernels.jit import aligned_like, inline
from liepool.simulators.kernels.threads import new_tickets, summed_in_parallel

LINE = 1 << LINE_BITS
COSET_BITS = 12
MAX_COSET_BITS = 16
_CHUNKS = 128
MIN_COSET_BITS = 8
_AHEAD = 32  # Lines between a prefetch and its use.
_STAGGER = 2048 // 8 + LINE  # Keeps a place in the bra and in the ket out of one cache set.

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


class CosetSweep(GroupedSweep):
    """What the two kernels that sweep a coset at a time share. `plan` is what theirs takes besides the groups."""

    can_pack = True

    def __init__(self, kernel: Callable[..., None], angles: int, groups: np.ndarray, *plan: np.ndarray) -> None:
        self._kernel, self._angles, self._groups, self._plan = kernel, angles, groups, plan

    def __len__(self) -> int:
        return self._angles

    def spans(self) -> list[list[int]]:
        return [group["basis"][: group["bits"]].tolist() for group in self._groups]

    def run_groups(
        self, mode: int, groups: slice, share: Share, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray
    ) -> np.ndarray:
        if mode == PACKED:
            mode, bra, ket = BACKWARD, ket.view(np.complex64), ket.view(np.complex64)
        operations = self._angles * len(ket) if self._groups["origin_bits"].any() else 0  # One coset is one thread's.
        work = mode, self._groups[groups], *self._plan, share, angles, bra, ket, new_tickets()
        return summed_in_parallel(self._kernel, operations, self._angles, *work)


@inline
def chunk_count(cosets: int, own_cosets: int) -> int:
    """In how many chunks all cosets are handed to the threads, so that this rank's fill enough of them."""
    return cosets // max(1, own_cosets // _CHUNKS)


@inline
def new_buffers(like: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the bra's and the ket's largest coset."""
    room = LINE
    for g in range(len(groups)):
        room = max(room, LINE << groups[g]["bits"])
    buffers = aligned_like(like, 2 * room + _STAGGER)
    return buffers[:room], buffers[room + _STAGGER :]


@inline
def line_flip(group: np.void, flip: int) -> int:
    """What a flip of the group's span XORs into the number of a line."""
    lines = 0
    for k in range(group["bits"]):
        lines |= (flip >> highest_bit(group["basis"][k]) & 1) << k
    return lines


@inline
def span_group(flips: np.ndarray, qubits: int, coset_bits: int, echelon: np.ndarray, group: np.void) -> int:
    """Give the group the span of as many of the first flips as fit, and return how many those are."""
    echelon[:] = 0
    bits = stop = 0
    while stop < len(flips):
        remainder = eliminate(echelon, flips[stop])
        if remainder:
            if bits == coset_bits or highest_bit(remainder) < LINE_BITS:
                break
            echelon[highest_bit(remainder)] = remainder
            bits += 1
        stop += 1
    for bit in range(LINE_BITS, qubits):
        if not echelon[bit] and bits < min(coset_bits, MIN_COSET_BITS):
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
def placed_strides(group: np.void, share: Share, strides: np.ndarray) -> None:
    for k in range(len(strides)):
        strides[k] = combine(share.addresses, group["strides"][k])


@inline
def gather(state: np.ndarray, first: int, strides: np.ndarray, buffer: np.ndarray, size: int) -> bool:
    """Returns whether the coset holds anything."""
    at = ahead = first
    weight = splat(state, 0.0)
    for line in range(1, _AHEAD + 1):
        ahead ^= strides[np.uint64(lowest_bit(line))]
    for line in range(size >> LINE_BITS):
        prefetch(state, ahead)
        for half in range(0, LINE, LANES):
            amplitudes = xor_lanes(load(state, at & -LANES ^ half), at)
            store(buffer, line * LINE + half, amplitudes)
            weight = fma(amplitudes, amplitudes, weight)
        at ^= strides[np.uint64(lowest_bit(line + 1))]
        ahead ^= strides[np.uint64(lowest_bit(line + 1 + _AHEAD))]
    return is_packed(state) or total(weight) != 0.0


@inline
def scatter(buffer: np.ndarray, size: int, scale: float, state: np.ndarray, first: int, strides: np.ndarray) -> None:
    at = ahead = first
    for line in range(1, _AHEAD + 1):
        ahead ^= strides[np.uint64(lowest_bit(line))]
    factor = splat(state, scale)
    for line in range(size >> LINE_BITS):
        prefetch(state, ahead)
        for half in range(0, LINE, LANES):
            store(state, at & -LANES ^ half, xor_lanes(flush(multiply(factor, load(buffer, line * LINE + half))), at))
        at ^= strides[np.uint64(lowest_bit(line + 1))]
        ahead ^= strides[np.uint64(lowest_bit(line + 1 + _AHEAD))]


@inline
def in_order(mode: int, turn: int, count: int) -> int:
    return count - 1 - turn if mode == BACKWARD else turn
