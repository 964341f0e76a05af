"""Cutting a circuit into groups whose cosets fit a thread block's shared memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2

THREADS = 256
COSET_BITS = 11
"""Two cosets of doubles take 32 kB, within the 48 kB that a block has without asking."""
MAX_GROUP = 128
CONDITIONS = 3
_CONTIGUOUS_BITS = 2  # Memory is read in sectors of 32 bytes.


class Action(NamedTuple):
    flip: int
    parities: tuple[tuple[int, int], ...]
    """`(mask, constant)` of the sign, then of each condition."""


class Group(NamedTuple):
    start: int
    stop: int
    basis: list[int]
    """Of the whole index: the coset's directions first."""


def plan_groups(actions: Sequence[Action], sector_qubits: int) -> Iterator[Group]:
    units = [1 << bit for bit in range(sector_qubits)]
    start = 0
    while start < len(actions):
        vectors = units[:_CONTIGUOUS_BITS]
        span, stop = f2.Span(vectors), start
        while stop < min(len(actions), start + MAX_GROUP) and (span.rank < COSET_BITS or actions[stop].flip in span):
            vectors.append(actions[stop].flip)
            span.add(actions[stop].flip)
            stop += 1
        vectors += units
        yield Group(start, stop, [vectors[k] for k in f2.Span(vectors).independent])
        start = stop


def rotation_table(actions: Sequence[Action], groups: Sequence[Group]) -> np.ndarray:
    """One `Rotation` of kernels.cu a row."""
    table = np.zeros((len(actions), 2 + 3 * (1 + CONDITIONS)), np.int64)
    for group in groups:
        within = group.basis[:COSET_BITS]
        span = f2.Span(within)
        for k in range(group.start, group.stop):
            flip = span.solve(actions[k].flip) or 0
            row = [flip, 1 << flip.bit_length() - 1]
            for mask, constant in actions[k].parities:
                row += [f2.mask(bit for bit, vector in enumerate(within) if f2.parity(vector & mask)), mask, constant]
            table[k, : len(row)] = row
    return table
