"""The cores and the memory that this job may use, which on a cluster are less than the node has."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

# `ulimit -v` also counts addresses that hold no memory: libraries, and each thread's stack, heap and BLAS buffer.
_IDLE_ADDRESSES, _IDLE_ADDRESSES_A_THREAD = 300_000_000, 80_000_000


def allowed_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def available_threads(ranks: int = 1, share: float | None = None) -> int:
    """For one of so many ranks on this node, which has that `share` of the cores that it is allowed on."""
    limits = [share or len(allowed_cores())]
    limits += [int(quota[0]) / int(quota[1]) / ranks for quota in _cgroup_values("cpu.max") if quota[0].isdigit()]
    if asked := _environment_number("OMP_NUM_THREADS"):
        limits.append(asked)
    else:
        limits += [_environment_number("SLURM_CPUS_PER_TASK"), _environment_number("SLURM_CPUS_ON_NODE") / ranks]
    return max(1, int(min(filter(None, limits)) + 0.49))


def available_memory() -> int:
    """Bytes on this node: the least of the machine's memory and the limits of ulimit, cgroups and SLURM."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().total]
    if hasattr(process, "rlimit") and (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        idle = _IDLE_ADDRESSES + _IDLE_ADDRESSES_A_THREAD * available_threads()
        limits.append(max(addresses - idle, addresses // 4))  # On a node of many cores, `idle` could pass the limit.
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [int(value[0]) for value in _cgroup_values(name) if value[0].isdigit()]
    cores = _environment_number("SLURM_CPUS_ON_NODE") or _environment_number("SLURM_CPUS_PER_TASK") or 1
    limits.append(_environment_number("SLURM_MEM_PER_NODE") * 2**20)
    limits.append(_environment_number("SLURM_MEM_PER_CPU") * cores * 2**20)
    return min(limit for limit in limits if limit > 0)


def format_bytes(size: float) -> str:
    for unit, factor in (("MB", 1e6), ("GB", 1e9), ("TB", 1e12)):
        if size < 999.5 * factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size / 1e15:.3g} PB" if size < 1e21 else f"about {format_count(size)} bytes"


def format_count(count: float) -> str:
    """To two digits, also past the largest float."""
    return f"{count:.2g}" if count < 1e21 else f"10^{math.floor(math.log10(count))}"


def _environment_number(name: str) -> int:
    value = os.environ.get(name, "").split(",")[0].strip()
    return int(value) if value.isdecimal() else 0


MEMBERSHIP = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


def _cgroup_values(name: str) -> Iterator[list[str]]:
    """The words of the file `name` in each of our control groups and their parents, which limit us too."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []:
        _, controller, group = line.split(":", 2)
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            try:
                yield (CGROUPS / controller / folder / name).read_text().split() or ["max"]
            except OSError:
                continue
