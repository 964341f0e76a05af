"""Everything that decides the result of a run."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from liepool.chemistry.options import Orbitals
from liepool.circuits.coupling import as_coupling
from liepool.methods.catalogue import MAX_BATCH, METHODS, Method, MethodName
from liepool.pools.options import PoolOptions
from liepool.problems.units import AS_GIVEN, Units
from liepool.simulators.execution import SimulatorOptions

_PAPER = {"spin_penalty": 0.0, "inner_iterations": 40, "recycle_hessian": False, "prune": False, "kicks": 0}
_PAULI_SUM_ITERATIONS = 100
_TARGET_A_TOLERANCE = 100  # A large coupling must not make a run give up short of its target.
_BY_GAIN = {"batch": 1, "growth": 0.03, "prune": True, "recycle_hessian": True}


class SolverSettings(SimulatorOptions):
    target_error: float | None = Field(None, gt=0)
    """Stop this close to FCI, in Hartree, or in the unit of a sum's coefficients."""
    max_evaluations: int | None = Field(None, ge=1)
    """Stop before the evaluations would pass this."""
    max_parameters: int = Field(4_000, ge=1)
    """ADAPT stops once its ansatz has this many."""
    tolerance: float = Field(1e-6, ge=0)
    """Stop when 25 iterations of NI-DUCC, or 16 of ADAPT, gain less; by default in a sum's largest coupling."""
    skip_fci: bool = False
    """Do without FCI, and so without errors. The energy is shown beside MP2 and CCSD(T)."""
    exact_energy: float | None = None
    """A published energy to measure errors from, in place of FCI."""
    any_spin: bool = False
    """Aim at the lowest state with these electron counts, whatever its total spin."""
    spin_penalty: float | None = Field(None, ge=0)
    """Hartree a unit of S² − S(S + 1); by default estimated, but none in baselines. With 0, the target ignores spin."""
    orbitals: Orbitals = "canonical"
    """The SCF's, MP2's natural ones (block-adapt's default), or localised ones (the default of tups)."""
    optimise_orbitals: bool = False
    """Turn the orbitals together with the angles, which costs no gate; on for block-adapt and tups."""
    coupling: Annotated[str | None, BeforeValidator(lambda given: None if given is None else as_coupling(given))] = None
    """Count CNOTs on this graph: line, grid, heavy-hex, or a file of edges `a b`. By default any two qubits meet."""
    selection: Literal["gradient", "gain"] = "gradient"
    """MB-ADAPT ranks by gradient, or by estimated energy gain per CNOT, which gives the shortest circuits."""
    growth: float = Field(0.0, ge=0, le=1)
    """ADAPT's batch grows with the ansatz, at about this fraction of it."""
    tetris: bool = False
    """The generators of one ADAPT step act on disjoint qubits."""
    inner_iterations: int = Field(6, ge=1)
    """The most optimiser iterations in one ADAPT step; 100 for a sum of Pauli strings."""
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
    """The paper's MB-ADAPT or NI-DUCC, block-adapt or tUPS for short circuits, or one of the four baselines."""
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
    def needs_fci(self) -> bool:
        return not self.skip_fci and self.exact_energy is None

    @property
    def stays_symmetric(self) -> bool:
        """Whether it only follows gradients, which generators that break a symmetry of the state never have."""
        is_kicked = self.traits.solver in ("adapt", "fermionic-adapt") and self.kicks > 0
        return self.traits.solver not in ("block-adapt", "tups") and not is_kicked and not self.optimise_orbitals

    @property
    def ignored(self) -> frozenset[str]:
        return self.traits.ignores

    def for_pauli_sum(self, units: Units) -> Self:
        """With its defaults: a tolerance in its own unit, and long steps, since its reference may be a poor one."""
        given = self.model_dump(exclude_unset=True)
        iterations = given.get("inner_iterations", max(self.inner_iterations, _PAULI_SUM_ITERATIONS))
        tolerance = given.get("tolerance", self.tolerance * units.unit)
        changed = self.model_copy(update={"inner_iterations": iterations, "tolerance": tolerance})
        changed.model_fields_set.intersection_update(given)
        return changed

    def reduced(self, units: Units, chosen: Collection[str]) -> Self:
        """With the stopping rules in the units that the run works in. `chosen` names what the user has set."""
        if units == AS_GIVEN:
            return self
        target = self.target_error and units.reduced(self.target_error)
        tolerance = units.reduced(self.tolerance)
        if target and "tolerance" not in chosen:
            tolerance = min(tolerance, target / _TARGET_A_TOLERANCE)
        return self.model_copy(update={"target_error": target, "tolerance": tolerance})

    def needing_molecule(self) -> list[str]:
        """Those of its choices that mean nothing for a sum of Pauli strings."""
        asked = {
            self.method: self.traits.needs_molecule,
            "--preset paper": self.preset == "paper",
            "--symmetries spin": self.symmetries == "spin",
            "--amplitudes vqe": self.amplitudes == "vqe",
            f"--orbitals {self.orbitals}": self.orbitals != "canonical",
            "--optimise-orbitals": self.optimise_orbitals,
            "--spin-penalty": bool(self.spin_penalty),
        }
        return [name for name, is_asked in asked.items() if is_asked]

    def needing_exact_simulator(self) -> str | None:
        """The first of its choices that the selected simulator cannot follow."""
        if self.traits.needs_exact_simulator:
            return self.method
        return "--optimise-orbitals" if self.optimise_orbitals else None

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
            if method.solver == "fermionic-adapt" and given.get("preset") == "paper":
                implied |= {"batch": 1, "growth": 0.0, "inner_iterations": 200}
            if method.solver == "fermionic-adapt" and str(given.get("batch")) == "1":
                implied["growth"] = 0.0
        if given.get("selection") == "gain":
            implied |= _BY_GAIN
        if given.get("any_spin") is True:
            implied["spin_penalty"] = 0.0
        if given.get("recycle_hessian") is False:
            implied["prune"] = False
        elif given.get("prune") is True:
            implied["recycle_hessian"] = True
        return implied

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.selection == "gain" and "selection" in self.ignored:
            raise ValueError("selection by gain is for mb-adapt")
        if self.layers is None and self.traits.solver == "layers":
            raise ValueError("ni-ducc needs a number of layers")
        if self.simulator == "selected" and (choice := self.needing_exact_simulator()):
            raise ValueError(f"{choice} needs the exact simulator")
        if self.skip_fci and self.target_error and self.exact_energy is None:
            raise ValueError(
                "a target error is measured from FCI; without FCI, give the exact energy, "
                "or stop by evaluations, parameters or tolerance"
            )
        if self.any_spin and self.spin_penalty:
            raise ValueError("a spin penalty would keep a run from the lowest state of any spin")
        lacks_hessian = not self.recycle_hessian and "recycle_hessian" not in self.ignored
        if self.prune and (lacks_hessian or self.traits.selection == "coupled exchange"):
            raise ValueError("pruning needs the recycled Hessian, and is not for ceo-adapt")
        return self
