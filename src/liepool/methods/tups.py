"""tUPS, Burton's tiled unitary product state (arXiv 2312.09761), with restarts, growth and pruning.

The orbitals stand on a line, full and empty in turn. A layer has tiles on the pairs (0, 1), (2, 3), … and then on
(1, 2), (3, 4), … of that line. A tile is a Givens rotation of both spins, a paired double, and another Givens rotation.
With all alpha qubits before all beta ones, none has a Z chain.

A step is one optimisation. The state holds the best ansatz so far, and its `objectives` the best value before this
layer and then after each start. Pruning comes last, and never gives growth a reason to begin again.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.fermions import Excitation, givens_rotations, qubit_excitation
from liepool.methods.base import Solver
from liepool.methods.meter import Meter
from liepool.methods.optimisers import Minimum, minimise_bfgs
from liepool.methods.pruning import QuadraticModel
from liepool.methods.state import State, StopReason, has_stalled
from liepool.problems.molecular import as_molecule
from liepool.simulators.base import Circuit

_ITERATIONS, _PRUNING_ITERATIONS = 1500, 300
_PATIENCE = 40  # Iterations that may gain under ten times the tolerance together.
_PRUNING_TRIALS = 12
_NEW_LAYER, _HOP = 0.1, 0.3  # The spread of random angles.
_UNTYING = 0.05  # Added to the inverse Hessian, so that tied angles can part.


class Tups(Solver):
    def first_state(self, inherited: State | None) -> State:
        if inherited:
            return super().first_state(inherited)
        n, places = self._problem.qubits // 2, np.argsort(as_molecule(self._problem, "tups").line_of_pairs()).tolist()
        return State(places=tuple(places[qubit // 2] + n * (qubit % 2) for qubit in range(2 * n)))

    def with_layers(self, state: State, first: int) -> State:
        """A warm start that had grown fewer layers than this run's gets the others, at angles of zero."""
        layer = self._layer(state)
        missing = (self._settings.layers or 0) - (first or math.ceil(len(state.generators) / max(1, len(layer))))
        if not state.generators or missing <= 0:
            return state
        angles, nothing = np.pad(state.angles, (0, missing * len(layer))), np.zeros((0, 0))
        return replace(state, generators=(*state.generators, *layer * missing), angles=angles, inverse_hessian=nothing)

    def warnings(self) -> Iterator[str]:
        n, (alpha, beta) = self._problem.qubits // 2, as_molecule(self._problem, "tups").electrons
        if (not beta and 1 < alpha < n - 1) or (alpha == n and 1 < beta < n - 1):
            cause = "with every orbital half full" if beta else "without beta electrons"
            yield f"{cause}, the paired doubles of tups do nothing, so it cannot leave Hartree-Fock; use another method"

    def generators(self) -> set[Block]:
        return set(self._layer(self.first_state(None)))

    def step(self, state: State, meter: Meter) -> State:
        rng = np.random.default_rng([self._settings.seed, state.step])
        circuit, starts = meter.compile(state.generators), len(state.objectives) - 1
        if state.generators and starts <= self._settings.restarts:
            return self._restart(state, meter, circuit, rng)
        if reason := self._reason_not_to_grow(state):
            shorter = self._shortened(state, meter) if self._settings.prune else None
            return shorter or meter.next_state(stop_reason=reason)
        circuit = meter.compile([*state.generators, *self._layer(state) * (self._settings.layers or 1)])
        start = self._noise(circuit, rng, _NEW_LAYER)
        start[: len(state.angles)] = state.angles
        minimum = self._minimise(meter, circuit, start)
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        return self._advance(meter, circuit, minimum, (state.objectives[-1], minimum.objective))

    def at_target(self, state: State, meter: Meter) -> State:
        shorter = self._shortened(state, meter, to_target=True) if self._settings.prune else None
        return shorter or super().at_target(state, meter)

    def _layer(self, state: State) -> list[Block]:
        qubits, line = self._problem.qubits, np.argsort(state.places[::2]).tolist()
        blocks = []
        for place in [*range(0, len(line) - 1, 2), *range(1, len(line) - 1, 2)]:
            p, q = sorted(line[place : place + 2])
            double = qubit_excitation(qubits, Excitation((2 * p, 2 * p + 1), (2 * q, 2 * q + 1)))
            blocks += [*givens_rotations(qubits, p, q), double, *givens_rotations(qubits, p, q)]
        return blocks

    def _reason_not_to_grow(self, state: State) -> StopReason | None:
        largest = max(row.parameters for row in state.trace)
        if self._problem.qubits == 2 or (largest and self._settings.layers):
            return "vanishing_gradient"
        if largest and state.objectives[0] - state.objectives[-1] < self._settings.tolerance:
            return "energy_tolerance"
        return "max_parameters" if largest >= self._settings.max_parameters else None

    def _restart(self, state: State, meter: Meter, circuit: Circuit, rng: np.random.Generator) -> State:
        """Begin afresh and hop from the best angles, in turn. A warm start first gets its own angles optimised."""
        starts = len(state.objectives) - 1
        start = state.angles + (self._noise(circuit, rng, _HOP) if starts else 0)
        if starts % 2:
            start = self._noise(circuit, rng, _HOP)
        minimum = self._minimise(meter, circuit, start)
        best = state.objectives[-1]
        if minimum.objective is not None and (minimum.objective < best or minimum.stop_reason == "target_error"):
            return self._advance(meter, circuit, minimum, (*state.objectives, minimum.objective))
        spent = minimum.stop_reason == "max_evaluations"
        return meter.next_state(objectives=(*state.objectives, best), stop_reason="max_evaluations" if spent else None)

    def _shortened(self, state: State, meter: Meter, to_target: bool = False) -> State | None:
        """Without one more block, if the target is then still met or, with none, if that costs under the tolerance.

        The spins are free to differ from here on, unless that would take more parameters than the budget has.
        """
        circuit = meter.compile(state.generators)
        has_room = len(state.generators) <= max(self._settings.max_parameters, state.trace[-1].parameters)
        ties = np.arange(circuit.size) if has_room else _kept_ties(circuit, state.angles)
        inverse_hessian = _UNTYING * _tying(ties)
        inverse_hessian += state.inverse_hessian if state.inverse_hessian.size else 0
        merits = QuadraticModel(circuit, state.angles, inverse_hessian).losses() / meter.cnots(circuit)
        own = ties[circuit.starts[0] :]
        for tie in list(dict.fromkeys(own[np.argsort(merits.round(12), kind="stable")]))[:_PRUNING_TRIALS]:
            model = QuadraticModel(circuit, state.angles, inverse_hessian)
            for block in np.flatnonzero(own == tie).tolist():
                model.remove(block)
            shorter, start, inverse = model.result(meter)
            minimum = minimise_bfgs(meter, shorter, start, inverse, _PRUNING_ITERATIONS, is_flat=self._is_flat)
            if minimum.objective is None or minimum.stop_reason == "max_evaluations":
                return meter.next_state(stop_reason="max_evaluations")
            is_free = minimum.objective < state.objectives[-1] + self._settings.tolerance
            if minimum.stop_reason == "target_error" or (is_free and not to_target):
                # All move together, so that what the last layer gained stays as it was.
                change = minimum.objective - state.objectives[-1]
                return self._advance(meter, shorter, minimum, tuple(value + change for value in state.objectives))
        return None

    def _minimise(self, meter: Meter, circuit: Circuit, start: np.ndarray) -> Minimum:
        return minimise_bfgs(meter, circuit, start, _tying(_ties(circuit)), _ITERATIONS, is_flat=self._is_flat)

    def _is_flat(self, objectives: list[float]) -> bool:
        return has_stalled(objectives, _PATIENCE, 10 * self._settings.tolerance)

    def _noise(self, circuit: Circuit, rng: np.random.Generator, size: float) -> np.ndarray:
        noise = size * rng.normal(size=circuit.size)[_ties(circuit)]
        noise[: circuit.starts[0]] = 0.0
        return noise

    def _advance(self, meter: Meter, circuit: Circuit, minimum: Minimum, objectives: tuple[float, ...]) -> State:
        meter.record(circuit, minimum.angles, tied=circuit.size - len(set(_kept_ties(circuit, minimum.angles))))
        return meter.next_state(
            generators=circuit.generators,
            angles=minimum.angles,
            inverse_hessian=minimum.inverse_hessian,
            objectives=objectives,
            stop_reason="max_evaluations" if minimum.stop_reason == "max_evaluations" else None,
        )


def _ties(circuit: Circuit) -> np.ndarray:
    """For each angle, the first that it equals: a beta Givens rotation follows the alpha one before it."""
    ties, flips = np.arange(circuit.size), [generator.string.x for generator in circuit.generators]
    for k in range(1, len(flips)):
        is_beta = flips[k].bit_count() == 2 and flips[k].bit_length() % 2 == 0
        if is_beta and flips[k] == flips[k - 1] << 1:
            ties[circuit.starts[k]] -= 1
    return ties


def _kept_ties(circuit: Circuit, angles: np.ndarray) -> np.ndarray:
    ties = _ties(circuit)
    return np.where(abs(angles - angles[ties]) < 1e-7, ties, np.arange(len(ties)))


def _tying(ties: np.ndarray) -> np.ndarray:
    """BFGS never leaves the range of its first inverse Hessian, so this singular one keeps the ties."""
    return (ties[:, None] == ties) / np.bincount(ties)[ties]
