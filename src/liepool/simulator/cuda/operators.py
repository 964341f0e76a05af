"""H and S² on a GPU: as CSR, or from a list of moves with no matrix."""

from collections.abc import Iterable

import cupy
import numpy as np

from liepool.simulator.backend import Backend
from liepool.simulator.cpu.csr import CsrBlock
from liepool.simulator.cuda.launch import WARPS, blocks_for, launch
from liepool.simulator.sector import Sector
from liepool.simulator.sharing.exchange import Exchange
from liepool.simulator.sweep import Vector
from liepool.simulator.terms import FlatTerms, spin_terms


class CudaCsr:
    def __init__(self, blocks: Iterable[CsrBlock]) -> None:
        self._blocks = [CsrBlock(block.first_row, *map(cupy.asarray, block[1:])) for block in blocks]

    def apply(self, ket: Vector, out: Vector) -> None:
        for first_row, starts, columns, values in self._blocks:
            rows = len(starts) - 1
            matrix = np.int64(rows), np.int64(first_row), starts, columns, values
            launch("csr_product", -(-rows // WARPS), *matrix, ket, out)


class CudaMoves:
    """Each part of the ket visits every rank in turn, and each rank applies the moves that lead into it."""

    def __init__(self, terms: FlatTerms, sector: Sector, exchange: Exchange) -> None:
        self._exchange, self._reference, self._flips = exchange, np.int64(sector.reference), flips_on_gpu(sector)
        crossings = terms.moves[:, 2] // exchange.part  # What a move XORs into the number of a part.
        order = np.argsort(crossings, kind="stable")
        self._starts = np.searchsorted(crossings[order], np.arange(sector.size // exchange.part + 1)).tolist()
        self._moves, self._values = cupy.asarray(terms.moves[order]), cupy.asarray(terms.values[order])
        self._spectators = cupy.asarray(terms.spectators)

    def apply(self, ket: Vector, out: Vector) -> None:
        out.fill(0.0)
        self.add(1.0, ket, out)

    def add(self, weight: float, ket: Vector, out: Vector) -> None:
        exchange, part = self._exchange, self._exchange.part
        for visiting in range(0, exchange.cuts[-1], part):
            is_own = exchange.first <= visiting < exchange.stop
            visitor = ket[visiting - exchange.first :][:part] if is_own else cupy.zeros(part * exchange.is_shared)
            if exchange.is_shared:
                exchange.broadcast(visitor, int(np.searchsorted(exchange.cuts, visiting, "right")) - 1)
            for first in range(exchange.first, exchange.stop, part):
                own = slice(*self._starts[(first ^ visiting) // part :][:2])
                rows = np.int64(part), np.int64(first), self._reference, self._flips
                moves = np.int32(own.stop - own.start), self._moves[own], self._values[own], self._spectators
                launch(
                    "add_moves",
                    blocks_for(part),
                    *rows,
                    *moves,
                    np.float64(weight),
                    visitor,
                    out[first - exchange.first :],
                )


class CudaSpin:
    """S² = Sz² + N/2 − (doubly filled orbitals) + the exchanges of a lone alpha electron with a lone beta one."""

    def __init__(self, sector: Sector, backend: Backend, exchange: Exchange) -> None:
        self._backend, self._moves = backend, CudaMoves(spin_terms(sector.qubit_codes), sector, exchange)
        self._rows = np.int64(exchange.size), np.int64(exchange.first), np.int64(sector.reference), flips_on_gpu(sector)
        alpha, beta = np.indices((sector.qubits // 2 + 1,) * 2, float)
        self._electrons, self._of_counts = alpha + beta, (alpha - beta) ** 2 / 4 + (alpha + beta) / 2

    def add(self, weight: float, by_counts: np.ndarray, ket: Vector, out: Vector) -> None:
        table = cupy.asarray(by_counts + weight * self._of_counts)
        launch("add_by_counts", blocks_for(len(ket)), *self._rows, np.int32(len(by_counts)), table, ket, out)
        if weight:
            self._moves.add(weight, ket, out)

    def electrons_and_spin(self, ket: Vector) -> tuple[float, float]:
        def expectation(weight: float, by_counts: np.ndarray) -> float:
            image = cupy.zeros(len(ket))
            self.add(weight, by_counts, ket, image)
            return self._backend.dot(image, ket)

        return expectation(0.0, self._electrons), expectation(1.0, 0 * self._electrons)


def flips_on_gpu(sector: Sector) -> Vector:
    return cupy.asarray(np.array([*sector.flips, 0], np.int64))
