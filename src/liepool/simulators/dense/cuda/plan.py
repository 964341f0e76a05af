"""Cutting a circuit into groups whose cosets fit a thread block's shared memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import MAX_MASKS
from liepool.simulators.dense.sweep import CLASSES, IDLE

THREADS = 256
COSET_BITS = 11
"""Two cosets of doubles take 32 kB, within the 48 kB that a block has without asking."""
MAX_GROUP = 128
_CONTIGUOUS_BITS = 2  # Memory is read in sectors of 32 bytes.


class Group(NamedTuple):
    generators: slice
    angles: slice
    basis: list[int]
    """Of the whole index: the coset's directions first."""


def plan_groups(actions: np.ndarray, sector_qubits: int) -> Iterator[Group]:
    """`actions` are rows of `sweep.ACTION`."""
    units, flips = [1 << bit for bit in range(sector_qubits)], actions["flip"].tolist()
    start = first_angle = 0
    while start < len(flips):
        vectors = units[:_CONTIGUOUS_BITS]
        span, stop = f2.Span(vectors), start
        while stop < min(len(flips), start + MAX_GROUP) and (span.rank < COSET_BITS or flips[stop] in span):
            vectors.append(flips[stop])
            span.add(flips[stop])
            stop += 1
        vectors += units
        angles = slice(first_angle, int(actions["angles"][stop - 1].max()) + 1)
        yield Group(slice(start, stop), angles, [vectors[k] for k in f2.independent(vectors)])
        start, first_angle = stop, angles.stop


def placed_basis(group: Group, addresses: list[int]) -> np.ndarray:
    """Two rows: a basis of the indices, and its addresses. It numbers the cosets in the order of their addresses."""
    within = [f2.combine(addresses, vector) for vector in group.basis[:COSET_BITS]]
    vectors, back = [*within, *(1 << bit for bit in range(len(group.basis)))], f2.Span(addresses)
    placed = [vectors[k] for k in f2.independent(vectors)]
    return np.array([[back.solve(address) for address in placed], placed], np.int64)


def generator_table(actions: np.ndarray, groups: Sequence[Group]) -> np.ndarray:
    """One `Generator` of kernels.cu a row."""
    rows = []
    for group in groups:
        within = group.basis[:COSET_BITS]
        span = f2.Span(within)
        for action in actions[group.generators]:
            flip, masks = span.solve(int(action["flip"])) or 0, np.trim_zeros(action["masks"], "b")
            row = [flip, 1 << flip.bit_length() - 1, action["sign"], len(masks)]
            for mask in [int(action["z"]), *action["masks"].tolist()]:
                row += [f2.mask(bit for bit, vector in enumerate(within) if f2.parity(vector & mask)), mask]
            rows.append([*row, *np.where(action["angles"] == IDLE, IDLE, action["angles"] - group.angles.start)])
    return np.array(rows, np.int64).reshape(-1, 4 + 2 * (1 + MAX_MASKS) + CLASSES)
