"""ADAPT-VQE, one loop for every pool: measure the pool's gradients, append the best, optimise all angles."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import angle_count
from liepool.chemistry.integrals import Integrals
from liepool.simulator.simulator import Circuit
from liepool.solvers import selection
from liepool.solvers.bfgs import minimise_bfgs
from liepool.solvers.growth import Start, grown
from liepool.solvers.meter import BudgetSpent, Meter
from liepool.solvers.optimiser import Minimum, minimise
from liepool.solvers.preconditioner import Preconditioner
from liepool.solvers.pruning import prune
from liepool.solvers.solver import Solver
from liepool.solvers.state import State
from liepool.solvers.stopping import StopReason, has_stalled

_PATIENCE = 16
_DENSE_HESSIAN_LIMIT = 2_500  # Angles. Beyond, the matrix outweighs the state in memory and in checkpoints.
_PRUNING_SHARE = 0.5  # Of a step's gain. Giving back all of it could undo the step, for ever.
# Selection by gain makes its rotations compete hard for their place, which shortens circuits but takes many
# steps. From this many angles on, a step is too dear for that.
_HURRY_FROM = 256
_UNHURRIED_QUBITS = 16
_KICK_GENERATORS = 8
_KICK_SIZE = 0.1
_KICK_ITERATIONS = 200
_WARM_ITERATIONS = 50


def haste(integrals: Integrals) -> float:
    """An evaluation of a large sector is dear, so its steps hurry: twice as much for each two qubits more."""
    sector_qubits = integrals.qubits - len(integrals.symmetries)
    return max(1.0, 2 ** ((sector_qubits - _UNHURRIED_QUBITS) / 2))


class Adapt(Solver):
    @property
    def _iterations(self) -> int:
        return self._settings.inner_iterations

    @property
    def _settled(self) -> float:
        """A share of a step's gain. What the next steps will stir up anyway is not worth an evaluation."""
        return min(0.003 * haste(self._integrals) ** 2, 0.1)

    def step(self, state: State, meter: Meter) -> State:
        settings = self._settings
        if state.generators and not state.step:
            return self._settle_warm_start(state, meter)
        if angle_count(state.generators) >= settings.max_parameters:
            return meter.next_state(stop_reason="max_parameters")
        if stall := self._stall(state.objectives):
            return self._kick(state, meter, stall)
        try:
            chosen = self._choose(state, meter)
        except BudgetSpent:
            return meter.next_state(stop_reason="max_evaluations")
        start = grown(state, chosen, meter, self._scales)
        minimum = self._minimise(meter, start, self._iterations, 0.0 if settings.traits.is_baseline else self._settled)
        circuit = start.circuit
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        if settings.prune and chosen and minimum.inverse_hessian.size and minimum.stop_reason is None:
            allowance = _PRUNING_SHARE * (state.objectives[-1] - minimum.objective)
            competing = settings.selection == "gain" and len(state.generators) < _HURRY_FROM
            price = (2 if competing else 1) * chosen[-1].gain_per_cnot
            circuit, minimum = prune(meter, circuit, minimum, price, allowance)
        return self._advance(meter, circuit, minimum, state.objectives[-_PATIENCE:])

    def _settle_warm_start(self, state: State, meter: Meter) -> State:
        """A neighbour's ansatz often needs only new angles, which cost less than a look at the pool."""
        start = grown(state, [], meter, self._scales)
        circuit, minimum = start.circuit, self._minimise(meter, start, _WARM_ITERATIONS, self._settled)
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        return self._advance(meter, circuit, minimum, ())

    def _choose(self, state: State, meter: Meter) -> list[selection.Candidate]:
        gradients = functools.partial(meter.pool_gradients, meter.compile(state.generators), state.angles)
        pool, size = self._pools[state.step % len(self._pools)], len(state.generators)
        # A step measures the whole pool, so a large pool makes it dear from the start.
        basis = max(len(pool) // 3, size if size < _HURRY_FROM else 2 * size)
        batch = max(self._settings.batch, int(self._settings.growth * basis))
        rank = selection.RANKINGS[self._settings.traits.selection or self._settings.selection]
        candidates = rank(pool, gradients, self._scales, batch)
        return list(itertools.islice(selection.disjoint(candidates) if self._settings.tetris else candidates, batch))

    def _minimise(self, meter: Meter, start: Start, iterations: int, settled: float = 0.0) -> Minimum:
        if self._settings.recycle_hessian and len(start.angles) <= _DENSE_HESSIAN_LIMIT:
            minimum = minimise_bfgs(meter, start.circuit, start.angles, start.inverse_hessian(), iterations, settled)
        else:
            minimum = minimise(meter, start.circuit, start.angles, Preconditioner(start.scales), iterations)
        # The present angles are settled, but the pool may yet have a gradient.
        return minimum._replace(stop_reason=None) if minimum.stop_reason == "vanishing_gradient" else minimum

    def _stall(self, objectives: Sequence[float]) -> StopReason | None:
        # Every Y placement gets its turn before the gradient counts as gone.
        if has_stalled(objectives, len(self._pools), 1e-12):
            return "vanishing_gradient"
        if has_stalled(objectives, _PATIENCE, self._settings.tolerance):
            return "energy_tolerance"
        return None

    def _kick(self, state: State, meter: Meter, stall: StopReason) -> State:
        """Append random generators at random angles, twice as many each time. The result stands only if it is lower.

        No one generator has a gradient here, but several together can lead downhill.
        """
        chance = np.random.default_rng([self._settings.seed, state.step])
        everything = [generator for pool in self._pools for generator in pool]
        if not everything:
            return meter.next_state(stop_reason=stall)
        for attempt in range(self._settings.kicks):
            extra = [everything[k] for k in chance.integers(len(everything), size=_KICK_GENERATORS << attempt)]
            start = grown(state, [selection.Candidate(generator, 0.0) for generator in extra], meter, self._scales)
            start.angles[len(state.angles) :] = _KICK_SIZE * chance.normal(size=angle_count(extra))
            circuit = start.circuit
            minimum = self._minimise(meter, start._replace(earlier=np.zeros((0, 0))), _KICK_ITERATIONS)
            gain = -np.inf if minimum.objective is None else state.objectives[-1] - minimum.objective
            if gain > max(self._settings.tolerance, 1e-12):
                return self._advance(meter, circuit, minimum, ())
            if minimum.stop_reason == "max_evaluations":
                return meter.next_state(stop_reason="max_evaluations")
        return meter.next_state(stop_reason=stall)

    def _advance(self, meter: Meter, circuit: Circuit, minimum: Minimum, objectives: Sequence[float]) -> State:
        meter.record(circuit, minimum.angles)
        return meter.next_state(
            generators=circuit.generators,
            angles=minimum.angles,
            inverse_hessian=minimum.inverse_hessian,
            objectives=(*objectives, minimum.objective),
            stop_reason=minimum.stop_reason,
        )
