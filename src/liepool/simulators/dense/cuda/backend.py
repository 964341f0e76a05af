"""The host side of kernels.cu. Vectors stay on the GPU; only angles and sums cross."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import cupy
import numpy as np

from liepool.algebra.block import Block
from liepool.problems.base import Problem
from liepool.problems.pauli_matrix import PauliMatrix
from liepool.simulators.dense.cpu.csr import rows_of
from liepool.simulators.dense.cpu.string_sweeps import SharedRowSweep, moves_of
from liepool.simulators.dense.cuda.molecule import CudaDirect, CudaSpin, Strings
from liepool.simulators.dense.cuda.operators import (
    CudaCsr,
    CudaPaulis,
    blocks_for,
    launch,
)
from liepool.simulators.dense.cuda.plan import COSET_BITS
from liepool.simulators.dense.cuda.sweeps import CudaStringSweep, CudaSweep
from liepool.simulators.dense.mpi.exchange import MAX_MESSAGE, Exchange
from liepool.simulators.dense.mpi.hamiltonians import SharedCsr, SharedPaulis
from liepool.simulators.dense.mpi.sweeps import SharedSectorSweep, Swapper
from liepool.simulators.dense.sector import LINE_BITS, CountSpace, Sector, Space
from liepool.simulators.dense.simulator import Parts
from liepool.simulators.dense.sweep import (
    LEAST_GAP,
    FlipTable,
    Hamiltonian,
    Leading,
    Parcels,
    Sweep,
    Vector,
    action_table,
)
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import Ranks


def on_gpu(problem: Problem, sector: Sector, space: Space, execution: Execution, ranks: Ranks) -> Parts:
    # A part holds a coset and the rest of its cache lines, of which a coset has half.
    exchange = CudaExchange(ranks, space.cuts(ranks.size, COSET_BITS + 1), execution.cuda_aware_mpi)
    backend = CudaBackend(space, exchange)
    hamiltonian: Hamiltonian
    if execution.hamiltonian == "csr":
        hamiltonian = SharedCsr(rows_of(problem, sector), backend, exchange, CudaCsr)
    elif problem.integrals is not None:
        hamiltonian = CudaDirect(problem.integrals, space, backend.strings, exchange)
    else:
        matrix = PauliMatrix.of(problem.terms(), sector, sector.reference)
        hamiltonian = SharedPaulis(matrix, CudaPaulis(matrix), backend, exchange)
    spin = CudaSpin(backend.strings, problem.qubits // 2, backend, exchange) if problem.electrons else None
    return Parts(sector, space, exchange, backend, hamiltonian, spin)


class CudaExchange(Exchange):
    def __init__(self, ranks: Ranks, cuts: Sequence[int], is_cuda_aware: bool) -> None:
        super().__init__(ranks, cuts)
        self._is_cuda_aware = is_cuda_aware

    @contextlib.contextmanager
    def _message(self, vector: Vector, is_sent: bool) -> Iterator[Any]:
        if self._is_cuda_aware:
            cupy.cuda.get_current_stream().synchronize()
            yield vector
        elif is_sent:
            yield cupy.asnumpy(vector)
        else:
            yield (arrived := np.empty(len(vector)))
            vector.set(arrived)


class CudaBackend:
    empty = staticmethod(cupy.zeros)
    arrays = cupy

    def __init__(self, space: Space, exchange: Exchange) -> None:
        self._space, self._exchange = space, exchange
        self._action = functools.cache(moves_of if isinstance(space, CountSpace) else space.action)

    @functools.cached_property
    def strings(self) -> Strings:
        return Strings(self._space)

    def take(self, vector: Vector, places: np.ndarray) -> np.ndarray:
        return cupy.asnumpy(vector[cupy.asarray(places)])

    def class_sums(
        self, table: FlipTable, state: Leading, repulsion: np.ndarray, first: int, bra: Vector
    ) -> np.ndarray:
        masks, sums = table.masks.shape[1], cupy.zeros((len(table.flips), 1 << table.masks.shape[1], 2))
        flips = np.int64(len(table.flips) << masks), np.int32(masks), *map(cupy.asarray, table)
        leading = np.int32(len(state.indices)), *map(cupy.asarray, state)
        gaps = np.int32(len(repulsion)), cupy.asarray(np.ascontiguousarray(repulsion)), np.float64(LEAST_GAP)
        launch(
            "class_sums",
            blocks_for(len(table.flips) << masks),
            *flips,
            *leading,
            *gaps,
            np.int64(first),
            np.int64(len(bra)),
            bra,
            sums,
        )
        return cupy.asnumpy(sums)

    def dot(self, bra: Vector, ket: Vector) -> float:
        """In pieces, since the products take room."""
        pieces = (slice(start, start + MAX_MESSAGE) for start in range(0, len(ket), MAX_MESSAGE))
        return self._exchange.exact_total(np.array([float((bra[piece] * ket[piece]).sum()) for piece in pieces]))

    def copy_lines(
        self, vector: Vector, first_line: int, parcels: Parcels, start: int, buffer: Vector, inward: bool
    ) -> None:
        lines = (len(buffer) >> LINE_BITS) // max(1, len(parcels.firsts))
        firsts, directions = cupy.asarray(parcels.firsts), cupy.asarray(np.array([*parcels.directions, 0], np.int64))
        places = np.int64(first_line), firsts, directions, np.int64(start), np.int64(lines)
        launch("copy_lines", blocks_for(len(buffer)), np.int64(len(buffer)), *places, np.int32(inward), vector, buffer)

    def sweep(self, generators: Sequence[Block]) -> Sweep:
        space, actions = self._space, [*map(self._action, generators)]
        if isinstance(space, CountSpace):
            of_rows = CudaStringSweep(actions, [len(g.classes) for g in generators], space, self.strings)
            return SharedRowSweep(of_rows, space, self._exchange, cupy.zeros) if self._exchange.is_shared else of_rows
        sweep = CudaSweep(*action_table(actions), space.sector_qubits)
        return SharedSectorSweep(sweep, self._swapper) if self._exchange.is_shared else sweep

    @functools.cached_property
    def _swapper(self) -> Swapper:
        return Swapper(self._exchange, self, piece_lines=MAX_MESSAGE >> LINE_BITS)
