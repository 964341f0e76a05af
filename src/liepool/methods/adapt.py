"""ADAPT-VQE, one loop for every pool: measure the pool's gradients, append the best, optimise all angles."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import angle_count
from liepool.methods import selection
from liepool.methods.base import Solver
from liepool.methods.meter import BudgetSpent, Meter
from liepool.methods.optimisers import Minimum, Preconditioner, minimise, minimise_bfgs
from liepool.methods.pruning import prune
from liepool.methods.selection import Start, grown
from liepool.methods.state import State, StopReason, has_stalled
from liepool.problems.base import Problem
from liepool.simulators.base import Circuit

_PATIENCE = 16
_DENSE_HESSIAN_LIMIT = 2_500  # Angles. Beyond, the matrix outweighs the state in memory and in checkpoints.
_PRUNING_SHARE = 0.5  # Of a step's gain. Giving back all of it could undo the step, for ever.
# Selection by gain makes its rotations compete hard for their place, which shortens circuits but takes many
# steps. From this many angles on, a step is too dear for that.
_LONG_ANSATZ = 256
_TRUSTED = 0.5  # Of the gain that a model promised. A step that keeps less is taken again without it.
_SMALL_SECTOR = 16
_KICK_GENERATORS = 8
_KICK_SIZE = 0.1
_KICK_ITERATIONS = 200
_WARM_ITERATIONS = 50


def size_factor(problem: Problem) -> float:
    """An evaluation of a large sector is dear, so its steps are larger and rougher: twice for each two qubits more."""
    sector_qubits = problem.qubits - len(problem.symmetries)
    return max(1.0, 2 ** ((sector_qubits - _SMALL_SECTOR) / 2))


class Adapt(Solver):
    def _iterations(self, circuit: Circuit) -> int:
        return self._settings.inner_iterations

    @property
    def _settled(self) -> float:
        """A share of a step's gain. What the next steps will stir up anyway is not worth an evaluation."""
        share = 3e-3 if self._problem.electrons else 2e-5  # A spin model's angles are large and coupled.
        return min(share * size_factor(self._problem) ** 2, 0.1)

    @property
    def _patience(self) -> int:
        return _PATIENCE

    def step(self, state: State, meter: Meter) -> State:
        settings = self._settings
        if state.generators and not state.step:
            return self._settle_warm_start(state, meter)
        if angle_count(state.generators) >= settings.max_parameters:
            return meter.next_state(stop_reason="max_parameters")
        if stall := self._stall(state.objectives, meter):
            return self._kick(state, meter, stall)
        try:
            chosen = self._choose(state, meter)
        except BudgetSpent:
            return meter.next_state(stop_reason="max_evaluations")
        start = grown(state, chosen, meter, self._scales)
        circuit, minimum = self._on_a_model(state, meter, start, chosen) or self._optimise(state, meter, start, chosen)
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        return self._advance(meter, circuit, minimum, state.objectives[-_PATIENCE:])

    def _on_a_model(
        self, state: State, meter: Meter, start: Start, chosen: Sequence[selection.Candidate]
    ) -> tuple[Circuit, Minimum] | None:
        """`_optimise` on a model of the simulator. None if there is none, or if it has misled."""
        if not (model := meter.modelled(start.circuit, start.angles, start.expected)):
            return None
        circuit, minimum = self._optimise(state, meter, start._replace(circuit=model), chosen)
        if minimum.objective is None:
            return None
        before, after = state.objectives[-1], meter.exact_objective(circuit, minimum.angles)
        if before - after <= _TRUSTED * (before - minimum.objective):
            return None
        # Only the exact row can tell that the target is met.
        reason = None if minimum.stop_reason == "target_error" else minimum.stop_reason
        return circuit, minimum._replace(objective=after, stop_reason=reason)

    def _optimise(
        self, state: State, meter: Meter, start: Start, chosen: Sequence[selection.Candidate]
    ) -> tuple[Circuit, Minimum]:
        """Minimise, and then prune."""
        settings, iterations = self._settings, self._iterations(start.circuit)
        minimum = self._minimise(meter, start, iterations, 0.0 if settings.traits.is_baseline else self._settled)
        can_prune = settings.prune and chosen and minimum.inverse_hessian.size and minimum.stop_reason is None
        if minimum.objective is None or not can_prune:
            return start.circuit, minimum
        allowance = _PRUNING_SHARE * (state.objectives[-1] - minimum.objective)
        competing = settings.selection == "gain" and len(state.generators) < _LONG_ANSATZ
        return prune(meter, start.circuit, minimum, (2 if competing else 1) * chosen[-1].gain_per_cnot, allowance)

    def _settle_warm_start(self, state: State, meter: Meter) -> State:
        """A neighbour's ansatz often needs only new angles, which cost less than a look at the pool."""
        start = grown(state, [], meter, self._scales)
        circuit, minimum = start.circuit, self._minimise(meter, start, _WARM_ITERATIONS, self._settled)
        if minimum.objective is None:
            return meter.next_state(stop_reason="max_evaluations")
        return self._advance(meter, circuit, minimum, ())

    def _choose(self, state: State, meter: Meter) -> list[selection.Candidate]:
        gradients = functools.partial(meter.pool_gradients, meter.compile(state.generators, state.angles), state.angles)
        batch = self._batch(state)
        candidates = self._ranking()(self._pools[state.step % len(self._pools)], gradients, self._scales, batch)
        return list(itertools.islice(selection.disjoint(candidates) if self._settings.tetris else candidates, batch))

    def _batch(self, state: State) -> int:
        pool, size = self._pools[state.step % len(self._pools)], len(state.generators)
        # A step measures the whole pool, so a large pool makes it dear from the start.
        basis = max(len(pool) // 3, size if size < _LONG_ANSATZ else 2 * size)
        return max(self._settings.batch, int(self._settings.growth * basis))

    def _ranking(self) -> selection.Ranking:
        if self._settings.selection == "gain" and self.keeps_to_pool:
            return selection.by_gain
        return selection.RANKINGS[self._settings.traits.selection or self._settings.selection]

    def _minimise(self, meter: Meter, start: Start, iterations: int, settled: float = 0.0) -> Minimum:
        if self._settings.recycle_hessian and len(start.angles) <= _DENSE_HESSIAN_LIMIT:
            minimum = minimise_bfgs(meter, start.circuit, start.angles, start.inverse_hessian(), iterations, settled)
        else:
            minimum = minimise(meter, start.circuit, start.angles, Preconditioner(start.scales), iterations)
        # The present angles are settled, but the pool may yet have a gradient.
        return minimum._replace(stop_reason=None) if minimum.stop_reason == "vanishing_gradient" else minimum

    def _stall(self, objectives: Sequence[float], meter: Meter) -> StopReason | None:
        # Every Y placement gets its turn before the gradient counts as gone. A new truncation may raise the energy.
        turns = len(self._pools)
        if has_stalled(objectives, turns, 1e-12) and (meter.is_exact or np.ptp(objectives[-turns - 1 :]) < 1e-10):
            return "vanishing_gradient"
        if has_stalled(objectives, self._patience, self._settings.tolerance):
            return "energy_tolerance"
        return None

    def _kick(self, state: State, meter: Meter, stall: StopReason) -> State:
        """Append random generators at random angles, twice as many each time. The result stands only if it is lower.

        No one generator has a gradient here, but several together can lead downhill.
        """
        rng = np.random.default_rng([self._settings.seed, state.step])
        everything = [generator for pool in self._pools for generator in pool]
        if not everything or state.is_cramped:  # A full tape would not turn the random gates, and the circuit would.
            return meter.next_state(stop_reason=stall)
        to_beat = state.objectives[-1] - max(self._settings.tolerance, 1e-12)
        if not meter.is_exact:  # A luckier truncation must not pass for a gain, or the kicks would never end.
            to_beat = min(to_beat, min(row.energy for row in state.trace) - meter.finest_precision)
        for attempt in range(self._settings.kicks):
            extra = [everything[k] for k in rng.integers(len(everything), size=_KICK_GENERATORS << attempt)]
            start = grown(state, [selection.Candidate(generator, 0.0) for generator in extra], meter, self._scales)
            start.angles[len(state.angles) :] = _KICK_SIZE * rng.normal(size=angle_count(extra))
            circuit = meter.compile(start.circuit.generators, start.angles)
            minimum = self._minimise(meter, start._replace(circuit=circuit, earlier=np.zeros((0, 0))), _KICK_ITERATIONS)
            if minimum.objective is not None and minimum.objective < to_beat:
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
