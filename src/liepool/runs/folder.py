"""Output folders. Each belongs to one set of inputs, and a run's can be opened again to mend or extend it."""

import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from liepool.chemistry.fcidump import beside
from liepool.problems.sources import INTEGRALS, Source, read_stored, stored_name
from liepool.runs import checkpoint, legacy
from liepool.runs.checkpoint import Checkpoint
from liepool.runs.energies import ENERGIES, EXACT_STATES
from liepool.runs.finished import Run
from liepool.runs.progress import Progress
from liepool.runs.record import RUN_RECORD, Record, in_words, record_in
from liepool.runs.results import (
    ANSATZ,
    CIRCUIT,
    FIRST_INTEGRALS,
    LOWER_STATES,
    POOL,
    POOL_OF_BLOCKS,
    STEPS,
    SUMMARY,
    TRACE,
    check_files,
)
from liepool.runs.stopping import STOPPING_RULES, is_lifted
from liepool.runs.summary import read_summary
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import next_numbered

EARLIER = "earlier"
EXTENDABLE = STOPPING_RULES | {"max_determinants"}
"""The settings that `--extend` may change."""
_RESULTS = (SUMMARY, ANSATZ, STEPS, CIRCUIT)  # True only of a finished run.
_INPUTS = (FIRST_INTEGRALS, POOL, POOL_OF_BLOCKS, LOWER_STATES, ENERGIES, EXACT_STATES)
_WORK = (TRACE, checkpoint.NEWEST, checkpoint.PREVIOUS, *_INPUTS)
_ATTACHMENTS = (beside(Path(INTEGRALS), "dipole").name, beside(Path(INTEGRALS), "orbitals").name)


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    record_name: str
    files: Sequence[str]
    """All that we may write there besides the record."""

    @property
    def record_path(self) -> Path:
        return self.path / self.record_name

    def stored(self) -> Record | None:
        return Record.read(self.record_path) if self.record_path.exists() else None

    def admit(self, wanted: Record, replace: bool, sources: Iterable[str | Path | None] = ()) -> Record | None:
        """The record, if the folder holds work on these inputs; None if new work may `claim` it.

        The files in `sources` are never overwritten.
        """
        differences: dict[str, Any] = {}
        try:
            record = self.stored()
        except DamagedFile as error:
            obstacle = f"has a damaged record ({error})"
        else:
            if record is None:
                obstacle = next((f"already holds a {name}" for name in self.files if (self.path / name).exists()), "")
            elif differences := record.differences(wanted):
                obstacle = f"holds results for other inputs ({in_words(differences)})"
            else:
                return record
        protected = {Path(source).resolve() for source in sources if source}
        for name in self.files:
            if (self.path / name).resolve() in protected:
                raise InputError(f"{self.path / name}: is an input, and would be overwritten; choose another --out")
        if obstacle and not replace:
            raise InputError(f"{self.path}: {obstacle}; {self.advice(differences)}")
        return None

    def advice(self, differences: dict[str, Any]) -> str:
        return "choose another --out, or add --replace to overwrite"

    def claim(self, wanted: Record) -> Record:
        """Call once the inputs have passed every check, so that a refused command changes nothing."""
        for name in self.files:
            (self.path / name).unlink(missing_ok=True)
        wanted.write(self.record_path)
        return wanted

    def seal(self, record: Record, *names: str) -> Record:
        """Note these files' checksums, now that they are written."""
        sealed = record.with_checksums(*(self.path / name for name in names))
        sealed.write(self.record_path)
        return sealed


class RunFolder(OutputFolder):
    def __init__(self, path: Path, problem_file: str = INTEGRALS) -> None:
        super().__init__(path, RUN_RECORD, (*_RESULTS, problem_file, *_WORK))

    def stored(self) -> Record | None:
        """From the summary's copy, if the record itself is lost."""
        try:
            return Record.read(self.record_path)
        except DamagedFile:
            try:
                return Record.parse(read_summary(self.path / SUMMARY).get("inputs"), self.path / SUMMARY)
            except DamagedFile:
                return super().stored()

    def recognised(self, wanted: Record, source: Source) -> Record:
        """The same, under the fingerprint by which a record without a description knows this problem."""
        record = record_in(self.record_path)
        if record is None or record.molecule or record.is_of(wanted):
            return wanted
        try:
            is_same = legacy.is_same_molecule(source, record.inputs["molecule"], read_stored(self.path / INTEGRALS))
        except DamagedFile:
            return wanted
        inputs = wanted.inputs | {"molecule": record.inputs["molecule"]}
        return wanted.model_copy(update={"inputs": inputs}) if is_same else wanted

    def advice(self, differences: dict[str, Any]) -> str:
        can_extend = differences and differences.keys() <= EXTENDABLE
        return ("add --extend to go on with it, or " if can_extend else "") + super().advice(differences)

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
                for name in (*_RESULTS, TRACE, stored_name(record.molecule), *_ATTACHMENTS):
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
        reason = found.progress.state.stop_reason
        rules_since = record.earlier_stops[found.extensions :]
        if record.determinants and any("max_determinants" in rules for rules in rules_since):
            return replace(found, progress=_under_a_new_bound(found.progress), measurements=())
        if reason and rules_since and is_lifted(reason, rules_since[0], record.inputs):
            state = replace(found.progress.state, stop_reason=None)
            return replace(found, progress=replace(found.progress, state=state))
        return found

    def _seconds_in_last_summary(self) -> float:
        """For a checkpoint that does not know them."""
        try:
            return read_summary(self.path / EARLIER / "1" / SUMMARY)["seconds"]
        except DamagedFile:
            return 0.0


def _under_a_new_bound(progress: Progress) -> Progress:
    """Its last replay no longer counts. It may have stalled for want of determinants, so it gets its patience again."""
    trace = progress.trace
    if trace and trace[-1].is_replay:
        trace = trace[:-1]
    state = replace(progress.state, objectives=progress.state.objectives[-1:], stop_reason=None)
    return Progress(state, progress.counts, trace, progress.snapshots.before(len(trace)))
