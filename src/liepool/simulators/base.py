"""What a simulator is: it turns a circuit and its angles into the numbers that a device would measure.

Every simulator has the small `SimulatorCore`. The other protocols here are optional capabilities, which a caller tests
for with `isinstance`. To add a simulator, make a folder beside this file with an `entry.py` (see `Entry` in
`choice.py`), and name it in `execution.SIMULATORS`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.determinants import spin_squared_of
from liepool.problems.base import Problem
from liepool.system.errors import InputError


class Objective(NamedTuple):
    """What is minimised, `E + w·(S² − S(S + 1)) + the penalties on particle numbers`, and over which angles."""

    spin_weight: float = 0.0
    rotates_orbitals: bool = False
    rough_gradients: bool = False
    """Whether gradients that are good to about 1e-7 will do."""
    holds_counts: bool = True
    """Whether other electron counts are penalised."""
    particle_weight: float = 0.0

    def diagonal_penalty(self, problem: Problem, flips: Sequence[int]) -> np.ndarray:
        """The part that depends on the alpha and the beta count alone, for a state in the span of these flips."""
        if problem.electrons is None:
            return np.zeros((1, 1))
        alpha, beta = problem.electrons
        table = np.zeros((problem.qubits // 2 + 1,) * 2)
        table -= self.spin_weight * spin_squared_of(alpha - beta)
        if self.holds_counts:
            table += problem.count_penalty(flips)
        return table


class LowerStates(NamedTuple):
    """The roots φ_j below the one that is sought. They add `weight · Σ_j |⟨φ_j|ψ⟩|²` to the objective."""

    states: np.ndarray
    """The basis states that any of them has, as rows of `f2.words`."""
    amplitudes: np.ndarray
    """A row for each root."""
    energies: np.ndarray
    weight: float


class Forecast(NamedTuple):
    """Where an optimisation is expected to go, so that one approximation can serve all of it."""

    generators: tuple[Block, ...]
    angles: np.ndarray
    """About how large each will be."""
    precision: float
    """The error in the energy that would not mislead the optimiser."""
    kept: np.ndarray | None = None
    """Which of these angles the circuit still has, if it has been pruned since."""


class Circuit(NamedTuple):
    """Generators that are applied first to last to the reference."""

    generators: tuple[Block, ...]
    starts: np.ndarray
    """Where each generator's angles start among all the angles, and then where they end."""
    plan: Any
    """Whatever the simulator has prepared to apply them."""
    forecast: Forecast | None = None

    @property
    def size(self) -> int:
        """The number of angles."""
        return int(self.starts[-1])


class Energies(NamedTuple):
    energy: float
    objective: float
    """The energy plus the penalties on what the problem conserves."""
    uncertainty: float = 0.0
    """The order of magnitude of their error."""


class Evaluation(NamedTuple):
    """`Energies`, with the objective's gradient."""

    energy: float
    objective: float
    gradient: np.ndarray
    uncertainty: float = 0.0


class Observation(NamedTuple):
    """What a row of the trace shows."""

    energy: float
    electrons: float | None = None
    """⟨N⟩, also of the particles that a sum of Pauli strings conserves."""
    spin_squared: float | None = None
    uncertainty: float | None = None
    """From `refine`: how far the energy may be from the circuit's true one; infinite if there is no estimate."""
    basis_states: int | None = None
    """From `refine`: how many it was computed on."""
    is_at_limit: bool = False
    """Whether the simulator lacked the room for the precision that the forecast asked for."""
    overlap: float | None = None
    """`Σ_j |⟨φ_j|ψ⟩|²` over the `LowerStates`, if there are any."""


class SimulatorCore(Protocol):
    """A vector of angles has one for each of `orbital_pairs`, and then those of the circuit.

    Every answer depends on the arguments alone, which is what lets a run resume exactly.
    """

    orbital_pairs: list[tuple[int, int]]
    """The orbitals that are rotated into each other, if the objective asks for that."""

    def compile(self, generators: Sequence[Block]) -> Circuit: ...

    def energies(self, circuit: Circuit, angles: np.ndarray) -> Energies: ...

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation: ...

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        """The objective's gradient for each angle of each generator of the pool, if it were applied last."""

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation: ...


class Precision(NamedTuple):
    """The errors in the energy that a simulator allows itself at one point of a run. An exact one's are zero."""

    current: float = 0.0
    """It follows the run's recent gains. The built-in methods use it, since they optimise anew at each step."""
    steady: float = 0.0
    """For users' methods, of whose steps nothing is known. It is near `finest` from the start."""
    finest: float = 0.0
    """What `current` falls to as the run converges, unless a refinement shows that it must be finer still."""


class PastEnergy(NamedTuple):
    """A row of a run's trace, as far as a simulator may know it."""

    energy: float
    parameters: int
    uncertainty: float | None
    """None unless the row is from `refine`, and repeats the circuit of the row before."""


@runtime_checkable
class Approximating(Protocol):
    """Its values are only good enough to steer by. They are best near the angles of a circuit's `forecast`."""

    def precision(self, history: Sequence[PastEnergy], target_error: float | None) -> Precision: ...

    def margin(self, history: Sequence[PastEnergy], target_error: float) -> float:
        """How far within the target an energy should be, for `refine` to be worth its cost."""

    def hidden_gain(self, circuit: Circuit, angles: np.ndarray) -> float:
        """A rough guess of how much nearer to a target `refine` would put a state than `observe` does."""

    def refine(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        """`observe` as well as it can be had, with its uncertainty. Only this decides whether a target is met."""


@runtime_checkable
class Modelling(Protocol):
    def local_model(
        self,
        circuit: Circuit,
        anchor: np.ndarray,
        expected: np.ndarray,
        history: Sequence[PastEnergy],
        target_error: float | None,
    ) -> Circuit:
        """The same circuit, whose energies and gradients are then cheap, and exact only at the `anchor`."""


@runtime_checkable
class Deflating(Protocol):
    def keep_away_from(self, lower: LowerStates) -> None:
        """Add their overlaps to the objective. It is called on every rank, before any circuit."""


@runtime_checkable
class Sampling(Protocol):
    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most so many basis states, as rows of `f2.words`, and their probabilities, which are the largest."""


@runtime_checkable
class HoldingState(Protocol):
    def amplitudes(self, circuit: Circuit, angles: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Of basis states given as rows of `f2.words`, in the orbitals that the simulator began with."""

    def density_matrices(self, circuit: Circuit, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a molecule: spin-summed, as PySCF's `make_rdm12` gives them."""


class Estimates(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    """The standard error of each."""


class Experiment(Protocol):
    """The circuits behind one answer."""

    @property
    def shots(self) -> int:
        """Of all of them. They pass what was asked for only if that would leave some circuit too few."""

    @property
    def spread(self) -> float:
        """A classical guess of `√(shots · Σ (scale·error)²)`, which is the same for any shots."""


@runtime_checkable
class Estimating(Protocol):
    """It answers from a finite number of shots. An experiment is planned first, so that its price is known.

    Its shots are shared out so that `Σ (scale·error)²` is least. `spent` is the shots that the run has used before,
    which tells one measurement from all others, and so decides its random numbers.
    """

    def energy_experiment(self, shots: int) -> Experiment:
        """For the objective."""

    def gradient_experiment(self, circuit: Circuit, scales: np.ndarray, shots: int) -> Experiment: ...

    def pool_experiment(self, pool: Sequence[Block], scales: np.ndarray, shots: int) -> Experiment: ...

    def estimate(self, experiment: Experiment, circuit: Circuit, angles: np.ndarray, spent: int) -> Estimates: ...

    def sample(self, circuit: Circuit, angles: np.ndarray, shots: int, spent: int) -> tuple[np.ndarray, np.ndarray]:
        """The basis states that came, as integers, and how often."""


class Flips(NamedTuple):
    """Sets of qubits to flip. Bit k of a basis state's *bin* is its parity under the flip's mask k."""

    flips: tuple[int, ...]
    masks: tuple[tuple[int, ...], ...]


@runtime_checkable
class ScanningBlocks(Protocol):
    def class_sums(self, circuit: Circuit, angles: np.ndarray, positions: Sequence[int], flips: Flips) -> np.ndarray:
        """A gradient and a curvature for each bin of each flip, if it were put before each of these generators.

        For P with a Y on the flip's first qubit, the gradient is `2 Σ_i ⟨λ|iP|i⟩·ψ_i` over the bin's determinants i,
        and the curvature an estimate of ∂²E/∂θ² from the diagonal of H.
        The positions are given last first, and the shape is (positions, flips, bins, 2).
        """


def capability(simulator: SimulatorCore, protocol: Any) -> Any:
    """The simulator, for a caller that cannot do without this protocol."""
    if not isinstance(simulator, protocol):
        raise InputError(f"this simulator lacks the capability {protocol.__name__}; use --simulator exact")
    return simulator


def largest(sizes: np.ndarray, count: int) -> np.ndarray:
    """The places of at most so many of the largest. Equal ones stay or go together, so their order does not matter."""
    if len(sizes) <= count:
        return np.flatnonzero(sizes > 0)
    largest_left_out = np.partition(sizes, -count - 1)[-count - 1]
    return np.flatnonzero(sizes > largest_left_out)
