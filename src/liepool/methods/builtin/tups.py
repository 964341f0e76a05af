"""tUPS, Burton's tiled unitary product state (arXiv 2312.09761), with restarts, growth and pruning.

The orbitals stand on a line, full and empty in turn. A layer has tiles on the pairs (0, 1), (2, 3), … and then on
(1, 2), (3, 4), … of that line. A tile is a Givens rotation of both spins, a paired double, and another Givens rotation.
Each of these gates is a block. The two spins' Givens rotations are *tied* to one angle.

Blocks number the spin orbitals 2p and 2p + 1, as everywhere. The state's `places` put them on the wires with all alpha
ones before all beta ones, where no gate has a Z chain.

A step is one optimisation, and does the first of these that applies:

1. Restart from other angles, `restarts` times for each number of layers, since the landscape has many minima.
2. Add a layer, if the ansatz may still grow.
3. Remove one block, with `prune`.

The state holds the best ansatz so far. `objectives[0]` is the best value before this layer, and `objectives[k]` the
best after its k-th start, so their number also counts the starts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.fermions import Excitation, givens_rotations, qubit_excitation
from liepool.methods.base import Method, Setup, Style
from liepool.methods.meter import CircuitMeter
from liepool.methods.optimisers import Minimum, minimise_bfgs
from liepool.methods.options import MethodSettings
from liepool.methods.pool_kinds import PoolKind
from liepool.methods.pruning import QuadraticModel
from liepool.methods.state import State, StopReason, has_stalled
from liepool.problems.molecular import as_molecule
from liepool.simulators.base import Circuit
from liepool.system.errors import InputError

_ITERATIONS = 1500
_PATIENCE = 40
"""Iterations that may gain less than ten times the tolerance together."""
_PRUNING_ITERATIONS = 300
_PRUNING_TRIALS = 12
# The standard deviations of random angles.
_NEW_LAYER_SPREAD = 0.1
_RESTART_SPREAD = 0.3
_UNTYING = 0.05
"""Added to the inverse Hessian, so that tied angles can part."""
_SAME_ANGLE = 1e-7
"""Angles that are still tied may differ by rounding errors."""


class Tups(Method):
    options = frozenset({"layers", "restarts", "prune", "max_parameters"})
    pool_kind = PoolKind("tiles", options=frozenset(), keeps_point_group=False, needs_molecule=True)
    size_option = "layers"
    style = Style(4, "#CC79A7", "v")
    needs_exact_simulator = True
    follows_coupling = True
    shortens_at_target = True
    takes_any_reference = False

    @classmethod
    def defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        defaults = {"prune": False, "max_parameters": 300, "orbitals": "local", "optimise_orbitals": True}
        return defaults if given.get("target_error") is None else defaults | {"layers": None}

    @classmethod
    def check_warm_start(cls, settings: MethodSettings, layers: int | None) -> None:
        if layers is not None and "layers" in settings.model_fields_set and settings.layers != layers:
            raise InputError(f"does not have {settings.layers} layers; leave --layers out to start from it")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._molecule = as_molecule(setup.problem, "tups")
        self.pools = [[]]

    def step(self, state: State, meter: CircuitMeter) -> State:
        rng = np.random.default_rng([self.settings.seed, state.step])
        starts_made = len(state.objectives) - 1
        if state.generators and starts_made <= self.settings.restarts:
            return self._restart(state, meter, starts_made, rng)
        reason = self._reason_not_to_grow(state, meter)
        if reason is None:
            return self._add_layers(state, meter, rng)
        shorter = self._remove_a_block(state, meter) if self.settings.prune else None
        return shorter or state.stopped(reason)

    def at_target(self, state: State, meter: CircuitMeter) -> State:
        shorter = self._remove_a_block(state, meter, must_meet_target=True) if self.settings.prune else None
        return shorter or super().at_target(state, meter)

    def first_state(self) -> State:
        orbitals = self.problem.qubits // 2
        place_on_line = np.argsort(self._molecule.line_of_pairs()).tolist()
        places = (place_on_line[qubit // 2] + orbitals * (qubit % 2) for qubit in range(2 * orbitals))
        return State(places=tuple(places))

    def warm_state(self, inherited: State, layers: int) -> State:
        """A warm start that had grown fewer layers than this run's gets the others, at angles of zero."""
        state = super().warm_state(inherited, layers)
        layer = self._layer(state)
        present = layers or math.ceil(len(state.generators) / max(1, len(layer)))
        missing = (self.settings.layers or 0) - present
        if not state.generators or missing <= 0:
            return state
        return replace(
            state,
            generators=(*state.generators, *layer * missing),
            angles=np.pad(state.angles, (0, missing * len(layer))),
            inverse_hessian=np.zeros((0, 0)),
        )

    def generators(self) -> set[Block]:
        return set(self._layer(self.first_state()))

    def warnings(self) -> Iterator[str]:
        orbitals = self.problem.qubits // 2
        alpha, beta = self._molecule.electrons
        if (not beta and 1 < alpha < orbitals - 1) or (alpha == orbitals and 1 < beta < orbitals - 1):
            cause = "with every orbital half full" if beta else "without beta electrons"
            yield f"{cause}, the paired doubles of tups do nothing, so it cannot leave Hartree-Fock; use another method"

    def _layer(self, state: State) -> list[Block]:
        qubits = self.problem.qubits
        line = np.argsort(state.places[::2]).tolist()
        blocks = []
        for place in [*range(0, len(line) - 1, 2), *range(1, len(line) - 1, 2)]:
            p, q = sorted(line[place : place + 2])
            paired_double = qubit_excitation(qubits, Excitation((2 * p, 2 * p + 1), (2 * q, 2 * q + 1)))
            blocks += [*givens_rotations(qubits, p, q), paired_double, *givens_rotations(qubits, p, q)]
        return blocks

    def _reason_not_to_grow(self, state: State, meter: CircuitMeter) -> StopReason | None:
        """It goes by the largest ansatz so far, so that pruning never makes room for growing again."""
        largest = max(row.parameters for row in meter.context.history)
        has_its_layers = largest and self.settings.layers
        if self.problem.qubits == 2 or has_its_layers:
            return "vanishing_gradient"
        gain_of_last_layer = state.objectives[0] - state.objectives[-1]
        if largest and gain_of_last_layer < self.settings.tolerance:
            return "energy_tolerance"
        return "max_parameters" if largest >= self.settings.max_parameters else None

    def _add_layers(self, state: State, meter: CircuitMeter, rng: np.random.Generator) -> State:
        """All of them if their number is given, and otherwise one."""
        circuit = meter.compile([*state.generators, *self._layer(state) * (self.settings.layers or 1)])
        start = _random_angles(circuit, rng, _NEW_LAYER_SPREAD)
        start[: len(state.angles)] = state.angles
        minimum = self._minimise(meter, circuit, start)
        if minimum.objective is None:
            return state.stopped("max_evaluations")
        return _advance(state, meter, circuit, minimum, (state.objectives[-1], minimum.objective))

    def _restart(self, state: State, meter: CircuitMeter, starts_made: int, rng: np.random.Generator) -> State:
        """Begin afresh and hop from the best angles, in turn. A warm start first gets its own angles optimised."""
        circuit = meter.compile(state.generators)
        hop = _random_angles(circuit, rng, _RESTART_SPREAD) if starts_made else 0
        start = state.angles + hop
        if starts_made % 2:  # The hop is drawn all the same, so that a seed keeps its angles.
            start = _random_angles(circuit, rng, _RESTART_SPREAD)

        minimum = self._minimise(meter, circuit, start)
        best = state.objectives[-1]
        if minimum.objective is not None and (minimum.objective < best or minimum.stop_reason == "target_error"):
            return _advance(state, meter, circuit, minimum, (*state.objectives, minimum.objective))
        return state.advanced(objectives=(*state.objectives, best), stop_reason=_if_out_of_budget(minimum))

    def _remove_a_block(self, state: State, meter: CircuitMeter, must_meet_target: bool = False) -> State | None:
        """One whose loss leaves the target met or, short of the target, costs less than the tolerance.

        The spins are free to differ from here on, unless that would take more parameters than the budget has.
        """
        circuit = meter.compile(state.generators)
        may_untie = len(state.generators) <= max(self.settings.max_parameters, meter.context.history[-1].parameters)
        ties = np.arange(circuit.size) if may_untie else _kept_ties(circuit, state.angles)
        inverse_hessian = _UNTYING * _projector_on(ties)
        if state.inverse_hessian.size:
            inverse_hessian += state.inverse_hessian

        # Try the blocks that are worth least for their CNOTs. Tied ones go together.
        worth = QuadraticModel(circuit, state.angles, inverse_hessian).losses() / meter.cnots(circuit)
        tie_of_block = ties[circuit.starts[0] :]
        cheapest_first = dict.fromkeys(tie_of_block[np.argsort(worth.round(12), kind="stable")])
        for tie in list(cheapest_first)[:_PRUNING_TRIALS]:
            model = QuadraticModel(circuit, state.angles, inverse_hessian)
            for block in np.flatnonzero(tie_of_block == tie).tolist():
                model.remove(block)
            shorter, start, inverse = model.result(meter)

            minimum = minimise_bfgs(meter, shorter, start, inverse, _PRUNING_ITERATIONS, is_flat=self._is_flat)
            if minimum.objective is None or minimum.stop_reason == "max_evaluations":
                return state.stopped("max_evaluations")
            costs_nothing = minimum.objective < state.objectives[-1] + self.settings.tolerance
            if minimum.stop_reason == "target_error" or (costs_nothing and not must_meet_target):
                # All move together, so that what the last layer gained stays as it was.
                change = minimum.objective - state.objectives[-1]
                return _advance(state, meter, shorter, minimum, tuple(value + change for value in state.objectives))
        return None

    def _minimise(self, meter: CircuitMeter, circuit: Circuit, start: np.ndarray) -> Minimum:
        """BFGS never leaves the range of its first inverse Hessian, so a singular one keeps the ties."""
        return minimise_bfgs(meter, circuit, start, _projector_on(_ties(circuit)), _ITERATIONS, is_flat=self._is_flat)

    def _is_flat(self, objectives: list[float]) -> bool:
        return has_stalled(objectives, _PATIENCE, 10 * self.settings.tolerance)


def _advance(
    state: State, meter: CircuitMeter, circuit: Circuit, minimum: Minimum, objectives: tuple[float, ...]
) -> State:
    independent_angles = len(set(_kept_ties(circuit, minimum.angles)))
    meter.record(circuit, minimum.angles, tied=circuit.size - independent_angles)
    return state.advanced(
        generators=circuit.generators,
        angles=minimum.angles,
        inverse_hessian=minimum.inverse_hessian,
        objectives=objectives,
        stop_reason=_if_out_of_budget(minimum),
    )


def _if_out_of_budget(minimum: Minimum) -> StopReason | None:
    return "max_evaluations" if minimum.stop_reason == "max_evaluations" else None


def _random_angles(circuit: Circuit, rng: np.random.Generator, spread: float) -> np.ndarray:
    """Tied ones are equal, and those of the orbitals are zero."""
    angles = spread * rng.normal(size=circuit.size)[_ties(circuit)]
    angles[: circuit.starts[0]] = 0.0
    return angles


def _ties(circuit: Circuit) -> np.ndarray:
    """For each angle, the first that it equals: a beta Givens rotation follows the alpha one before it."""
    ties = np.arange(circuit.size)
    flips = [generator.string.x for generator in circuit.generators]
    for k in range(1, len(flips)):
        highest_qubit = flips[k].bit_length() - 1
        is_beta_rotation = flips[k].bit_count() == 2 and highest_qubit % 2 == 1
        if is_beta_rotation and flips[k] == flips[k - 1] << 1:
            ties[circuit.starts[k]] -= 1
    return ties


def _kept_ties(circuit: Circuit, angles: np.ndarray) -> np.ndarray:
    """Those that pruning has not undone."""
    ties = _ties(circuit)
    return np.where(abs(angles - angles[ties]) < _SAME_ANGLE, ties, np.arange(len(ties)))


def _projector_on(ties: np.ndarray) -> np.ndarray:
    """On the changes of the angles that keep these ties."""
    return (ties[:, None] == ties) / np.bincount(ties)[ties]


METHOD = Tups
