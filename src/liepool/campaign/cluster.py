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
_AMPLITUDES_A_THREAD = 2**17
_STAGING_BYTES = 4_000_000_000  # A block of rows on its way to a GPU, and CUDA's libraries.
_SNAKEMAKE_MB = 800  # It runs inside each job too.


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


def small_job(site: Site, memory_mb: int = 2_000, minutes: int = 30, attempt: int = 1) -> Allocation:
    """For work whose size is not known before. Each new attempt gets four times the memory and the time."""
    kind, factor = site.cpu, 4 ** (attempt - 1)
    minutes, memory_mb = min(minutes * factor, kind.max_minutes), min(memory_mb * factor, kind.memory_mb)
    return Allocation(site, kind, nodes=1, ranks=1, threads=1, minutes=minutes, memory_mb=memory_mb)


def run_job(site: Site, estimate: Estimate, execution: Execution, request: Request, attempt: int = 1) -> Allocation:
    """The fewest nodes that hold the run. A job that runs out of time resumes, so the time is only a guess."""
    on_gpu = execution.device == "cuda"
    kind = site.gpu if on_gpu else site.cpu
    hamiltonian = estimate.preferred() if execution.hamiltonian == "auto" else execution.hamiltonian
    if on_gpu:
        needed = estimate.ranks_needed(kind.gpu_memory_mb * 1e6 / _HEADROOM) or 1
        nodes, ranks = _layout(request, needed, kind.gpus, kind.gpus)
    else:
        needed = estimate.ranks_needed(kind.memory_mb * 1e6 / _HEADROOM) or 1 if hamiltonian == "csr" else 1
        nodes, ranks = _layout(request, needed, 1, kind.cores)
    ranks_a_node = math.ceil(ranks / nodes)

    if on_gpu:
        threads, bytes_a_rank = kind.cores // kind.gpus, estimate.memory("matrix-free") + _STAGING_BYTES
    else:
        threads = min(2**estimate.sector_qubits // _AMPLITUDES_A_THREAD, kind.cores // ranks_a_node)
        bytes_a_rank = estimate.memory(hamiltonian, ranks)
    memory_mb = math.ceil(_HEADROOM * ranks_a_node * bytes_a_rank / 1e6) + _SNAKEMAKE_MB * attempt
    minutes = round(_MIN_MINUTES * 2 ** (0.3 * max(0, estimate.sector_qubits - 9) + attempt - 1))
    return Allocation(
        site,
        kind,
        nodes,
        ranks,
        threads=request.threads or max(1, threads),
        minutes=request.minutes or min(minutes, kind.max_minutes),
        memory_mb=request.memory_mb or min(memory_mb, kind.memory_mb),
        gpus=ranks_a_node if on_gpu else 0,
    )


def _layout(request: Request, needed: int, usual_a_node: int, most_a_node: int) -> tuple[int, int]:
    """Nodes and ranks. `needed` ranks fit the memory if a node has no more than the usual number."""
    if request.ranks:
        fewest = max(math.ceil(request.ranks / most_a_node), math.ceil(needed / usual_a_node))
        return min(request.nodes or fewest, request.ranks), request.ranks
    if request.nodes:
        return request.nodes, request.nodes * usual_a_node
    nodes = math.ceil(needed / usual_a_node)
    return nodes, nodes * math.ceil(needed / nodes)
