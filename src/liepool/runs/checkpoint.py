"""Checkpoints: a solver's state and its journal, in a NumPy archive whose checksums show a torn file."""

import io
import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from liepool.algebra.generator import Generator
from liepool.algebra.pauli import PauliString
from liepool.solvers.state import Row, State
from liepool.system.errors import InputError
from liepool.system.files import write_atomically

logger = logging.getLogger(__name__)

FORMAT = 1
NEWEST, PREVIOUS = "checkpoint.npz", "checkpoint.previous.npz"
_COUNTERS = ("step", "evaluations", "shift_evaluations", "stop_reason")


def save_checkpoint(folder: Path, inputs_hash: str, state: State, entries: Sequence[np.ndarray]) -> None:
    header = {
        "format": FORMAT,
        "inputs": inputs_hash,
        **{name: getattr(state, name) for name in _COUNTERS},
        "generators": [[g.string.qubits, g.string.x, g.string.z, g.conditions, g.joined] for g in state.generators],
        "objectives": state.objectives,
        "trace": state.trace,
    }
    archive = io.BytesIO()
    np.savez(
        archive,
        header=np.frombuffer(json.dumps(header).encode(), np.uint8),
        angles=state.angles,
        inverse_hessian=state.inverse_hessian,
        journal=np.concatenate([np.zeros(0), *entries]),
        journal_ends=np.cumsum([len(entry) for entry in entries], dtype=np.int64),
    )
    write_atomically(folder / NEWEST, archive.getvalue(), keep_as=folder / PREVIOUS)


def load_checkpoint(folder: Path, inputs_hash: str) -> tuple[State, list[np.ndarray]]:
    """The newest checkpoint that is whole, or the start."""
    for path in (folder / NEWEST, folder / PREVIOUS):
        if not path.exists():
            continue
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            return _restore(path, inputs_hash, **arrays)
        except InputError:
            raise
        except Exception as error:  # A damaged archive fails in many ways, in zipfile, zlib and NumPy.
            logger.warning(f"{path}: is damaged ({error}); going on from the one before")
            path.replace(path.with_suffix(".damaged"))
    return State(), []


def _restore(
    path: Path, inputs_hash: str, header: np.ndarray, journal: np.ndarray, journal_ends: np.ndarray, **arrays: Any
) -> tuple[State, list[np.ndarray]]:
    stored = json.loads(header.tobytes())
    if stored["format"] > FORMAT:
        raise InputError(f"{path}: has format {stored['format']}, from a newer liepool; please upgrade")
    if stored["inputs"] != inputs_hash:
        raise InputError(f"{path}: belongs to a run with other inputs; choose another --out, or move it away")
    generators = tuple(
        Generator(PauliString(qubits, x, z), tuple(map(tuple, conditions)), joined)
        for qubits, x, z, conditions, joined in stored["generators"]
    )
    state = State(
        generators=generators,
        angles=arrays["angles"],
        inverse_hessian=arrays["inverse_hessian"],
        objectives=tuple(stored["objectives"]),
        trace=tuple(Row(*row) for row in stored["trace"]),
        **{name: stored[name] for name in _COUNTERS},
    )
    return state, np.split(journal, journal_ends)[:-1]
