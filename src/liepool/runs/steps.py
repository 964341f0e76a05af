"""A finished run at one row of its trace, which `--step` names by its `iteration`, from `steps.npz`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Rotation, rotations_of
from liepool.problems.base import Problem
from liepool.problems.molecular import as_molecule
from liepool.problems.sources import read_stored
from liepool.runs.progress import Progress, Row
from liepool.runs.record import Record
from liepool.runs.results import FIRST_INTEGRALS, STEPS, SUMMARY, StoredRun, read_blocks, read_problem, read_trace
from liepool.runs.snapshots import Snapshot, Snapshots
from liepool.system.errors import DamagedFile, InputError, whole_number
from liepool.system.files import as_archive, read_archive, text_as_array, write_atomically

FORMAT = 1
FIRST_RUN_FORMAT = 5
"""Of the summaries that have this file beside them."""
_WAY_OUT = f"move {SUMMARY} away, and the command that made the run writes it again from the checkpoint"


class Step(NamedTuple):
    run: StoredRun
    blocks: list[list[Rotation]]
    row: Row | None = None
    """None for the last, which is the run's result."""
    orbital_pairs: Sequence[tuple[int, int]] = ()
    orbital_angles: np.ndarray = np.zeros(0)

    @property
    def cnots(self) -> int:
        return self.row.cnots if self.row else self.run.summary["cnots"]

    def problem(self) -> Problem:
        """In the orbitals of this step."""
        if self.row is None or not self.run.summary["settings"].get("optimise_orbitals"):
            return read_problem(self.run)
        path = self.run.folder / FIRST_INTEGRALS
        if not Record.parse(self.run.summary["inputs"], self.run.folder / SUMMARY).vouches_for(path):
            raise DamagedFile(f"{path}: is missing, or not as the run wrote it")
        return as_molecule(read_stored(path), "--optimise-orbitals").turned(self.orbital_pairs, self.orbital_angles)


def write_steps(folder: Path, inputs_hash: str, progress: Progress, orbital_pairs: Sequence[tuple[int, int]]) -> None:
    header = {"format": FORMAT, "inputs": inputs_hash, "rows": len(progress.trace), "orbital_pairs": orbital_pairs}
    encoded = text_as_array(json.dumps(header, default=int))
    write_atomically(folder / STEPS, as_archive(header=encoded, **progress.snapshots.as_arrays()))


def step_of(run: StoredRun, number: int | None = None) -> Step:
    """By its `iteration` in the trace; by default the last."""
    if number is None:
        return Step(run, read_blocks(run))
    number, trace = whole_number("step", number), read_trace(run)
    last = len(trace) - 1
    if not 0 <= number <= last:
        raise InputError(f"{run.folder}: has the steps 0 to {last}, and no step {number}")
    if number == last:
        return step_of(run)
    if run.summary["format"] < FIRST_RUN_FORMAT:
        raise InputError(f"{run.folder}: was made by a liepool that kept only the last step, {last}; run it again")

    steps = KeptSteps(run, trace)
    kept = [row.iteration for row in steps.rows]
    if number not in kept:
        nearest = [max((k for k in kept if k < number), default=None), min(k for k in kept if k > number)]
        others = " and ".join(str(k) for k in nearest if k is not None)
        raise InputError(f"{run.folder}: did not keep step {number}, since long runs are thinned; it has {others}")
    return steps[number]


class KeptSteps:
    """The steps whose ansatz a run has, by their numbers. An older run has only its first and its last."""

    def __init__(self, run: StoredRun, trace: Sequence[Row]) -> None:
        self._run, self._trace = run, trace
        self._snapshots = {0: Snapshot(0, (), np.zeros(0))}
        self._orbital_pairs: list[tuple[int, int]] = []
        if run.summary["format"] >= FIRST_RUN_FORMAT:
            self._snapshots, self._orbital_pairs = _read_steps(run, len(trace))
        self.rows = [row for row in trace if row.iteration in self._snapshots or row is trace[-1]]

    def __getitem__(self, number: int) -> Step:
        if number == len(self._trace) - 1:
            return step_of(self._run)
        _, generators, angles = self._snapshots[number]
        orbital_angles, gate_angles = np.split(angles, [len(self._orbital_pairs)])
        blocks = rotations_of(generators, gate_angles.tolist())
        return Step(self._run, blocks, self._trace[number], self._orbital_pairs, orbital_angles)


def _read_steps(run: StoredRun, rows: int) -> tuple[dict[int, Snapshot], list[tuple[int, int]]]:
    path = run.folder / STEPS
    try:
        arrays = read_archive(path)
        header = json.loads(arrays["header"].tobytes())
        is_newer = header["format"] > FORMAT
        kept = () if is_newer else Snapshots.from_arrays(arrays).kept
    except Exception as error:  # A damaged archive fails in many ways, in zipfile, zlib and NumPy.
        raise DamagedFile(f"{path}: is missing or damaged ({error}); {_WAY_OUT}") from None
    if is_newer:
        raise InputError(f"{path}: has format {header['format']}, from a newer liepool; please upgrade")
    if (header["inputs"], header["rows"]) != (run.summary["inputs"]["hash"], rows):
        raise DamagedFile(f"{path}: is of another run than {SUMMARY}; {_WAY_OUT}")
    return {snapshot.iteration: snapshot for snapshot in kept}, [(p, q) for p, q in header["orbital_pairs"]]
