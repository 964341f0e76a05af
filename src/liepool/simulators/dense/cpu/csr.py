"""The Hamiltonian as a CSR matrix, built row by row straight from the integrals or the Pauli strings."""

from collections.abc import Iterable, Iterator

import numpy as np

from liepool.problems.base import Problem
from liepool.problems.pauli_matrix import PauliMatrix
from liepool.simulators.dense.sector import Sector
from liepool.simulators.dense.sweep import CsrBlock, Rows
from liepool.simulators.dense.terms import Moves, Terms, terms_of
from liepool.simulators.kernels.intrinsics import lowest_bit, sign_of
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import in_parallel, portion

MAX_BLOCK_ENTRIES = 2**25
"""Well within 32-bit indices, and small enough to pass through the host on its way to a GPU."""


def rows_of(problem: Problem, sector: Sector) -> Rows:
    if problem.integrals is not None:
        return _MolecularRows(terms_of(problem.integrals, sector.qubit_codes), sector.determinants())
    return _PauliRows(PauliMatrix.of(problem.terms(), sector, sector.reference))


class _MolecularRows:
    def __init__(self, terms: Terms, determinants: np.ndarray) -> None:
        self._terms, self._determinants = terms, determinants

    def count(self, start: int, stop: int) -> np.ndarray:
        return count_entries(self._terms, self._determinants[start:stop])

    def blocks(self, first_row: int, counts: np.ndarray) -> Iterator[CsrBlock]:
        return build_blocks(self._terms, self._determinants[first_row:][: len(counts)], counts, first_row)


class _PauliRows:
    def __init__(self, matrix: PauliMatrix) -> None:
        self._matrix = matrix

    def count(self, start: int, stop: int) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.int32), *(np.diff(block.starts) for block in self._built(start, stop))])

    def blocks(self, first_row: int, counts: np.ndarray) -> Iterator[CsrBlock]:
        return self._built(first_row, first_row + len(counts))

    def _built(self, start: int, stop: int) -> Iterator[CsrBlock]:
        step = max(1, MAX_BLOCK_ENTRIES // 8 // len(self._matrix.flips))
        for row in range(start, stop, step):
            yield CsrBlock(row, *self._matrix.rows(np.arange(row, min(row + step, stop))))


def count_entries(terms: Terms, determinants: np.ndarray) -> np.ndarray:
    counts = np.empty(len(determinants), np.int32)
    in_parallel(_count, len(counts) * len(terms.doubles.values), terms, determinants, counts)
    return counts


def build_blocks(terms: Terms, determinants: np.ndarray, counts: np.ndarray, first_row: int) -> Iterator[CsrBlock]:
    """The rows from `first_row` on, which have these determinants and numbers of entries."""
    before = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    start = 0
    while start < len(counts):
        stop = max(start + 1, int(np.searchsorted(before, before[start] + MAX_BLOCK_ENTRIES, "right")) - 1)
        starts = (before[start : stop + 1] - before[start]).astype(np.int32)
        block = CsrBlock(first_row + start, starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
        in_parallel(_fill, 4 * len(block.values), terms, determinants[start:stop], block)
        yield block
        start = stop


class CsrHamiltonian:
    """Some rows of H, or all."""

    def __init__(self, blocks: Iterable[CsrBlock]) -> None:
        self.blocks = list(blocks)

    def apply(self, ket: np.ndarray, out: np.ndarray) -> None:
        for block in self.blocks:
            in_parallel(_multiply, len(block.values), block, ket, out)


@kernel
def _count(worker: int, workers: int, terms: Terms, determinants: np.ndarray, counts: np.ndarray) -> None:
    for row in portion(worker, workers, len(counts)):
        counts[row] = 1 + _possible(terms.singles, determinants[row]) + _possible(terms.doubles, determinants[row])


@inline
def _possible(moves: Moves, determinant: int) -> int:
    count = 0
    for k in range(len(moves.emptied)):
        if determinant & moves.emptied[k] == moves.emptied[k]:
            for move in range(moves.starts[k], moves.starts[k + 1]):
                count += determinant & moves.filled[np.uint64(move)] == 0
    return count


@inline
def _list_possible(moves: Moves, determinant: int, found: np.ndarray) -> int:
    count = 0
    for k in range(len(moves.emptied)):
        if determinant & moves.emptied[k] == moves.emptied[k]:
            for move in range(moves.starts[k], moves.starts[k + 1]):
                found[np.uint64(count)] = move  # Kept only if the count goes up: a branch would be mispredicted.
                count += determinant & moves.filled[np.uint64(move)] == 0
    return count


@inline
def _sum_over(weights: np.ndarray, row: int, occupied: int) -> float:
    total = 0.0
    while occupied:
        total += weights[row, lowest_bit(occupied)]
        occupied &= occupied - 1
    return total


@kernel
def _fill(worker: int, workers: int, terms: Terms, determinants: np.ndarray, block: CsrBlock) -> None:
    singles, doubles, columns, values = terms.singles, terms.doubles, block.columns, block.values
    found = np.empty(len(singles.values) + len(doubles.values) + 1, np.uint32)
    for row in portion(worker, workers, len(determinants)):
        determinant, index, at = determinants[row], block.first_row + row, block.starts[row] + 0
        columns[at], values[at] = index, terms.constant
        for q in range(len(terms.energies)):
            if determinant >> q & 1:
                values[at] += terms.energies[q] + _sum_over(terms.repulsion, q, determinant & (1 << q) - 1)
        for k in range(_list_possible(singles, determinant, found)):
            move, at = found[k], at + 1
            value = singles.values[move] + _sum_over(terms.spectators, move, determinant)
            columns[at], values[at] = (index ^ singles.codes[move], sign_of(determinant & singles.chains[move]) * value)
        for k in range(_list_possible(doubles, determinant, found)):
            move, at = found[k], at + 1
            columns[np.uint64(at)] = index ^ doubles.codes[move]
            values[np.uint64(at)] = sign_of(determinant & doubles.chains[move]) * doubles.values[move]


@kernel
def _multiply(worker: int, workers: int, block: CsrBlock, ket: np.ndarray, out: np.ndarray) -> None:
    columns, values = block.columns.view(np.uint32), block.values
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for row in portion(worker, workers, len(block.starts) - 1):
        # Four sums hide the latency of an addition, and unsigned indices spare Numba's wrap-around.
        a = b = c = d = 0.0
        at, stop = np.uint64(block.starts[row]), np.uint64(block.starts[row + 1])
        while at + four <= stop:
            a += values[at] * ket[columns[at]]
            b += values[at + one] * ket[columns[at + one]]
            c += values[at + two] * ket[columns[at + two]]
            d += values[at + three] * ket[columns[at + three]]
            at += four
        while at < stop:
            a += values[at] * ket[columns[at]]
            at += one
        out[block.first_row + row] = (a + b) + (c + d)
