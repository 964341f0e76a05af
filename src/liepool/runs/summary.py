"""The keys of `summary.json`."""

import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from liepool.chemistry.reference import CHEMICAL_ACCURACY
from liepool.chemistry.spin import has_spin, spin_squared_of
from liepool.solvers.methods import MethodName
from liepool.solvers.stopping import BUDGETS, StopReason
from liepool.system.files import read_json
from liepool.system.settings import validated

FORMAT = 2


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("liepool", "numpy", "scipy", "numba", "pyscf")}
    return {"python": platform.python_version(), **libraries}


class Summary(BaseModel):
    format: int = FORMAT
    molecule: dict[str, Any] = {}
    """Its description. Format 1 lacks this, `inputs` and `checksums`."""
    energy: float
    hf_energy: float
    fci_energy: float | None
    any_spin_energy: float | None = None
    """The lowest FCI energy at these electron counts, whatever its total spin."""
    mp2_energy: float | None = None
    ccsd_t_energy: float | None = None
    """These two only where there is no FCI."""
    error: float | None
    qubits: int
    sector_qubits: int
    alpha_electrons: int
    beta_electrons: int
    parameters: int
    cnots: int
    cnot_depth: int
    evaluations: int
    shift_evaluations: int
    electrons: float
    spin_squared: float
    spin_weight: float = 0.0
    fidelity: float | None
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
    """The qubit of each spin orbital in the exported circuit, where that is not its own number."""
    block_sizes: list[int] = []
    """How many rows of `ansatz.csv` each block has."""
    inputs: dict[str, Any] = {}
    """A copy of the folder's record."""
    checksums: dict[str, str] = {}

    def doubts(self) -> Iterator[str]:
        """Every way in which the final state is known not to be the one that was asked for."""
        electrons, unpaired = self.alpha_electrons + self.beta_electrons, self.alpha_electrons - self.beta_electrons
        if abs(self.electrons - electrons) > 0.05:
            yield f"the final state has {self.electrons:.3f} electrons, not {electrons}"
        if not has_spin(self.spin_squared, unpaired):
            wanted = spin_squared_of(unpaired)
            yield f"the final state has the wrong spin: ⟨S²⟩ is {self.spin_squared:.2f}, not {wanted:g}"
        if self.stop_reason != "target_error" and self.error is not None and self.error > CHEMICAL_ACCURACY:
            ending = "ran out of its budget" if self.stop_reason in BUDGETS else "stalled"
            yield f"the run {ending} {self.error:.1e} Ha above FCI, with a squared overlap of {self.fidelity or 0:.2f}"


class _Method(BaseModel):
    method: MethodName


def read_summary(path: Path) -> dict[str, Any]:
    """As stored, once it is seen to be whole."""
    stored = read_json(path, FORMAT)
    summary = validated(Summary, stored, path)
    validated(_Method, summary.settings, path)
    return {"versions": {}} | stored
