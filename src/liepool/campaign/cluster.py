"""The description of a cluster, as in `slurm/site.yaml`, and what each job asks of SLURM there."""

import math
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from liepool.campaign.config import Count, Resources, read_yaml
from liepool.methods.settings import RunSettings
from liepool.simulators.dense.estimate import MAX_RANKS, Device, Estimate, Kind
from liepool.simulators.execution import Execution
from liepool.system.errors import InputError
from liepool.system.settings import Settings

_HEADROOM = 1.25
_MIN_MINUTES = 15
_SELECTED_MINUTES, _SELECTED_MB = 120, 16_000
_SELECTED_SERIAL_SHARE = 0.16  # Of 56-qubit N2, from `benchmarks/scaling.py`.
_SELECTED_THREADS = round(1 + 1 / _SELECTED_SERIAL_SHARE)
"""By Amdahl's law, so many are busy for half of their time."""
_AMPLITUDES_A_THREAD = 2**17
# Two blocks of CSR rows on their way to a GPU, CuPy's pinned copy of one, messages, and CUDA's libraries.
_STAGING_BYTES = 6_000_000_000
_SNAKEMAKE_MB = 800  # It runs inside each job too.
# SLURM starts a job through sh, and where that is dash, exported functions such as `module` are lost.
_FIND_MODULE = (
    'if ! type module >/dev/null 2>&1 && [ -r "$MODULESHOME/init/bash" ]; then . "$MODULESHOME/init/bash"; fi'
)
_END_IF_FAILED = 'if [ $? != 0 ]; then echo "liepool: the setup of the site file failed" >&2; exit 2; fi'


class Nodes(Settings):
    """One kind of node."""

    account: str | None = None
    """`{account}` stands for the site's."""
    partition: str | None = None
    constraint: str | None = None
    qos: dict[Count, str] = Field({})
    """By the most minutes that each allows; a job gets the shortest that is enough."""
    max_minutes: Count | None = None
    """What a job may ask for by itself; the longest `qos`, or else 1,200, if not given."""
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

    @property
    def most_minutes(self) -> int:
        longest = max(self.qos, default=None)
        return min(filter(None, (self.max_minutes, longest)), default=1200)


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
    def ranks_a_node(self) -> int:
        return math.ceil(self.ranks / self.nodes)

    @property
    def cores(self) -> int:
        """Of each rank."""
        if not self.site.memory_follows_cores:
            return self.threads
        for_memory = math.ceil(self.memory_mb / self.kind.memory_mb * self.kind.cores / self.ranks_a_node)
        return max(self.threads, min(for_memory, self.kind.cores // self.ranks_a_node))

    def resources(self) -> dict[str, int | str | None]:
        """In the words of Snakemake's SLURM plugin. None leaves one out."""
        site, kind, parallel = self.site, self.kind, self.ranks > 1
        # The plugin refuses one task a node, and with GPUs turns `tasks` into a wrong --ntasks-per-gpu.
        by_node = self.ranks_a_node > 1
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
            "tasks_per_node": self.ranks_a_node if by_node else None,
            "tasks": self.ranks if parallel and not by_node else None,
            "tasks_per_gpu": 0 if self.gpus else None,
            "gres": f"gpu:{self.gpus}" if self.gpus else None,
            "slurm_extra": site.sbatch_options or None,
        }

    def launcher(self, inside_slurm: bool, mpiexec: str) -> str:
        if self.ranks == 1:
            return ""
        if not inside_slurm:
            return f"{shlex.quote(mpiexec)} --bind-to none -n {self.ranks}"  # Open MPI would give each a single core.
        # Without the counts, srun can start fewer ranks than the job has, and say nothing.
        counts = f"--nodes={self.nodes} --ntasks={self.ranks} --ntasks-per-node={self.ranks_a_node}"
        # Snakemake clears the variable through which srun would inherit a hint.
        hints = re.findall(r"--hint[= ]\S+", self.site.sbatch_options)
        return " ".join(
            ["srun", counts, f"--cpus-per-task={self.cores} --kill-on-bad-exit=1", *hints, self.site.srun_options]
        )

    def setup(self) -> str:
        """The site's commands, as lines of a bash script that ends if one of them fails."""
        lines = []
        for line in self.kind.setup.strip().splitlines():
            # `set -e` overlooks a failure to the left of `&&`.
            is_whole = not re.search(r"(\\|&&|\||\{|\(|\bthen|\bdo)\s*$", line)
            lines += [line, _END_IF_FAILED] if "&&" in line and is_whole else [line]
        return "\n".join(["set +u", _FIND_MODULE, *lines, ""]) if lines else ""


def small_job(site: Site, memory_mb: int = 2_000, minutes: int = 30, attempt: int = 1) -> Allocation:
    """For work whose size is not known before. Each new attempt gets four times the memory and the time."""
    kind, factor = site.cpu, 4 ** (attempt - 1)
    minutes, memory_mb = min(minutes * factor, kind.most_minutes), min(memory_mb * factor, kind.memory_mb)
    return Allocation(site, kind, nodes=1, ranks=1, threads=1, minutes=minutes, memory_mb=memory_mb)


def run_job(site: Site, estimate: Estimate, execution: Execution, request: Resources, attempt: int = 1) -> Allocation:
    """The fewest nodes that hold the run. A job that runs out of time resumes, so the time is only a guess."""
    on_gpu, needs = execution.device == "cuda", _Needs(site, estimate, execution)
    kind = needs.kind
    nodes, ranks = next(filter(needs.fit, needs.layouts(request)), None) or next(needs.layouts(request))
    ranks_a_node = math.ceil(ranks / nodes)
    if on_gpu:
        threads = kind.cores // kind.gpus
    else:
        threads = min(2**estimate.sector_qubits // _AMPLITUDES_A_THREAD, kind.cores // ranks_a_node)
    memory_mb = math.ceil(_HEADROOM * ranks_a_node * needs.on_host(ranks) / 1e6) + _SNAKEMAKE_MB * attempt
    minutes = round(_MIN_MINUTES * 2 ** (0.3 * max(0, estimate.sector_qubits - 9) + attempt - 1))
    return Allocation(
        site,
        kind,
        nodes,
        ranks,
        threads=request.threads or max(1, threads),
        minutes=request.minutes or min(minutes, kind.most_minutes),
        memory_mb=request.memory_mb or min(memory_mb, kind.memory_mb),
        gpus=ranks_a_node if on_gpu else 0,
    )


def selected_job(site: Site, execution: Execution, request: Resources, attempt: int = 1) -> Allocation:
    """The selected simulator fits itself to its memory, so it gets one node's worth unless the request says more."""
    on_gpu = execution.device == "cuda"
    kind, nodes = site.gpu if on_gpu else site.cpu, request.nodes or 1
    ranks = request.ranks or nodes
    nodes = min(ranks, request.nodes or math.ceil(ranks / (kind.gpus if on_gpu else kind.cores)))
    ranks_a_node = math.ceil(ranks / nodes)
    threads = kind.cores // kind.gpus if on_gpu else min(_SELECTED_THREADS, kind.cores // ranks_a_node)
    return Allocation(
        site,
        kind,
        nodes,
        ranks,
        threads=request.threads or max(1, threads),
        minutes=request.minutes or min(_SELECTED_MINUTES * 2 ** (attempt - 1), kind.most_minutes),
        memory_mb=request.memory_mb or min(_SELECTED_MB * ranks_a_node, kind.memory_mb),
        gpus=ranks_a_node if on_gpu else 0,
    )


def is_selected(
    site: Site, estimate: Estimate, settings: RunSettings, execution: Execution, request: Resources
) -> bool:
    """With `auto`, whether no layout that the request allows holds the exact simulator."""
    if settings.simulator != "auto" or settings.needing_exact_simulator():
        return settings.simulator not in ("auto", "exact")
    needs = _Needs(site, estimate, execution.model_copy(update={"hamiltonian": "matrix-free"}))
    return not estimate.is_within_limits("matrix-free") or not any(map(needs.fit, needs.layouts(request)))


def fewest_ranks(site: Site, estimate: Estimate, device: Device) -> int | None:
    """What a run gets by itself: a rank for each CPU node, or for each GPU. None if no number holds it."""
    needs = _Needs(site, estimate, Execution(device=device))
    return next((ranks for _, ranks in filter(needs.fit, needs.layouts(Resources()))), None)


def require_possible(site: Site, estimate: Estimate | None, execution: Execution, request: Resources) -> None:
    """Refuse a run that the site's nodes could never start, or never hold. A selected one has no `estimate`."""
    job = run_job(site, estimate, execution, request) if estimate else selected_job(site, execution, request)
    needs = _Needs(site, estimate or Estimate.at_least(0), execution)
    kind, units = job.kind, "GPUs" if job.gpus else "cores"
    if job.ranks_a_node > needs.most_a_node:
        raise InputError(f"{job.ranks} ranks need {job.ranks_a_node} {units} a node, which has {needs.most_a_node}")
    if job.ranks_a_node * job.threads > kind.cores:
        raise InputError(f"needs {job.ranks_a_node * job.threads} cores on a node, which has {kind.cores}")
    if job.memory_mb > kind.memory_mb:
        raise InputError(f"memory_mb is {job.memory_mb:,}, and a node has {kind.memory_mb:,}")
    if job.minutes > max(kind.qos, default=job.minutes):
        raise InputError(f"minutes is {job.minutes:,}, and the longest qos allows {max(kind.qos):,}")
    if estimate:
        estimate.require(needs.hamiltonian, needs.room(job.ranks_a_node), job.ranks, execution.device)


class _Needs:
    """Of one run, on the kind of node that it goes to."""

    def __init__(self, site: Site, estimate: Estimate, execution: Execution) -> None:
        self._estimate, self._device, self._on_gpu = estimate, execution.device, execution.device == "cuda"
        self.kind = site.gpu if self._on_gpu else site.cpu
        self.most_a_node = self.kind.gpus if self._on_gpu else self.kind.cores
        # With `auto`, a large matrix is never worth more nodes.
        self.hamiltonian: Kind = estimate.preferred() if execution.hamiltonian == "auto" else execution.hamiltonian

    def layouts(self, request: Resources) -> Iterator[tuple[int, int]]:
        """The nodes and ranks that the request allows, smallest first. By itself a CPU node has one rank."""
        usual = self.kind.gpus if self._on_gpu else 1
        if request.ranks and request.nodes:
            yield min(request.nodes, request.ranks), request.ranks
        elif request.ranks:
            yield from (
                (nodes, request.ranks)
                for nodes in range(math.ceil(request.ranks / self.most_a_node), request.ranks + 1)
            )
        elif request.nodes:
            yield request.nodes, request.nodes * usual
        else:
            for ranks in range(1, MAX_RANKS + 1):
                nodes = math.ceil(ranks / usual)
                if ranks % nodes == 0:
                    yield nodes, ranks

    def fit(self, layout: tuple[int, int]) -> bool:
        nodes, ranks = layout
        needed = self._estimate.memory(self.hamiltonian, ranks, self._device)
        return self._estimate.is_within_limits(self.hamiltonian) and _HEADROOM * needed <= self.room(
            math.ceil(ranks / nodes)
        )

    def room(self, ranks_a_node: int) -> float:
        """The bytes of one rank, on its device."""
        return 1e6 * (self.kind.gpu_memory_mb if self._on_gpu else self.kind.memory_mb / ranks_a_node)

    def on_host(self, ranks: int) -> int:
        if not self._on_gpu:
            return self._estimate.memory(self.hamiltonian, ranks)
        # Copies of two vectors, and while a matrix is built, some numbers for each of its rows.
        return (
            _STAGING_BYTES + 2 * self._estimate.share(ranks) + 3 * self._estimate.share(1) * (self.hamiltonian == "csr")
        )
