"""Products with the entries of a molecule's H, once `grouping.py` has sorted them by residue. See `residues.py`."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from liepool.simulators.kernels.intrinsics import (
    LANES,
    broadcast,
    fma,
    load,
    on_grid,
    prefetch,
    sign_of,
    splat,
    store,
)
from liepool.simulators.kernels.jit import inline, kernel

AHEAD = 24
"""Entries between a prefetch and its use. `determinants` has so many to spare."""


class Groups(NamedTuple):
    """A slice of H's entries off the diagonal. Groups of one entry add nothing there, and are left out."""

    kind_starts: np.ndarray
    """Of each kind's groups."""
    starts: np.ndarray
    """Of each group's entries."""
    determinants: np.ndarray
    """Twice its place in the table, and 1 more for a minus sign."""
    pairs: np.ndarray
    """The pair's place in its class."""
    widths: np.ndarray
    offsets: np.ndarray
    """Of each kind's square matrix in `weights`."""
    weights: np.ndarray


class Share(NamedTuple):
    """What one thread holds of H's entries off the diagonal."""

    slices: Iterable[Groups]
    """Each is sorted when it is asked for, and only once, unless the share is `kept`."""
    weight_count: int

    def kept(self) -> "Share":
        return self._replace(slices=list(self.slices))

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None:
        both = np.column_stack([ket, out]).ravel()
        for groups in self.slices:
            _multiply(groups, both)
        out[:] = both[1::2]

    def sparse(self, size: int) -> Any:
        from scipy.sparse import csr_array

        slices = list(self.slices)
        counts = [int((np.diff(groups.starts).astype(np.int64) ** 2).sum()) for groups in slices]
        rows, columns = np.empty((2, sum(counts)), np.int32)
        values = np.empty(sum(counts))
        for groups, first in zip(slices, itertools.accumulate(counts, initial=0), strict=False):
            _list_entries(groups, rows[first:], columns[first:], values[first:])
        return csr_array((values, (rows, columns)), shape=(size, size))

    def transitions(self, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        """`⟨bra|a†_r a†_s a_q a_p|ket⟩` in the layout of `weights`, but for rs = pq."""
        both, found = np.column_stack([ket, bra]).ravel(), np.zeros(self.weight_count)
        for groups in self.slices:
            _add_transitions(groups, both, found)
        return found


@inline
def _sign(code: int) -> float:
    return sign_of(code & 1)


@inline
def _signed_ket(both: np.ndarray, determinants: np.ndarray, entry: np.uint64) -> float:
    """Each amplitude of the ket shares a cache line with that of the other vector."""
    prefetch(both, determinants[entry + np.uint64(AHEAD)])
    return both[np.uint32(determinants[entry] & ~1)] * _sign(determinants[entry])


@kernel
def _multiply(groups: Groups, both: np.ndarray) -> None:
    """A group that fills much of its class takes whole rows of W in SIMD, and a sparser one picks its entries."""
    starts, determinants, pairs, widest = groups.starts, groups.determinants, groups.pairs, groups.widths.max()
    signed, image = np.empty(widest), np.empty(widest)
    for kind in range(len(groups.widths)):
        width, weights = groups.widths[kind], groups.weights[groups.offsets[kind] :]
        for g in range(np.uint64(groups.kind_starts[kind]), np.uint64(groups.kind_starts[kind + 1])):
            start, size = np.uint64(starts[g]), np.uint64(starts[g + np.uint64(1)]) - np.uint64(starts[g])
            for m in range(size):
                signed[m] = _signed_ket(both, determinants, start + m)
            if np.int64(size) * LANES * 2 > width:
                for first in range(0, width, 4 * LANES):
                    a = b = c = d = splat(both, 0.0)
                    for m in range(size):
                        factor, row = broadcast(signed, m), np.int64(pairs[start + m]) * width + first
                        a, b = fma(factor, load(weights, row), a), fma(factor, load(weights, row + LANES), b)
                        c = fma(factor, load(weights, row + 2 * LANES), c)
                        d = fma(factor, load(weights, row + 3 * LANES), d)
                    store(image, first, a)
                    store(image, first + LANES, b)
                    store(image, first + 2 * LANES, c)
                    store(image, first + 3 * LANES, d)
                for m in range(start, start + size):
                    both[np.uint32(determinants[m] | 1)] += on_grid(image[pairs[m]]) * _sign(determinants[m])
                continue
            for m in range(size):
                line, own, total = np.uint64(pairs[start + m] * width), signed[m], 0.0
                for n in range(m):
                    weight = weights[line + pairs[start + n]]
                    total += weight * signed[n]
                    image[n] += weight * own
                image[m] = total
            for m in range(size):
                both[np.uint32(determinants[start + m] | 1)] += on_grid(image[m]) * _sign(determinants[start + m])


@kernel
def _add_transitions(groups: Groups, both: np.ndarray, found: np.ndarray) -> None:
    starts, determinants, pairs = groups.starts, groups.determinants, groups.pairs
    of_ket = np.empty(groups.widths.max())
    for kind in range(len(groups.widths)):
        width, own = np.uint64(groups.widths[kind]), found[groups.offsets[kind] :]
        for g in range(groups.kind_starts[kind], groups.kind_starts[kind + 1]):
            start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
            for m in range(stop - start):
                of_ket[m] = _signed_ket(both, determinants, start + m)
            for m in range(start, stop):
                line, of_bra = pairs[m] * width, both[np.uint32(determinants[m] | 1)] * _sign(determinants[m])
                for n in range(stop - start):
                    own[line + pairs[start + n]] += on_grid(of_bra * of_ket[n])


@kernel
def _list_entries(groups: Groups, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    determinants, pairs, count = groups.determinants, groups.pairs, 0
    for kind in range(len(groups.widths)):
        for g in range(groups.kind_starts[kind], groups.kind_starts[kind + 1]):
            for m in range(groups.starts[g], groups.starts[g + 1]):
                line = groups.offsets[kind] + pairs[m] * groups.widths[kind]
                for n in range(groups.starts[g], groups.starts[g + 1]):
                    rows[count], columns[count] = determinants[m] >> 1, determinants[n] >> 1
                    values[count] = groups.weights[line + pairs[n]] * _sign(determinants[m] ^ determinants[n])
                    count += 1
