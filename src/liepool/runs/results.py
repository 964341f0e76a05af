"""What a finished run leaves behind, and reading it back. The files must agree with each other to be believed."""

import csv
import io
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from liepool.algebra.block import Rotation, block_of, rotations_of
from liepool.algebra.pauli import PauliString
from liepool.methods.state import State
from liepool.problems.base import Problem
from liepool.problems.sources import parse_stored, stored_name
from liepool.runs import legacy
from liepool.runs.checkpoint import final_state
from liepool.runs.progress import Row
from liepool.runs.summary import read_summary
from liepool.shots.outcomes import shots_for
from liepool.simulators.workbench import Simulator
from liepool.system.errors import DamagedFile, InputError, as_path, concerning
from liepool.system.files import TemporaryFolder, checksum, parse_number, read_own_text, write_csv

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SUMMARY, TRACE, ANSATZ = "summary.json", "trace.csv", "ansatz.csv"
STEPS, CIRCUIT = "steps.npz", "circuit.qasm"
POOL, POOL_OF_BLOCKS = "run_pool.txt", "run_pool.json"
FIRST_INTEGRALS = "first_integrals.fcidump"
"""Of a run that optimises its orbitals: the Hamiltonian in those that it began with."""
WAY_OUT = "the command that made the run rebuilds it from its checkpoint"


@dataclass(frozen=True)
class Run:
    """A finished run, as `run` and `load_run` give it."""

    folder: Path
    """Where its files are."""
    summary: dict[str, Any]
    """The contents of `summary.json`."""
    _temporary: TemporaryFolder | None = field(default=None, repr=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return (run_in, (self._temporary, self.summary)) if self._temporary else (Run, (self.folder, self.summary))

    @property
    def energy(self) -> float:
        """The final energy, without penalties."""
        return float(self.summary["energy"])

    @property
    def error(self) -> float | None:
        """The energy less the exact one; None where that is not known."""
        return self.summary["error"]

    @property
    def trace(self) -> "pd.DataFrame":
        """One row for the reference, then one for each step or iteration."""
        import pandas as pd

        columns = _columns(rows := read_trace(self))
        table = pd.DataFrame([row[: len(columns)] for row in rows], columns=columns)
        may_be_empty = {"error", "electrons", "spin_squared", "truncation_error"} & {*columns}
        return table.astype(dict.fromkeys(may_be_empty, float))

    @property
    def ansatz(self) -> list[Rotation]:
        """Rows `(P, angle)`, applied first to last to the reference as `exp(+i·angle·P)`."""
        return _read_ansatz(self)

    @cached_property
    def shots(self) -> int:
        """Of one energy of the final state, to a standard error of 1.6e-3, as `liepool shots` gives them."""
        with concerning(self.folder):
            simulator, angles = replay(self)
            return shots_for(simulator.shot_variance(angles))

    def state(self) -> np.ndarray:
        """All 2^N real amplitudes of the final state, in the run's own orbitals. Bit k of an index is qubit k."""
        simulator, angles = replay(self)
        return simulator.state(angles)

    def density_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """Spin-summed, in the run's own orbitals and PySCF's convention, of shapes (n, n) and (n, n, n, n).

        `one[p, q] = ⟨q† p⟩` and `two[p, q, r, s] = ⟨p† r† s q⟩`, so with the run's `integrals.fcidump` the energy is
        `constant + Σ h_pq one[p, q] + ½ Σ (pq|rs) two[p, q, r, s]`.
        """
        one, two = self._densities
        return one.copy(), two.copy()

    def natural_occupations(self) -> np.ndarray:
        """The eigenvalues of the one-body density matrix of the active orbitals, largest first."""
        return np.linalg.eigvalsh(self._densities[0])[::-1]

    def dipole_moment(self) -> np.ndarray | None:
        """`Σ Z_A R_A − ⟨Σ r⟩` in Debye, along the geometry's axes and about its origin; None without one.

        It includes the nuclei and the frozen core.
        """
        integrals = read_problem(self).integrals
        dipole = integrals and integrals.dipole
        return dipole.moment(self._densities[0]) if dipole else None

    def plot(self, out: str | Path | None = None, against: Sequence[str] | str = ()) -> "Figure":
        """Draw how the error fell.

        Args:
            out: A PNG, PDF or SVG file to save the figure in.
            against: Columns of the trace or "total_shots", a panel each; by default CNOTs, evaluations and parameters.

        Returns:
            The Matplotlib figure.
        """
        from liepool.plots.convergence import plot_runs

        return plot_runs([self], out, [against] if isinstance(against, str) else against)

    @cached_property
    def _densities(self) -> tuple[np.ndarray, np.ndarray]:
        simulator, angles = replay(self)
        return simulator.density_matrices(angles)


def replay(run: Run) -> tuple[Simulator, np.ndarray]:
    """A simulator of its final circuit, and the angles."""
    turned = [found for rows in read_blocks(run) if (found := block_of(rows))]
    options = {"simulator": run.summary.get("simulator", "exact"), "max_determinants": run.summary.get("determinants")}
    simulator = Simulator(read_problem(run), [generator for generator, _ in turned], **options)
    return simulator, np.array([angle for _, own in turned for angle in own])


def run_in(temporary: TemporaryFolder, summary: dict[str, Any]) -> Run:
    """One that keeps its temporary folder alive, and takes the files along to another process."""
    return Run(temporary.path, summary, temporary)


def load_run(folder: str | Path) -> Run:
    """Open a finished run, of this release or of any earlier one.

    Args:
        folder: Its output folder.

    Returns:
        The run.

    Raises:
        InputError: If it is unfinished or damaged. The message says how to mend it.
    """
    folder = as_path("folder", folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: has no {SUMMARY}, so it is not the folder of a finished run")
    try:
        run = Run(folder, read_summary(folder / SUMMARY))
        # A summary that was copied by itself still opens.
        check_files(run, [name for name in (TRACE, ANSATZ) if (folder / name).exists()])
    except DamagedFile as error:
        raise DamagedFile(f"{error}; {WAY_OUT}") from None
    return run


def problem_file(run: Run) -> str:
    return stored_name(run.summary.get("molecule", {}))


def check_files(run: Run, names: Sequence[str] | None = None) -> None:
    """Raise `DamagedFile` unless these files, or else all, are those that the summary was written with."""
    readers = {TRACE: read_trace, ANSATZ: _read_ansatz, problem_file(run): read_problem}
    for name in readers if names is None else names:
        # The trace is always read, since it vouches for the summary in turn.
        if "checksums" in run.summary and name != TRACE:
            _text(run, name)
        else:
            readers[name](run)


def read_trace(run: Run) -> list[Row]:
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


def read_problem(run: Run) -> Problem:
    """In the run's final orbitals."""
    return parse_stored(_text(run, problem_file(run)), run.folder / problem_file(run))


def write_trace(folder: Path, trace: Sequence[Row]) -> None:
    columns = _columns(trace)
    write_csv(folder / TRACE, columns, (row[: len(columns)] for row in trace))


def _columns(trace: Sequence[Row]) -> tuple[str, ...]:
    is_truncated = any(row.is_replay for row in trace)
    return Row._fields if is_truncated else Row._fields[: -len(Row._field_defaults)]


def write_ansatz(folder: Path, state: State) -> None:
    write_csv(
        folder / ANSATZ, ("pauli", "angle"), itertools.chain(*rotations_of(state.generators, state.angles.tolist()))
    )


def read_blocks(run: Run) -> list[list[Rotation]]:
    rows = run.ansatz
    ends = itertools.accumulate(legacy.block_sizes(run.summary, rows), initial=0)
    return [rows[start:stop] for start, stop in itertools.pairwise(ends)]


def _read_ansatz(run: Run) -> list[Rotation]:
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


def _table(run: Run, name: str, columns: Sequence[str], optional: Collection[str] = ()) -> list[tuple[int, list[str]]]:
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


def _text(run: Run, name: str) -> str:
    text = read_own_text(run.folder / name)
    if "checksums" in run.summary and run.summary["checksums"].get(name) != checksum(text):
        raise DamagedFile(f"{run.folder / name}: is not as the run wrote it")
    return text


def _number(cell: str, path: Path, line: int) -> float:
    try:
        return parse_number(cell, f"{path}, line {line}")
    except InputError as error:
        raise DamagedFile(error) from None
