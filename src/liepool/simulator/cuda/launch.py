"""Compiling kernels.cu, and starting its kernels."""

import functools
from pathlib import Path
from typing import Any

import cupy

from liepool.simulator.cuda.plan import COSET_BITS, THREADS

SOURCE = Path(__file__).with_name("kernels.cu")
OPTIONS = (f"-DTHREADS={THREADS}", f"-DCOSET_BITS={COSET_BITS}")
WARPS = THREADS // 32
MAX_BLOCKS = 1024


def launch(name: str, blocks: int, *arguments: Any) -> None:
    """CuPy checks no types, so scalars come as NumPy scalars of the kernel's own width."""
    if blocks:
        _kernel(name)((blocks,), (THREADS,), arguments)


def blocks_for(items: int) -> int:
    """For a kernel whose threads each take every so-manieth item."""
    return min(MAX_BLOCKS, -(-items // THREADS))


@functools.cache
def module() -> Any:
    return cupy.RawModule(code=SOURCE.read_text(), options=OPTIONS)


@functools.cache
def _kernel(name: str) -> Any:
    return module().get_function(name)
