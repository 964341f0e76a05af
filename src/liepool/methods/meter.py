"""A method's access to the simulator during one step. It counts what a device would pay, and keeps the journal.

| measurement | evaluations, as the paper counts | energies, by the parameter-shift rule |
| ----------- | -------------------------------- | ------------------------------------- |
| an energy, or samples of the state | 1 | 1 |
| an energy with its gradient in n angles | 1 | 1 + 2n |
| n gradients of a pool, of a trial circuit or of block-ADAPT's scan | n | 2n |
| the curvatures of that scan, at k positions | k | k |

Root K also needs its overlap with each of the K states below, so its energies and gradients cost K + 1 times as much.

Every method is charged here. A user's function has `user.meter.Meter` in between, which only translates. A run with
`--shots` has the `ShotMeter`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import Layout, shares
from liepool.methods import journal as labels
from liepool.methods.journal import Journal
from liepool.methods.state import StopReason
from liepool.simulators.base import (
    Circuit,
    Energies,
    Evaluation,
    Flips,
    Forecast,
    PastEnergy,
    Precision,
    Sampling,
    ScanningBlocks,
    SimulatorCore,
    capability,
)


class BudgetSpent(BaseException):
    """The next measurement would pass a budget. It is no `Exception`, so that no user's handler takes it."""


class Counts(NamedTuple):
    evaluations: int = 0
    shift_evaluations: int = 0
    shots: int = 0


class RunContext(Protocol):
    """The run around a method. It holds the simulator, writes the trace, and alone knows the exact energy."""

    is_approximate: bool
    """Whether values have an uncertainty, which is least near the angles that a circuit was compiled for."""
    precision: Precision
    lower_states: int
    """Whose overlaps are part of the objective."""
    is_at_limit: bool
    """Whether the simulator could not give that precision for the last circuit that was recorded."""

    @property
    def simulator(self) -> SimulatorCore: ...

    @property
    def history(self) -> Sequence[PastEnergy]:
        """One for each row of the trace."""

    def make_room_for(self, generators: Sequence[Block], pool: Sequence[Block]) -> bool:
        """Get ready for generators from outside the method's `pools`. If true, circuits must be compiled again."""

    def local_model(self, circuit: Circuit, anchor: np.ndarray, expected: np.ndarray) -> Circuit:
        """See `simulators.base.Modelling`."""

    def record(self, circuit: Circuit, angles: np.ndarray, counts: Counts, tied: int) -> None: ...

    def inspect(self, circuit: Circuit, angles: np.ndarray) -> None:
        """Set `is_at_limit` from a circuit that gets no row."""

    def is_on_target(self, circuit: Circuit, angles: np.ndarray, found: Energies | Evaluation) -> bool:
        """Whether a state that was just measured meets the target, so that an optimiser can stop there."""


class CircuitMeter:
    def __init__(
        self, context: RunContext, journal: Journal, counts: Counts, max_evaluations: int | None, layout: Layout
    ) -> None:
        self.context = context
        self.journal = journal
        self.counts = counts
        self.layout = layout
        """By which the method prices its gates."""
        self.spent_budget: StopReason | None = None
        """The one for which it has refused a measurement."""
        self._max_evaluations = max_evaluations

    @property
    def orbital_pairs(self) -> list[tuple[int, int]]:
        return self.context.simulator.orbital_pairs

    # Free of charge.

    def compile(
        self, generators: Sequence[Block], expected: np.ndarray | None = None, precision: float | None = None
    ) -> Circuit:
        """`expected` tells about how large each angle will be.

        An approximate simulator prepares itself for those angles, for example by choosing the determinants to keep.
        """
        circuit = self.context.simulator.compile(generators)
        if expected is None or not self.context.is_approximate:
            return circuit
        precision = self.context.precision.current if precision is None else precision
        return circuit._replace(forecast=Forecast(circuit.generators, expected.copy(), precision))

    def shortened(self, circuit: Circuit, generators: Sequence[Block], kept: np.ndarray) -> Circuit:
        """Some of a circuit's generators, which have the `kept` angles. The energies of the two can be compared."""
        forecast = circuit.forecast and circuit.forecast._replace(kept=kept)
        return self.compile(generators)._replace(forecast=forecast)

    def cnots(self, circuit: Circuit) -> np.ndarray:
        """The CNOTs of each generator."""
        return np.array(shares(circuit.generators, self.layout))

    def record(self, circuit: Circuit, angles: np.ndarray, tied: int = 0) -> None:
        """Add a row to the trace. `tied` angles only repeat another, and count as no parameters."""
        self.context.record(circuit, angles, self.counts, tied)

    def energies_for_the_record(self, circuit: Circuit, angles: np.ndarray) -> Energies:
        """Without a charge, so they may only decide to stop, or check a simulator's model."""
        simulator = self.context.simulator
        found = self.journal.recall(labels.ENERGIES, angles, lambda: simulator.energies(circuit, angles))
        return Energies(*found.tolist())

    # Measurements.

    def energies(self, circuit: Circuit, angles: np.ndarray, with_gradients_price: bool = False) -> Energies:
        """`with_gradients_price` is for an optimiser's evaluation whose gradient goes unused, and is not simulated."""
        self._charge(1, 1 + 2 * len(angles) if with_gradients_price else 1)
        return self.energies_for_the_record(circuit, angles)

    def evaluate(self, circuit: Circuit, angles: np.ndarray, may_end_run: bool = False) -> Evaluation:
        """With `may_end_run`, a state that meets the target gets zeros for its gradient. The charge is the same."""
        self._charge(1, 1 + 2 * len(angles))
        if may_end_run:
            energies = self.energies_for_the_record(circuit, angles)
            if self.context.is_on_target(circuit, angles, energies):
                return Evaluation(energies.energy, energies.objective, np.zeros(len(angles)), energies.uncertainty)
        simulator = self.context.simulator
        found = self.journal.recall(labels.EVALUATION, angles, lambda: np.hstack(simulator.evaluate(circuit, angles)))
        return Evaluation(float(found[0]), float(found[1]), found[2:-1], float(found[-1]))

    def pool_gradients(
        self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block], count: int | None = None
    ) -> np.ndarray:
        """`∂E/∂θ = ⟨ψ|[H, iP]|ψ⟩` of each generator P. `count` is that of their angles, if any has several."""
        count = len(pool) if count is None else count
        self._charge(count, 2 * count)
        simulator = self.context.simulator
        return self.journal.recall(count, angles, lambda: simulator.pool_gradients(circuit, angles, pool))

    def trial_gradient(self, circuit: Circuit, angles: np.ndarray, count: int) -> np.ndarray:
        """The gradient of a circuit that is only being tried out. `count` of its entries are charged as a pool's."""
        self._charge(count, 2 * count)
        simulator = self.context.simulator
        return self.journal.recall(labels.TRIAL_GRADIENT, angles, lambda: simulator.evaluate(circuit, angles).gradient)

    def class_sums(self, circuit: Circuit, angles: np.ndarray, positions: Sequence[int], flips: Flips) -> np.ndarray:
        """`ScanningBlocks.class_sums`, as one row.

        All curvatures follow from the probabilities of the determinants, so they cost one sampling at each position.
        The gradients are not paid for yet. A method may see them only through `reveal`.
        """
        self._charge(len(positions), len(positions), of_objective=False)
        simulator = capability(self.context.simulator, ScanningBlocks)
        return self.journal.recall(
            labels.CLASS_SUMS, angles, lambda: simulator.class_sums(circuit, angles, positions, flips).ravel()
        )

    def reveal(self, gradients: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The wanted ones, charged as a pool's, and zeros for the others."""
        count = int(wanted.sum())
        self._charge(count, 2 * count)
        return np.where(wanted, gradients, 0.0)

    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most so many basis states, as rows of `f2.words`, and their probabilities."""
        self._charge(1, 1, of_objective=False)
        simulator = capability(self.context.simulator, Sampling)

        def measure() -> np.ndarray:
            states, weights = simulator.likeliest(circuit, angles, count)
            # The journal holds doubles, which have room for half a word.
            return np.concatenate([[len(weights)], weights, states.view(np.uint32).ravel()])

        found = self.journal.recall(labels.LIKELIEST, angles, measure)
        weights, half_words = np.split(found[1:], [int(found[0])])
        words = half_words.astype(np.uint32).view(np.int64)
        return words.reshape(len(weights), -1 if len(weights) else 1), weights

    def _charge(self, evaluations: int, shift_evaluations: int, of_objective: bool = True) -> None:
        circuits = 1 + self.context.lower_states if of_objective else 1
        evaluations, shift_evaluations = circuits * evaluations, circuits * shift_evaluations
        total = self.counts.evaluations + evaluations
        if self._max_evaluations is not None and total > self._max_evaluations:
            self.spent_budget = "max_evaluations"
            raise BudgetSpent
        self.counts = Counts(total, self.counts.shift_evaluations + shift_evaluations, self.counts.shots)
