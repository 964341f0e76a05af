"""Checkpoints: a run's progress and its journal, in a NumPy archive whose checksums show a torn file."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from liepool.algebra.block import blocks_from_rows, rows_of_blocks
from liepool.methods.meter import Counts
from liepool.methods.state import Pace, State
from liepool.problems.units import AS_GIVEN, Units
from liepool.runs import legacy
from liepool.runs.progress import Progress, Row
from liepool.runs.snapshots import Snapshots
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import as_archive, read_archive, text_as_array, write_atomically

logger = logging.getLogger(__name__)

FORMAT = 8
NEWEST, PREVIOUS = "checkpoint.npz", "checkpoint.previous.npz"


@dataclass(frozen=True)
class Checkpoint:
    inputs_hash: str
    progress: Progress = field(default_factory=Progress)
    measurements: Sequence[np.ndarray] = ()
    """The journal since `resumed_from`."""
    seconds: float = 0.0
    """Spent so far, over all starts."""
    extensions: int = 0
    """How often the run had been extended, which tells the stopping rules that were in force."""
    units: Units = AS_GIVEN
    """Of the energies in the progress and in the journal."""
    origin: Progress | None = None
    """Before the first step, for a user's function. It resumes from here, and `progress` only tells how far it was."""

    @property
    def resumed_from(self) -> Progress:
        return self.origin or self.progress

    def save(self, folder: Path) -> None:
        progress, state = self.progress, self.progress.state
        header = {
            "format": FORMAT,
            "inputs": self.inputs_hash,
            "seconds": self.seconds,
            "extensions": self.extensions,
            "units": self.units,
            **progress.counts._asdict(),
            "trace": progress.trace,
            "is_cramped": progress.is_cramped,
            "step": state.step,
            "stop_reason": state.stop_reason,
            "generators": rows_of_blocks(state.generators),
            "places": state.places,
            "objectives": state.objectives,
            "pace": state.pace,
            "origin": self.origin and _origin_as_json(self.origin),
        }
        archive = as_archive(
            header=text_as_array(json.dumps(header)),
            angles=state.angles,
            inverse_hessian=state.inverse_hessian,
            journal=np.concatenate([np.zeros(0), *self.measurements]),
            journal_ends=np.cumsum([len(entry) for entry in self.measurements], dtype=np.int64),
            **progress.snapshots.as_arrays(),
        )
        write_atomically(folder / NEWEST, archive, keep_as=folder / PREVIOUS)


def latest_checkpoint(folder: Path, inputs_hash: str) -> Checkpoint | None:
    """The newest that is whole. A damaged one is renamed, so that it never takes the place of a whole one."""
    for path in (folder / NEWEST, folder / PREVIOUS):
        if not path.exists():
            continue
        try:
            found = read_checkpoint(path)
        except DamagedFile as error:
            logger.warning(f"{error}; going on from the one before")
            path.replace(path.with_suffix(".damaged"))
            continue
        if found.inputs_hash != inputs_hash:
            raise InputError(f"{path}: belongs to a run with other inputs; choose another --out, or move it away")
        return found
    return None


def final_state(folder: Path, last_row: Row) -> State | None:
    """The state of a finished run, if its checkpoint still holds it."""
    try:
        found = read_checkpoint(folder / NEWEST)
    except DamagedFile:
        return None
    trace = found.progress.trace
    return found.progress.state if trace and trace[-1].for_user(found.units) == last_row else None


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        arrays = read_archive(path)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] <= FORMAT:
            return _restore(legacy.upgraded_checkpoint(header), arrays)
    except Exception as error:  # A damaged archive fails in many ways, in zipfile, zlib and NumPy.
        raise DamagedFile(f"{path}: is damaged ({error})") from None
    raise InputError(f"{path}: has format {header['format']}, from a newer liepool; please upgrade")


def _restore(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Checkpoint:
    state = State(
        step=header["step"],
        generators=blocks_from_rows(header["generators"]),
        angles=arrays["angles"],
        places=tuple(header["places"]),
        objectives=tuple(header["objectives"]),
        inverse_hessian=arrays["inverse_hessian"],
        stop_reason=header["stop_reason"],
        pace=header["pace"] and Pace(*header["pace"]),
    )
    progress = Progress(
        state,
        Counts(header["evaluations"], header["shift_evaluations"], header["shots"]),
        trace=tuple(Row(*row) for row in header["trace"]),
        snapshots=Snapshots.from_arrays(arrays) if "steps" in arrays else Snapshots(),
        is_cramped=header["is_cramped"],
    )
    entries = np.split(arrays["journal"], arrays["journal_ends"])[:-1]
    return Checkpoint(
        header["inputs"],
        progress,
        legacy.upgraded_journal(entries, header["format"]),
        header["seconds"],
        header["extensions"],
        Units(*header["units"]),
        header["origin"] and _origin_from_json(header["origin"]),
    )


def _origin_as_json(origin: Progress) -> dict[str, Any]:
    state = origin.state
    return {"generators": rows_of_blocks(state.generators), "angles": state.angles.tolist(), "counts": origin.counts}


def _origin_from_json(stored: dict[str, Any]) -> Progress:
    state = State(generators=blocks_from_rows(stored["generators"]), angles=np.array(stored["angles"], float))
    return Progress(state, Counts(*stored["counts"]))
