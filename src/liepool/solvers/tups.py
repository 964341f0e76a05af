"""tUPS, Burton's tiled unitary product state (arXiv 2312.09761), with restarts, growth and pruning.

The orbitals stand on a line, full and empty in turn. A layer has tiles on the pairs (0, 1), (2, 3), … and then on
(1, 2), (3, 4), … of that line. A tile is a Givens rotation of both spins, a paired double, and another Givens rotation.
With all alpha qubits before all beta ones, none has a Z chain.

A step is one optimisation. The state holds the best ansatz so far, and its `objectives` the best value before this
layer and then after each start.
"""

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.fermions import givens_rotations
from liepool.chemistry.orbitals import line_of_pairs
from liepool.pools.excitations import Excitation
from liepool.pools.qubit_excitations import qubit_excitation
from liepool.simulator.simulator import Circuit
from liepool.solvers.bfgs import minimise_bfgs
from liepool.solvers.meter import Meter
from liepool.solvers.optimiser import Minimum
from liepool.solvers.pruning import Surgery
from liepool.solvers.solver import Solver
from liepool.solvers.state import State
from liepool.solvers.stopping import StopReason, has_stalled

_ITERATIONS, _PRUNING_ITERATIONS = 1500, 300
_PATIENCE = 40  # Iterations that may gain under ten times the tolerance together.
_PRUNING_TRIALS = 12
_NEW_LAYER, _HOP = 0.1, 0.3  # The spread of random angles.
_UNTYING = 0.05  # Added to the inverse Hessian, so that tied angles can part.


class Tups(Solver):
    def first_state(self, inherited: State | None) -> State:
        if inherited:
            return super().first_state(inherited)
        n, places = self._integrals.orbitals, np.argsort(line_of_pairs(self._integrals)).tolist()
        return State(places=tuple(places[qubit // 2] + n * (qubit % 2) for qubit in range(2 * n)))

    def generators(self) -> set[Block]:
        return set(self._layer(self.first_state(None)))

    def step(self, state: State, meter: Meter) -> State:
        chance = np.random.default_rng([self._settings.seed, state.step])
        circuit, starts = meter.compile(state.generators), len(state.objectives) - 1
        if state.generators and starts <= self._settings.restarts:
            return self._restart(state, meter, circuit, chance)
        if reason := self._reason_not_to_grow(state):
            shorter = self._shortened(state, meter) if self._settings.prune else None
            return shorter or meter.next_state(stop_reason=reason)
        circuit = meter.compile([*state.generators, *self._layer(state) * (self._settings.layers or 1)])
        start = self._noise(circuit, chance, _NEW_LAYER)
        start[: len(state.angles)] = state.angles
        minimum = self._minimise(meter, circuit, start)
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        return self._advance(meter, circuit, minimum, (state.objectives[-1], minimum.objective))

    def at_target(self, state: State, meter: Meter) -> State:
        shorter = self._shortened(state, meter, to_target=True) if self._settings.prune else None
        return shorter or super().at_target(state, meter)

    def _layer(self, state: State) -> list[Block]:
        qubits, line = self._integrals.qubits, np.argsort(state.places[::2]).tolist()
        blocks = []
        for place in [*range(0, len(line) - 1, 2), *range(1, len(line) - 1, 2)]:
            p, q = sorted(line[place : place + 2])
            double = qubit_excitation(qubits, Excitation((2 * p, 2 * p + 1), (2 * q, 2 * q + 1)))
            blocks += [*givens_rotations(qubits, p, q), double, *givens_rotations(qubits, p, q)]
        return blocks

    def _reason_not_to_grow(self, state: State) -> StopReason | None:
        if self._integrals.orbitals == 1 or (state.generators and self._settings.layers):
            return "vanishing_gradient"
        if state.generators and state.objectives[0] - state.objectives[-1] < self._settings.tolerance:
            return "energy_tolerance"
        return "max_parameters" if state.trace[-1].parameters >= self._settings.max_parameters else None

    def _restart(self, state: State, meter: Meter, circuit: Circuit, chance: np.random.Generator) -> State:
        """Begin afresh and hop from the best angles, in turn. A warm start first gets its own angles optimised."""
        starts = len(state.objectives) - 1
        start = state.angles + (self._noise(circuit, chance, _HOP) if starts else 0)
        if starts % 2:
            start = self._noise(circuit, chance, _HOP)
        minimum = self._minimise(meter, circuit, start)
        best = state.objectives[-1]
        if minimum.objective is not None and (minimum.objective < best or minimum.stop_reason == "target_error"):
            return self._advance(meter, circuit, minimum, (*state.objectives, minimum.objective))
        spent = minimum.stop_reason == "max_evaluations"
        return meter.next_state(objectives=(*state.objectives, best), stop_reason="max_evaluations" if spent else None)

    def _shortened(self, state: State, meter: Meter, to_target: bool = False) -> State | None:
        """Without one more block, if the target is then still met or, with none, if that costs under the tolerance.

        The spins are free to differ from here on.
        """
        circuit = meter.compile(state.generators)
        inverse_hessian = _UNTYING * np.eye(circuit.size)
        inverse_hessian += state.inverse_hessian if state.inverse_hessian.size else 0
        merits = Surgery(circuit, state.angles, inverse_hessian).losses() / meter.cnots(circuit)
        for block in np.argsort(merits.round(12), kind="stable")[:_PRUNING_TRIALS]:
            surgery = Surgery(circuit, state.angles, inverse_hessian)
            surgery.remove(block)
            shorter, start, inverse = surgery.result(meter)
            minimum = minimise_bfgs(meter, shorter, start, inverse, _PRUNING_ITERATIONS, is_flat=self._is_flat)
            if minimum.objective is None or minimum.stop_reason == "max_evaluations":
                return None
            is_free = minimum.objective < state.objectives[-1] + self._settings.tolerance
            if minimum.stop_reason == "target_error" or (is_free and not to_target):
                return self._advance(meter, shorter, minimum, (*state.objectives[:-1], minimum.objective))
        return None

    def _minimise(self, meter: Meter, circuit: Circuit, start: np.ndarray) -> Minimum:
        """BFGS never leaves the range of its first inverse Hessian, so a singular one keeps the spins tied."""
        ties = _ties(circuit)
        inverse_hessian = (ties[:, None] == ties) / np.bincount(ties)[ties]
        return minimise_bfgs(meter, circuit, start, inverse_hessian, _ITERATIONS, is_flat=self._is_flat)

    def _is_flat(self, objectives: list[float]) -> bool:
        return has_stalled(objectives, _PATIENCE, 10 * self._settings.tolerance)

    def _noise(self, circuit: Circuit, chance: np.random.Generator, size: float) -> np.ndarray:
        noise = size * chance.normal(size=circuit.size)[_ties(circuit)]
        noise[: circuit.starts[0]] = 0.0
        return noise

    def _advance(self, meter: Meter, circuit: Circuit, minimum: Minimum, objectives: tuple[float, ...]) -> State:
        ties = _ties(circuit)
        still_tied = (ties != np.arange(len(ties))) & (abs(minimum.angles - minimum.angles[ties]) < 1e-7)
        meter.record(circuit, minimum.angles, tied=int(still_tied.sum()))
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
        if flips[k].bit_count() == 2 and flips[k] == flips[k - 1] << 1:
            ties[circuit.starts[k]] -= 1
    return ties
