"""The keys of `summary.json`."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from liepool.solvers.methods import MethodName
from liepool.solvers.stopping import StopReason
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
    fidelity: float | None
    stop_reason: StopReason
    pool_size: int
    settings: dict[str, Any]
    chosen_settings: list[str] = []
    execution: dict[str, Any]
    seconds: float
    versions: dict[str, str] = Field(default_factory=_versions)
    inputs: dict[str, Any] = {}
    """A copy of the folder's record."""
    checksums: dict[str, str] = {}


class _Method(BaseModel):
    method: MethodName


def read_summary(path: Path) -> dict[str, Any]:
    """As stored, once it is seen to be whole."""
    stored = read_json(path, FORMAT)
    summary = validated(Summary, stored, path)
    validated(_Method, summary.settings, path)
    return {"versions": {}} | stored
