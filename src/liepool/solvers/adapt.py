"""ADAPT-VQE, one loop for every pool: measure the pool's gradients, append the best, optimise all angles."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from liepool.algebra.generator import Generator
from liepool.simulator.simulator import Circuit
from liepool.solvers import selection
from liepool.solvers.bfgs import minimise_bfgs
from liepool.solvers.meter import BudgetSpent, Meter
from liepool.solvers.optimiser import Minimum, minimise
from liepool.solvers.preconditioner import Preconditioner, Scales
from liepool.solvers.pruning import prune
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import State
from liepool.solvers.stopping import StopReason, has_stalled

_PATIENCE = 16
_DENSE_HESSIAN_LIMIT = 2_500  # Angles. Beyond, the matrix outweighs the state in memory and in checkpoints.
_PRUNING_SHARE = 0.5  # Of a step's gain. Giving back all of it could undo the step, for ever.
_SETTLED = 0.003  # Of a step's gain. What the next steps will stir up anyway is not worth an evaluation.
# Selection by gain makes its rotations compete hard for their place, which shortens circuits but takes many
# steps. From this many angles on, a step is too dear for that.
_HURRY_FROM = 256
_KICK_GENERATORS = 8
_KICK_SIZE = 0.1
_KICK_ITERATIONS = 200
_WARM_ITERATIONS = 50


class Adapt:
    def __init__(self, pools: Sequence[Sequence[Generator]], scales: Scales, settings: RunSettings) -> None:
        self._pools, self._scales, self._settings = pools, scales, settings
        self._rank = selection.RANKINGS[settings.traits.selection or settings.selection]
        self._settled = _SETTLED if settings.traits.settles_early else 0.0

    def step(self, state: State, meter: Meter) -> State:
        if state.generators and not state.step:
            return self._settle_warm_start(state, meter)
        if len(state.generators) >= self._settings.max_parameters:
            return meter.next_state(stop_reason="max_parameters")
        if stall := self._stall(state.objectives):
            return self._kick(state, meter, stall)
        try:
            chosen = self._choose(state, meter)
        except BudgetSpent:
            return meter.next_state(stop_reason="max_evaluations")
        circuit = meter.compile([*state.generators, *(g for candidate in chosen for g in candidate.generators)])
        start = np.pad(state.angles, (0, len(circuit.generators) - len(state.angles)))
        minimum = self._minimise(
            meter, circuit, start, state.inverse_hessian, self._settings.inner_iterations, self._settled
        )
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        if self._settings.prune and chosen and minimum.inverse_hessian.size and minimum.stop_reason is None:
            competing = self._settings.selection == "gain" and len(state.generators) < _HURRY_FROM
            price = (2 if competing else 1) * chosen[-1].gain_per_cnot
            allowance = _PRUNING_SHARE * (state.objectives[-1] - minimum.objective)
            circuit, minimum = prune(meter, circuit, minimum, price, allowance)
        return self._advance(meter, circuit, minimum, state.objectives[-_PATIENCE:])

    def _settle_warm_start(self, state: State, meter: Meter) -> State:
        """A neighbour's ansatz often needs only new angles, which cost less than a look at the pool."""
        circuit = meter.compile(state.generators)
        minimum = self._minimise(meter, circuit, state.angles, state.inverse_hessian, _WARM_ITERATIONS, _SETTLED)
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        return self._advance(meter, circuit, minimum, ())

    def _choose(self, state: State, meter: Meter) -> list[selection.Candidate]:
        gradients = functools.partial(meter.pool_gradients, meter.compile(state.generators), state.angles)
        pool, size = self._pools[state.step % len(self._pools)], len(state.generators)
        # A step measures the whole pool, so a large pool makes it dear from the start.
        basis = max(len(pool) // 3, size if size < _HURRY_FROM else 2 * size)
        batch = max(self._settings.batch, int(self._settings.growth * basis))
        candidates = self._rank(pool, gradients, self._scales, batch)
        return list(itertools.islice(selection.disjoint(candidates) if self._settings.tetris else candidates, batch))

    def _minimise(
        self,
        meter: Meter,
        circuit: Circuit,
        start: np.ndarray,
        earlier: np.ndarray,
        iterations: int,
        settled: float = 0.0,
    ) -> Minimum:
        scales = self._scales(circuit.generators)
        if self._settings.recycle_hessian and len(start) <= _DENSE_HESSIAN_LIMIT:
            inverse_hessian = np.diag(scales**2)
            inverse_hessian[: len(earlier), : len(earlier)] = earlier
            minimum = minimise_bfgs(meter, circuit, start, inverse_hessian, iterations, settled)
        else:
            minimum = minimise(meter, circuit, start, Preconditioner(scales), iterations)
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
            circuit = meter.compile([*state.generators, *extra])
            start = np.append(state.angles, _KICK_SIZE * chance.normal(size=len(extra)))
            minimum = self._minimise(meter, circuit, start, np.zeros((0, 0)), _KICK_ITERATIONS)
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
