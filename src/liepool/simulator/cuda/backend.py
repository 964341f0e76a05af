"""The host side of kernels.cu. Vectors stay on the GPU; only angles and sums cross."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import cupy
import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.integrals import Integrals
from liepool.simulator.backend import Hamiltonian
from liepool.simulator.cuda.launch import MAX_BLOCKS, WARPS, blocks_for, launch
from liepool.simulator.cuda.operators import CudaCsr, CudaMoves, CudaSpin
from liepool.simulator.cuda.plan import COSET_BITS, generator_table, placed_basis, plan_groups
from liepool.simulator.execution import Execution
from liepool.simulator.sector import LINE_BITS, Sector
from liepool.simulator.sharing.csr import SharedCsr
from liepool.simulator.sharing.exchange import MAX_MESSAGE, Exchange
from liepool.simulator.sharing.layouts import Parcels
from liepool.simulator.sharing.ranks import Ranks
from liepool.simulator.sharing.sector_sweep import SharedSectorSweep, Swapper
from liepool.simulator.simulator import Parts
from liepool.simulator.sweep import BACKWARD, FORWARD, GroupedSweep, Share, Sweep, Vector, action_table
from liepool.simulator.terms import flattened, terms_of


def on_gpu(integrals: Integrals, sector: Sector, execution: Execution, ranks: Ranks) -> Parts:
    # A part holds a coset and the rest of its cache lines, of which a coset has half.
    exchange = CudaExchange(ranks, sector.cuts(ranks.size, COSET_BITS + 1), execution.cuda_aware_mpi)
    backend = CudaBackend(sector, exchange)
    hamiltonian: Hamiltonian
    if execution.hamiltonian == "csr":
        hamiltonian = SharedCsr(integrals, sector, backend, exchange, CudaCsr)
    else:
        hamiltonian = CudaMoves(flattened(terms_of(integrals, sector.qubit_codes)), sector, exchange)
    return Parts(sector, sector, exchange, backend, hamiltonian, CudaSpin(sector, backend, exchange))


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


class CudaSweep(GroupedSweep):
    def __init__(self, actions: np.ndarray, angles: int, sector_qubits: int) -> None:
        self._count, self._bits = angles, min(COSET_BITS, sector_qubits)
        self._groups = list(plan_groups(actions, sector_qubits))
        self._generators = cupy.asarray(generator_table(actions, self._groups))
        self._bases: dict[tuple[int, bytes], Vector] = {}

    def __len__(self) -> int:
        return self._count

    def spans(self) -> list[list[int]]:
        return [group.basis[: self._bits] for group in self._groups]

    def run_groups(
        self, mode: int, groups: slice, share: Share, angles: np.ndarray, bra: Vector, ket: Vector
    ) -> np.ndarray:
        cosines, sines = cupy.asarray(np.cos(angles)), cupy.asarray(np.sin(angles))
        overlaps, cosets = cupy.zeros(self._count), len(ket) >> self._bits
        numbers, blocks = range(len(self._groups))[groups], min(cosets, MAX_BLOCKS)
        for number in reversed(numbers) if mode == BACKWARD else numbers:
            members, own, _ = self._groups[number]
            basis = self._basis(number, share.addresses)
            sums = overlaps if mode == FORWARD else cupy.zeros((own.stop - own.start, blocks * WARPS))
            coset = np.int32(self._bits), np.int64(share.first), np.int64(cosets), basis[0], basis[1]
            group = np.int32(members.stop - members.start), self._generators[members], cosines[own], sines[own]
            launch("sweep", blocks, np.int32(mode), *coset, *group, bra, ket, sums)
            if mode != FORWARD:
                overlaps[own] = sums.sum(axis=1)
        return cupy.asnumpy(overlaps)

    def _basis(self, number: int, addresses: np.ndarray) -> Vector:
        if (key := (number, addresses.tobytes())) not in self._bases:
            self._bases[key] = cupy.asarray(placed_basis(self._groups[number], addresses.tolist()))
        return self._bases[key]


class CudaBackend:
    empty = staticmethod(cupy.zeros)
    to_host = staticmethod(cupy.asnumpy)

    def __init__(self, sector: Sector, exchange: Exchange) -> None:
        self._sector, self._exchange = sector, exchange
        self._action = functools.cache(sector.action)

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
        sweep = CudaSweep(*action_table([*map(self._action, generators)]), self._sector.sector_qubits)
        return SharedSectorSweep(sweep, self._swapper) if self._exchange.is_shared else sweep

    @functools.cached_property
    def _swapper(self) -> Swapper:
        return Swapper(self._exchange, self, piece_lines=MAX_MESSAGE >> LINE_BITS)
