"""What the user asks of one run."""

import contextlib
import dataclasses
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from liepool.algebra.block import Block, rows_of_blocks
from liepool.methods.lookup import is_users
from liepool.methods.settings import RunSettings
from liepool.methods.user.loading import Function, load_function, watching_imports, with_options
from liepool.methods.user.objects import fingerprints_of, ignoring_own_writes
from liepool.methods.user.source import MethodSource
from liepool.pools.options import CONSTRUCTION_OPTIONS, PoolOptions
from liepool.problems.options import SourceOptions, is_molecule
from liepool.problems.sources import Source, load, problem_of
from liepool.runs.record import POOL_RECORD, Record, record_in
from liepool.runs.warm_start import WarmStart, start_hash
from liepool.simulators.execution import Execution
from liepool.system.errors import InputError
from liepool.system.files import checksum
from liepool.system.settings import as_option

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    source: Source
    settings: RunSettings
    execution: Execution = field(default_factory=Execution)
    function: Function | None = None
    """The method, if the user handed it over as an object."""
    pool: Sequence[Block] | None = None
    pool_file: Path | None = None
    pool_options: PoolOptions | None = None
    """That the given pool was built with, where no record beside a file says so."""
    energies_file: Path | None = None
    start_from: Path | None = None
    below: Sequence[Path] = ()
    """Finished runs of the lower roots. Without them, the run makes its own."""
    extend: bool = False
    replace: bool = False
    sampler: Any = None
    """A Qiskit `SamplerV2`, if the shots are to be its own."""

    @cached_property
    def record(self) -> Record:
        settings = self.settings
        if not is_molecule(self.source.description):
            settings = settings.for_pauli_sum(problem_of(self.source).units)
        if self.pool is not None and "y_placement" not in settings.model_fields_set:
            settings = settings.model_copy(update={"y_placement": "fixed"})  # A user's strings stand as they are.

        hashes = {"pool": None if self.pool is None else pool_hash(self.pool)}
        if self.start_from or not self.extend:
            hashes["start"] = start_hash(self.start_from) if self.start_from else None
        if self.below:
            hashes["below"] = hash_of_runs([start_hash(folder) for folder in self.below])
        device = "simulated" if self.sampler is None else "sampler"
        hashes["device"] = device if settings.shots else None
        if self.function:
            hashes["method_source"], hashes["method_values"] = fingerprints_of(self.function)
        elif is_users(settings.method):
            hashes["method_source"] = self._method.fingerprint
        has_users_pool = self.pool is not None and self.built_with is None
        return Record.of(self.source, settings, **hashes).model_copy(update={"has_users_pool": has_users_pool})

    @cached_property
    def built_with(self) -> PoolOptions | None:
        """The options behind the run's pool of strings; None for one that we did not build."""
        if self.pool is None:
            return self.settings if self.settings.pool.is_certified_pool else None
        record = self.pool_file and record_in(self.pool_file.with_name(POOL_RECORD))
        if not record:
            return self.pool_options
        return PoolOptions(**{key: record.inputs[key] for key in PoolOptions.model_fields & record.inputs.keys()})

    def load_function(self) -> Function | None:
        """The user's method with its options, if it is one. This runs its file."""
        if not is_users(self.settings.method):
            return None
        with contextlib.chdir(Path.cwd()):  # The file may move to another folder.
            function = self.function or load_function(self._method)
        return with_options(function, self.settings.options, self.settings.method)

    def running_users_code(self) -> contextlib.AbstractContextManager[None]:
        """Around a run, whose method may be the user's."""
        if self.function:
            return ignoring_own_writes(self.function, self.record.inputs["method_values"])
        if is_users(self.settings.method):
            return watching_imports(self._method)
        return contextlib.nullcontext()

    def start_for(self, record: Record) -> WarmStart | None:
        """The run to begin from. Once there is a checkpoint it is not needed."""
        if self.start_from is None and record.inputs.get("start"):
            raise InputError("--start-from: is needed again, since the run has lost the files that it began with")
        return self._start

    def for_lower_root(self, root: int, out: Path) -> "Request":
        """The same request for a root below its own. `out` holds the runs of such roots."""
        given = self.settings.model_dump(exclude_unset=True, exclude={"exact_energy"})
        if self.settings.target_error:  # It needs an exact energy of its own.
            given.pop("skip_fci", None)
        start = self.start_from and folder_of_root(self.start_from, root)
        return dataclasses.replace(
            self,
            source=load(self.source, SourceOptions(root=root)),
            settings=RunSettings.checked(given),
            energies_file=None,
            start_from=start if start and start.is_dir() else None,
            below=[folder_of_root(out, lower) for lower in range(root)],
            extend=self.extend and folder_of_root(out, root).is_dir(),
        )

    def check(self, out: Path) -> None:
        settings = self.settings
        if self.sampler is not None and not settings.shots:
            raise InputError("simulator: a sampler needs a budget, such as shots=100_000")
        if self.sampler is not None and settings.gate_error:
            raise InputError("gate_error: is for liepool's own simulator; a sampler brings its own noise")
        if self.start_from and self.start_from.resolve() == out.resolve():
            raise InputError(f"{out}: cannot start from itself; choose another --out, or go on with --extend")
        if not is_molecule(self.source.description) and (choices := settings.needing_molecule()):
            raise InputError(f"{self.source.source}: is a sum of Pauli strings, and {choices[0]} needs a molecule")
        root = self.source.description.get("root")
        if root is not None and (obstacle := settings.obstacle_to(root)):
            raise InputError(f"{self.source.source}: this run cannot reach a chosen irrep or root, since {obstacle}")
        if self.below and not root:
            raise InputError("--below: is for a --root above 0")
        if self.function:
            with_options(self.function, settings.options, settings.method)
        elif is_users(settings.method):
            self._method.check(settings.options)
        if self.pool is not None:
            check_pool(self.pool, settings, self.source.qubits, str(self.pool_file or "pool"))

    def warn_of_ignored(self) -> None:
        given = self.settings.model_dump(exclude_unset=True)
        for key in sorted(given.keys() & self.settings.ignored):
            hint = f"; its own options are given as --option {key}=…" if is_users(self.settings.method) else ""
            if self.settings.shots:
                hint = f" with --shots{hint}"
            logger.warning(f"{as_option(key)} has no effect on {self.settings.method}{hint}")
        if self.pool is None:
            return
        # The options that built this very pool say what the run is of.
        for key in sorted(given.keys() & CONSTRUCTION_OPTIONS):
            if not self.built_with or getattr(self.built_with, key) != given[key]:
                logger.warning(f"{as_option(key)} has no effect on a pool that is given")
        if self.settings.selection == "gain" and given.get("y_placement") == "cycled":
            logger.warning("with --y-placement cycled, --selection gain also tries the pool without its Z chains")
        keeps_to_pool = not self.settings.definition.brings_generators
        if keeps_to_pool and self._start and not set(self._start.state.generators) <= set(self.pool):
            logger.warning(f"{self.start_from}: brings strings that are not in the pool that is given")

    @cached_property
    def _start(self) -> WarmStart | None:
        return WarmStart.read(self.start_from, self.settings) if self.start_from else None

    @cached_property
    def _method(self) -> MethodSource:
        return MethodSource(self.settings.method)


def folder_of_root(out: Path, root: int) -> Path:
    """Where a run keeps the run of a lower root that it has made itself."""
    return out / f"root{root}"


def hash_of_runs(hashes: Sequence[str]) -> str:
    return checksum(" ".join(sorted(hashes)))


def check_pool(pool: Sequence[Block], settings: RunSettings, qubits: int, name: str) -> None:
    """Of a user's pool."""
    if not settings.pool.is_certified_pool:
        raise InputError(
            f"--pool: {settings.method} has a pool of its own, of {settings.pool.name}; "
            "your pool can only take the place of the certified pool of strings"
        )
    is_cycled = "y_placement" in settings.model_fields_set and settings.y_placement == "cycled"
    for number, block in enumerate(pool, 1):
        string, place = block.string, f"{name}: {'generator' if block.masks else 'string'} {number}"
        if string.qubits != qubits:
            raise InputError(f"{place} has {string.qubits} qubits, but the molecule has {qubits}")
        if not string.has_odd_y:
            raise InputError(f"{place} ({string}) has an even number of Y, so it is no real rotation")
        if len(block.classes) > 1 and not settings.definition.brings_generators:
            raise InputError(f"{place} has {len(block.classes)} angles, and {settings.method} takes one for each")
        if block.masks and is_cycled:
            raise InputError(f"{place} is a block, and --y-placement cycled is for Pauli strings")


def pool_hash(pool: Sequence[Block]) -> str:
    if any(block.masks for block in pool):
        return checksum(json.dumps(rows_of_blocks(pool)))
    return checksum(" ".join(str(block.string) for block in pool))
