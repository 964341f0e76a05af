"""A solver's access to the simulator during one step. It counts what hardware would pay, and keeps the trace."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.spin import has_spin, spin_squared_of
from liepool.circuits.costs import Costs, Layout, cnots, costs
from liepool.simulator.cpu.class_sums import Flips
from liepool.simulator.simulator import Circuit, Evaluation, Observation, Simulator
from liepool.solvers.journal import Journal
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import Row, State

# Labels in the journal, where a pool's label is its size.
_EVALUATION, _OBSERVATION, _CLASS_SUMS, _SLOPES, _ENERGIES = range(-1, -6, -1)
Slopes = Literal["always", "never", "short of the target"]


class BudgetSpent(Exception):
    """The next measurement would pass `max_evaluations`."""


class Meter:
    def __init__(
        self,
        simulator: Simulator,
        settings: RunSettings,
        fci_energy: float | None,
        state: State,
        journal: Journal,
        on_row: Callable[[Row], None] = lambda row: None,
    ) -> None:
        self.compile, self.orbital_pairs = simulator.compile, simulator.orbital_pairs
        self._layout = Layout(state.places, settings.traits.is_baseline)
        self._simulator, self._settings, self._fci_energy = simulator, settings, fci_energy
        self._state, self._journal, self._on_row = state, journal, on_row
        self._evaluations, self._shift_evaluations = state.evaluations, state.shift_evaluations
        self._costed: Circuit | None = None
        self._costs = Costs(0, 0)
        self.trace = list(state.trace)

    def evaluate(self, circuit: Circuit, angles: np.ndarray, slopes: Slopes = "always") -> Evaluation:
        """A gradient that nobody will look at costs the same, but is not simulated, and reads zero."""
        self._charge(1, 1 + 2 * len(angles))
        if slopes == "never" or (slopes == "short of the target" and self._settings.target_error):
            energies = self._journal.recall(_ENERGIES, angles, lambda: self._simulator.energies(circuit, angles))
            bare = Evaluation(float(energies[0]), float(energies[1]), np.zeros(len(angles)))
            if slopes == "never" or self.is_on_target(circuit, angles, bare):
                return bare
        found = self._journal.recall(_EVALUATION, angles, lambda: np.hstack(self._simulator.evaluate(circuit, angles)))
        return Evaluation(float(found[0]), float(found[1]), found[2:])

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        size = len(pool)
        self._charge(size, 2 * size)
        return self._journal.recall(size, angles, lambda: self._simulator.pool_gradients(circuit, angles, pool))

    def slopes(self, circuit: Circuit, angles: np.ndarray, count: int) -> np.ndarray:
        """The gradient of a circuit that is only being tried out. `count` of its slopes are charged as a pool's are."""
        self._charge(count, 2 * count)
        return self._journal.recall(_SLOPES, angles, lambda: self._simulator.evaluate(circuit, angles).gradient)

    def class_sums(
        self, circuit: Circuit, angles: np.ndarray, places: Sequence[int], flips: Flips, measurements: int
    ) -> np.ndarray:
        """Flattened. Each place takes so many `measurements` of a slope or a curvature, charged as a pool's are."""
        self._charge(len(places) * measurements, 2 * len(places) * measurements)
        return self._journal.recall(
            _CLASS_SUMS, angles, lambda: self._simulator.class_sums(circuit, angles, places, flips).ravel()
        )

    def cnots(self, circuit: Circuit) -> np.ndarray:
        """Of each generator."""
        return np.array([cnots(generator, self._layout) for generator in circuit.generators])

    def record(self, circuit: Circuit, angles: np.ndarray, tied: int = 0) -> Row:
        """Add a row to the trace, which is free. `tied` angles only repeat another, and count as no parameters."""
        energy, electrons, spin_squared = self._observe(circuit, angles)
        if self._costed is not circuit:
            self._costed, self._costs = circuit, costs(circuit.generators, self._layout)
        row = Row(
            iteration=len(self.trace),
            energy=energy,
            error=None if self._fci_energy is None else energy - self._fci_energy,
            cnots=self._costs.cnots,
            cnot_depth=self._costs.depth,
            parameters=len(angles) - len(self.orbital_pairs) - tied,
            evaluations=self._evaluations,
            shift_evaluations=self._shift_evaluations,
            electrons=electrons,
            spin_squared=spin_squared,
        )
        self.trace.append(row)
        self._on_row(row)
        return row

    def is_on_target(self, circuit: Circuit, angles: np.ndarray, found: Evaluation) -> bool:
        """Whether a state that was just evaluated meets the target."""
        if not self._is_accurate(found.energy):
            return False
        spin_squared = self._observe(circuit, angles).spin_squared if self._settings.holds_spin else 0.0
        return self.meets_target(found.energy, found.objective, spin_squared)

    def meets_target(self, energy: float, objective: float, spin_squared: float) -> bool:
        """The energy must be accurate with the number penalty too, or a leak could pass for accuracy."""
        simulator = self._simulator
        if self._settings.holds_spin and not has_spin(spin_squared, simulator.unpaired):
            return False
        with_leak = objective - simulator.spin_weight * (spin_squared - spin_squared_of(simulator.unpaired))
        return self._is_accurate(energy) and self._is_accurate(max(energy, with_leak))

    def _is_accurate(self, energy: float) -> bool:
        """The only place where FCI reaches a solver."""
        target, exact = self._settings.target_error, self._fci_energy
        return target is not None and exact is not None and abs(energy - exact) <= target

    def _observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        measured = self._journal.recall(_OBSERVATION, angles, lambda: self._simulator.observe(circuit, angles))
        return Observation(*measured.tolist())

    def next_state(self, **changes: Any) -> State:
        counted = replace(self._state, evaluations=self._evaluations, shift_evaluations=self._shift_evaluations)
        return replace(replace(counted, step=counted.step + 1, trace=tuple(self.trace)), **changes)

    def _charge(self, evaluations: int, shift_evaluations: int) -> None:
        if self._evaluations + evaluations > (self._settings.max_evaluations or np.inf):
            raise BudgetSpent
        self._evaluations += evaluations
        self._shift_evaluations += shift_evaluations
