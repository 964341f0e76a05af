"""Running a kernel on the threads that this job was given.

Kernels release the GIL, and waiting threads sleep. OpenMP's would spin, against BLAS and against the jobs
that share a laptop with this one.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from liepool.simulators.kernels.intrinsics import atomic_increment, atomic_read, yield_core
from liepool.simulators.kernels.jit import inline
from liepool.system.machine import available_threads

_OPERATIONS_A_THREAD = 2**19  # Less is done before a second thread has woken.


def workers_for(operations: int) -> int:
    return max(1, min(_thread_count(), operations // _OPERATIONS_A_THREAD))


def in_parallel(kernel: Callable[..., None], operations: int, *arguments: Any) -> None:
    """Call `kernel(worker, workers, *arguments)` for each worker that about so many operations can keep busy."""
    workers = workers_for(operations)
    others = [_pool(os.getpid()).submit(kernel, worker, workers, *arguments) for worker in range(1, workers)]
    try:
        kernel(0, workers, *arguments)
    finally:
        for other in others:
            other.result()


def summed_in_parallel(kernel: Callable[..., None], operations: int, size: int, *arguments: Any) -> np.ndarray:
    """The same with a last argument `sums`, in which each worker adds to a row of its own. Returns their total."""
    sums = np.zeros((workers_for(operations), size))
    in_parallel(kernel, operations, *arguments, sums)
    return sums.sum(axis=0)


@inline
def portion(worker: int, workers: int, count: int) -> range:
    return range(count * worker // workers, count * (worker + 1) // workers)


# Work that comes in phases is handed out by numbered tickets. A worker waits only for tickets that others
# have already taken, so any number of workers finishes it, and a slow one takes fewer.
_TAKEN, _FINISHED = 0, 8


def new_tickets() -> np.ndarray:
    return np.zeros(16, np.int64)


@inline
def first_ticket(tickets: np.ndarray) -> int:
    return atomic_increment(tickets, _TAKEN)


@inline
def next_ticket(tickets: np.ndarray) -> int:
    """Hand in the ticket held, and take another."""
    atomic_increment(tickets, _FINISHED)
    return atomic_increment(tickets, _TAKEN)


@inline
def wait_for(tickets: np.ndarray, count: int) -> None:
    while atomic_read(tickets, _FINISHED) < count:
        yield_core()


_thread_count = functools.cache(available_threads)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_thread_count(), thread_name_prefix="liepool")
