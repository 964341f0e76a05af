"""Sweeps on a GPU: of a whole sector a coset at a time, and of one pair of electron counts a move at a time."""

from collections.abc import Sequence

import cupy
import numpy as np

from liepool.simulators.dense.cpu.string_sweeps import StringSweep
from liepool.simulators.dense.cuda.molecule import Strings
from liepool.simulators.dense.cuda.operators import MAX_BLOCKS, WARPS, launch
from liepool.simulators.dense.cuda.plan import COSET_BITS, generator_table, placed_basis, plan_groups
from liepool.simulators.dense.sector import CountSpace
from liepool.simulators.dense.sweep import BACKWARD, FORWARD, GroupedSweep, Share, Vector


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


class CudaStringSweep(StringSweep):
    """It has the moves and the groups of the CPU's."""

    def __init__(
        self, moves: Sequence[bytes], angle_counts: Sequence[int], space: CountSpace, strings: Strings
    ) -> None:
        super().__init__(moves, angle_counts, space)
        self._strings, self._table = strings, cupy.asarray(self._moves.view(np.int64).reshape(len(self._moves), -1))

    def rows_at(self, held: np.ndarray) -> Vector:
        """Each row's string and where its columns are listed; and by the bits of a string, where its row starts."""
        space = self._space
        listed = np.column_stack([space.alpha[held], space.kind_of_row[held] * space.stride])
        return cupy.asarray(listed), cupy.asarray(super().rows_at(held)[:, 0].copy())

    def run_groups(
        self, mode: int, groups: slice, rows: Vector, angles: np.ndarray, bra: Vector, ket: Vector
    ) -> np.ndarray:
        (listed, starts), order = rows, -1 if mode == BACKWARD else 1
        blocks, overlaps = min(len(listed), MAX_BLOCKS), cupy.zeros(len(self._moves))
        sizes = np.int32(mode), np.int64(len(listed)), np.int64(self._space.stride)
        tables = listed, starts, self._strings.columns, self._strings.codes[1]
        turns = np.column_stack([np.cos(angles), np.sin(angles)])[self._moves["angle"]]
        for first, stop, _ in self.groups[groups][::order].tolist():
            sums = cupy.zeros((stop - first, 1 if mode == FORWARD else blocks * WARPS))
            for k in range(first, stop)[::order]:
                launch("turn_move", blocks, *sizes, *tables, self._table[k], *turns[k], bra, ket, sums[k - first])
            overlaps[first:stop] = sums.sum(axis=1)
        return np.bincount(self._moves["angle"], cupy.asnumpy(overlaps), len(self))
