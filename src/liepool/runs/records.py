"""What a finished run leaves behind, and reading it back. The files must agree with each other to be believed."""

import csv
import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from liepool.algebra.block import Block, Rotation, rotations_of
from liepool.algebra.pauli import PauliString
from liepool.chemistry.dipole_file import with_dipole
from liepool.chemistry.fcidump import parse_fcidump
from liepool.chemistry.integrals import Integrals
from liepool.runs.checkpoint import final_state
from liepool.runs.summary import read_summary
from liepool.solvers.methods import METHODS
from liepool.solvers.state import Row, State
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import checksum, parse_number, read_own_text, write_csv

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from liepool.simulator.simulator import Circuit, Simulator

SUMMARY, TRACE, ANSATZ, INTEGRALS = "summary.json", "trace.csv", "ansatz.csv", "integrals.fcidump"
POOL, CIRCUIT = "run_pool.txt", "circuit.qasm"
FIRST_INTEGRALS = "first_integrals.fcidump"
"""Of a run that optimises its orbitals: the Hamiltonian in those that it began with."""
WAY_OUT = "the command that made the run rebuilds it from its checkpoint"


@dataclass(frozen=True)
class Run:
    """A finished run."""

    folder: Path
    summary: dict[str, Any]
    """The contents of `summary.json`."""

    @property
    def energy(self) -> float:
        return float(self.summary["energy"])

    @property
    def error(self) -> float | None:
        """The energy less FCI's; None where FCI was too large."""
        return self.summary["error"]

    @property
    def trace(self) -> "pd.DataFrame":
        """One row for the reference, then one for each step or iteration."""
        import pandas as pd

        return pd.DataFrame(read_trace(self), columns=Row._fields).astype({"error": float})

    @property
    def ansatz(self) -> list[Rotation]:
        """Rows `(P, angle)`, applied first to last to the Hartree-Fock determinant as `exp(+i·angle·P)`."""
        return _read_ansatz(self)

    def state(self) -> np.ndarray:
        """All 2^N real amplitudes of the final state, in the run's own orbitals. Bit k of an index is qubit k."""
        from liepool.simulator.states import whole_state

        return whole_state(*self._replay())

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
        """In Debye, along the axes of the geometry and about its origin. None for a run that has no geometry."""
        dipole = read_integrals(self).dipole
        return dipole.moment(self._densities[0]) if dipole else None

    def plot(self, out: str | Path | None = None, against: Sequence[str] = ()) -> "Figure":
        """The error against CNOTs, evaluations and parameters, or other costs; saved if `out` is given."""
        from liepool.runs.plotting import plot_runs

        return plot_runs([self], out, against)

    @cached_property
    def _densities(self) -> tuple[np.ndarray, np.ndarray]:
        from liepool.simulator.states import density_matrices

        return density_matrices(*self._replay())

    def _replay(self) -> tuple["Simulator", "Circuit", np.ndarray]:
        from liepool.simulator.assembly import assemble

        rows = [(Block(string), angle) for string, angle in self.ansatz if angle]
        generators = [generator for generator, _ in rows]
        simulator = assemble(read_integrals(self), generators)
        return simulator, simulator.compile(generators), np.array([angle for _, angle in rows])


def load_run(folder: str | Path) -> Run:
    """Open the output folder of a finished run. A damaged one is refused, with the way to mend it."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: has no {SUMMARY}, so it is not the folder of a finished run")
    try:
        run = Run(folder, read_summary(folder / SUMMARY))
        # A summary that was copied by itself still opens.
        check_files(run, [name for name in (TRACE, ANSATZ) if (folder / name).exists()])
    except DamagedFile as error:
        raise DamagedFile(f"{error}; {WAY_OUT}") from None
    return run


def check_files(run: Run, names: Sequence[str] = (TRACE, ANSATZ, INTEGRALS)) -> None:
    """Raise `DamagedFile` unless these files are those that the summary was written with."""
    readers = {TRACE: read_trace, ANSATZ: _read_ansatz, INTEGRALS: read_integrals}
    for name in names:
        # The trace is always read, since it vouches for the summary in turn.
        if "checksums" in run.summary and name != TRACE:
            _text(run, name)
        else:
            readers[name](run)


def read_trace(run: Run) -> list[Row]:
    path, rows = run.folder / TRACE, []
    for number, cells in _table(run, TRACE, Row._fields):
        values = [int(cell) if cell.isdecimal() else _number(cell, path, number) if cell else None for cell in cells]
        rows.append(Row._make(values))
    shared = ("energy", "error", "cnots", "parameters", "spin_squared")
    if not rows or any(getattr(rows[-1], key) != run.summary[key] for key in shared):
        raise DamagedFile(f"{path}: does not end where {SUMMARY} says")
    if any(row.iteration != number for number, row in enumerate(rows)):
        raise DamagedFile(f"{path}: lacks some of its rows")
    return rows


def read_integrals(run: Run) -> Integrals:
    return _parse_own_fcidump(_text(run, INTEGRALS), run.folder / INTEGRALS)


def read_own_fcidump(path: Path) -> Integrals:
    return _parse_own_fcidump(read_own_text(path), path)


def _parse_own_fcidump(text: str, path: Path) -> Integrals:
    """Ours end with the core energy, so one that does not was cut short."""
    try:
        if text.rsplit(maxsplit=4)[-4:] == ["0"] * 4:
            return with_dipole(parse_fcidump(text, str(path)), path, text)
    except InputError as error:
        raise DamagedFile(error) from None
    raise DamagedFile(f"{path}: is cut short")


def write_trace(folder: Path, trace: Sequence[Row]) -> None:
    write_csv(folder / TRACE, Row._fields, trace)


def write_ansatz(folder: Path, state: State) -> None:
    write_csv(
        folder / ANSATZ, ("pauli", "angle"), itertools.chain(*rotations_of(state.generators, state.angles.tolist()))
    )


def _read_ansatz(run: Run) -> list[Rotation]:
    path, qubits, rows = run.folder / ANSATZ, run.summary["qubits"], []
    for number, (letters, angle) in _table(run, ANSATZ, ("pauli", "angle")):
        if len(letters) != qubits or set(letters) - set("IXYZ"):
            raise DamagedFile(f"{path}, line {number}: expected a Pauli string of {qubits} letters")
        rows.append((PauliString.parse(letters), _number(angle, path, number)))
    if "checksums" not in run.summary and not _is_whole_without_checksum(run, rows):
        raise DamagedFile(f"{path}: is not the ansatz that {SUMMARY} describes")
    return rows


def _is_whole_without_checksum(run: Run, rows: list[Rotation]) -> bool:
    """Format 1 has none. Its checkpoint knows the ansatz, and failing that the summary knows its length."""
    if (run.folder / TRACE).exists() and (state := final_state(run.folder, read_trace(run)[-1])):
        one_by_one = [replace(block, classes=(c,)) for block in state.generators for c in block.classes]
        return rows == list(itertools.chain(*rotations_of(one_by_one, state.angles.tolist())))
    if METHODS[run.summary["settings"]["method"]].pool == "excitations":
        rows = [(string, angle) for string, angle in rows if string.z == string.x & -string.x]  # One an excitation.
    return len(rows) == run.summary["parameters"] and _text(run, ANSATZ).endswith("\n")


def _table(run: Run, name: str, columns: Sequence[str]) -> list[tuple[int, list[str]]]:
    """The cells of each row below the header, with its line number."""
    rows = [(number, row) for number, row in enumerate(csv.reader(io.StringIO(_text(run, name))), 1) if row]
    if not rows or rows[0][1] != list(columns):
        raise DamagedFile(f"{run.folder / name}: does not begin with its header")
    for number, row in rows:
        if len(row) != len(columns):
            raise DamagedFile(f"{run.folder / name}, line {number}: should have {len(columns)} cells")
    return rows[1:]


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
