"""Everything that decides the result of a run."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from liepool.pools.options import PoolOptions
from liepool.system.settings import Settings

Method = Literal["mb-adapt", "ni-ducc", "qeb-adapt", "ceo-adapt"]
STRING_METHODS = ("mb-adapt", "ni-ducc")
"""The methods that draw on a pool of Pauli strings."""
MAX_BATCH = 10_000
ADAPT_ONLY = {
    "max_parameters",
    "selection",
    "growth",
    "tetris",
    "inner_iterations",
    "recycle_hessian",
    "prune",
    "kicks",
}

# What a choice means for the settings that are not given. Later ones win.
_IMPLIED: dict[tuple[str, str | bool], dict[str, Any]] = {
    ("preset", "paper"): {"inner_iterations": 40, "recycle_hessian": False, "prune": False, "kicks": 0},
    ("method", "qeb-adapt"): {"batch": 1, "prune": False, "kicks": 0},
    ("method", "ceo-adapt"): {
        "batch": MAX_BATCH,
        "tetris": True,
        "recycle_hessian": True,
        "inner_iterations": 200,
        "prune": False,
        "kicks": 0,
    },
    ("selection", "gain"): {"batch": 1, "growth": 0.03, "prune": True, "recycle_hessian": True},
    ("recycle_hessian", False): {"prune": False},
}


class SolverSettings(Settings):
    target_error: float | None = Field(None, gt=0)
    """Stop this close to FCI, in Hartree."""
    max_evaluations: int | None = Field(None, ge=1)
    """Stop before the evaluations would pass this."""
    max_parameters: int = Field(4_000, ge=1)
    """ADAPT stops once its ansatz has this many."""
    tolerance: float = Field(1e-6, ge=0)
    """Stop when 25 iterations of NI-DUCC, or 16 steps of ADAPT, gain less than this, in Hartree."""
    selection: Literal["gradient", "gain"] = "gradient"
    """MB-ADAPT ranks by gradient, or by estimated energy gain per CNOT, which gives the shortest circuits."""
    growth: float = Field(0.0, ge=0, le=1)
    """ADAPT's batch grows with the ansatz, at about this fraction of it."""
    tetris: bool = False
    """The generators of one ADAPT step act on disjoint qubits."""
    inner_iterations: int = Field(6, ge=1)
    """The most optimiser iterations in one ADAPT step."""
    recycle_hessian: bool = True
    """ADAPT optimises with BFGS from the last step's inverse Hessian, not with a fresh L-BFGS-B."""
    prune: bool = True
    """MB-ADAPT removes the rotations that gain less per CNOT than new ones would."""
    kicks: int = Field(4, ge=0, le=8)
    """How often a stalled ADAPT tries a random kick before it stops."""


class RunSettings(SolverSettings, PoolOptions):
    method: Method
    """MB-ADAPT or NI-DUCC on a certified pool, or one of the two baselines."""
    batch: int = Field(10, ge=1, le=MAX_BATCH)
    """The generators that ADAPT adds in one step; 1 for qeb-adapt and for --selection gain."""
    layers: int = Field(5, ge=1, le=1_000)
    """Copies of the pool in the NI-DUCC ansatz."""

    @model_validator(mode="before")
    @classmethod
    def _apply_implied(cls, values: Any) -> Any:
        implied: dict[str, Any] = {}
        for (key, choice), consequences in _IMPLIED.items():
            if isinstance(values, dict) and values.get(key) == choice:
                implied |= consequences
        return implied | values if implied else values

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.selection == "gain" and self.method != "mb-adapt":
            raise ValueError("selection by gain is for mb-adapt")
        if self.prune and (not self.recycle_hessian or self.method == "ceo-adapt"):
            raise ValueError("pruning needs the recycled Hessian, and is not for ceo-adapt")
        return self
