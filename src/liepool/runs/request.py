"""What the user asks of one run."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from liepool.algebra.pauli import PauliString
from liepool.methods.settings import RunSettings
from liepool.pools.options import CONSTRUCTION_OPTIONS, PoolOptions
from liepool.problems.options import is_molecule
from liepool.problems.pauli_sum import PauliSum
from liepool.problems.sources import Source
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
    pool: Sequence[PauliString] | None = None
    pool_file: Path | None = None
    pool_options: PoolOptions | None = None
    """That the given pool was built with, where no record beside a file says so."""
    energies_file: Path | None = None
    start_from: Path | None = None
    extend: bool = False
    replace: bool = False

    def start_for(self, record: Record) -> WarmStart | None:
        """The run to begin from. Once there is a checkpoint it is not needed."""
        if self.start_from is None and record.inputs.get("start"):
            raise InputError("--start-from: is needed again, since the run has lost the files that it began with")
        return self._start

    @cached_property
    def _start(self) -> WarmStart | None:
        return WarmStart.read(self.start_from, self.settings) if self.start_from else None

    @cached_property
    def record(self) -> Record:
        settings = self.settings
        if isinstance(self.source, PauliSum):
            settings = settings.for_pauli_sum(self.source.units)
        if self.pool is not None and "y_placement" not in settings.model_fields_set:
            settings = settings.model_copy(update={"y_placement": "fixed"})  # A user's strings stand as they are.
        pool = None if self.pool is None else pool_hash(self.pool)
        if self.extend and not self.start_from:
            return Record.of(self.source, settings, pool=pool)
        return Record.of(
            self.source, settings, pool=pool, start=start_hash(self.start_from) if self.start_from else None
        )

    @cached_property
    def built_with(self) -> PoolOptions | None:
        """The options behind the run's pool of strings; None for one that we did not build."""
        if self.pool is None:
            return self.settings if self.settings.traits.pool == "strings" else None
        record = self.pool_file and record_in(self.pool_file.with_name(POOL_RECORD))
        if not record:
            return self.pool_options
        return PoolOptions(**{key: record.inputs[key] for key in PoolOptions.model_fields & record.inputs.keys()})

    def check(self, out: Path) -> None:
        if self.start_from and self.start_from.resolve() == out.resolve():
            raise InputError(f"{out}: cannot start from itself; choose another --out, or go on with --extend")
        for choice in () if is_molecule(self.source.description) else self.settings.needing_molecule():
            raise InputError(f"{self.source.source}: is a sum of Pauli strings, and {choice} needs a molecule")
        if self.pool is not None:
            self._check_pool(self.pool)

    def warn_of_ignored(self) -> None:
        given = self.settings.model_dump(exclude_unset=True)
        for key in sorted(given.keys() & self.settings.ignored):
            logger.warning(f"{as_option(key)} has no effect on {self.settings.method}")
        if self.pool is not None:
            # The options that built this very pool say what the run is of.
            for key in sorted(given.keys() & CONSTRUCTION_OPTIONS):
                if not self.built_with or getattr(self.built_with, key) != given[key]:
                    logger.warning(f"{as_option(key)} has no effect on a pool that is given")
            if self.settings.selection == "gain" and given.get("y_placement") == "cycled":
                logger.warning("with --y-placement cycled, --selection gain also tries the pool without its Z chains")
            if self._start and not {g.string for g in self._start.state.generators} <= set(self.pool):
                logger.warning(f"{self.start_from}: brings strings that are not in the pool that is given")

    def _check_pool(self, pool: Sequence[PauliString]) -> None:
        if self.settings.traits.pool != "strings":
            raise InputError(
                f"--pool: {self.settings.method} has a pool of its own; a pool of strings is for mb-adapt and ni-ducc"
            )
        for number, string in enumerate(pool, 1):
            place = f"{self.pool_file or 'pool'}: string {number}"
            if string.qubits != self.source.qubits:
                raise InputError(f"{place} has {string.qubits} qubits, but the molecule has {self.source.qubits}")
            if not string.has_odd_y:
                raise InputError(f"{place} ({string}) has an even number of Y, so it is no real rotation")


def pool_hash(strings: Sequence[PauliString]) -> str:
    return checksum(" ".join(map(str, strings)))
