"""The processes of one run, and the GPU of each. However one of them ends, the others end too."""

import contextlib
import ctypes
import gc
import os
import signal
import socket
import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from liepool.system.errors import SIGNALS, InputError
from liepool.system.machine import allowed_cores, available_threads

_GRACE_SECONDS = 60
_MOST_BYTES = 2**27
_M_PERTURB = -6


@dataclass(eq=False)
class Ranks:
    rank: int = 0
    size: int = 1
    local_rank: int = 0
    local_size: int = 1
    """How many share this node."""
    communicator: Any = None
    gpu_fault: str = ""
    """Why the ranks cannot each have a GPU."""
    in_step: bool = True
    """False inside an exchange, from which a rank cannot leave without stranding the others."""

    def announce(self, size: int = 0) -> int:
        """The size of rank 0's next order; 0 ends the others. They sleep until it comes, where MPI would spin."""
        message = np.array([size], np.int64)
        request, started = self.communicator.Ibcast(message), time.monotonic()
        while not request.Test():
            time.sleep(min(0.01, (time.monotonic() - started) / 20))
        return int(message[0])

    def broadcast(self, message: memoryview) -> None:
        """From rank 0, in pieces, since MPI counts in 32 bits."""
        for start in range(0, len(message), _MOST_BYTES):
            wait(self.communicator.Ibcast(message[start : start + _MOST_BYTES]))

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over all ranks, on each."""
        if self.size == 1:
            return values
        summed, step = np.empty(len(values)), _MOST_BYTES // 8
        for start in range(0, len(values), step):
            wait(self.communicator.Iallreduce(values[start : start + step], summed[start : start + step]))
        return summed

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """The rows of all ranks, one after the other, on each."""
        if self.size == 1:
            return values
        own_length = np.zeros(self.size)
        own_length[self.rank] = values.size
        lengths = self.total(own_length).astype(int)
        joined = np.empty(lengths.sum(), values.dtype)
        wait(self.communicator.Iallgatherv(values.ravel(), (joined, lengths)))
        return joined.reshape(-1, values.shape[1])

    def swap(self, other: int, sent: list[np.ndarray], received: list[np.ndarray]) -> None:
        """With one other rank, array by array. What arrives may be shorter than the array that takes it."""
        world = self.communicator
        wait(*[world.Isend(own, other) for own in sent], *[world.Irecv(own, other) for own in received])

    def gpu(self) -> Any:
        """This rank's, made the current one."""
        device = select_gpu(self.local_rank)
        if self.gpu_fault:
            raise InputError(self.gpu_fault)
        return device

    @contextlib.contextmanager
    def exchanging(self) -> Iterator[None]:
        self.in_step = False
        yield
        self.in_step = True


ALONE = Ranks()


def wait(*requests: Any) -> None:
    """A blocking call would keep its core from the very rank that it waits for, where ranks outnumber cores."""
    for request in requests:
        while not request.Test():
            os.sched_yield()


@contextlib.contextmanager
def joined(expected: int | None = None, with_gpus: bool = False) -> Iterator[Ranks]:
    """The ranks that a launcher started, if any did."""
    launched = _launched()
    if (expected or launched) == launched == 1:
        yield ALONE
        return
    ranks = _connect(expected or launched, with_gpus)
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
            ranks.announce(0)


def _launched() -> int:
    # A shell from `srun --pty` inherits its step's variables, though only one task has the terminal.
    names = () if "SLURM_PTY_PORT" in os.environ else ("SLURM_STEP_NUM_TASKS",)
    return _from_environment("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", *names) or 1


def _from_environment(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)


def _connect(expected: int, with_gpus: bool) -> Ranks:
    local_rank = _from_environment("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")
    if with_gpus and local_rank is not None:
        _bus_id(local_rank)  # A CUDA-aware MPI wants the GPU chosen before it starts.
    try:
        with _zeroed_allocations():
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
    os.environ.setdefault("OMP_NUM_THREADS", str(_own_threads(node)))
    local_rank = node.rank if local_rank is None else local_rank
    return Ranks(
        world.rank, world.size, local_rank, node.size, world, _gpu_fault(world, local_rank) if with_gpus else ""
    )


@contextlib.contextmanager
def _zeroed_allocations() -> Iterator[None]:
    """PyPI's MPICH pads its address with whatever malloc returns, and SLURM's PMI2 can take only zeros there."""
    perturb = getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)
    perturb(_M_PERTURB, 255)  # New memory is filled with the complement.
    try:
        yield
    finally:
        perturb(_M_PERTURB, 0)


def _own_threads(node: Any) -> int:
    """This rank's share of the job's cores on its node. A core that several ranks may use counts in part."""
    own = np.zeros(os.cpu_count() or 1, np.int32)
    own[[core % len(own) for core in allowed_cores()]] = 1
    users = np.empty_like(own)
    node.Allreduce(own, users)
    return available_threads(node.size, share=float((1 / users[own > 0]).sum()))


def _bus_id(local_rank: int) -> str:
    """Of the rank's GPU, which this makes the current one; empty if it has none that it can use."""
    try:
        return str(select_gpu(local_rank).pci_bus_id)
    except InputError:
        return ""


def _gpu_fault(world: Any, local_rank: int) -> str:
    """Ranks that each see one GPU may all see the same."""
    node, bus_id = os.environ.get("SLURMD_NODENAME") or socket.gethostname(), _bus_id(local_rank)
    everyone = np.empty(world.size, "S128")
    world.Allgather(np.array([bus_id and f"{bus_id} of {node}"], "S128").view(np.uint8), everyone.view(np.uint8))
    gpus = [gpu.decode(errors="replace") for gpu in everyone.tolist()]
    if "" in gpus:
        return f"--device cuda needs a GPU for each rank, and rank {gpus.index('')} has none, or lacks CuPy or NVRTC"
    shared, count = Counter(gpus).most_common(1)[0]
    return f"--device cuda needs a GPU for each rank, and {count} ranks have the one at {shared}" if count > 1 else ""


def _abort(ranks: Ranks, error: BaseException) -> None:
    if isinstance(error, InputError | KeyboardInterrupt | MemoryError):
        advice = "; the same command resumes" if isinstance(error, KeyboardInterrupt) else ""
        print(f"liepool, rank {ranks.rank}: {str(error) or type(error).__name__}{advice}", file=sys.stderr, flush=True)
    else:
        traceback.print_exception(error)
    time.sleep(0.2)  # Launchers drop the output that is still on its way.
    ranks.communicator.Abort(getattr(error, "exit_status", 2 if isinstance(error, InputError) else 70))


def select_gpu(local_rank: int) -> Any:
    """Make this rank's GPU the current one, and return it. There is no fall-back to the CPU."""
    try:
        import cupy
    except ImportError as error:
        cause = [line.strip() for line in str(error).splitlines() if line.strip(" =")][-1]
        raise InputError(f"--device cuda needs CuPy (the `cuda` extra) and a GPU: {cause}") from None
    try:
        visible = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise InputError(f"--device cuda found no usable GPU: {error}") from None
    if not visible:
        raise InputError("--device cuda found no GPU")
    _require_compiler(cupy)
    # SLURM shows a rank either all the GPUs of its node, or just its own.
    device = cupy.cuda.Device(local_rank % visible)
    device.use()
    return device


def _require_compiler(cupy: Any) -> None:
    """CuPy imports without a CUDA toolkit, and would miss it only at the first kernel."""
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError, ImportError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            "--device cuda needs NVRTC, the compiler of the CUDA 12 toolkit; load the cluster's CUDA module, "
            f"in a campaign by the site's `setup`: {cause}"
        ) from None


def free_memory(device: Any) -> int:
    """With what an earlier run of this process has left in CuPy's pool."""
    import cupy

    gc.collect()
    return int(device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())
