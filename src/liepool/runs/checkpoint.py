"""Checkpoints: a solver's state and its journal, in a NumPy archive whose checksums show a torn file."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from liepool.algebra.block import blocks_from_rows, rows_of_blocks
from liepool.methods.state import Row, State
from liepool.problems.units import AS_GIVEN, Units
from liepool.runs import legacy
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import as_archive, write_atomically

logger = logging.getLogger(__name__)

FORMAT = 4
NEWEST, PREVIOUS = "checkpoint.npz", "checkpoint.previous.npz"
_COUNTERS = ("step", "evaluations", "shift_evaluations", "stop_reason", "is_cramped")


@dataclass(frozen=True)
class Checkpoint:
    inputs_hash: str
    state: State = field(default_factory=State)
    measurements: Sequence[np.ndarray] = ()
    """The journal of the step that follows `state`."""
    seconds: float = 0.0
    """Spent so far, over all starts."""
    extensions: int = 0
    """How often the run had been extended, which tells the stopping rules that were in force."""
    units: Units = AS_GIVEN
    """Of the energies in the state and in the journal."""

    def save(self, folder: Path) -> None:
        state = self.state
        header = {
            "format": FORMAT,
            "inputs": self.inputs_hash,
            "seconds": self.seconds,
            "extensions": self.extensions,
            "units": self.units,
            **{name: getattr(state, name) for name in _COUNTERS},
            "generators": rows_of_blocks(state.generators),
            "places": state.places,
            "objectives": state.objectives,
            "trace": state.trace,
        }
        archive = as_archive(
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            angles=state.angles,
            inverse_hessian=state.inverse_hessian,
            journal=np.concatenate([np.zeros(0), *self.measurements]),
            journal_ends=np.cumsum([len(entry) for entry in self.measurements], dtype=np.int64),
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
    return found.state if [row.for_user(found.units) for row in found.state.trace[-1:]] == [last_row] else None


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        header = json.loads(arrays["header"].tobytes())
        if header["format"] <= FORMAT:
            return _restore(legacy.upgraded_checkpoint(header), arrays)
    except Exception as error:  # A damaged archive fails in many ways, in zipfile, zlib and NumPy.
        raise DamagedFile(f"{path}: is damaged ({error})") from None
    raise InputError(f"{path}: has format {header['format']}, from a newer liepool; please upgrade")


def _restore(header: dict, arrays: dict[str, np.ndarray]) -> Checkpoint:
    state = State(
        generators=blocks_from_rows(header["generators"]),
        angles=arrays["angles"],
        inverse_hessian=arrays["inverse_hessian"],
        places=tuple(header["places"]),
        objectives=tuple(header["objectives"]),
        trace=tuple(Row(*row) for row in header["trace"]),
        **{name: header[name] for name in _COUNTERS},
    )
    measurements = np.split(arrays["journal"], arrays["journal_ends"])[:-1]
    units = Units(*header["units"])
    return Checkpoint(header["inputs"], state, measurements, header["seconds"], header["extensions"], units)
