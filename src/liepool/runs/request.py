"""What the user asks of one run."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from liepool.algebra.pauli import PauliString
from liepool.chemistry.molecule import Molecule
from liepool.pools.options import CONSTRUCTION_OPTIONS
from liepool.runs.inputs import POOL_RECORD, Inputs, Record, record_in
from liepool.runs.warm_start import WarmStart, start_hash
from liepool.simulator.execution import Execution
from liepool.solvers.settings import RunSettings
from liepool.system.errors import InputError
from liepool.system.files import checksum
from liepool.system.settings import as_option

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    molecule: Molecule
    settings: RunSettings
    execution: Execution = field(default_factory=Execution)
    pool: Sequence[PauliString] | None = None
    pool_file: Path | None = None
    reference_file: Path | None = None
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
    def inputs(self) -> Inputs:
        settings = self.settings
        if self.pool is not None and "y_placement" not in settings.model_fields_set:
            settings = settings.model_copy(update={"y_placement": "fixed"})  # A user's strings stand as they are.
        pool = None if self.pool is None else pool_hash(self.pool)
        if self.extend and not self.start_from:
            return Inputs.of(self.molecule, settings, pool=pool)
        return Inputs.of(
            self.molecule, settings, pool=pool, start=start_hash(self.start_from) if self.start_from else None
        )

    def check(self, out: Path) -> None:
        if self.start_from and self.start_from.resolve() == out.resolve():
            raise InputError(f"{out}: cannot start from itself; choose another --out, or go on with --extend")
        if self.pool is not None:
            self._check_pool(self.pool)

    def warn_of_ignored(self) -> None:
        given = self.settings.model_dump(exclude_unset=True)
        for key in sorted(given.keys() & self.settings.ignored):
            logger.warning(f"{as_option(key)} has no effect on {self.settings.method}")
        if self.pool is not None:
            # The options that built this very pool say what the run is of.
            built = self.pool_file and record_in(self.pool_file.with_name(POOL_RECORD))
            for key in sorted(given.keys() & CONSTRUCTION_OPTIONS):
                if not built or built.inputs.get(key) != given[key]:
                    logger.warning(f"{as_option(key)} has no effect on a pool that is given")

    def _check_pool(self, pool: Sequence[PauliString]) -> None:
        if self.settings.traits.pool != "strings":
            raise InputError(
                f"--pool: {self.settings.method} has a pool of its own; a pool of strings is for mb-adapt and ni-ducc"
            )
        for number, string in enumerate(pool, 1):
            place = f"{self.pool_file or 'pool'}: string {number}"
            if string.qubits != self.molecule.qubits:
                raise InputError(f"{place} has {string.qubits} qubits, but the molecule has {self.molecule.qubits}")
            if not string.has_odd_y:
                raise InputError(f"{place} ({string}) has an even number of Y, so it is no real rotation")


def pool_hash(strings: Sequence[PauliString]) -> str:
    return checksum(" ".join(map(str, strings)))
