"""A method's access to the simulator during one step. It counts what hardware would pay, and keeps the trace.

A solver is a function of its state and of what it measures. The journal keeps the measurements since the last step, and
feeding them to it again puts a killed run back where it was, inside an optimisation too.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.determinants import has_spin, spin_squared_of
from liepool.circuits.costs import Layout, costs, shares
from liepool.methods.settings import RunSettings
from liepool.methods.state import STALLS, Row, State
from liepool.simulators.base import Circuit, Evaluation, Flips, Observation, Outlook, Simulator
from liepool.simulators.model import Model

# Labels in the journal, where a pool's label is its size. Stored journals have −3 for sums of another shape.
_EVALUATION, _OBSERVATION = -1, -2
_SLOPES, _ENERGIES, _CONFIRMATION, _LIKELIEST, _DISTANCE, _CLASS_SUMS = range(-4, -10, -1)
_PRECISION = 0.3  # Of what the last quarter of a run has gained.
_FINEST_PRECISION = 1e-3  # Of all that it has gained, if it has no target.
_MODEL_ERROR = 0.05  # Of all that a run has gained. On H12, a guide that missed more began to mislead.
_EXPLOITED = 2.0  # Times the finest precision: a replay may lie so much above what the optimiser saw.
Slopes = Literal["always", "never", "short of the target"]


class Journal:
    def __init__(self, entries: Sequence[np.ndarray] = (), on_entry: Callable[[], None] = lambda: None) -> None:
        self.entries = list(entries)
        self._position = 0
        self._on_entry = on_entry

    def recall(self, label: int, angles: np.ndarray, measure: Callable[[], Sequence[float] | np.ndarray]) -> np.ndarray:
        """What `measure` gives: from the journal if the same thing was asked here before."""
        question = np.array([label, len(angles), np.sum(angles * np.cos(np.arange(len(angles))))])
        position, self._position = self._position, self._position + 1
        # Another processor may round the optimiser's steps differently, and another version take other ones.
        if position < len(self.entries) and abs(self.entries[position][:3] - question).max() > 1e-9:
            del self.entries[position:]
        if position == len(self.entries):
            self.entries.append(np.concatenate([question, measure()]))
            self._on_entry()
        return self.entries[position][3:].copy()


class BudgetSpent(Exception):
    """The next measurement would pass `max_evaluations`."""


class Aim(NamedTuple):
    """What a run must reach to meet its target."""

    energy: float | None = None
    """The exact one, if it is known."""
    unpaired: int | None = None
    """2S, if the problem has a spin."""
    spin_weight: float = 0.0


class Meter:
    def __init__(
        self,
        simulator: Simulator,
        settings: RunSettings,
        aim: Aim,
        layout: Layout,
        state: State,
        journal: Journal,
        on_row: Callable[[Row], None] = lambda row: None,
        guide: Simulator | None = None,
    ) -> None:
        """`guide` is a simulator that truncates, from which `modelled` makes its models."""
        self._guide = guide
        self._model: Model | None = None
        self.orbital_pairs, self.is_exact = simulator.orbital_pairs, simulator.is_exact
        self._layout = layout._replace(places=state.places)
        self.layout = self._layout if settings.traits.follows_coupling else self._layout._replace(graph=None)
        """By which the method prices its gates."""
        self._simulator, self._settings, self._aim = simulator, settings, aim
        self._state, self._journal, self._on_row = state, journal, on_row
        self._evaluations, self._shift_evaluations = state.evaluations, state.shift_evaluations
        self.trace, self._is_cramped = list(state.trace), state.is_cramped

    def compile(self, generators: Sequence[Block], expected: np.ndarray | None = None) -> Circuit:
        """`expected` tells about how large each angle will be, for a simulator that truncates."""
        if self.is_exact or expected is None:
            return self._simulator.compile(generators)
        return self._simulator.compile(generators, self._outlook(generators, expected))

    def modelled(self, circuit: Circuit, angles: np.ndarray, expected: np.ndarray) -> Circuit | None:
        """The same circuit, to be evaluated on a model around these angles. None without a guide that comes close."""
        if self._guide is None or not circuit.generators:
            return None
        circuit = circuit._replace(outlook=self._outlook(circuit.generators, expected))
        model = self._model = Model(self._simulator, self._guide, circuit, angles)
        distance = self._journal.recall(_DISTANCE, angles, lambda: [model.distance()])[0]
        allowed = _MODEL_ERROR * abs(self.trace[0].energy - self.trace[-1].energy) + 1e-9
        return circuit if distance < allowed else None

    def exact_objective(self, circuit: Circuit, angles: np.ndarray) -> float:
        """Of a modelled circuit. It is free, since a device has no model to check."""
        return float(self._journal.recall(_ENERGIES, angles, lambda: self._simulator.energies(circuit, angles))[1])

    def _outlook(self, generators: Sequence[Block], expected: np.ndarray) -> Outlook:
        precision = max(self._recent_gain() * _PRECISION, self.finest_precision) / self._distrust()
        return Outlook(tuple(generators), expected.copy(), precision)

    def shortened(self, circuit: Circuit, generators: Sequence[Block], kept: np.ndarray) -> Circuit:
        """Some of a circuit's generators, which have the `kept` angles. The energies of the two can be compared."""
        outlook = circuit.outlook and circuit.outlook._replace(kept=kept)
        return self._simulator.compile(generators)._replace(outlook=outlook)

    @property
    def finest_precision(self) -> float:
        """The least error that is asked of a simulator that truncates."""
        trace, target = self._state.trace, self._settings.target_error
        return target / 10 if target else _FINEST_PRECISION * abs(trace[0].energy - trace[-1].energy) if trace else 0.0

    def _distrust(self) -> float:
        """Each replay that shows the optimiser to have exploited its truncation makes the next ones finer."""
        pairs, allowed = itertools.pairwise(self._state.trace), _EXPLOITED * self.finest_precision
        excesses = (row.energy - before.energy for before, row in pairs if row.is_replay)
        return math.prod(min(excess / allowed, 8.0) for excess in excesses if excess > allowed > 0)

    def _recent_gain(self) -> float:
        """Over the last quarter of the rows or of the ansatz, whichever is shorter."""
        rows = [row for row in self._state.trace if not row.is_replay]
        for rows_back, row in enumerate(reversed(rows[:-1]), 1):
            if 4 * rows_back >= len(rows) - 1 or row.parameters < 0.8 * rows[-1].parameters:
                return abs(row.energy - rows[-1].energy)
        return math.inf

    def evaluate(self, circuit: Circuit, angles: np.ndarray, slopes: Slopes = "always") -> Evaluation:
        """A gradient that nobody will look at costs the same, but is not simulated, and reads zero."""
        self._charge(1, 1 + 2 * len(angles))
        simulator = self._model if self._model and circuit.outlook else self._simulator
        if slopes == "never" or (slopes == "short of the target" and self._settings.target_error):
            energies = self._journal.recall(_ENERGIES, angles, lambda: simulator.energies(circuit, angles))
            bare = Evaluation(float(energies[0]), float(energies[1]), np.zeros(len(angles)))
            if slopes == "never" or self.is_on_target(circuit, angles, bare):
                return bare
        found = self._journal.recall(_EVALUATION, angles, lambda: np.hstack(simulator.evaluate(circuit, angles)))
        return Evaluation(float(found[0]), float(found[1]), found[2:])

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        size = len(pool)
        self._charge(size, 2 * size)
        return self._journal.recall(size, angles, lambda: self._simulator.pool_gradients(circuit, angles, pool))

    def slopes(self, circuit: Circuit, angles: np.ndarray, count: int) -> np.ndarray:
        """The gradient of a circuit that is only being tried out. `count` of its slopes are charged as a pool's are."""
        self._charge(count, 2 * count)
        return self._journal.recall(_SLOPES, angles, lambda: self._simulator.evaluate(circuit, angles).gradient)

    def class_sums(self, circuit: Circuit, angles: np.ndarray, positions: Sequence[int], flips: Flips) -> np.ndarray:
        """The sums as one row. The curvatures need only samples of the state: one energy a position.

        The slopes are not paid for yet: a method may see them only through `read`.
        """
        self._charge(len(positions), len(positions))
        return self._journal.recall(
            _CLASS_SUMS, angles, lambda: self._simulator.class_sums(circuit, angles, positions, flips).ravel()
        )

    def read(self, slopes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The wanted ones, charged as a pool's slopes are, and zeros for the others."""
        self._charge(int(wanted.sum()), 2 * int(wanted.sum()))
        return np.where(wanted, slopes, 0.0)

    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Basis states and their probabilities. Sampling them is charged as one energy."""

        def measure() -> np.ndarray:
            states, weights = self._simulator.likeliest(circuit, angles, count)
            return np.concatenate([[len(weights)], weights, states.view(np.uint32).ravel()])

        self._charge(1, 1)
        found = self._journal.recall(_LIKELIEST, angles, measure)
        weights, halves = np.split(found[1:], [int(found[0])])
        return halves.astype(np.uint32).view(np.int64).reshape(len(weights), -1 if len(weights) else 1), weights

    def cnots(self, circuit: Circuit) -> np.ndarray:
        """The CNOTs of each generator."""
        return np.array(shares(circuit.generators, self.layout))

    def record(self, circuit: Circuit, angles: np.ndarray, tied: int = 0) -> Row:
        """Add a row to the trace, which is free. `tied` angles only repeat another, and count as no parameters."""
        found = self._observe(circuit, angles)
        energy, self._is_cramped = found.energy, bool(found.is_cramped)
        price = costs(circuit.generators, self._layout)
        row = Row(
            iteration=len(self.trace),
            energy=energy,
            error=None if self._aim.energy is None else energy - self._aim.energy,
            cnots=price.cnots,
            cnot_depth=price.depth,
            parameters=len(angles) - len(self.orbital_pairs) - tied,
            evaluations=self._evaluations,
            shift_evaluations=self._shift_evaluations,
            electrons=found.electrons,
            spin_squared=found.spin_squared,
        )
        self.trace.append(row)
        self._on_row(row)
        return row

    def check_room(self, circuit: Circuit, angles: np.ndarray) -> None:
        """For a step that records no row: note whether the simulator's bound has limited this circuit."""
        if not self.is_exact:
            self._is_cramped = bool(self._observe(circuit, angles).is_cramped)

    def confirmed(self, state: State) -> State:
        """With one more row, from a finer replay. It alone decides whether the target is met."""
        if not self.trace[-1].is_replay:
            circuit = self.compile(state.generators, state.angles)
            found = self._recall(_CONFIRMATION, self._simulator.confirm, circuit, state.angles)
            error = None if self._aim.energy is None else found.energy - self._aim.energy
            row = self.trace[-1]._replace(
                iteration=len(self.trace),
                energy=found.energy,
                error=error,
                electrons=found.electrons,
                spin_squared=found.spin_squared,
                truncation_error=found.truncation_error,
                determinants=int(found.determinants or 0),
            )
            self.trace.append(row)
            self._on_row(row)
        state = replace(state, trace=tuple(self.trace))
        if self.has_arrived(state):
            return replace(state, stop_reason="target_error")
        if state.stop_reason in STALLS and state.is_cramped:
            return replace(state, stop_reason="max_determinants")
        return replace(state, stop_reason=None) if state.stop_reason == "target_error" else state

    def has_arrived(self, state: State) -> bool:
        """Whether the last row meets the target."""
        last, objective = state.trace[-1], state.objectives[-1]
        if last.is_replay:
            objective += last.energy - state.trace[-2].energy
        return self.meets_target(last.energy, objective, last.spin_squared, last.truncation_error)

    def is_on_target(self, circuit: Circuit, angles: np.ndarray, found: Evaluation) -> bool:
        """Whether a state that was just evaluated meets the target."""
        if not self._is_accurate(found.energy):
            return False
        spin_squared = self._observe(circuit, angles).spin_squared if self._settings.holds_spin else None
        return self.meets_target(found.energy, found.objective, spin_squared)

    def meets_target(
        self, energy: float, objective: float, spin_squared: float | None, truncation_error: float | None = None
    ) -> bool:
        """The energy must be accurate with the number penalty too, or a leak could pass for accuracy."""
        with_leak, (_, unpaired, spin_weight) = objective, self._aim
        if unpaired is not None and spin_squared is not None:
            if self._settings.holds_spin and not has_spin(spin_squared, unpaired):
                return False
            with_leak -= spin_weight * (spin_squared - spin_squared_of(unpaired))
        return all(self._is_accurate(value, truncation_error) for value in (energy, max(energy, with_leak)))

    def _is_accurate(self, energy: float, truncation_error: float | None = None) -> bool:
        """The only place where the exact energy reaches a solver."""
        target, exact = self._settings.target_error, self._aim.energy
        if target is None or exact is None:
            return False
        return abs(energy - exact) + (self._margin() if truncation_error is None else truncation_error) <= target

    def _margin(self) -> float:
        """What a replay is expected to add to an error: what the last one did, fading, since replays are dear."""
        if self.is_exact:
            return 0.0
        for before, row in reversed(list(itertools.pairwise(self.trace))):
            if row.truncation_error is not None:
                added = max(0.0, row.energy - before.energy) + row.truncation_error
                return 1.2 * added * 0.9 ** (len(self.trace) - 1 - row.iteration)
        return (self._settings.target_error or 0.0) / 20

    def _observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        return self._recall(_OBSERVATION, self._simulator.observe, circuit, angles)

    def _recall(
        self, label: int, observe: Callable[[Circuit, np.ndarray], Observation], circuit: Circuit, angles: np.ndarray
    ) -> Observation:
        measured = self._journal.recall(label, angles, lambda: np.array(observe(circuit, angles), float)).tolist()
        return Observation(*(None if math.isnan(value) else value for value in measured))  # type: ignore[arg-type]

    def next_state(self, **changes: Any) -> State:
        counted = replace(self._state, evaluations=self._evaluations, shift_evaluations=self._shift_evaluations)
        recorded = replace(counted, step=counted.step + 1, trace=tuple(self.trace), is_cramped=self._is_cramped)
        return replace(recorded, **changes)

    def _charge(self, evaluations: int, shift_evaluations: int) -> None:
        if self._evaluations + evaluations > (self._settings.max_evaluations or np.inf):
            raise BudgetSpent
        self._evaluations += evaluations
        self._shift_evaluations += shift_evaluations
