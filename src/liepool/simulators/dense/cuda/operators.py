"""Starting the kernels of kernels.cu, and with them H on a GPU as CSR or as a sum of Pauli strings."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import cupy
import numpy as np

from liepool.problems.pauli_matrix import PauliMatrix
from liepool.simulators.dense.cuda.plan import COSET_BITS, THREADS
from liepool.simulators.dense.sweep import CsrBlock, Vector

SOURCE = Path(__file__).with_name("kernels.cu")
OPTIONS = (f"-DTHREADS={THREADS}", f"-DCOSET_BITS={COSET_BITS}")
WARPS = THREADS // 32
MAX_BLOCKS = 1024
watchers: list[Callable[[str, Callable[[], None], tuple[Any, ...]], None]] = []
"""The last, if there is one, gets each launch to start."""


def launch(name: str, blocks: int, *arguments: Any) -> None:
    """CuPy checks no types, so scalars come as NumPy scalars of the kernel's own width."""
    start = functools.partial(_kernel(name), (blocks,), (THREADS,), arguments)
    if blocks and watchers:
        watchers[-1](name, start, arguments)
    elif blocks:
        start()


def blocks_for(items: int) -> int:
    """For a kernel whose threads each take every so-manieth item."""
    return min(MAX_BLOCKS, -(-items // THREADS))


@functools.cache
def module() -> Any:
    return cupy.RawModule(code=SOURCE.read_text(), options=OPTIONS)


@functools.cache
def _kernel(name: str) -> Any:
    return module().get_function(name)


class CudaCsr:
    def __init__(self, blocks: Iterable[CsrBlock]) -> None:
        self._blocks = [CsrBlock(block.first_row, *map(cupy.asarray, block[1:])) for block in blocks]

    def apply(self, ket: Vector, out: Vector) -> None:
        for first_row, starts, columns, values in self._blocks:
            rows = len(starts) - 1
            matrix = np.int64(rows), np.int64(first_row), starts, columns, values
            launch("csr_product", -(-rows // WARPS), *matrix, ket, out)


class CudaPaulis:
    def __init__(self, matrix: PauliMatrix) -> None:
        self._flips, self._starts, self._masks, self._values = map(cupy.asarray, matrix[1:])

    def add(self, flips: slice, first: int, part: int, partners: Vector, out: Vector) -> None:
        rows = np.int64(len(out)), np.int64(first), np.int64(part), np.int32(flips.stop - flips.start)
        terms = self._flips[flips], self._starts[flips.start :], self._masks, self._values
        launch("add_paulis", blocks_for(len(out)), *rows, *terms, partners, out)
