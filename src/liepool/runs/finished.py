"""The public `Run`: a finished run, and all that can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from liepool.algebra.block import Rotation
from liepool.noise.options import NoiseOptions, SampleOptions
from liepool.runs.results import (
    ANSATZ,
    SUMMARY,
    TRACE,
    WAY_OUT,
    check_files,
    read_ansatz,
    read_problem,
    read_trace,
    replay,
    trace_columns,
)
from liepool.runs.summary import read_summary
from liepool.shots.outcomes import shots_for
from liepool.system.errors import DamagedFile, InputError, as_path, concerning
from liepool.system.files import TemporaryFolder

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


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

        columns = trace_columns(rows := read_trace(self))
        table = pd.DataFrame(rows)[list(columns)]
        may_be_empty = {"error", "electrons", "spin_squared", "truncation_error"} & {*columns}
        return table.astype(dict.fromkeys(may_be_empty, float))

    @property
    def ansatz(self) -> list[Rotation]:
        """Rows `(P, angle)`, applied first to last to the reference as `exp(+i·angle·P)`."""
        return read_ansatz(self)

    @cached_property
    def shots(self) -> int:
        """Of one energy of the final state, to a standard error of 1.6e-3, as `liepool shots` gives them.

        Those that a run with `shots=` has spent are `summary["shots"]`.
        """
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

    def orbital_coefficients(self) -> np.ndarray | None:
        """The final orbitals as columns, like PySCF's `mo_coeff`: the frozen ones, the active ones, and the rest.

        Its rows are the basis functions or, for an FCIDUMP, the file's orbitals. It is None for a sum of Pauli strings,
        and for a run from a release that did not keep them.
        """
        integrals = read_problem(self).integrals
        return np.hstack(integrals.coefficients) if integrals and integrals.coefficients else None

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

    def noise(
        self,
        gate_error: float | None = None,
        *,
        readout_error: float | None = None,
        calibration: Any = None,
        step: int | None = None,
        precision: float = 0.01,
        seed: int = 0,
    ) -> dict[str, Any]:
        """Simulate the circuit on a device with Pauli errors, as `liepool noise` does.

        Args:
            gate_error: The total probability of the 15 two-qubit Pauli errors after each CNOT.
            readout_error: The probability of a misread bit; by default none, or the calibration's.
            calibration: In place of `gate_error`: a Qiskit `Target` or backend, or IBM's properties or their JSON file.
            step: The `iteration` of the trace whose circuit is meant; by default the last.
            precision: The standard error that is wanted, as a share of the energy's rise.
            seed: The same one gives the same figures.

        Returns:
            The energies with and without mitigation, and more, with the keys of `liepool noise --json`.
        """
        from liepool.runs.noise import NoiseStudy

        errors = {"gate_error": gate_error, "readout_error": readout_error}
        options = NoiseOptions.of_keywords(**errors, precision=precision, seed=seed)
        return NoiseStudy(self, options, calibration).report(step)

    def sample(
        self,
        shots: int,
        gate_error: float | None = None,
        *,
        readout_error: float | None = None,
        calibration: Any = None,
        plan: str | Path | Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> dict[str, int] | list[dict[str, int]]:
        """Draw the counts that a noisy device would give for the exported circuit, as `liepool sample` does.

        Args:
            shots: Their number, over all groups if there is a plan.
            gate_error: As for `noise`; by default none.
            readout_error: As for `noise`.
            calibration: As for `noise`.
            plan: The file of `liepool shots --out`, or its contents.
            seed: The same one gives the same counts.

        Returns:
            Counts as Qiskit's `get_counts` gives them, with qubit 0 on the right. With a plan, a list of them.
        """
        from liepool.runs.counts import sample

        errors = {"gate_error": gate_error, "readout_error": readout_error}
        return sample(self, SampleOptions.of_keywords(**errors, shots=shots, seed=seed), calibration, plan)

    def measure(
        self, counts: str | Path | Sequence[Mapping[str, int]], plan: str | Path | Mapping[str, Any]
    ) -> dict[str, Any]:
        """Turn a device's counts for a plan into an energy, as `liepool measure` does.

        Args:
            counts: Those of each group, in the plan's order and as Qiskit's `get_counts` gives them; or their file.
            plan: The file of `liepool shots --out`, or its contents.

        Returns:
            The energy and its standard error, with and without the check, with the keys of `liepool measure --json`.
        """
        from liepool.runs.counts import measure

        return measure(self, counts, plan)

    @cached_property
    def _densities(self) -> tuple[np.ndarray, np.ndarray]:
        simulator, angles = replay(self)
        return simulator.density_matrices(angles)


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
