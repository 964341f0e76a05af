"""What a finished run leaves behind, and reading it back. The files must agree with each other to be believed."""

import csv
import io
import itertools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from liepool.algebra.block import Block, Rotation, block_of, rotations_of
from liepool.algebra.pauli import PauliString
from liepool.methods.state import State
from liepool.problems.base import Problem
from liepool.problems.sources import parse_stored, stored_name
from liepool.runs import legacy
from liepool.runs.checkpoint import final_state
from liepool.runs.progress import Row
from liepool.simulators.workbench import Simulator
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import checksum, parse_number, read_own_text, write_csv

SUMMARY, TRACE, ANSATZ = "summary.json", "trace.csv", "ansatz.csv"
STEPS, CIRCUIT = "steps.npz", "circuit.qasm"
POOL, POOL_OF_BLOCKS = "run_pool.txt", "run_pool.json"
FIRST_INTEGRALS = "first_integrals.fcidump"
"""Of a run that optimises its orbitals: the Hamiltonian in those that it began with."""
LOWER_STATES = "lower_states.npz"
JOBS = "jobs"
"""The folder in which a run on a sampler keeps the result of each job."""
WAY_OUT = "the command that made the run rebuilds it from its checkpoint"


class StoredRun(Protocol):
    """What is needed to read a finished run's files. The public `Run`, in `finished.py`, is one."""

    @property
    def folder(self) -> Path: ...

    @property
    def summary(self) -> dict[str, Any]: ...


def replay(run: StoredRun) -> tuple[Simulator, np.ndarray]:
    """A simulator of its final circuit, and the angles."""
    generators, angles = final_circuit(run)
    options = {"simulator": run.summary.get("simulator", "exact"), "max_determinants": run.summary.get("determinants")}
    return Simulator(read_problem(run), generators, **options), angles


def final_circuit(run: StoredRun) -> tuple[list[Block], np.ndarray]:
    turned = [found for rows in read_blocks(run) if (found := block_of(rows))]
    return [generator for generator, _ in turned], np.array([angle for _, own in turned for angle in own])


def problem_file(run: StoredRun) -> str:
    return stored_name(run.summary.get("molecule", {}))


def check_files(run: StoredRun, names: Sequence[str] | None = None) -> None:
    """Raise `DamagedFile` unless these files, or else all, are those that the summary was written with."""
    readers = {TRACE: read_trace, ANSATZ: read_ansatz, problem_file(run): read_problem}
    for name in readers if names is None else names:
        # The trace is always read, since it vouches for the summary in turn.
        if "checksums" in run.summary and name != TRACE:
            _text(run, name)
        else:
            readers[name](run)


def read_trace(run: StoredRun) -> list[Row]:
    path, rows = run.folder / TRACE, []
    for number, cells in _table(run, TRACE, Row._fields, optional=Row._field_defaults):
        values = [int(cell) if cell.isdecimal() else _number(cell, path, number) if cell else None for cell in cells]
        rows.append(Row._make(values))
    shared = ("energy", "error", "cnots", "parameters", "spin_squared")
    if not rows or any(getattr(rows[-1], key) != run.summary[key] for key in shared):
        raise DamagedFile(f"{path}: does not end where {SUMMARY} says")
    if any(row.iteration != number for number, row in enumerate(rows)):
        raise DamagedFile(f"{path}: lacks some of its rows")
    return rows


def read_problem(run: StoredRun) -> Problem:
    """In the run's final orbitals."""
    return parse_stored(_text(run, problem_file(run)), run.folder / problem_file(run))


def write_trace(folder: Path, trace: Sequence[Row]) -> None:
    columns = trace_columns(trace)
    write_csv(folder / TRACE, columns, ([getattr(row, name) for name in columns] for row in trace))


def trace_columns(trace: Sequence[Row]) -> tuple[str, ...]:
    unused = set() if any(row.is_replay for row in trace) else {"truncation_error", "determinants"}
    unused |= {name for name in ("shots", "overlap") if all(getattr(row, name) is None for row in trace)}
    return tuple(name for name in Row._fields if name not in unused)


def write_ansatz(folder: Path, state: State) -> None:
    write_csv(
        folder / ANSATZ, ("pauli", "angle"), itertools.chain(*rotations_of(state.generators, state.angles.tolist()))
    )


def read_blocks(run: StoredRun) -> list[list[Rotation]]:
    rows = read_ansatz(run)
    ends = itertools.accumulate(legacy.block_sizes(run.summary, rows), initial=0)
    return [rows[start:stop] for start, stop in itertools.pairwise(ends)]


def read_ansatz(run: StoredRun) -> list[Rotation]:
    path, qubits, rows = run.folder / ANSATZ, run.summary["qubits"], []
    for number, (letters, angle) in _table(run, ANSATZ, ("pauli", "angle")):
        if len(letters) != qubits or set(letters) - set("IXYZ"):
            raise DamagedFile(f"{path}, line {number}: expected a Pauli string of {qubits} letters")
        rows.append((PauliString.parse(letters), _number(angle, path, number)))
    if "checksums" not in run.summary:
        state = final_state(run.folder, read_trace(run)[-1]) if (run.folder / TRACE).exists() else None
        if not legacy.is_whole_ansatz(run.summary, rows, state) or not _text(run, ANSATZ).endswith("\n"):
            raise DamagedFile(f"{path}: is not the ansatz that {SUMMARY} describes")
    return rows


def _table(
    run: StoredRun, name: str, columns: Sequence[str], optional: Collection[str] = ()
) -> list[tuple[int, list[str]]]:
    """Each row's line number and its cells in these columns, by name. An optional one that is absent is empty."""
    rows = [(number, row) for number, row in enumerate(csv.reader(io.StringIO(_text(run, name))), 1) if row]
    if not rows or not {*columns} <= {*rows[0][1], *optional}:
        raise DamagedFile(f"{run.folder / name}: does not begin with its header")
    header = rows[0][1]
    for number, row in rows:
        if len(row) != len(header):
            raise DamagedFile(f"{run.folder / name}, line {number}: should have {len(header)} cells")
    places = [header.index(column) if column in header else None for column in columns]
    return [(number, ["" if place is None else row[place] for place in places]) for number, row in rows[1:]]


def _text(run: StoredRun, name: str) -> str:
    text = read_own_text(run.folder / name)
    if "checksums" in run.summary and run.summary["checksums"].get(name) != checksum(text):
        raise DamagedFile(f"{run.folder / name}: is not as the run wrote it")
    return text


def _number(cell: str, path: Path, line: int) -> float:
    try:
        return parse_number(cell, f"{path}, line {line}")
    except InputError as error:
        raise DamagedFile(error) from None
