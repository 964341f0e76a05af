"""H·ψ on a state that the ranks share: as CSR for any problem, or without a matrix for a sum of Pauli strings."""

import itertools
import logging
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from liepool.problems.pauli_matrix import PauliMatrix
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sweep import Backend, CsrBlock, Hamiltonian, Rows, Vector

logger = logging.getLogger(__name__)


class SharedCsr:
    """Each rank has an equal number of entries, and gathers ψ, which is small beside them.

    One rank sums each amplitude, so any number of them agrees.
    """

    def __init__(
        self, rows: Rows, backend: Backend, exchange: Exchange, store: Callable[[Iterable[CsrBlock]], Hamiltonian]
    ) -> None:
        self._exchange, (rank, ranks), size = exchange, (exchange.ranks.rank, exchange.ranks.size), exchange.cuts[-1]
        # The ranks count an equal number of rows each, and then build an equal number of entries each.
        even = size * np.arange(ranks + 1) // ranks
        counts = rows.count(*even[rank : rank + 2].tolist())
        if ranks > 1:
            counted, counts = counts, np.empty(size, np.int32)
            exchange.ranks.communicator.Allgatherv(counted, [counts, np.diff(even).tolist()])
        before = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        self._row_cuts = np.searchsorted(before, before[-1] * np.arange(ranks + 1) // ranks)
        start, stop = self._row_cuts[rank : rank + 2].tolist()
        self.rows = store(rows.blocks(start, counts[start:stop]))
        if ranks > 1:
            logger.info(f"rank {rank} holds {before[stop] - before[start]:,} of {before[-1]:,} CSR entries")
            self._ket, self._product = backend.empty(size), backend.empty(size)

    def apply(self, ket: Vector, out: Vector) -> None:
        exchange = self._exchange
        if exchange.ranks.size == 1:
            self.rows.apply(ket, out)
            return
        self._ket[exchange.first : exchange.stop] = ket
        exchange.gather(self._ket, exchange.cuts)
        self.rows.apply(self._ket, self._product)
        exchange.gather(self._product, self._row_cuts)
        out[:] = self._product[exchange.first : exchange.stop]


class PauliKernel(Protocol):
    def add(self, flips: slice, first: int, part: int, partners: Vector, out: Vector) -> None:
        """Add the terms of these flips to the amplitudes from `first` on. Each acts within a part of `partners`."""


class SharedPaulis:
    """The flips that lead to the same other part go together, once the ranks have traded those parts.

    They are taken in ascending order however the state is cut, so any number of ranks agrees.
    """

    def __init__(self, matrix: PauliMatrix, kernel: PauliKernel, backend: Backend, exchange: Exchange) -> None:
        self._kernel, self._exchange = kernel, exchange
        crossings, starts = np.unique(matrix.flips & -exchange.part, return_index=True)
        ends = itertools.pairwise([*starts.tolist(), len(matrix.flips)])
        self._groups = list(zip(crossings.tolist(), itertools.starmap(slice, ends), strict=True))
        self._partners = backend.empty(exchange.size * exchange.is_shared)

    def apply(self, ket: Vector, out: Vector) -> None:
        exchange = self._exchange
        out.fill(0.0)
        for crossing, flips in self._groups if exchange.size else ():
            if crossing:
                exchange.fetch_partners(ket, crossing, self._partners)
            self._kernel.add(flips, exchange.first, exchange.part, self._partners if crossing else ket, out)
