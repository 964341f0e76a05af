"""The processes of one run. Rank 0 solves and writes; the others only multiply by their share of H."""

import contextlib
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from liepool.system.errors import InputError
from liepool.system.interruption import SIGNALS

STOP, BUILD, APPLY = range(3)
_GRACE_SECONDS = 60


@dataclass(eq=False)
class Ranks:
    rank: int = 0
    size: int = 1
    local_rank: int = 0
    local_size: int = 1
    """How many share this node."""
    communicator: Any = None
    in_step: bool = True
    """False inside an exchange, from which a rank cannot leave without stranding the others."""

    def announce(self, command: int = STOP, argument: int = 0) -> tuple[int, int]:
        """Rank 0's next command. The others sleep until it comes: MPI would spin, on cores that rank 0 needs."""
        message = np.array([command, argument], np.int64)
        request, started = self.communicator.Ibcast(message), time.monotonic()
        while not request.Test():
            time.sleep(min(0.01, (time.monotonic() - started) / 20))
        return int(message[0]), int(message[1])

    @contextlib.contextmanager
    def exchanging(self) -> Iterator[None]:
        self.in_step = False
        yield
        self.in_step = True


ALONE = Ranks()


@contextlib.contextmanager
def joined(expected: int | None = None) -> Iterator[Ranks]:
    """The ranks that a launcher started, if any did. However one of them leaves, the others end too."""
    launched = _launched()
    if (expected or launched) == launched == 1:
        yield ALONE
        return
    ranks = _connect(expected or launched)
    if ranks.rank:
        for number in SIGNALS:  # Rank 0 gets the same signal, and needs us alive while it saves.
            signal.signal(number, lambda *_: signal.alarm(_GRACE_SECONDS))
    try:
        yield ranks
    except BaseException as error:
        if ranks.rank or not ranks.in_step:
            _abort(ranks, error)
        raise
    finally:
        if not ranks.rank:
            ranks.announce(STOP)


def _launched() -> int:
    # A shell from `srun --pty` inherits its step's variables, though only one task has the terminal.
    names = () if "SLURM_PTY_PORT" in os.environ else ("SLURM_STEP_NUM_TASKS",)
    sizes = (os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", *names))
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def _connect(expected: int) -> Ranks:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{expected} ranks need mpi4py and an MPI library (the `mpi` extra): {error}") from None
    world = MPI.COMM_WORLD
    if world.size != expected:
        raise InputError(
            f"{expected} MPI ranks were expected, but the world has {world.size}: start them with the launcher "
            "of mpi4py's own MPI library, and under srun with the --mpi option that it needs"
        )
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    os.environ.setdefault("OMP_NUM_THREADS", str(max(1, (os.cpu_count() or 1) // node.size)))
    return Ranks(world.rank, world.size, node.rank, node.size, world)


def _abort(ranks: Ranks, error: BaseException) -> None:
    if isinstance(error, InputError | KeyboardInterrupt | MemoryError):
        print(f"liepool, rank {ranks.rank}: {error or type(error).__name__}", file=sys.stderr, flush=True)
    else:
        traceback.print_exception(error)
    time.sleep(0.2)  # Launchers drop the output that is still on its way.
    ranks.communicator.Abort(getattr(error, "exit_status", 2 if isinstance(error, InputError) else 70))
