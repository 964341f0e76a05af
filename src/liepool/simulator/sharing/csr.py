"""The Hamiltonian as CSR, an equal number of entries on each rank. This is the paper's layout."""

import logging
from collections.abc import Callable, Iterable

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.backend import Backend, Hamiltonian
from liepool.simulator.cpu.csr import CsrBlock, build_blocks, count_entries
from liepool.simulator.sector import Sector
from liepool.simulator.sharing.exchange import Exchange
from liepool.simulator.sweep import Vector
from liepool.simulator.terms import terms_of

logger = logging.getLogger(__name__)


class SharedCsr:
    """Each rank gathers ψ, which is small beside its rows. One rank sums each amplitude, so any count agrees."""

    def __init__(
        self,
        integrals: Integrals,
        sector: Sector,
        backend: Backend,
        exchange: Exchange,
        store: Callable[[Iterable[CsrBlock]], Hamiltonian],
    ) -> None:
        self._exchange, (rank, ranks) = exchange, (exchange.ranks.rank, exchange.ranks.size)
        terms, determinants = terms_of(integrals, sector.qubit_codes), sector.determinants()
        # The ranks count an equal number of rows each, and then build an equal number of entries each.
        even = sector.size * np.arange(ranks + 1) // ranks
        counts = count_entries(terms, determinants[even[rank] : even[rank + 1]])
        if ranks > 1:
            counted, counts = counts, np.empty(sector.size, np.int32)
            exchange.ranks.communicator.Allgatherv(counted, [counts, np.diff(even).tolist()])
        before = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        self._row_cuts = np.searchsorted(before, before[-1] * np.arange(ranks + 1) // ranks)
        start, stop = self._row_cuts[rank : rank + 2].tolist()
        self.rows = store(build_blocks(terms, determinants[start:stop], counts[start:stop], start))
        if ranks > 1:
            logger.info(f"rank {rank} holds {before[stop] - before[start]:,} of {before[-1]:,} CSR entries")
            self._ket, self._product = backend.empty(sector.size), backend.empty(sector.size)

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
