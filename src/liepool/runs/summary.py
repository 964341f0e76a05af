"""`summary.json`: what a finished run reached, what it cost, and every reason to doubt it."""

import math
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, Field

from liepool.chemistry.determinants import has_spin, spin_squared_of
from liepool.methods.lookup import checked_name
from liepool.methods.state import StopReason
from liepool.problems.exact import CHEMICAL_ACCURACY
from liepool.problems.options import is_molecule
from liepool.runs.stopping import BUDGETS
from liepool.system import VERSION
from liepool.system.files import read_json
from liepool.system.settings import validated

FORMAT = 8
_MAX_OVERLAP = 0.01


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pyscf")}
    return {"python": platform.python_version(), "liepool": VERSION, **libraries}


class Species(BaseModel):
    """Qubits on which a sum of Pauli strings conserves the number of ones, and that number in the reference."""

    qubits: list[int]
    number: int


class Summary(BaseModel):
    format: int = FORMAT
    molecule: dict[str, Any] = {}
    """The description of the problem."""
    energy: float
    hf_energy: float
    """The reference's."""
    fci_energy: float | None
    """The exact energy, of any kind of problem."""
    exact_method: Literal["fci", "selected-ci", "given"] | None = None
    exact_uncertainty: float | None = None
    irrep: str | None = None
    root: int | None = None
    """These two are of a chosen state."""
    lower_energies: list[float] = []
    """Of the runs of the roots below."""
    overlap: float | None = None
    """The sum of the squared overlaps with those."""
    overlap_weight: float = 0.0
    reference: str | None = None
    any_spin_energy: float | None = None
    """The lowest FCI energy at these electron counts, whatever its total spin."""
    mp2_energy: float | None = None
    ccsd_t_energy: float | None = None
    """These two only where there is no FCI."""
    error: float | None
    qubits: int
    sector_qubits: int
    alpha_electrons: int | None
    beta_electrons: int | None
    parameters: int
    cnots: int
    cnot_depth: int
    evaluations: int
    shift_evaluations: int
    shots: int | None = None
    """That a run with `--shots` has spent."""
    electrons: float | None
    spin_squared: float | None
    spin_weight: float = 0.0
    particles: list[Species] = []
    particle_weight: float = 0.0
    energy_unit: float = 1.0
    """That the defaults and the warnings count in: a Hartree, or a sum's largest coupling."""
    fidelity: float | None
    simulator: str = "exact"
    determinants: int | None = None
    max_determinants: int | None = None
    is_cramped: bool = False
    """Whether that bound limited the run's last step."""
    truncation_error: float | None = 0.0
    """An estimate of how far `energy` may be from that of the circuit; None if too much was lost to give one."""
    stop_reason: StopReason
    pool_size: int
    pool_is_complete: bool | None = None
    """Of block-ADAPT, which certifies its own."""
    settings: dict[str, Any]
    chosen_settings: list[str] = []
    execution: dict[str, Any]
    seconds: float
    versions: dict[str, str] = Field(default_factory=_versions)
    qubit_places: list[int] = []
    """The qubit of each spin orbital at the end of the exported circuit, where that is not its own number."""
    qubit_syndromes: list[int] = []
    """Of a run that knows the gate error: for each qubit, a bit for each symmetry that its circuits were chosen for."""
    block_sizes: list[int] = []
    """How many rows of `ansatz.csv` each block has."""
    inputs: dict[str, Any] = {}
    """A copy of the folder's record."""
    checksums: dict[str, str] = {}

    def doubts(self) -> Iterator[str]:
        """Every way in which the final state is known not to be the one that was asked for."""
        yield from self._wrong_numbers()
        yield from self._wrong_root()
        yield from self._truncation()
        unit, error = self.energy_unit, self.error
        if error is None:
            return
        if (
            self.settings.get("exact_energy") is not None
            and not self.root
            and error < -(self.truncation_error or 0.0) - 1e-6 * unit
        ):
            yield f"it ends {-error:.1e} below the given exact energy, which cannot be right"
        target = self.settings.get("target_error")
        if self.root or self.energy < self.hf_energy - 1e-9 * unit:
            wanted_error = min(CHEMICAL_ACCURACY * unit, target or math.inf)
        else:  # It has not moved at all.
            wanted_error = target or 1e-6 * unit
        uncertainty = self.exact_uncertainty or 0.0
        if self.root and error < -wanted_error - uncertainty:
            yield f"it ends {-error:.1e} below root {self.root}, since the runs of the lower roots are too rough"
        if self.stop_reason != "target_error" and error > wanted_error + uncertainty:
            endings = dict.fromkeys(BUDGETS, "ran out of its budget") | {
                "finished": "ended",
                "gate_error": "stopped for its gate error",
            }
            ending = endings.get(self.stop_reason, "stalled")
            exact = "above the exact energy"
            if is_molecule(self.molecule):
                exact = "Ha above selected CI" if self.exact_method == "selected-ci" else "Ha above FCI"
            overlap = "" if self.fidelity is None else f", with a squared overlap of {self.fidelity:.2f}"
            yield f"the run {ending} {error:.1e} {exact}{overlap}"

    def _wrong_numbers(self) -> Iterator[str]:
        alpha, beta = self.alpha_electrons or 0, self.beta_electrons or 0
        wanted, name = alpha + beta, "electrons"
        if self.particles:
            wanted, name = sum(species.number for species in self.particles), "particles"
        if self.electrons is not None and abs(self.electrons - wanted) > 0.05:
            yield f"the final state has {self.electrons:.3f} {name}, not {wanted}"
        if self.spin_squared is not None and not has_spin(self.spin_squared, alpha - beta):
            right = spin_squared_of(alpha - beta)
            yield f"the final state has the wrong spin: ⟨S²⟩ is {self.spin_squared:.2f}, not {right:g}"

    def _wrong_root(self) -> Iterator[str]:
        if (self.overlap or 0.0) > _MAX_OVERLAP:
            yield f"the final state has a squared overlap of {self.overlap:.2f} with the runs below it"
        if self.energy < max(self.lower_energies, default=-math.inf) - CHEMICAL_ACCURACY * self.energy_unit:
            yield "it ends below the run of a lower root, so that one missed its state, and the roots are out of order"

    def _truncation(self) -> Iterator[str]:
        if self.stop_reason == "target_error":
            return
        if self.truncation_error is None:
            yield (
                f"{self.max_determinants:,} determinants do not hold this state: so much of it is lost that the energy "
                "may be far from the circuit's, there is no estimate of how far, and no target counts as met"
            )
        elif self.truncation_error > CHEMICAL_ACCURACY * self.energy_unit:
            yield (
                f"its energy is uncertain by {self.truncation_error:.1e}, since {self.determinants:,} determinants "
                "do not hold this state; a tighter --target-error or a larger --max-determinants keeps more"
            )
        if self.is_cramped:
            effect = "stalled the run" if self.stop_reason == "max_determinants" else "held back the run's last steps"
            yield (
                f"the bound of {self.max_determinants:,} determinants {effect}; "
                "go on with --extend and a larger --max-determinants"
            )


class _Method(BaseModel):
    method: Annotated[str, BeforeValidator(checked_name)]


def distance_from_state(summary: Mapping[str, Any], error: Any, spin_squared: Any, overlap: Any) -> Any:
    """The size of a row's error, or of a column's. For a chosen state it is also taken with the penalties.

    A mixture of lower and higher states may have the right energy, but not the right objective too.
    """
    penalties = summary["overlap_weight"] * overlap if summary.get("root") else 0.0
    if summary.get("root") is not None and summary["alpha_electrons"] is not None:
        own = spin_squared_of(summary["alpha_electrons"] - summary["beta_electrons"])
        penalties += summary["spin_weight"] * (spin_squared - own)
    return np.maximum(abs(error), abs(error + penalties))


def read_summary(path: Path) -> dict[str, Any]:
    """As stored, once it is seen to be whole."""
    stored = read_json(path, FORMAT)
    summary = validated(Summary, stored, path)
    validated(_Method, summary.settings, path)
    return {"versions": {}} | stored
