"""What each job asks of SLURM, from the site's description and the molecule's memory estimate."""

import math
import shlex
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from liepool.campaign.config import Count, Request
from liepool.campaign.yaml_file import read_yaml
from liepool.simulator.estimate import Estimate
from liepool.simulator.execution import Execution
from liepool.system.settings import Settings

_HEADROOM = 1.25
_MIN_MINUTES = 15


class Nodes(Settings):
    """One kind of node."""

    account: str | None = None
    """`{account}` stands for the site's."""
    partition: str | None = None
    constraint: str | None = None
    qos: dict[Count, str] = Field({})
    """By the most minutes that each allows; a job gets the shortest that is enough."""
    max_minutes: Count = 1200
    cores: Count = 16
    """Of a node."""
    memory_mb: Count = 64_000
    """Of a node."""
    gpus: Count = 4
    """Of a GPU node."""
    gpu_memory_mb: Count = 40_000
    setup: str = ""
    """Shell commands that run first in each job, such as `module load`."""
    python: str | None = None
    """The interpreter of this kind of node's environment; Snakemake's own if not given."""


class Site(Settings):
    account: str | None = None
    memory_follows_cores: bool = False
    """The site refuses `--mem`, so jobs ask for more cores instead."""
    sbatch_options: str = ""
    srun_options: str = ""
    """Such as `--mpi=pmix`."""
    cpu: Nodes = Nodes()
    gpu: Nodes = Nodes()


def load_site(path: Path) -> Site:
    return Site.checked(*read_yaml(path))


@dataclass(frozen=True)
class Allocation:
    site: Site
    kind: Nodes
    nodes: int
    ranks: int
    threads: int
    minutes: int
    memory_mb: int
    """Of each node."""
    gpus: int = 0
    """Of each node."""

    @property
    def cores(self) -> int:
        """Of each rank."""
        if not self.site.memory_follows_cores:
            return self.threads
        ranks_a_node = math.ceil(self.ranks / self.nodes)
        for_memory = math.ceil(self.memory_mb / self.kind.memory_mb * self.kind.cores / ranks_a_node)
        return max(self.threads, min(for_memory, self.kind.cores // ranks_a_node))

    def resources(self) -> dict[str, int | str | None]:
        """In the words of Snakemake's SLURM plugin. None leaves one out."""
        site, kind, parallel = self.site, self.kind, self.ranks > 1
        # The plugin refuses one task a node, and with GPUs turns `tasks` into a wrong --ntasks-per-gpu.
        even = parallel and self.ranks % self.nodes == 0 and self.ranks > self.nodes
        account = kind.account.replace("{account}", site.account or "") if kind.account else site.account
        return {
            "slurm_account": account,
            "slurm_partition": kind.partition,
            "constraint": kind.constraint,
            "qos": next((name for most, name in sorted(kind.qos.items()) if self.minutes <= most), None),
            "runtime": self.minutes,
            "mem_mb": 0 if site.memory_follows_cores else self.memory_mb,
            "cpus_per_task": self.cores,
            "nodes": self.nodes,
            "mpi": "srun" if parallel else None,
            "tasks_per_node": self.ranks // self.nodes if even else None,
            "tasks": self.ranks if parallel and not even else None,
            "tasks_per_gpu": 0 if self.gpus else None,
            "gres": f"gpu:{self.gpus}" if self.gpus else None,
            "slurm_extra": site.sbatch_options or None,
        }

    def launcher(self, inside_slurm: bool, mpiexec: str) -> str:
        if self.ranks == 1:
            return ""
        if not inside_slurm:
            return f"{shlex.quote(mpiexec)} -n {self.ranks}"
        # Without the counts, srun can start fewer ranks than the job has, and say nothing.
        counts = f"--nodes={self.nodes} --ntasks={self.ranks} --cpus-per-task={self.cores}"
        return f"srun {counts} --kill-on-bad-exit=1 {self.site.srun_options}"


def small_job(site: Site, threads: int = 1, memory_mb: int = 2_000, minutes: int = 30, attempt: int = 1) -> Allocation:
    """For work whose size is not known before. Each new attempt gets four times the memory and the time."""
    kind, factor = site.cpu, 4 ** (attempt - 1)
    return Allocation(
        site,
        kind,
        1,
        1,
        min(threads, kind.cores),
        min(minutes * factor, kind.max_minutes),
        min(memory_mb * factor, kind.memory_mb),
    )


def run_job(site: Site, estimate: Estimate, execution: Execution, request: Request, attempt: int = 1) -> Allocation:
    """The fewest nodes that hold the run. A job that runs out of time resumes, so the time is only a guess."""
    on_gpu = execution.device == "cuda"
    kind = site.gpu if on_gpu else site.cpu
    hamiltonian = (
        "csr" if on_gpu else estimate.preferred() if execution.hamiltonian == "auto" else execution.hamiltonian
    )
    room = (kind.gpu_memory_mb if on_gpu else kind.memory_mb) * 1e6 / _HEADROOM
    needed = estimate.ranks_needed(room) if hamiltonian == "csr" else 1
    most_a_node = kind.gpus if on_gpu else kind.cores
    ranks = request.ranks or max(needed or 1, (request.nodes or 1) * (kind.gpus if on_gpu and request.nodes else 1))
    nodes = min(ranks, request.nodes or max(math.ceil(ranks / most_a_node), 1 if on_gpu else needed or 1))
    ranks_a_node = math.ceil(ranks / nodes)
    ranks = request.ranks or ranks_a_node * nodes
    useful = max(1, 2**estimate.sector_qubits >> 17)
    threads = request.threads or max(1, kind.cores // kind.gpus if on_gpu else min(useful, kind.cores // ranks_a_node))
    guess = _MIN_MINUTES * max(1, 2 ** (estimate.sector_qubits - 9)) ** 0.3 * 2 ** (attempt - 1)
    # On a GPU the host holds one block of rows at a time.
    a_rank = estimate.memory("matrix-free") + 4e9 if on_gpu else estimate.memory(hamiltonian, ranks)
    memory_mb = request.memory_mb or min(kind.memory_mb, math.ceil(_HEADROOM * ranks_a_node * a_rank / 1e6) + 500)
    minutes = request.minutes or min(kind.max_minutes, round(guess))
    return Allocation(site, kind, nodes, ranks, threads, minutes, memory_mb, ranks_a_node if on_gpu else 0)
