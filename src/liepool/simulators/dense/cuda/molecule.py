"""H·ψ and S²·ψ of a molecule on a GPU without a matrix, on a whole sector or on one pair of electron counts."""

from collections.abc import Iterator

import cupy
import numpy as np

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.simulators.dense.cpu.direct_tables import DirectTables
from liepool.simulators.dense.cuda.operators import blocks_for, launch
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import CountSpace, Space, spin_strings
from liepool.simulators.dense.sweep import Backend, Vector

_PADDING = -(2**63)


class Strings:
    """From an index to its alpha and beta strings and back, as `strings_at` of kernels.cu wants it."""

    def __init__(self, space: Space) -> None:
        if isinstance(space, CountSpace):
            bits, columns = space.stride.bit_length() - 1, np.full((len(space.beta_starts) - 1, space.stride), _PADDING)
            for row, strings in zip(columns, np.split(space.beta, space.beta_starts[1:-1]), strict=True):
                row[: len(strings)] = strings << 32
            rows = np.column_stack([space.alpha, space.kind_of_row * space.stride])
        else:
            pairs = map(spin_strings, [space.reference, *space.flips])
            packed, bits = np.array([alpha | beta << 32 for alpha, beta in pairs]), space.sector_qubits // 2
            columns, high = f2.xor_table(packed[1 : 1 + bits]), f2.xor_table(packed[1 + bits :]) ^ packed[0]
            rows = np.column_stack([high, 0 * high])
        self.columns, self.codes = cupy.asarray(columns.ravel()), [*map(cupy.asarray, space.string_codes)]
        self.arguments = np.int32(bits), cupy.asarray(rows), self.columns, *self.codes


class CudaSpin:
    def __init__(self, strings: Strings, orbitals: int, backend: Backend, exchange: Exchange) -> None:
        self._strings, self._backend, self._exchange = strings, backend, exchange
        self._electrons = np.indices((orbitals + 1,) * 2, float).sum(axis=0)

    def add(self, weight: float, by_counts: np.ndarray, ket: Vector, out: Vector) -> None:
        operator = np.float64(weight), np.int32(len(by_counts)), cupy.asarray(by_counts)
        for stretches, visitor in _visits(self._exchange, ket, stays_home=not weight):
            launch("add_spin", blocks_for(len(out)), *stretches, *self._strings.arguments, *operator, visitor, out)

    def electrons_and_spin(self, ket: Vector) -> tuple[float, float]:
        def expectation(weight: float, by_counts: np.ndarray) -> float:
            image = cupy.zeros(len(ket))
            self.add(weight, by_counts, ket, image)
            return self._backend.dot(image, ket)

        return expectation(0.0, self._electrons), expectation(1.0, 0 * self._electrons)


class CudaDirect:
    """Each amplitude walks the tables of direct CI, which list for its two strings just the moves that apply."""

    def __init__(self, integrals: Integrals, space: Space, strings: Strings, exchange: Exchange) -> None:
        self._strings, self._exchange, tables = strings, exchange, DirectTables(integrals, space)
        bits, one_spin, links, pairs = tables.strings.bits, tables.one_spin, tables.links, tables.pairs
        numbers = np.zeros(1 << integrals.orbitals, np.int32)
        numbers[bits] = range(len(bits))
        # The CPU's tables count targets within their class, and pairs within their kind.
        class_starts = np.repeat(np.arange(len(bits)) - tables.strings.ranks[bits], np.diff(one_spin.starts))
        kind_starts = np.repeat(pairs.kind_starts[:-1], np.diff(links.starts[:: len(bits)]))
        moved = pairs.orbitals * (np.bitwise_count(pairs.orbitals) == 2)
        crossings = f2.xor_table((1 << np.arange(integrals.orbitals)) - 1)
        self._sizes = np.int32(len(bits)), np.int32(len(tables.kinds)), np.int32(len(moved))
        by_string = numbers, crossings, one_spin.starts, bits[class_starts + one_spin.columns].astype(np.int32)
        by_link = links.starts, (kind_starts + links.pairs).astype(np.int32), links.signs, moved, pairs.integrals
        self._tables = [*map(cupy.asarray, (*by_string, one_spin.values, *by_link))]

    def apply(self, ket: Vector, out: Vector) -> None:
        out.fill(0.0)
        tables = *self._strings.arguments, *self._sizes, *self._tables
        for stretches, visitor in _visits(self._exchange, ket):
            launch("add_molecule", blocks_for(len(out)), *stretches, *tables, visitor, out)


def _visits(exchange: Exchange, ket: Vector, stays_home: bool = False) -> Iterator[tuple[list[np.int64], Vector]]:
    """Each rank's share of the ket visits all in turn. With it come the start and the size of ours, and of that one."""
    for rank, size in enumerate(np.diff(exchange.cuts).tolist()):
        is_own, travels = rank == exchange.ranks.rank, exchange.is_shared and not stays_home
        if is_own or travels:
            visitor = ket if is_own else cupy.zeros(size)
            if travels:
                exchange.broadcast(visitor, rank)
            yield [*np.array([exchange.first, exchange.size, exchange.cuts[rank], size], np.int64)], visitor
