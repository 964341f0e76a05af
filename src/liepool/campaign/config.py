"""A campaign's configuration: its schema, and reading it from YAML.

YAML is read as plain text values, which the schema then converts. Its own guesses would read the molecule `NO` as
false, and would let a repeated key hide the first.
"""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from liepool.chemistry.options import MAX_ROOT
from liepool.methods.lookup import checked_name, is_users, method_class
from liepool.methods.options import MAX_BUDGET, SolverSettings
from liepool.noise.options import MAX_GATE_ERROR
from liepool.pools.options import CONSTRUCTION_OPTIONS, PoolOptions
from liepool.problems.options import ExactMethod, SourceOptions
from liepool.simulators.execution import Execution
from liepool.system.errors import InputError, quoted
from liepool.system.files import read_text
from liepool.system.settings import Location, Settings

MAX_SCAN_POINTS = 1_000
MAX_GATE_ERRORS = 100
MAX_STATES = 100
ON_COMMAND_LINE = "--config"
_MAX_BYTES = 2**22
_MAX_VALUES = 200_000  # Aliases and merges can make a small file endless.


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}", name):
        raise ValueError(
            f"{quoted(name)} becomes a folder's name, so it must start with a letter or a digit, "
            "and go on with up to 63 letters, digits or _ . + -"
        )
    return name


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


T = TypeVar("T")
Name = Annotated[str, AfterValidator(_checked_name)]
OneOrMore = Annotated[list[T], BeforeValidator(_listed), Field(min_length=1)]
Length = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
GateError = Annotated[float, Field(ge=0, le=MAX_GATE_ERROR)]
ShotBudget = Annotated[int, Field(ge=1, le=MAX_BUDGET)]
Cost = Literal[
    "cnots", "cnot_depth", "evaluations", "shift_evaluations", "total_shots", "shots", "parameters", "iteration"
]
CostOfARun = Literal["rotations", "tolerable_error", "checked_tolerable_error"]
"""These are not known for each row of a trace, so only a trade-off can show them."""


class Scan(Settings):
    start: float = Field(alias="from")
    stop: float = Field(alias="to")
    step: Length

    @model_validator(mode="after")
    def _has_points(self) -> Self:
        if not 0 <= (self.stop - self.start) / self.step < MAX_SCAN_POINTS:
            raise ValueError(f"must go upwards, in fewer than {MAX_SCAN_POINTS:,} steps")
        return self

    def points(self) -> list[float]:
        return [
            round(self.start + k * self.step, 10) for k in range(int((self.stop - self.start) / self.step + 1e-9) + 1)
        ]


class StateEntry(Settings):
    spin: int | None = Field(None, ge=0)
    """2S. By default the molecule's."""
    irrep: str | None = Field(None, min_length=1, max_length=16)
    """By default the molecule's own or, with another spin, that of the lowest state."""
    root: int = Field(0, ge=0, le=MAX_ROOT)
    exact_energy: OneOrMore[float | None] | None = None
    """A published energy for each geometry."""


class MoleculeEntry(SourceOptions):
    chain: str | None = None
    """Elements in a line, one bond length apart, such as `Li H` or `H6`."""
    atoms: str | None = None
    """`element x y z`, separated by `;` or by lines. `{r}` and `{-1.5*r}` stand for the bond length."""
    file: OneOrMore[str] | None = None
    """XYZ files, FCIDUMPs or sums of Pauli strings, one a geometry."""
    terms: str | None = None
    """A sum of Pauli strings, separated by `;` or by lines. `{r}` and `{-1.5*r}` stand for a coupling."""
    couplings: OneOrMore[float] | None = None
    """The values of `r` in `terms`."""
    bond_lengths: OneOrMore[Length] | None = None
    """In Ångström, unless `unit` is bohr."""
    scan: Scan | None = None
    """Evenly spaced bond lengths or couplings: `{from: 1.0, to: 3.0, step: 0.5}`."""
    skip_fci: bool = False
    """For all its runs."""
    exact_method: ExactMethod = "auto"
    """For all its runs."""
    exact_energy: OneOrMore[float | None] | None = None
    """A published energy for each geometry, in the order in which they are given. With null, it is computed."""
    states: Annotated[list[StateEntry], BeforeValidator(_listed), Field(max_length=MAX_STATES)] = Field([])
    """Others than its own, such as `{irrep: B1}` or `{spin: 2, root: 1}`. Each gets all its runs, and a gap."""

    @model_validator(mode="after")
    def _has_one_geometry(self) -> Self:
        if [self.chain, self.atoms, self.file, self.terms].count(None) != 3:
            raise ValueError("needs exactly one of chain, atoms, file and terms")
        if self.terms is not None:
            if self.bond_lengths or bool(self.lengths()) != ("{" in self.terms):
                raise ValueError("couplings or scan go with terms that mention {r}")
        elif self.couplings or bool(self.lengths()) != (self.chain is not None or "{" in (self.atoms or "")):
            raise ValueError("bond_lengths or scan go with a chain, or with atoms that mention {r}")
        elif min(self.lengths(), default=1) <= 0:
            raise ValueError("a scan of bond lengths should be greater than 0")
        count = len(self.file or self.lengths()) or 1
        for energies in (self.exact_energy, *(state.exact_energy for state in self.states)):
            if energies and len(energies) != count:
                raise ValueError(f"exact_energy needs a value for each of its {count} geometries, not {len(energies)}")
        return self

    def lengths(self) -> list[float]:
        return sorted(self.lengths_as_given())

    def lengths_as_given(self) -> list[float]:
        listed = self.bond_lengths or self.couplings or []
        return list(dict.fromkeys([*listed, *(self.scan.points() if self.scan else [])]))


class Resources(Settings):
    """What to ask of the cluster, in place of what the estimate gives."""

    nodes: Count | None = None
    ranks: Count | None = None
    """MPI ranks in all; on GPUs, one a GPU."""
    threads: Count | None = None
    """Of each rank."""
    minutes: Count | None = None
    memory_mb: Count | None = None
    """Of each node."""


class Defaults(SolverSettings, Execution, Resources):
    shots: OneOrMore[ShotBudget] | None = None  # type: ignore[assignment]
    """Estimate every value from shots, with so many in all. A list gives a run for each budget."""
    warm_start: bool = False
    """Start each geometry of a molecule from the ansatz of the one before."""


class RunEntry(Defaults):
    method: Annotated[str, BeforeValidator(checked_name)]
    """A built-in method, or your own function as FILE.py:NAME or MODULE:NAME."""
    options: dict[str, OneOrMore[Any]] = Field({})
    """The keywords of your own function, or the settings of a built-in method. A list gives a run for each value."""
    batch: OneOrMore[Count] | None = None
    layers: OneOrMore[Count] | None = None
    seed: OneOrMore[Annotated[int, Field(ge=0)]] | None = None
    """In place of the pool's."""
    pool: Name = "default"
    molecules: OneOrMore[Name] | None = None
    """All, if not given."""
    name: Name | None = None
    """Labels the runs in place of the method, to tell entries apart."""

    @model_validator(mode="after")
    def _fits_the_method(self) -> Self:
        for key in ("batch", "layers"):
            if getattr(self, key) and key not in method_class(self.method).options:
                if is_users(self.method):
                    raise ValueError(
                        f"{key} is for built-in methods; give your own function's as options: {{{key}: …}}"
                    )
                raise ValueError("layers are for ni-ducc and tups, and batch is for the ADAPT methods")
        return self


class PoolEntry(PoolOptions):
    file: str | None = None
    """Your own Pauli strings, one a line, in place of those that liepool would build."""
    qiskit_order: bool = False
    """In the dense strings of that file, the rightmost letter is qubit 0."""

    @model_validator(mode="after")
    def _is_built_or_given(self) -> Self:
        if self.file is not None and (unused := self.model_fields_set & CONSTRUCTION_OPTIONS):
            raise ValueError(f"{min(unused)} is for a pool that liepool builds, and this one is a file")
        if self.file is None and self.qiskit_order:
            raise ValueError("qiskit_order is for a pool from a file")
        return self

    def options(self) -> PoolOptions:
        return PoolOptions(**self.model_dump(exclude_unset=True, include=set(PoolOptions.model_fields)))


class Budget(Settings):
    max_evaluations: Count | None = None
    max_parameters: Count | None = None


class Figure(Settings):
    runs: OneOrMore[str]
    """Patterns such as `H8/*/ni-ducc-*`, over molecule/geometry/run."""
    against: OneOrMore[Literal[Cost, CostOfARun, "gate_error", "shot_budget"]] = Field(
        ["cnots", "evaluations", "parameters"]
    )
    """Costs, a panel each; or `gate_error` or `shot_budget` alone."""
    trade_off: bool = False
    """In place of the errors, draw two costs against each other, at chemical accuracy."""

    @model_validator(mode="after")
    def _has_two_axes(self) -> Self:
        if self.trade_off and (len(set(self.against)) != 2 or len(self.against) != 2 or "iteration" in self.against):
            raise ValueError("a trade-off needs two costs in `against`, such as [cnots, total_shots]")
        if not self.trade_off and (whole := set(self.against) & set(get_args(CostOfARun))):
            raise ValueError(f"{min(whole)} is known once for a run, so it needs trade_off: true")
        if "gate_error" in self.against and len(self.against) > 1:
            raise ValueError("gate_error has a panel for each mitigation, so it stands alone in `against`")
        if "shot_budget" in self.against and len(self.against) > 1:
            raise ValueError("shot_budget has panels of its own, so it stands alone in `against`")
        if self.trade_off and "shots" in self.against:
            raise ValueError("a trade-off takes the price total_shots; draw real shots against shot_budget")
        return self


class Claim(Settings):
    """A published figure, to set beside ours."""

    statement: str
    molecule: Name
    quantity: Literal[
        "cnots",
        "parameters",
        "evaluations",
        "final_cnots",
        "final_parameters",
        "final_error",
        "pool_size",
        "core_size",
        "qeb_size_in_paper",
    ]
    relation: Literal["exactly", "about", "below", "above"] = "about"
    value: float = Field(gt=0)
    like_for_like: Name
    """The run, or for a size the pool, that repeats the published one."""
    ours: Name
    """The run or pool that stands beside it."""


class Config(Settings):
    campaign: Name = "default"
    """Results go to `results/<campaign>/`."""
    molecules: dict[Name, MoleculeEntry] = Field(min_length=1)
    pools: dict[Name, PoolEntry] = Field({})
    """By name. `default` and `paper` need no entry."""
    defaults: Defaults = Defaults()
    """For every run that does not say otherwise."""
    runs: list[RunEntry] = Field(min_length=1)
    gate_errors: Annotated[list[GateError], BeforeValidator(_listed), Field(max_length=MAX_GATE_ERRORS)] = Field([])
    """Simulate each finished run with each of these errors in its CNOTs."""
    skip: Annotated[list[str], BeforeValidator(_listed)] = Field([])
    """Patterns over molecule/geometry/run of the runs not to start now."""
    budgets: dict[str, Budget] = Field({})
    """By such patterns: stops for now, in place of the runs' own. Without them, the runs are extended."""
    figures: dict[Name, Figure] = Field({})
    """Besides the one of each geometry."""
    published: list[Claim] = Field([])
    site: str = "slurm/site.yaml"
    """The file that describes the cluster."""


def load_config(
    paths: Sequence[Path], overrides: Mapping[str, Any] | None = None, origin: str = ON_COMMAND_LINE
) -> tuple[Config, str]:
    """The configuration and a name for it. A top-level key of a later file, or of `overrides`, replaces an earlier.

    `origin` says where the overrides were given.
    """
    values: dict[str, Any] = {}
    places: dict[str | int | None, Callable[[Location], str]] = {}
    for path in paths:
        content, place_in_file = read_yaml(path)
        values |= content
        places |= dict.fromkeys([None, *content], place_in_file)
    values |= overrides or {}

    def place(location: Location) -> str:
        if not paths or (location and location[0] in (overrides or {})):
            keys = ".".join(part[:40] for part in location if isinstance(part, str) and part != "[key]")
            return f"{origin} {keys}".strip()
        return places.get(location[0] if location else None, places[None])(
            [part for part in location if part != "[key]"]
        )

    return Config.checked(values, place), ", ".join(map(str, paths)) or origin


def read_yaml(path: Path) -> tuple[dict[str, Any], Callable[[Location], str]]:
    """The top-level mapping, and a function that names the place of a value."""
    text = read_text(path, _MAX_BYTES)
    # YAML forbids indenting with tabs, and an editor means one level by each.
    text = text.replace("\t", min(re.findall("^( +)[^ #\n]", text, re.MULTILINE), key=len, default="  "))
    lines: dict[tuple[str | int, ...], int] = {}
    visits = itertools.count()

    def convert(node: yaml.Node, location: tuple[str | int, ...]) -> Any:
        lines.setdefault(location, node.start_mark.line + 1)
        if next(visits) > _MAX_VALUES:
            raise InputError(f"{path}: has more than {_MAX_VALUES:,} values")
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, (*location, k)) for k, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and re.fullmatch("|~|null", node.value, re.IGNORECASE) else node.value
        merged: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            name = key.value if isinstance(key, yaml.ScalarNode) else "?"
            if name in mapping:
                raise InputError(f"{path}, line {key.start_mark.line + 1}: {name} is given twice")
            sources = value.value if isinstance(value, yaml.SequenceNode) else [value]
            if name == "<<" and all(isinstance(source, yaml.MappingNode) for source in sources):
                for source in reversed(sources):  # In a list, the earlier wins.
                    merged.update(convert(source, location))
                continue
            lines[*location, name] = key.start_mark.line + 1
            mapping[name] = convert(value, (*location, name))
        return merged | mapping

    def place(location: Location) -> str:
        known = max((k for k in range(len(location) + 1) if tuple(location[:k]) in lines), default=0)
        keys = ".".join(part[:40] for part in location if isinstance(part, str))
        return f"{path}, line {lines[tuple(location[:known])]}: {keys}" if known else f"{path}: {keys}".rstrip(": ")

    try:
        root = yaml.compose(text, yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path}: should hold lines of the form `key: value`")
        return convert(root, ()), place
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: is not valid YAML: {str(error).splitlines()[0]}") from None
