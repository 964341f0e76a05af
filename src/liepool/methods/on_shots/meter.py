"""The meter of a run with `--shots`. It counts evaluations as the `CircuitMeter` does, and the shots besides."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from liepool.algebra.block import Block
from liepool.circuits.costs import Layout
from liepool.methods import journal as labels
from liepool.methods.journal import Journal
from liepool.methods.meter import BudgetSpent, CircuitMeter, Counts, RunContext
from liepool.simulators.base import Circuit, Energies, Estimates, Estimating, Experiment, capability


class Price(NamedTuple):
    """Of some gradients, in shots. Both are zero if symmetry forbids them all."""

    fewest: int
    """That their circuits can be run with."""
    per_precision: float
    """A guess, for each unit of `Pace.precision`."""

    @classmethod
    def of(cls, smallest: Experiment, values: int) -> Self:
        return cls(smallest.shots, smallest.spread**2 / max(1, values))

    def at(self, precision: float) -> int:
        return max(self.fewest, int(precision * self.per_precision))


class ShotMeter(CircuitMeter):
    """Each measurement is given its shots. It takes more only if its circuits need them, and never passes the budget.

    `scales` say how much the error of each value matters: the shots minimise `Σ (scale·error)²`.
    """

    def __init__(
        self,
        context: RunContext,
        journal: Journal,
        counts: Counts,
        max_evaluations: int | None,
        layout: Layout,
        budget: int,
    ) -> None:
        super().__init__(context, journal, counts, max_evaluations, layout)
        self.budget = budget

    @property
    def shots_left(self) -> int:
        return max(0, self.budget - self.counts.shots)

    def pool_price(self, pool: Sequence[Block], scales: np.ndarray) -> Price:
        return Price.of(self._simulator.pool_experiment(pool, scales, 0), len(scales))

    def gradient_price(self, circuit: Circuit, scales: np.ndarray) -> Price:
        return Price.of(self._simulator.gradient_experiment(circuit, scales, 0), len(scales))

    def estimate_energy(self, circuit: Circuit, angles: np.ndarray, shots: int, evaluations: int = 1) -> Estimates:
        """Of the objective. Beside a gradient, it is no evaluation of its own."""
        experiment = self._simulator.energy_experiment(shots)
        return self._run(labels.ENERGIES, experiment, circuit, angles, Counts(evaluations, 1))

    def estimate_gradient(self, circuit: Circuit, angles: np.ndarray, scales: np.ndarray, shots: int) -> Estimates:
        experiment = self._simulator.gradient_experiment(circuit, scales, shots)
        return self._run(labels.EVALUATION, experiment, circuit, angles, Counts(1, 2 * len(angles)))

    def estimate_pool(
        self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block], scales: np.ndarray, shots: int
    ) -> Estimates:
        experiment = self._simulator.pool_experiment(pool, scales, shots)
        return self._run(len(scales), experiment, circuit, angles, Counts(len(scales), 2 * len(scales)))

    def sample(self, circuit: Circuit, angles: np.ndarray, shots: int) -> dict[int, int]:
        """How often each basis state came."""
        spent = self._spend(shots, Counts(1, 1))

        def measure() -> np.ndarray:
            states, counts = self._simulator.sample(circuit, angles, shots, spent)
            # The journal holds doubles, which have room for half a word.
            return np.concatenate([states >> 32, states & 2**32 - 1, counts])

        high, low, counts = self.journal.recall(labels.LIKELIEST, angles, measure, shots).astype(int).reshape(3, -1)
        return dict(zip((high << 32 | low).tolist(), counts.tolist(), strict=True))

    def energies_for_the_record(self, circuit: Circuit, angles: np.ndarray) -> Energies:
        """A run on shots may not even stop by them."""
        return Energies(math.nan, math.nan)

    @property
    def _simulator(self) -> Estimating:
        return capability(self.context.simulator, Estimating)

    def _run(self, label: int, experiment: Experiment, circuit: Circuit, angles: np.ndarray, cost: Counts) -> Estimates:
        spent = self._spend(experiment.shots, cost)

        def measure() -> np.ndarray:
            return np.concatenate(self._simulator.estimate(experiment, circuit, angles, spent))

        return Estimates(*self.journal.recall(label, angles, measure, experiment.shots).reshape(2, -1))

    def _spend(self, shots: int, cost: Counts) -> int:
        """Returns the shots that were spent before."""
        spent = self.counts.shots
        if shots > self.shots_left:
            self.spent_budget = "shots"
            raise BudgetSpent
        self._charge(cost.evaluations, cost.shift_evaluations)
        self.counts = self.counts._replace(shots=spent + shots)
        return spent
