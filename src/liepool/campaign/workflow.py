"""What the Snakemake rules ask of a campaign: paths, command lines and resources."""

import functools
import json
import os
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from liepool.campaign import cluster
from liepool.campaign.cluster import Site, load_site
from liepool.campaign.config import ON_COMMAND_LINE, load_config
from liepool.campaign.config_source import DEFAULT_CONFIG, source_of
from liepool.campaign.geometries import Geometry
from liepool.campaign.jobs import Campaign, RunJob
from liepool.campaign.launch import Launcher
from liepool.campaign.survey import VERIFICATION
from liepool.runs.energies import ENERGIES
from liepool.runs.pool_folder import POOL
from liepool.runs.problem_folder import SIZES, SIZES_FORMAT, estimate_in
from liepool.runs.results import SUMMARY
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.surrogate import determinants_for
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import read_json
from liepool.system.settings import Settings

MAX_PLANNED_RUNS, MAX_PLANNED_JOBS = 10_000, 15_000
RESOURCES = tuple(cluster.small_job(Site()).resources())
_FIRST_OUTPUTS = {
    "manifest": "campaign.json",
    "integrals": SIZES,
    "pool": POOL,
    "verify": VERIFICATION,
    "run": SUMMARY,
    "tables": "costs.csv",
}


def flags(settings: Settings) -> list[str]:
    """The options that were given, so that a new default elsewhere reruns nothing."""
    words = []
    for key, value in sorted(settings.model_dump(exclude_unset=True, exclude_none=True).items()):
        option = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{option}" if value else f"--no-{option}")
        elif key == "options":
            words += [f"--option={name}={json.dumps(own)}" for name, own in value.items()]
        elif key == "active":
            words += [f"--{option}", *map(str, value)]
        else:
            words.append(f"--{option}={','.join(map(str, value)) if isinstance(value, tuple) else value}")
    return words


class Workflow(Campaign):
    def __init__(
        self, config_files: Iterable[str | Path], overrides: Mapping[str, Any], origin: str = ON_COMMAND_LINE
    ) -> None:
        files = [Path(file) for file in config_files]
        if not files and origin == ON_COMMAND_LINE:
            files = [DEFAULT_CONFIG]
        super().__init__(*load_config(files, overrides, origin))
        self.declared_root = self.root
        """For the outputs and logs of rules, which Snakemake itself moves to `root` if a module has a `prefix`."""
        self._allocation = functools.cache(self._allocate)  # Snakemake asks for each resource by itself.
        jobs = len(self.wanted) * (2 if self.gate_errors else 1) + 2 * len(self.geometries) + 2 * len(self.pools)
        if len(self.wanted) > MAX_PLANNED_RUNS or jobs > MAX_PLANNED_JOBS:
            raise InputError(
                f"{self.source}: asks for {len(self.wanted):,} runs and {jobs:,} jobs, but Snakemake plans only "
                f"{MAX_PLANNED_RUNS:,} and {MAX_PLANNED_JOBS:,} in a few minutes; split the campaign, or `skip` some"
            )
        site = Path(self.config.site)
        self.site = load_site(site) if site.exists() or "site" in self.config.model_fields_set else Site()
        for geometry in self.geometries.values():
            if geometry.file and not Path(geometry.file).is_file():
                raise InputError(f"{self.source}: molecules.{geometry.system}: there is no file {geometry.file}")

    @classmethod
    def of(cls, snakemake: Any) -> Self:
        """The campaign of the Snakefile or module that Snakemake is reading now."""
        campaign = cls(*source_of(snakemake))
        campaign.root = Path(snakemake.modifier.path_modifier.replace_prefix(f"{campaign.declared_root}/"))
        return campaign

    @property
    def gpu_runs(self) -> str:
        """A pattern for their ids. Snakemake reads it anew for every job, so it must not grow with a scan."""
        names = {(job.geometry.molecule, job.name) for job in self.runs.values() if job.execution.device == "cuda"}
        return (
            "|".join(f"{re.escape(molecule)}/[^/]+/runs/{re.escape(name)}" for molecule, name in sorted(names))
            or "(?!)"
        )

    @property
    def pauli_sums(self) -> str:
        """A pattern for the ids of the geometries that are no molecules."""
        sums = [g for g in self.geometries.values() if not g.is_molecule]
        return (
            "|".join(sorted({re.escape(g.id) if g.file else f"{re.escape(g.molecule)}/[^/]+" for g in sums})) or "(?!)"
        )

    def _problem_path(self, geometry: Geometry) -> str:
        return str(self.root / geometry.id / geometry.problem_file)

    def first_output(self, kind: str, job: str = "") -> str:
        """A file that stands for a job. `kind` is its rule, and `job` its id."""
        if kind == "figures":
            return f"{self.root}/figures/{next(iter(self.figures()))}.png"
        if kind == "noise":
            return str(self.noise_of(job))
        if kind == "geometry":
            return str(self.root / job / self.geometries[job].text_file)
        return str(self.root / job / _FIRST_OUTPUTS[kind])

    def results(self) -> list[str]:
        """All that the tables are made from."""
        return [
            self.first_output("manifest"),
            *(self.first_output("integrals", geometry) for geometry in self.geometries),
            *(self.first_output("verify", pool) for pool in self.pools),
            *(self.first_output("run", job.id) for job in self.wanted),
            *(self.first_output("noise", job.id) for job in self.wanted if self.gate_errors),
        ]

    def integrals_inputs(self, geometry: str) -> list[str]:
        """A user's own file is none, since Snakemake would read its name as a pattern."""
        return [] if self.geometries[geometry].file else [self.first_output("geometry", geometry)]

    def integrals_arguments(self, geometry: str) -> list[str]:
        file = self.geometries[geometry].file or self.first_output("geometry", geometry)
        options = flags(self.geometries[geometry].options)
        if (method := self.exact_methods.get(geometry)) != "auto":
            options.append(f"--exact-method={method}" if method else "--skip-fci")
        return [*options, f"--out={self.root / geometry}", "--replace", "--", file]

    def pool_inputs(self, pool: str) -> list[str]:
        return [self._problem_path(self.pools[pool].geometry)]

    def pool_arguments(self, pool: str) -> list[str]:
        return [*self.pool_inputs(pool), *flags(self.pools[pool].options), f"--out={self.root / pool}", "--replace"]

    def verify_inputs(self, pool: str) -> list[str]:
        return [self.first_output("pool", pool), *self.pool_inputs(pool)]

    def verify_arguments(self, pool: str) -> list[str]:
        strings, integrals = self.verify_inputs(pool)
        target = ["--symmetries=spin"] if self.pools[pool].options.symmetries == "spin" else []
        return [strings, f"--molecule={integrals}", *target, "--cross-check", "--json"]

    def run_inputs(self, run: str) -> list[str]:
        job = self.runs[run]
        pool = [self.first_output(kind, job.pool.id) for kind in ("pool", "verify")] if job.pool else []
        earlier = [self.first_output("run", other) for other in filter(None, [job.start, *job.below])]
        return [self.first_output("integrals", job.geometry.id), *pool, *earlier]

    def run_arguments(self, run: str) -> list[str]:
        """Without --replace: what was there has been moved aside, and anything else is not ours to delete."""
        job = self.runs[run]
        geometry = self.root / job.geometry.id
        words = [self._problem_path(job.geometry), f"--fci={geometry / ENERGIES}", *flags(job.settings)]
        if job.pool:
            words.append(f"--pool={self.first_output('pool', job.pool.id)}")
            if "y_placement" not in job.settings.model_fields_set:
                words.append(f"--y-placement={job.settings.y_placement}")
        if job.pool_file:
            words += [f"--pool={job.pool_file}", *["--qiskit-order"] * job.is_qiskit_order]
        if job.start:
            words.append(f"--start-from={self.root / job.start}")
        words += [f"--below={self.root / lower}" for lower in job.below]
        return [*words, f"--out={self.root / run}"]

    def noise_arguments(self, run: str) -> list[str]:
        return [str(self.root / run), self.first_output("noise", run), *map(repr, self.gate_errors)]

    def small_job(self, launcher: Launcher, module: str = "liepool", **needs: int) -> dict[str, Callable[..., Any]]:
        """The resources of a rule whose needs are not known before."""
        return _by_resource(
            launcher, lambda _, attempt: cluster.small_job(self.site, attempt=attempt, **needs), lambda _: [], module
        )

    def run_job(self, launcher: Launcher) -> dict[str, Callable[..., Any]]:
        def options(wildcards: Any) -> list[str]:
            return flags(self.runs[wildcards.run].execution)

        return _by_resource(
            launcher, lambda wildcards, attempt: self.allocation(self.runs[wildcards.run], attempt), options
        )

    def allocation(self, job: RunJob, attempt: int = 1) -> cluster.Allocation:
        """From the estimate that the integrals' job wrote. Snakemake asks again once that exists."""
        path = self.first_output("integrals", job.geometry.id)
        try:
            written = os.stat(path).st_mtime_ns  # noqa: PTH116
        except FileNotFoundError:
            written = 0
        return self._allocation(job.id, attempt, written)

    def _allocate(self, run: str, attempt: int, written: int) -> cluster.Allocation:
        job = self.runs[run]
        estimate = self.estimate(job, Estimate(0, 0, 0, 0))
        if cluster.is_selected(self.site, estimate, job.settings, job.execution, job.request):
            return cluster.selected_job(self.site, job.execution, job.request, attempt)
        return cluster.run_job(self.site, estimate, job.execution, job.request, attempt)

    def estimate(self, job: RunJob, otherwise: Estimate) -> Estimate:
        """The one that the integrals' job wrote, if it has, for the sector that this run needs."""
        try:
            found = read_json(Path(self.first_output("integrals", job.geometry.id)), SIZES_FORMAT)
            estimate = estimate_in(found)
        except (DamagedFile, KeyError):  # It is about to be made.
            return otherwise
        settings = job.settings
        if not settings.pool.has_strings:
            estimate = estimate.keeping(otherwise.electrons or found.get("electrons"))
        if settings.orbitals == "local":
            estimate = estimate.without_point_group()
        settings = settings.model_copy(update=settings.definition.defaults_for(estimate.sector_qubits, settings))
        keeps_point_group = settings.pool.keeps_point_group and (
            settings.symmetries == "all" or settings.stays_symmetric
        )
        if not keeps_point_group and settings.orbitals != "local":
            estimate = estimate.in_sector(max(0, estimate.qubits - 2))
        if settings.has_surrogate:
            surrogate_bytes = determinants_for(estimate.sector_qubits) * found.get("selected_bytes_a_determinant", 0)
            estimate = replace(estimate, surrogate_bytes=surrogate_bytes)
        return estimate


def _by_resource(
    launcher: Launcher,
    allocate: Callable[[Any, int], cluster.Allocation],
    options: Callable[[Any], list[str]],
    module: str = "liepool",
) -> dict[str, Callable[..., Any]]:
    """Snakemake wants a function for each resource.

    The command is one too: unlike a parameter, a resource can change without rerunning finished jobs.
    """

    def resource(name: str) -> Callable[..., Any]:
        return lambda wildcards, attempt: allocate(wildcards, attempt).resources()[name]

    def command(wildcards: Any, attempt: int) -> str:
        return launcher.liepool(allocate(wildcards, attempt), module)

    def execution(wildcards: Any, attempt: int) -> str:
        return shlex.join([*options(wildcards), f"--ranks={allocate(wildcards, attempt).ranks}"])

    return {name: resource(name) for name in RESOURCES} | {"liepool": command, "execution": execution}
