"""What the Snakemake rules ask of a campaign: paths, command lines and resources."""

import functools
import json
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from liepool.campaign import cluster
from liepool.campaign.config import load_config
from liepool.campaign.jobs import Campaign, PoolJob, RunJob
from liepool.simulator.estimate import Estimate
from liepool.system.errors import InputError
from liepool.system.settings import Settings

DEFAULT_CONFIG = Path("config/config.yaml")
RESOURCES = tuple(cluster.small_job(cluster.Site()).resources())


def flags(settings: Settings) -> list[str]:
    """The options that were given, so that a new default elsewhere reruns nothing."""
    words = []
    for key, value in sorted(settings.model_dump(exclude_unset=True, exclude_none=True).items()):
        option = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{option}" if value else f"--no-{option}")
        else:
            words += [f"--{option}", *map(str, value)] if isinstance(value, tuple) else [f"--{option}={value}"]
    return words


class Workflow(Campaign):
    def __init__(self, config_files: Iterable[str | Path], overrides: dict[str, Any]) -> None:
        super().__init__(*load_config([Path(file) for file in config_files] or [DEFAULT_CONFIG], overrides))
        self._allocation = functools.cache(self._allocate)  # Snakemake asks for each resource by itself.
        site = Path(self.config.site)
        self.site = (
            cluster.load_site(site) if site.exists() or "site" in self.config.model_fields_set else cluster.Site()
        )
        for geometry in self.geometries.values():
            if geometry.file and not Path(geometry.file).is_file():
                raise InputError(f"{self.source}: molecules.{geometry.molecule}: there is no file {geometry.file}")

    @property
    def gpu_runs(self) -> list[str]:
        return [job.id for job in self.runs.values() if job.execution.device == "cuda"]

    def manifest(self) -> str:
        """The whole configuration, overrides included, for `liepool tables`."""
        return json.dumps(self.config.model_dump(mode="json", exclude_unset=True, by_alias=True), indent=1)

    def molecule_file(self, geometry: str) -> str:
        return self.geometries[geometry].file or f"{self.root}/{geometry}/geometry.xyz"

    def verification_flags(self, pool: PoolJob) -> list[str]:
        return ["--symmetries=spin"] * (pool.options.symmetries == "spin")

    def run_inputs(self, job: RunJob) -> dict[str, str]:
        folder = f"{self.root}/{job.geometry.id}"
        inputs = {
            "integrals": f"{folder}/integrals.fcidump",
            "fci": f"{folder}/fci.json",
            "estimate": f"{folder}/estimate.json",
        }
        if job.pool:
            inputs |= {
                "pool": f"{self.root}/{job.pool.id}/pool.txt",
                "verified": f"{self.root}/{job.pool.id}/verification.json",
            }
        return inputs

    def run_flags(self, job: RunJob) -> list[str]:
        if not job.pool:
            return flags(job.settings)
        placement = (
            [] if "y_placement" in job.settings.model_fields_set else [f"--y-placement={job.settings.y_placement}"]
        )
        return [*flags(job.settings), *placement, f"--pool={self.run_inputs(job)['pool']}"]

    def small_job(self, **sizes: int) -> dict[str, Callable[..., Any]]:
        """The resources of a rule whose needs are not known before."""
        return _by_resource(lambda _, attempt: cluster.small_job(self.site, attempt=attempt, **sizes), lambda _: [])

    def run_job(self) -> dict[str, Callable[..., Any]]:
        def options(wildcards: Any) -> list[str]:
            return flags(self.runs[wildcards.run].execution)

        return _by_resource(lambda wildcards, attempt: self.allocation(self.runs[wildcards.run], attempt), options)

    def allocation(self, job: RunJob, attempt: int = 1) -> cluster.Allocation:
        """From the estimate that the integrals' job wrote. Snakemake asks again once that exists."""
        path = f"{self.root}/{job.geometry.id}/estimate.json"
        try:
            written = os.stat(path).st_mtime_ns  # noqa: PTH116
        except FileNotFoundError:
            written = 0
        return self._allocation(job.id, attempt, path, written)

    def _allocate(self, run: str, attempt: int, estimate_file: str, written: int) -> cluster.Allocation:
        job, sizes = self.runs[run], json.loads(Path(estimate_file).read_text()) if written else {}
        estimate = Estimate(*(sizes.get(key, 0) for key in ("qubits", "sector_qubits", "csr_entries", "table_entries")))
        if job.settings.symmetries == "spin":
            estimate = estimate.in_sector(max(0, estimate.qubits - 2))
        return cluster.run_job(self.site, estimate, job.execution, job.request, attempt)


def _by_resource(
    allocate: Callable[[Any, int], cluster.Allocation], options: Callable[[Any], list[str]]
) -> dict[str, Callable[..., Any]]:
    """Snakemake wants a function for each resource.

    The command is one too: unlike a parameter, a resource can change without rerunning finished jobs.
    """

    def resource(name: str) -> Callable[..., Any]:
        return lambda wildcards, attempt: allocate(wildcards, attempt).resources()[name]

    def command(wildcards: Any, attempt: int) -> str:
        allocation, inside_slurm = allocate(wildcards, attempt), "SLURM_JOB_ID" in os.environ
        setup = f"set +u; {allocation.kind.setup.strip()}\n" if inside_slurm and allocation.kind.setup else ""
        python = (
            os.path.expandvars(allocation.kind.python) if inside_slurm and allocation.kind.python else sys.executable
        )
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        return f"{setup}{allocation.launcher(inside_slurm, mpiexec)} {shlex.quote(python)} -m liepool".lstrip()

    def execution(wildcards: Any, attempt: int) -> str:
        return shlex.join([*options(wildcards), f"--ranks={allocate(wildcards, attempt).ranks}"])

    return {name: resource(name) for name in RESOURCES} | {"liepool": command, "execution": execution}
