"""The job list. It does no chemistry and runs no user's code, so a login node can plan a thousand runs in seconds."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from liepool.campaign.config import Config, Figure, PoolEntry, Resources, RunEntry
from liepool.campaign.geometries import Geometry, geometries_of
from liepool.campaign.states import State, states_of
from liepool.methods.lookup import is_users, method_class, short_name
from liepool.methods.options import SolverSettings
from liepool.methods.settings import RunSettings
from liepool.methods.user.options import parse_nested
from liepool.pools.options import PoolOptions
from liepool.problems.options import ExactMethod
from liepool.simulators.execution import Execution
from liepool.system.errors import InputError, suggestion
from liepool.system.files import checksum
from liepool.system.settings import Settings

MAX_RUNS = 100_000
_OF_NOISE, _OF_SHOTS = "_against_gate_error", "_against_shots"
_MAX_LABEL = 100
"""Characters. With its pool and its seed, a folder's name must stay within the file system's 255."""


@dataclass(frozen=True)
class PoolJob:
    geometry: Geometry
    name: str
    options: PoolOptions

    @property
    def id(self) -> str:
        return f"{self.geometry.id}/pools/{self.name}"


@dataclass(frozen=True)
class RunJob:
    geometry: Geometry
    name: str
    family: str
    """The name without the seed."""
    series: str
    """The same without the budget of shots too."""
    pool_name: str
    pool: PoolJob | None
    """None for the runs that build their own: those of other methods, or in other orbitals; or that have a file."""
    settings: RunSettings
    execution: Execution
    request: Resources
    start: str | None = None
    """The id of the run whose ansatz it begins from."""
    below: tuple[str, ...] = ()
    """The ids of the runs of its lower roots."""
    pool_file: str | None = None
    """The user's own pool."""
    is_qiskit_order: bool = False
    options: str = ""
    """Its entry's options, as JSON; empty if it has none."""

    @property
    def id(self) -> str:
        return f"{self.geometry.id}/runs/{self.name}"

    def matches(self, patterns: Sequence[str]) -> bool:
        return any(fnmatchcase(f"{self.geometry.id}/{self.name}", pattern) for pattern in patterns)


class Campaign:
    """Every job by its id, which is also its folder under `root`."""

    def __init__(self, config: Config, source: str) -> None:
        self.config, self.source = config, source
        self.root = Path("results", config.campaign)
        self.gate_errors = sorted(set(config.gate_errors))
        self._pools = {"default": PoolEntry(), "paper": PoolEntry(preset="paper")} | config.pools
        self._states_of = {system: states_of(system, entry) for system, entry in config.molecules.items()}
        self._geometries: dict[str, list[Geometry]] = {}
        for system, states in self._states_of.items():
            for name, state in states.items():
                if name in self._geometries:
                    raise InputError(f"{source}: {name} is the name of a molecule, and of another's state; rename one")
                self._geometries[name] = geometries_of(name, system, state.entry, f"{source}: molecules.{system}")
        self.warnings: list[str] = []
        self.runs: dict[str, RunJob] = {}
        for number, entry in enumerate(config.runs, 1):
            for job in self._jobs_of(entry, f"{source}: entry {number} of runs"):
                if self.runs.setdefault(job.id, job) != job:
                    raise InputError(
                        f"{source}: entry {number} of runs repeats {job.name} with other settings; give it a name"
                    )
                if len(self.runs) > MAX_RUNS:
                    raise InputError(f"{source}: asks for more than {MAX_RUNS:,} runs")
        order = {g.id: k for k, g in enumerate(itertools.chain(*self._geometries.values()))}
        self.runs = dict(sorted(self.runs.items(), key=lambda item: order[item[1].geometry.id]))
        self.has_finite_shots = any(job.settings.shots for job in self.runs.values())
        self.geometries = {job.geometry.id: job.geometry for job in self.runs.values()}
        self.pools = {job.pool.id: job.pool for job in self.runs.values() if job.pool}
        self.has_states = any(geometry.system != geometry.molecule for geometry in self.geometries.values())
        self.exact_methods: dict[str, ExactMethod] = {}
        """Of each geometry for which some run needs an exact energy."""
        for job in self.runs.values():
            method = job.settings.exact_method
            if job.settings.needs_fci and self.exact_methods.setdefault(job.geometry.id, method) != method:
                raise InputError(
                    f"{source}: the runs of {job.geometry.system} share one exact energy, so one exact_method"
                )
        self.skipped: set[str] = set()
        for job in self.runs.values():
            if job.matches(config.skip) or self.skipped.intersection([job.start, *job.below]):
                self.skipped.add(job.id)
        self.wanted = [job for job in self.runs.values() if job.id not in self.skipped]

    def manifest(self) -> str:
        """The whole configuration, overrides included, as `liepool tables` can read it back."""
        given = self.config.model_dump(mode="json", exclude_unset=True, by_alias=True)
        return json.dumps(given, indent=1, ensure_ascii=False)

    def log_of(self, job: str) -> Path:
        return self.root / "logs" / f"{job}.log"

    def figures(self) -> dict[str, list[RunJob]]:
        """The runs that each plot of errors shows."""
        figures: dict[str, list[RunJob]] = {}
        for job in self.runs.values():
            figures.setdefault(f"{job.geometry.molecule}_{job.geometry.name}", []).append(job)
        on_shots = {name + _OF_SHOTS: _on_shots(jobs) for name, jobs in figures.items() if _on_shots(jobs)}
        if self.gate_errors:
            figures |= {name + _OF_NOISE: jobs for name, jobs in figures.items()}
        figures |= on_shots
        for name, figure in self.config.figures.items():
            if not self.gate_errors and (of_noise := [cost for cost in figure.against if cost.endswith("_error")]):
                raise InputError(f"{self.source}: figures.{name} is against {of_noise[0]}, which needs gate_errors")
            figures[name] = [job for job in self.runs.values() if job.matches(figure.runs)]
            if not figures[name]:
                raise InputError(f"{self.source}: figures.{name} matches no run")
            if {"shots", "shot_budget"} & {*figure.against} and not _on_shots(figures[name]):
                raise InputError(f"{self.source}: figures.{name} is against real shots, and matches no run with shots")
        return figures

    def figure(self, name: str) -> Figure:
        """What one of `figures` shows."""
        if self.gate_errors and name.endswith(_OF_NOISE) and name not in self.config.figures:
            return Figure(runs=["*"], against=["gate_error"])
        if self.has_finite_shots and name.endswith(_OF_SHOTS) and name not in self.config.figures:
            return Figure(runs=["*"], against=["shot_budget"])
        return self.config.figures.get(name, Figure(runs=["*"]))

    def noise_of(self, run: str) -> Path:
        return self.root / "noise" / f"{run}.json"

    def scans(self) -> dict[str, list[RunJob]]:
        """The runs that each dissociation curve shows."""
        systems = [system for system, entry in self.config.molecules.items() if len(entry.lengths()) > 1]
        scanned = [name for system in systems for name in self._states_of[system]]
        scans = {
            f"{name}_scan": [job for job in self.runs.values() if job.geometry.molecule == name] for name in scanned
        }
        return {name: jobs for name, jobs in scans.items() if jobs}

    def _budget(self, run: str, ignored: set[str]) -> dict[str, Any]:
        """The first whose pattern matches."""
        budget = next((found for pattern, found in self.config.budgets.items() if fnmatchcase(run, pattern)), None)
        return budget.model_dump(exclude_none=True, exclude=ignored) if budget else {}

    def _settings(self, values: dict[str, Any], entry: RunEntry, geometry: Geometry, place: str) -> RunSettings:
        molecule = geometry.system
        of_molecule = {"skip_fci", "exact_method"}
        values = values | self.config.molecules[molecule].model_dump(include=of_molecule, exclude_defaults=True)
        if geometry.exact_energy is not None:
            values = values | {"exact_energy": geometry.exact_energy}
        elif values.get("exact_energy") is not None:
            if sum(len(self._geometries[name]) for name, _ in self._states_for(entry)) > 1:
                raise InputError(
                    f"{place}: one exact_energy cannot be that of several geometries; list them in the molecule"
                )
        elif values.get("skip_fci") and values.get("target_error") and not (entry.skip_fci and entry.target_error):
            values = {key: value for key, value in values.items() if key != "target_error"}
            if (warning := f"{place}: target_error has no effect on {molecule}, which skips FCI") not in self.warnings:
                self.warnings.append(warning)
        return RunSettings.checked(values, lambda location: ": ".join([place, *map(str, location)]))

    def _states_for(self, entry: RunEntry) -> list[tuple[str, State]]:
        return [named for system in entry.molecules or self._states_of for named in self._states_of[system].items()]

    def _jobs_of(self, entry: RunEntry, place: str) -> Iterator[RunJob]:
        """One for each size, value of an option, budget of shots, seed, state and geometry."""
        for kind, names, known in (
            ("pool", [entry.pool], self._pools),
            ("molecule", entry.molecules, self._states_of),
        ):
            for name in sorted(set(names or ()) - set(known)):
                raise InputError(f"{place}: there is no {kind} {name!r}{suggestion(name, known)}")
        if math.prod(map(len, entry.options.values())) > MAX_RUNS:
            raise InputError(f"{place}: its options ask for more than {MAX_RUNS:,} runs")

        method, pool = method_class(entry.method), self._pools[entry.pool]
        own = entry.model_dump(exclude_unset=True, exclude={"batch", "layers", "options"})
        everything = self.config.defaults.model_dump(exclude_unset=True) | own
        unchecked = RunSettings.model_construct(method=entry.method, **_part(SolverSettings, everything))
        pool_kind, ignored = unchecked.pool, set(unchecked.ignored)
        self.warnings += [f"{place}: {key} has no effect on {entry.method}" for key in sorted(own.keys() & ignored)]
        if pool.file is not None and not pool_kind.is_certified_pool:
            raise InputError(
                f"{place}: {entry.method} has a pool of its own, so it cannot take the file of {entry.pool}"
            )
        given = self.config.defaults.model_dump(exclude_unset=True, exclude=ignored) | own
        execution, request = Execution(**_part(Execution, given)), Resources(**_part(Resources, given))

        size_key = method.size_option or "batch"
        sizes = getattr(entry, size_key) or [None]
        budgets, seeds = given.pop("shots", None) or [None], entry.seed or [pool.seed]
        for size, options, shots, seed in itertools.product(sizes, _combinations(entry), budgets, seeds):
            seeded = "" if seed == pool.seed else f"-seed{seed}"
            pool_options = pool.options().model_copy(update={"seed": seed}) if seeded else pool.options()
            values = pool_options.model_dump(exclude_unset=True, exclude=ignored) | _part(SolverSettings, given)
            values = {key: value for key, value in values.items() if key in own or not _overrides(entry, key)}
            values["method"] = entry.method
            if size:
                values[size_key] = size
            if shots:
                values["shots"] = shots
            if options:
                values["options"] = options
            if pool.file:
                values.setdefault("y_placement", "fixed")  # A user's strings stand as they are.
            family = _family(entry, size, options, shots)

            for molecule, state in self._states_for(entry):
                start = None
                for geometry in self._geometries[molecule]:
                    budget = self._budget(f"{geometry.id}/{family}{seeded}", ignored)
                    settings = self._settings(values | budget, entry, geometry, place)
                    if not geometry.is_molecule and (choices := settings.needing_molecule()):
                        cause = f"{molecule} is a sum of Pauli strings, and {choices[0]} needs a molecule"
                        raise InputError(f"{place}: {cause}")
                    is_chosen = state.entry.irrep or state.entry.root
                    if is_chosen and (obstacle := settings.obstacle_to(state.entry.root or 0)):
                        raise InputError(f"{place}: it cannot reach the state {molecule}, since {obstacle}")
                    shares_a_pool = pool_kind.is_certified_pool and settings.orbitals == "canonical" and not pool.file
                    job = RunJob(
                        geometry,
                        name=family + seeded,
                        family=family,
                        series=_family(entry, size, options, None),
                        pool_name=entry.pool,
                        pool=PoolJob(geometry, entry.pool + seeded, pool_options) if shares_a_pool else None,
                        settings=settings,
                        execution=execution,
                        request=request,
                        start=start,
                        below=tuple(f"{lower}/{geometry.name}/runs/{family}{seeded}" for lower in state.below),
                        pool_file=pool.file,
                        is_qiskit_order=pool.qiskit_order,
                        options=json.dumps(options, ensure_ascii=False) if options else "",
                    )
                    start = job.id if given.get("warm_start") else None
                    yield job


def _on_shots(jobs: Sequence[RunJob]) -> list[RunJob]:
    return [job for job in jobs if job.settings.shots]


def _part(kind: type[Settings], given: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if key in kind.model_fields}


def _overrides(entry: RunEntry, key: str) -> bool:
    """Whether an option of a built-in method takes the place of the campaign's default."""
    return key in entry.options and not is_users(entry.method)


def _combinations(entry: RunEntry) -> Iterator[dict[str, Any]]:
    """Of the values of its options."""
    for values in itertools.product(*entry.options.values()):
        yield dict(zip(entry.options, map(parse_nested, values), strict=True))


def _family(entry: RunEntry, size: int | None, options: Mapping[str, Any], shots: int | None) -> str:
    """The name of a run's folder without its seed, such as `mb-adapt-k5-paper` or `steepest-share0.3-shots2e7`."""
    parts = [entry.name or short_name(entry.method)]
    if size:
        parts.append(f"k{size}")
    for key, value in sorted(options.items()):
        is_word = isinstance(value, str | bool) or value is None
        parts.append(f"{key}_{value}" if is_word else f"{key}{value}")
    label = "-".join(parts)
    safe = re.sub(r"[^A-Za-z0-9_.+-]+", "_", label).strip("_.+-")[:_MAX_LABEL]
    if options and safe != label:  # Two values must not get one folder.
        text = json.dumps(options, sort_keys=True).replace(" ", "_")  # `checksum` would ignore the spaces.
        safe += f"-{checksum(text)[:6]}"
    safe = safe if safe[:1].isalnum() else f"method{safe}"
    if shots:
        exact = f"{Decimal(shots).normalize():e}".replace("+", "")
        safe += f"-shots{min(exact, str(shots), key=len)}"
    return safe if entry.pool == "default" else f"{safe}-{entry.pool}"
