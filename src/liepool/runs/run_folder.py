"""A run's folder: whether it is finished and whole, and opening it again to mend or extend it."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from liepool.chemistry import reference
from liepool.chemistry.dipole_file import beside
from liepool.chemistry.molecule import Molecule
from liepool.runs import checkpoint
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.folder import OutputFolder
from liepool.runs.inputs import RUN_RECORD, Inputs, Record, record_in
from liepool.runs.records import (
    ANSATZ,
    CIRCUIT,
    FIRST_INTEGRALS,
    INTEGRALS,
    POOL,
    SUMMARY,
    TRACE,
    Run,
    check_files,
    read_own_fcidump,
)
from liepool.runs.summary import read_summary
from liepool.solvers.stopping import STOPPING_RULES, is_lifted
from liepool.system.errors import DamagedFile, InputError
from liepool.system.folder import next_numbered

EARLIER = "earlier"
_RESULTS = (SUMMARY, ANSATZ, CIRCUIT)  # True only of a finished run.
_WORK = (
    TRACE,
    INTEGRALS,
    FIRST_INTEGRALS,
    POOL,
    checkpoint.NEWEST,
    checkpoint.PREVIOUS,
    reference.FILE,
    reference.STATE_FILE,
)


class RunFolder(OutputFolder):
    def __init__(self, path: Path) -> None:
        super().__init__(path, RUN_RECORD, (*_RESULTS, *_WORK))

    def stored(self) -> Record | None:
        """From the summary's copy, if the record itself is lost."""
        try:
            return Record.read(self.record_path)
        except DamagedFile:
            try:
                return Record.parse(read_summary(self.path / SUMMARY).get("inputs"), self.path / SUMMARY)
            except DamagedFile:
                return super().stored()

    def as_format_1_knew(self, inputs: Inputs, molecule: Molecule) -> Inputs:
        """Its fingerprint left things out, so it counts only if the stored integrals bear it out."""
        record = record_in(self.record_path) if molecule.format_1_fingerprint != molecule.fingerprint else None
        if record is None or record.molecule or record.inputs["molecule"] != molecule.format_1_fingerprint:
            return inputs
        try:
            stored = read_own_fcidump(self.path / INTEGRALS)
        except DamagedFile:
            return inputs
        ours, theirs = (
            [i.constant, *np.linalg.eigvalsh(i.one_body), np.sum(i.two_body**2)] for i in (molecule.integrals, stored)
        )
        return (
            replace(inputs, fingerprint=molecule.format_1_fingerprint) if np.allclose(ours, theirs, 0, 1e-4) else inputs
        )

    def advice(self, differences: dict[str, Any]) -> str:
        extend = "add --extend to go on with it, or " if differences and differences.keys() <= STOPPING_RULES else ""
        return extend + super().advice(differences)

    def finished(self, record: Record) -> Run | None:
        """None while the run is under way. Raises `DamagedFile` if its results cannot be believed."""
        if not (self.path / SUMMARY).exists():
            return None
        run = Run(self.path, read_summary(self.path / SUMMARY))
        settings = run.summary["settings"]
        same_hash = run.summary.get("inputs", {}).get("hash", record.hash) == record.hash
        if not same_hash or any(record.inputs.get(key, value) != value for key, value in settings.items()):
            raise DamagedFile(f"{self.path / SUMMARY}: is of another run than {RUN_RECORD}")
        check_files(run)
        return run

    def reopen(self, record: Record) -> Path | None:
        """Make the run unfinished, under this record. Returns the folder that keeps its results so far, if any."""
        kept = next_numbered(self.path / EARLIER) if (self.path / SUMMARY).exists() else None
        if kept:
            try:
                kept.mkdir(parents=True)
                for name in (*_RESULTS, TRACE, INTEGRALS, beside(Path(INTEGRALS)).name):
                    if (self.path / name).is_file():
                        shutil.copy2(self.path / name, kept)
            except OSError as error:
                raise InputError(f"{kept}: cannot be written: {error.strerror}") from None
        record.write(self.record_path)
        for name in _RESULTS:
            (self.path / name).unlink(missing_ok=True)
        return kept

    def checkpoint(self, record: Record) -> Checkpoint | None:
        """Where to go on from. A stop that an extension has lifted no longer holds."""
        found = checkpoint.latest_checkpoint(self.path, record.hash)
        if found is None:
            return None
        found = replace(found, seconds=found.seconds or self._seconds_in_last_summary())
        reason = found.state.stop_reason
        rules_since = record.earlier_stops[found.extensions :]
        if reason and rules_since and is_lifted(reason, rules_since[0], record.inputs):
            return replace(found, state=replace(found.state, stop_reason=None))
        return found

    def _seconds_in_last_summary(self) -> float:
        """A checkpoint of format 1 does not know them."""
        try:
            return read_summary(self.path / EARLIER / "1" / SUMMARY)["seconds"]
        except DamagedFile:
            return 0.0
