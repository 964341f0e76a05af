"""The sums of `leading.py` on a CPU."""

import numpy as np

from liepool.simulators.dense.sweep import LEAST_GAP, FlipTable, Leading
from liepool.simulators.kernels.intrinsics import lowest_bit, on_grid, parity, prefetch
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import in_parallel, portion

_AHEAD = 16  # Amplitudes between a prefetch and its use.


def class_sums(table: FlipTable, state: Leading, repulsion: np.ndarray, first: int, bra: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(table.flips), 1 << table.masks.shape[1], 2))
    in_parallel(_sum, 32 * len(state.indices) * len(sums), table, state, repulsion, first, bra, sums)
    return sums


@kernel
def _sum(
    worker: int,
    workers: int,
    table: FlipTable,
    state: Leading,
    repulsion: np.ndarray,
    first_index: int,
    bra: np.ndarray,
    sums: np.ndarray,
) -> None:
    indices, determinants, amplitudes, fields, heights = state
    gaps, bins = np.empty(len(indices)), np.empty(len(indices), np.int64)
    for f in portion(worker, workers, len(table.flips)):
        flip, code = table.flips[f], table.codes[f]
        _fill_gaps(flip, determinants, fields, repulsion, gaps)
        bins[:] = 0
        for m in range(table.masks.shape[1]):
            mask = table.masks[f, m]
            for k in range(len(indices)):
                bins[k] |= parity(determinants[k] & mask) << m
        first = lowest_bit(flip)
        for k in range(len(indices)):
            prefetch(bra, (indices[np.uint64(min(k + _AHEAD, len(indices) - 1))] ^ code) - first_index)
            partner = np.uint64((indices[k] ^ code) - first_index)
            if partner >= np.uint64(len(bra)):
                continue
            sign, at = 2.0 * (determinants[k] >> first & 1) - 1.0, np.uint64(bins[k])
            sums[f, at, 0] += on_grid(2 * sign * amplitudes[k] * bra[partner])
            sums[f, at, 1] += on_grid(2 * amplitudes[k] ** 2 * max(abs(gaps[k]), heights[k] + gaps[k], LEAST_GAP))


@inline
def _fill_gaps(
    flip: int, determinants: np.ndarray, fields: np.ndarray, repulsion: np.ndarray, gaps: np.ndarray
) -> None:
    """`H_jj − H_ii`: what each flipped qubit would add alone, and their repulsion among themselves."""
    gaps[:] = 0.0
    while flip:
        q = lowest_bit(flip)
        others = flip = flip & flip - 1
        for k in range(len(gaps)):
            gaps[k] += fields[q, k]
        while others:
            r = lowest_bit(others)
            others &= others - 1
            both = repulsion[q, r]
            for k in range(len(gaps)):
                gaps[k] += -both if (determinants[k] >> q ^ determinants[k] >> r) & 1 else both
