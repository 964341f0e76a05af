"""What a run leaves behind, and reading it back."""

import csv
import io
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from liepool.algebra.pauli import PauliString
from liepool.solvers.state import Row, State
from liepool.system.errors import InputError
from liepool.system.files import parse_number, read_json, read_text, write_csv

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
SUMMARY, TRACE, ANSATZ, INTEGRALS = "summary.json", "trace.csv", "ansatz.csv", "integrals.fcidump"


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
        import pandas as pd

        return pd.read_csv(io.StringIO(read_text(self.folder / TRACE)), float_precision="round_trip")

    @property
    def ansatz(self) -> list[tuple[PauliString, float]]:
        """Rows `(P, angle)`, applied first to last to the Hartree-Fock determinant as `exp(+i·angle·P)`."""
        rows = []
        for number, row in enumerate(csv.DictReader(read_text(self.folder / ANSATZ).splitlines(), restval=""), 2):
            place, text = f"{self.folder / ANSATZ}, line {number}", row.get("pauli", "")
            if len(text) != self.summary["qubits"] or set(text) - set("IXYZ"):
                raise InputError(f"{place}: expected a Pauli string of {self.summary['qubits']} letters")
            rows.append((PauliString.parse(text), parse_number(row.get("angle", ""), place)))
        return rows


def load_run(folder: str | Path) -> Run:
    """Open the output folder of a finished run."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: has no {SUMMARY}, so it is not the folder of a finished run")
    return Run(folder, read_json(folder / SUMMARY, FORMAT))


def write_trace(folder: Path, trace: list[Row] | tuple[Row, ...]) -> None:
    write_csv(folder / TRACE, Row._fields, trace)


def write_ansatz(folder: Path, state: State) -> None:
    rows = [
        (string, coefficient * angle)
        for generator, angle in zip(state.generators, state.angles.tolist(), strict=True)
        for string, coefficient in generator.terms()
    ]
    write_csv(folder / ANSATZ, ("pauli", "angle"), rows)


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("liepool", "numpy", "scipy", "numba", "pyscf")}
    return {"python": platform.python_version(), **libraries}
