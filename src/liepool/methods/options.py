"""The settings that a method can read. They are also the options of `liepool run` and the keys of a campaign."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from liepool.chemistry.options import Orbitals
from liepool.circuits.coupling import as_coupling
from liepool.noise.options import MAX_GATE_ERROR
from liepool.pools.options import CONSTRUCTION_OPTIONS, PoolOptions
from liepool.problems.options import ExactMethod
from liepool.simulators.execution import SimulatorOptions
from liepool.system.settings import Settings

MAX_BATCH = 10_000
MAX_STEP_FACTOR = 2**20
MAX_BUDGET = 10**15
"""Shots. A double still counts so many exactly."""


class Tuning(Settings):
    """Each of these is read only by the methods that name it in their `options`."""

    max_parameters: int = Field(4_000, ge=1)
    """Stop once the ansatz has this many. For fermionic-adapt the default is 30,000, and for tups 300."""
    selection: Literal["gradient", "gain"] = "gradient"
    """MB-ADAPT ranks by gradient, or by estimated energy gain per CNOT, which gives the shortest circuits."""
    growth: float = Field(0.0, ge=0, le=1)
    """ADAPT's batch grows with the ansatz, at about this fraction of it."""
    tetris: bool = False
    """The generators of one ADAPT step act on disjoint qubits."""
    inner_iterations: int = Field(6, ge=1)
    """The most optimiser iterations in one ADAPT step; 100 for a sum of Pauli strings."""
    step_factor: float | None = Field(None, ge=1, le=MAX_STEP_FACTOR)
    """MB-ADAPT and block-ADAPT optimise less in a step; by default max(1, 2^((m − 16)/2)) for m sector qubits."""
    surrogate: bool | None = None
    """Block-ADAPT optimises on a cheap model of the energy; by default from 19 sector qubits on, with `auto`."""
    gate_error: float | None = Field(None, ge=0, le=MAX_GATE_ERROR)
    """The error of each CNOT, in shots that the symmetries check. Block-ADAPT builds for it; --shots runs under it."""
    recycle_hessian: bool = True
    """ADAPT optimises with BFGS from the last step's inverse Hessian, not with a fresh L-BFGS-B."""
    prune: bool = True
    """ADAPT removes the blocks that gain less per CNOT than new ones would, and tUPS those that it can spare."""
    kicks: int = Field(4, ge=0, le=8)
    """How often a stalled ADAPT tries a random kick before it stops."""
    restarts: int = Field(4, ge=0, le=10_000)
    """How often tUPS starts again from other angles, at each number of layers."""
    pool_kind: Literal["strings", "qubit-excitations", "fermionic-excitations"] = "strings"
    """What `meter.pool` holds for your own method: the certified strings, or a baseline's excitations."""


class SolverSettings(Tuning, SimulatorOptions):
    target_error: float | None = Field(None, gt=0)
    """Stop this close to the exact energy, in Hartree, or in the unit of a sum's coefficients."""
    max_evaluations: int | None = Field(None, ge=1)
    """Stop before the evaluations would pass this."""
    shots: int | None = Field(None, ge=1, le=MAX_BUDGET)
    """Estimate every value from shots, with so many in all. The run ends when they are spent."""
    tolerance: float = Field(1e-6, ge=0)
    """Stop when the method's last steps together gain less; by default in units of a sum's largest coupling."""
    skip_fci: bool = False
    """Do without an exact energy, and so without errors. The energy is shown beside MP2 and CCSD(T)."""
    exact_method: ExactMethod = "auto"
    """How to get the exact energy. `auto` is FCI where that fits, and otherwise extrapolated selected CI."""
    exact_energy: float | None = None
    """A published energy to measure errors from, in place of FCI."""
    any_spin: bool = False
    """Aim at the lowest state with these electron counts, whatever its total spin."""
    spin_penalty: float | None = Field(None, ge=0)
    """Hartree per unit of S² − S(S + 1); estimated by default, but not in baselines. At 0, the target ignores spin."""
    orbitals: Orbitals = "canonical"
    """The SCF's, MP2's natural ones (block-adapt's default), or localised ones (the default of tups)."""
    optimise_orbitals: bool = False
    """Rotate the orbitals together with the angles, which costs no gate; on for block-adapt and tups."""
    coupling: Annotated[str | None, BeforeValidator(lambda given: None if given is None else as_coupling(given))] = None
    """Count CNOTs on this graph: line, grid, heavy-hex, or a file of edges `a b`. By default any two qubits meet."""


class MethodSettings(SolverSettings, PoolOptions):
    method: str
    """A built-in method, or your own function as FILE.py:NAME or MODULE:NAME."""
    options: dict[str, Any] = Field({})
    """A keyword of your own function, or a setting of a built-in method; repeat it."""
    batch: int = Field(10, ge=1, le=MAX_BATCH)
    """The generators that ADAPT adds in one step; 1 for block-adapt, qeb-adapt and --selection gain."""
    layers: int | None = Field(5, ge=1, le=1_000)
    """Of NI-DUCC or tUPS. With a target error and no layers given, tUPS grows until it is met."""


POOL_OPTIONS = CONSTRUCTION_OPTIONS | {"symmetries", "y_placement"}
METHOD_OPTIONS = frozenset(Tuning.model_fields) | {"batch", "layers"} | POOL_OPTIONS
"""Those that only some methods read. All others apply to every method."""
