"""Compiling kernels once for all jobs."""

import contextlib
import fcntl
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features
from numba.core.registry import cpu_target

from liepool.system.progress import stage

# Numba's own list, and not the processor's, since NUMBA_ENABLE_AVX=0 takes some out.
CPU_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
_SHARED_WITH_KERNELS = ("sector.py", "sweep.py", "terms.py")  # They hold constants and types that are compiled in.

inline = numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For the helpers of kernels."""


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit` with a disk cache that concurrent jobs can share."""
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(function, cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    finally:
        numba.config.CACHE_DIR = users_folder
    # Numba writes an index and a data file one after the other, and two writers could cross them.
    dispatcher.compile = stage("compiling kernels")(_exclusively(folder / "lock")(dispatcher.compile))
    return dispatcher


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no new array, and so need not count references. Threads would contend for those counts."""
    return kernel(function, _nrt=False)


def load_compiler() -> None:
    """What Numba otherwise loads at the first kernel, cached or not."""
    cpu_target.target_context.refresh()


@functools.cache
def cache_folder(package: Path) -> Path:
    """One folder for each version of a package's kernels and each processor.

    Numba notices a change only in a kernel's own file, and cluster nodes of several kinds share a home.
    """
    digest = hashlib.sha256(f"{numba.__version__} {CPU_FEATURES}".encode())
    shared = [path for name in _SHARED_WITH_KERNELS if (path := package.parent / name).exists()]
    for source in sorted([*Path(__file__).parent.glob("*.py"), *package.glob("*.py"), *shared]):
        digest.update(source.read_bytes())
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or usual) / "liepool" / digest.hexdigest()[:16]
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        return folder
    return Path(_temporary_folder().name)


@functools.cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="liepool-")


_holding = threading.local()


@contextlib.contextmanager
def _exclusively(lock: Path) -> Iterator[None]:
    if getattr(_holding, "lock", False):  # A kernel that calls another compiles it on the way.
        yield
        return
    with lock.open("a") as file:
        with contextlib.suppress(OSError):  # Some parallel file systems are mounted without locks.
            fcntl.flock(file, fcntl.LOCK_EX)
        _holding.lock = True
        try:
            yield
        finally:
            _holding.lock = False


@inline
def aligned_empty(size: int) -> np.ndarray:
    """Room that starts on a cache line. Python calls `aligned_empty.py_func`, where NumPy asks for huge pages."""
    padded = np.empty(size + 7)
    start = -np.int64(padded.ctypes.data) % 64 // 8
    return padded[start : start + size]


@inline
def aligned_like(array: np.ndarray, size: int) -> np.ndarray:
    return aligned_empty(size).view(array.dtype)[:size]
