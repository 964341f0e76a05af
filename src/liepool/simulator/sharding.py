"""One rank's share of the Hamiltonian. Every amplitude of H·ψ is summed by one rank, so any count agrees."""

import logging
from collections.abc import Iterator

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.backend import Backend, Hamiltonian
from liepool.simulator.cpu.csr import CsrBlock, build_blocks, count_entries
from liepool.simulator.cpu.direct import MatrixFreeHamiltonian
from liepool.simulator.execution import Execution
from liepool.simulator.ranks import APPLY, Ranks
from liepool.simulator.sector import Sector
from liepool.simulator.sweep import Vector
from liepool.simulator.terms import terms_of

logger = logging.getLogger(__name__)


class Shard:
    """All ranks make one at the same time. Rank 0 then calls `apply`, and the others answer with `exchange`."""

    def __init__(
        self, integrals: Integrals, sector: Sector, backend: Backend, execution: Execution, ranks: Ranks
    ) -> None:
        self._backend, self._ranks = backend, ranks
        self._through_host = execution.device == "cuda" and not execution.cuda_aware_mpi
        self.row_starts: np.ndarray | None = None
        self.local: Hamiltonian
        if execution.hamiltonian == "csr":
            self.local = backend.csr(self._own_rows(integrals, sector))
        else:
            self.local = MatrixFreeHamiltonian(integrals, sector, ranks.rank, ranks.size)

    def apply(self, ket: Vector, out: Vector) -> None:
        if self._ranks.size == 1:
            self.local.apply(ket, out)
            return
        with self._ranks.exchanging():
            self._ranks.announce(APPLY)
            self.exchange(ket, out)

    def exchange(self, ket: Vector, out: Vector) -> None:
        """Send rank 0's `ket` to all, multiply, and collect the product in rank 0's `out`."""
        from mpi4py import MPI

        world, rank = self._ranks.communicator, self._ranks.rank
        message = self._message(ket)
        world.Bcast(message)
        if self._through_host and rank:
            ket[:] = self._backend.from_host(message)
        if self.row_starts is None:
            out.fill(0.0)
            self.local.apply(ket, out)
            world.Reduce(out if rank else MPI.IN_PLACE, None if rank else out)
            return
        self.local.apply(ket, out)
        if rank:
            world.Gatherv(self._message(out[self.row_starts[rank] : self.row_starts[rank + 1]]), None)
            return
        message = self._message(out)
        world.Gatherv(MPI.IN_PLACE, [message, np.diff(self.row_starts).tolist()])
        if self._through_host:
            out[:] = self._backend.from_host(message)

    def _message(self, vector: Vector) -> Vector:
        self._backend.synchronise()
        return self._backend.to_host(vector) if self._through_host else vector

    def _own_rows(self, integrals: Integrals, sector: Sector) -> Iterator[CsrBlock]:
        """The ranks count an equal number of rows each, and then build an equal number of entries each."""
        rank, size = self._ranks.rank, self._ranks.size
        terms, determinants = terms_of(integrals, sector.qubit_codes), sector.determinants()
        even = sector.size * np.arange(size + 1) // size
        counts = count_entries(terms, determinants[even[rank] : even[rank + 1]])
        if size > 1:
            counted, counts = counts, np.empty(sector.size, np.int32)
            self._ranks.communicator.Allgatherv(counted, [counts, np.diff(even).tolist()])
        before = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        self.row_starts = np.searchsorted(before, before[-1] * np.arange(size + 1) // size)
        start, stop = self.row_starts[rank : rank + 2].tolist()
        if size > 1:
            logger.info(f"rank {rank} holds {before[stop] - before[start]:,} of {before[-1]:,} CSR entries")
        return build_blocks(terms, determinants[start:stop], counts[start:stop], start)
