"""Everything that decides the result of a run."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from liepool.chemistry.options import Orbitals
from liepool.pools.options import PoolOptions
from liepool.solvers.methods import MAX_BATCH, METHODS, Method, MethodName
from liepool.system.settings import Settings

_PAPER = {"spin_penalty": 0.0, "inner_iterations": 40, "recycle_hessian": False, "prune": False, "kicks": 0}
_BY_GAIN = {"batch": 1, "growth": 0.03, "prune": True, "recycle_hessian": True}


class SolverSettings(Settings):
    target_error: float | None = Field(None, gt=0)
    """Stop this close to FCI, in Hartree."""
    max_evaluations: int | None = Field(None, ge=1)
    """Stop before the evaluations would pass this."""
    max_parameters: int = Field(4_000, ge=1)
    """ADAPT stops once its ansatz has this many."""
    tolerance: float = Field(1e-6, ge=0)
    """Stop when 25 iterations of NI-DUCC, or 16 steps of ADAPT, gain less than this, in Hartree."""
    skip_fci: bool = False
    """Do without FCI, and so without errors. The energy is shown beside MP2 and CCSD(T)."""
    any_spin: bool = False
    """Aim at the lowest state with these electron counts, whatever its total spin."""
    spin_penalty: float | None = Field(None, ge=0)
    """Hartree for each unit of S² above S(S + 1); estimated if not given. With 0, the energy alone meets the target."""
    orbitals: Orbitals = "canonical"
    """The SCF's, MP2's natural ones (block-adapt's default), or localised ones (the default of tups)."""
    optimise_orbitals: bool = False
    """Turn the orbitals together with the angles, which costs no gate; on for block-adapt and tups."""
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
    """ADAPT removes the blocks that gain less per CNOT than new ones would, and tUPS those that it can spare."""
    kicks: int = Field(4, ge=0, le=8)
    """How often a stalled ADAPT tries a random kick before it stops."""
    restarts: int = Field(4, ge=0, le=10_000)
    """How often tUPS starts again from other angles, at each number of layers."""


class RunSettings(SolverSettings, PoolOptions):
    method: MethodName
    """The paper's MB-ADAPT or NI-DUCC, block-adapt or tUPS for short circuits, or one of the two baselines."""
    batch: int = Field(10, ge=1, le=MAX_BATCH)
    """The generators that ADAPT adds in one step; 1 for block-adapt, qeb-adapt and --selection gain."""
    layers: int | None = Field(5, ge=1, le=1_000)
    """Of NI-DUCC or tUPS. With a target error and no layers given, tUPS grows until it is met."""

    @property
    def traits(self) -> Method:
        return METHODS[self.method]

    @property
    def holds_spin(self) -> bool:
        return not self.any_spin and self.spin_penalty != 0

    @property
    def stays_symmetric(self) -> bool:
        """Whether it only follows gradients, which generators that break a symmetry of the state never have."""
        is_kicked = self.traits.solver == "adapt" and self.kicks > 0
        return self.traits.solver in ("adapt", "layers") and not is_kicked and not self.optimise_orbitals

    @property
    def ignored(self) -> frozenset[str]:
        return self.traits.ignores

    @classmethod
    def implied_by(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Later ones win."""
        implied = super().implied_by(given)
        if given.get("preset") == "paper":
            implied |= _PAPER
        if isinstance(given.get("method"), str) and given["method"] in METHODS:
            method = METHODS[given["method"]]
            implied |= method.defaults
            if method.solver == "tups" and given.get("target_error") is not None:
                implied["layers"] = None
        if given.get("selection") == "gain":
            implied |= _BY_GAIN
        if given.get("any_spin") is True:
            implied["spin_penalty"] = 0.0
        if given.get("recycle_hessian") is False:
            implied["prune"] = False
        return implied

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.selection == "gain" and "selection" in self.ignored:
            raise ValueError("selection by gain is for mb-adapt")
        if self.layers is None and self.traits.solver == "layers":
            raise ValueError("ni-ducc needs a number of layers")
        if self.skip_fci and self.target_error:
            raise ValueError(
                "a target error is measured from FCI; without FCI, stop by evaluations, parameters or tolerance"
            )
        if self.any_spin and self.spin_penalty:
            raise ValueError("a spin penalty would keep a run from the lowest state of any spin")
        if self.prune and (not self.recycle_hessian or self.traits.selection == "coupled exchange"):
            raise ValueError("pruning needs the recycled Hessian, and is not for ceo-adapt")
        return self
