"""The host side of kernels.cu. Vectors stay on the GPU; only angles and sums cross."""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import cupy
import numpy as np

from liepool.algebra.block import Block
from liepool.simulator.cpu.csr import CsrBlock
from liepool.simulator.cuda.plan import COSET_BITS, THREADS, generator_table, plan_groups
from liepool.simulator.sector import Sector
from liepool.simulator.sweep import FORWARD, Sweep, Vector, action_table

SOURCE = Path(__file__).with_name("kernels.cu")
OPTIONS = (f"-DTHREADS={THREADS}", f"-DCOSET_BITS={COSET_BITS}")
_WARPS = THREADS // 32
_MAX_BLOCKS = 1024


@functools.cache
def _module() -> Any:
    return cupy.RawModule(code=SOURCE.read_text(), options=OPTIONS)


@functools.cache
def _kernel(name: str) -> Any:
    return _module().get_function(name)


def _launch(name: str, blocks: int, *arguments: Any) -> None:
    """CuPy checks no types, so scalars come as NumPy scalars of the kernel's own width."""
    _kernel(name)((blocks,), (THREADS,), arguments)


class CudaSweep(Sweep):
    def __init__(self, actions: np.ndarray, angles: int, sector_qubits: int) -> None:
        self._count = angles
        self._groups = list(plan_groups(actions, sector_qubits))
        self._generators = cupy.asarray(generator_table(actions, self._groups))
        self._bases = cupy.asarray(np.array([group.basis for group in self._groups], np.int64))
        self._bits = min(COSET_BITS, sector_qubits)
        self._cosets = 1 << sector_qubits - self._bits

    def __len__(self) -> int:
        return self._count

    def run(self, mode: int, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        cosines, sines = cupy.asarray(np.cos(angles)), cupy.asarray(np.sin(angles))
        overlaps, blocks = cupy.zeros(self._count), min(self._cosets, _MAX_BLOCKS)
        numbered = list(enumerate(self._groups))
        for number, (members, own, _) in numbered if mode == FORWARD else reversed(numbered):
            sums = overlaps if mode == FORWARD else cupy.zeros((own.stop - own.start, blocks * _WARPS))
            coset = np.int32(self._bits), np.int64(self._cosets), self._bases[number]
            group = np.int32(members.stop - members.start), self._generators[members], cosines[own], sines[own]
            _launch("sweep", blocks, np.int32(mode), *coset, *group, bra, ket, sums)
            if mode != FORWARD:
                overlaps[own] = sums.sum(axis=1)
        return cupy.asnumpy(overlaps)


class CudaCsr:
    def __init__(self, blocks: Iterable[CsrBlock]) -> None:
        self._blocks = [CsrBlock(block.first_row, *map(cupy.asarray, block[1:])) for block in blocks]

    def apply(self, ket: Vector, out: Vector) -> None:
        for first_row, starts, columns, values in self._blocks:
            rows = len(starts) - 1
            _launch(
                "csr_product",
                -(-rows // _WARPS),
                np.int64(rows),
                np.int64(first_row),
                starts,
                columns,
                values,
                ket,
                out,
            )


class CudaBackend:
    from_host = staticmethod(cupy.asarray)
    to_host = staticmethod(cupy.asnumpy)

    def __init__(self, sector: Sector) -> None:
        self._sector = sector
        self._action = functools.cache(sector.action)
        flips, turns = cupy.asarray(np.array([*sector.flips, 0], np.int64)), cupy.asarray(sector.spin_turns)
        self._determinants = np.int64(sector.size), np.int64(sector.reference), flips, np.int32(len(turns)), turns
        self._blocks = min(_MAX_BLOCKS, -(-sector.size // THREADS))

    def empty(self) -> Vector:
        return cupy.zeros(self._sector.size)

    def synchronise(self) -> None:
        cupy.cuda.get_current_stream().synchronize()

    def dot(self, bra: Vector, ket: Vector) -> float:
        return float((bra * ket).sum())

    def electrons_and_spin(self, ket: Vector) -> tuple[float, float]:
        sums = cupy.zeros((2, self._blocks * _WARPS))
        _launch("electrons_and_spin", self._blocks, *self._determinants, ket, sums)
        electrons, spin_squared = cupy.asnumpy(sums.sum(axis=1)).tolist()
        return electrons, spin_squared

    def add_spin(self, weight: float, offset: float, ket: Vector, out: Vector) -> None:
        _launch("add_spin", self._blocks, *self._determinants, np.float64(weight), np.float64(offset), ket, out)

    def csr(self, blocks: Iterable[CsrBlock]) -> CudaCsr:
        return CudaCsr(blocks)

    def sweep(self, generators: Sequence[Block]) -> Sweep:
        return CudaSweep(
            *action_table([self._action(generator) for generator in generators]), self._sector.sector_qubits
        )
