"""The job list. It does no chemistry, so that a login node can plan a thousand runs in seconds."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

from liepool.campaign.config import Config, MoleculeEntry, Request, RunEntry
from liepool.chemistry.fcidump import is_fcidump
from liepool.chemistry.xyz import BOHR, Line, format_xyz, parse_atoms
from liepool.methods.catalogue import METHODS, Method
from liepool.methods.settings import RunSettings, SolverSettings
from liepool.pools.options import PoolOptions
from liepool.problems.options import SourceOptions
from liepool.problems.pauli_file import is_pauli_sum
from liepool.problems.sources import HAMILTONIAN, INTEGRALS
from liepool.simulators.execution import Execution
from liepool.system.errors import InputError, suggestion
from liepool.system.files import read_text
from liepool.system.settings import Settings

XYZ, TERMS = "geometry.xyz", "terms.txt"
_MULTIPLE_OF_R = re.compile(r"\{\s*([+-]?)\s*(?:([0-9]+\.?[0-9]*|\.[0-9]+)\s*\*\s*)?r\s*\}")
MAX_RUNS = 100_000
S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Geometry:
    molecule: str
    name: str
    bond_length: float | None
    options: SourceOptions
    text: str = ""
    """The atoms or the terms, which the workflow writes to a file."""
    file: str = ""
    """The user's file, where there is no `text`."""
    is_molecule: bool = True

    @property
    def text_file(self) -> str:
        return XYZ if self.is_molecule else TERMS

    @property
    def problem_file(self) -> str:
        return INTEGRALS if self.is_molecule else HAMILTONIAN

    @property
    def id(self) -> str:
        return f"{self.molecule}/{self.name}"


def geometries_of(molecule: str, entry: MoleculeEntry, place: str) -> list[Geometry]:
    options = SourceOptions(**entry.model_dump(include=set(SourceOptions.model_fields), exclude_defaults=True))
    if entry.file:
        names = [re.sub(r"[^A-Za-z0-9_.+-]", "_", Path(file).stem).lstrip("_.+-")[:64] or "file" for file in entry.file]
        if len(set(names)) < len(names):
            raise InputError(f"{place}: its files need different names, which label the geometries")
        return [
            Geometry(molecule, name, None, options, file=file, is_molecule=not _holds_terms(file))
            for name, file in zip(names, entry.file, strict=True)
        ]
    if entry.terms is not None:
        points: list[tuple[str, float | None]] = [(f"r{value + 0.0}", value) for value in entry.lengths()]
        return [
            Geometry(molecule, name, value, options, _one_a_line(_at(entry.terms, value or 0.0)), is_molecule=False)
            for name, value in points or [("geometry", None)]
        ]
    # The geometries that we write are in Ångström, and so are the tables.
    options, scale = (
        SourceOptions(**options.model_dump(exclude_unset=True, exclude={"unit"})),
        BOHR if entry.unit == "bohr" else 1,
    )
    if not entry.lengths():
        return [Geometry(molecule, "geometry", None, options, _xyz(entry, 0.0, place))]
    return [
        Geometry(molecule, f"r{length}", round(scale * length, 10), options, _xyz(entry, length, place))
        for length in entry.lengths()
    ]


def _holds_terms(file: str) -> bool:
    try:
        text = read_text(Path(file))
    except InputError:  # Its own job will say why.
        return False
    return not is_fcidump(text) and is_pauli_sum(text)


def _at(text: str, r: float) -> str:
    return _MULTIPLE_OF_R.sub(lambda match: repr(float(match[1] + (match[2] or "1")) * r), text)


def _one_a_line(text: str) -> str:
    """A semicolon ends a term or an atom, but not a comment. Comments stay, since one may declare the qubits."""
    lines = []
    for line in text.split("\n"):
        data, mark, comment = line.partition("#")
        lines.append(data.replace(";", "\n") + mark + comment)
    return "\n".join(lines)


def _xyz(entry: MoleculeEntry, length: float, place: str) -> str:
    if entry.chain is not None:
        if not re.fullmatch(r"([\s,-]*[A-Z][a-z]?(?![a-z])[0-9]{0,3})+\s*", entry.chain):
            raise InputError(f"{place}: the chain {entry.chain!r} is not a list of elements such as `Li H` or `H6`")
        elements = [e for e, count in re.findall("([A-Z][a-z]?)([0-9]*)", entry.chain) for _ in range(int(count or 1))]
        lines = [f"{element} 0 0 {round(k * length, 10)}" for k, element in enumerate(elements)]
    else:
        text = _one_a_line(_at(entry.atoms or "", length))
        lines = [line for line in text.split("\n") if line.partition("#")[0].strip()]
    return format_xyz(
        parse_atoms([Line(f"{place}, atom {k}", line) for k, line in enumerate(lines, 1)], place, entry.unit)
    )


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
    pool_name: str
    pool: PoolJob | None
    """None for the runs that build their own: those of other methods, or in other orbitals."""
    settings: RunSettings
    execution: Execution
    request: Request
    start: str | None = None
    """The id of the run whose ansatz it begins from."""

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
        self._pool_options = {"default": PoolOptions(), "paper": PoolOptions(preset="paper")} | config.pools
        self._geometries = {
            name: geometries_of(name, entry, f"{source}: molecules.{name}") for name, entry in config.molecules.items()
        }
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
        self.geometries = {job.geometry.id: job.geometry for job in self.runs.values()}
        self.pools = {job.pool.id: job.pool for job in self.runs.values() if job.pool}
        self.needing_fci = {job.geometry.id for job in self.runs.values() if job.settings.needs_fci}
        self.skipped: set[str] = set()
        for job in self.runs.values():
            if job.matches(config.skip) or job.start in self.skipped:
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
        for name, figure in self.config.figures.items():
            figures[name] = [job for job in self.runs.values() if job.matches(figure.runs)]
            if not figures[name]:
                raise InputError(f"{self.source}: figures.{name} matches no run")
        return figures

    def scans(self) -> dict[str, list[RunJob]]:
        """The runs that each dissociation curve shows."""
        scanned = [name for name, entry in self.config.molecules.items() if len(entry.lengths()) > 1]
        scans = {
            f"{name}_scan": [job for job in self.runs.values() if job.geometry.molecule == name] for name in scanned
        }
        return {name: jobs for name, jobs in scans.items() if jobs}

    def _budget(self, run: str, method: Method) -> dict[str, Any]:
        """The first whose pattern matches."""
        budget = next((found for pattern, found in self.config.budgets.items() if fnmatchcase(run, pattern)), None)
        return budget.model_dump(exclude_none=True, exclude=set(method.ignores)) if budget else {}

    def _settings(self, values: dict[str, Any], entry: RunEntry, molecule: str, place: str) -> RunSettings:
        if self.config.molecules[molecule].skip_fci:
            values = values | {"skip_fci": True}
        if (exact := self.config.molecules[molecule].exact_energy) is not None:
            values = values | {"exact_energy": exact}
        if values.get("exact_energy") is not None:
            sharing = [molecule] if exact is not None else entry.molecules or self._geometries
            if sum(len(self._geometries[name]) for name in sharing) > 1:
                raise InputError(f"{place}: one exact_energy cannot be that of several geometries")
        elif values.get("skip_fci") and values.get("target_error") and not (entry.skip_fci and entry.target_error):
            values = {key: value for key, value in values.items() if key != "target_error"}
            if (warning := f"{place}: target_error has no effect on {molecule}, which skips FCI") not in self.warnings:
                self.warnings.append(warning)
        return RunSettings.checked(values, lambda location: ": ".join([place, *map(str, location)]))

    def _jobs_of(self, entry: RunEntry, place: str) -> Iterator[RunJob]:
        for kind, names, known in (
            ("pool", [entry.pool], self._pool_options),
            ("molecule", entry.molecules or [], self._geometries),
        ):
            for name in set(names) - set(known):
                raise InputError(f"{place}: there is no {kind} {name!r}{suggestion(name, known)}")
        method, own = METHODS[entry.method], entry.model_dump(exclude_unset=True, exclude={"batch", "layers"})
        self.warnings += [
            f"{place}: {key} has no effect on {entry.method}" for key in sorted(own.keys() & method.ignores)
        ]
        given = self.config.defaults.model_dump(exclude_unset=True, exclude=set(method.ignores)) | own

        def part(kind: type[S]) -> S:
            return kind(**{key: value for key, value in given.items() if key in kind.model_fields})

        size_key = method.size or "batch"
        base, solver = self._pool_options[entry.pool], part(SolverSettings).model_dump(exclude_unset=True)
        execution, request = part(Execution), part(Request)
        for size, seed in itertools.product(getattr(entry, size_key) or [None], entry.seed or [base.seed]):
            seeded = "" if seed == base.seed else f"-seed{seed}"
            options = base.model_copy(update={"seed": seed}) if seeded else base
            values = options.model_dump(exclude_unset=True, exclude=set(method.ignores)) | solver
            values |= {"method": entry.method} | ({size_key: size} if size else {})
            family = (
                (entry.name or entry.method) + f"-k{size}" * bool(size) + f"-{entry.pool}" * (entry.pool != "default")
            )
            for molecule in entry.molecules or self._geometries:
                start = None
                for geometry in self._geometries[molecule]:
                    budget = self._budget(f"{geometry.id}/{family}{seeded}", method)
                    settings = self._settings(values | budget, entry, molecule, place)
                    for choice in () if geometry.is_molecule else settings.needing_molecule():
                        raise InputError(
                            f"{place}: {molecule} is a sum of Pauli strings, and {choice} needs a molecule"
                        )
                    shares_a_pool = method.pool == "strings" and settings.orbitals == "canonical"
                    pool = PoolJob(geometry, entry.pool + seeded, options) if shares_a_pool else None
                    job = RunJob(
                        geometry, family + seeded, family, entry.pool, pool, settings, execution, request, start
                    )
                    start = job.id if given.get("warm_start") else None
                    yield job
