"""The loop of ADAPT-VQE (Grimsley and others, Nat. Commun. 10, 3007), which all our ADAPT methods share.

One step:

1. Measure the gradient `∂E/∂θ = ⟨ψ|[H, iP]|ψ⟩` that each generator P of the pool would have at the circuit's end.
2. Append the best few at angles of zero. A method says which in `rank`, and how many in `batch_size`.
3. Optimise all angles, for a few iterations only, since the next steps will move them again.
4. Prune the generators that no longer pay for their CNOTs.

Where the energy stalls, random *kicks* try to leave the saddle point before the run stops.

On finite shots, a step appends only generators whose gradient stands out of the noise. The further the ansatz falls
short of growing by a batch, the more shots the next step gets, up to twice as many.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from liepool.algebra.block import Block, angle_count
from liepool.methods import selection
from liepool.methods.base import Method, Setup, SizeOption
from liepool.methods.growth import Start, grown
from liepool.methods.meter import BudgetSpent, CircuitMeter
from liepool.methods.on_shots.descent import descend, is_last_step, last_step, pace_of
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.on_shots.racing import significant_gradients
from liepool.methods.optimisers import MAX_DENSE_HESSIAN, Minimum, minimise_bfgs, minimise_lbfgs
from liepool.methods.options import MAX_STEP_FACTOR, MethodSettings
from liepool.methods.preconditioning import Preconditioner, Scales
from liepool.methods.pruning import prune
from liepool.methods.selection import Candidate, MeasureGradients
from liepool.methods.state import State, StopReason, has_stalled
from liepool.simulators.base import Circuit

PATIENCE = 16
"""Steps that may gain less than the tolerance together."""
_LONG_ANSATZ = 256
"""Generators. From here on a step is expensive, so the batch grows twice as fast."""
_PRUNING_SHARE = 0.5
"""Pruning may give back at most this share of a step's gain. With all of it, it could undo every step."""
WARM_START_ITERATIONS = 50
_CHEAP_SECTOR_QUBITS = 16
_ROUNDING = 1e-12
"""Of an energy. A smaller gain is none."""
_ROUNDING_IF_APPROXIMATE = 1e-10
_KICK_GENERATORS = 8
_KICK_ANGLE = 0.1
"""The standard deviation, in radians."""
_KICK_ITERATIONS = 200


class Adapt(Method):
    options = frozenset(
        {"batch", "growth", "tetris", "inner_iterations", "recycle_hessian", "prune", "kicks", "max_parameters"}
    )
    size_option: ClassVar[SizeOption] = "batch"

    def __init__(self, setup: Setup, pools: Sequence[Sequence[Block]]) -> None:
        super().__init__(setup)
        self.pools = pools
        self.scales = Scales(setup.problem)

    def step(self, state: State, meter: CircuitMeter) -> State:
        if state.generators and not state.step:
            return self._optimise_warm_start(state, meter)
        if angle_count(state.generators) >= self.settings.max_parameters:
            return state.stopped("max_parameters")
        if stall := self._stall(state.objectives, meter):
            return self._kick(state, meter, stall)

        try:
            chosen = self.choose(state, meter)
        except BudgetSpent:
            return state.stopped("max_evaluations")
        start = grown(state, chosen, meter, self.scales)

        circuit, minimum = self.optimise(state, meter, start, chosen, self.settings.inner_iterations)
        if minimum.objective is None:
            return state.stopped("max_evaluations")
        if self.does_harm(state, meter, circuit, minimum.objective):
            return self._kick(state, meter, "gate_error")
        return _advance(state, meter, circuit, minimum, state.objectives[-PATIENCE:])

    def step_on_shots(self, state: State, meter: ShotMeter) -> State:
        pool, size, iterations = self.pool_at(state), len(state.angles), self.settings.inner_iterations
        if size >= self.settings.max_parameters:
            return state.stopped("max_parameters")
        circuit, scales = meter.compile(state.generators), self.scales(state.generators)
        prices = meter.pool_price(pool, self.scales(pool)), meter.gradient_price(circuit, scales)
        if not any(price.per_precision for price in prices):  # Symmetry forbids every gradient.
            return state.stopped("vanishing_gradient")
        pace = pace_of(state, meter, *prices)
        if is_last_step(meter, sum(price.at(pace.precision) for price in prices)):
            return last_step(state, meter, scales, pace, iterations)

        batch = self.batch_size(state)
        measure = functools.partial(
            significant_gradients, meter, circuit, state.angles, self.scales, pace.precision, batch
        )
        try:
            start = grown(state, self._best(state, measure), meter, self.scales)
        except BudgetSpent:
            return last_step(state, meter, scales, pace, iterations)
        shots = meter.gradient_price(start.circuit, start.scales).at(pace.precision)
        found = descend(meter, start.circuit, start.angles, start.scales, pace, shots, iterations)

        # An angle within its error of zero only costs shots.
        kept = abs(found.angles) > (found.errors if self.settings.prune else 0.0)
        kept[: found.pace.trusted] = True
        generators = tuple(itertools.compress(start.circuit.generators, kept))
        meter.record(meter.compile(generators), found.angles[kept])

        shortfall = np.clip(1 - (len(generators) - size) / batch, 0, 1)
        pace = found.pace._replace(precision=float(pace.precision * 2**shortfall))
        return state.advanced(generators=generators, angles=found.angles[kept], pace=pace)

    # What the methods vary.

    def choose(self, state: State, meter: CircuitMeter) -> list[Candidate]:
        """The generators that this step adds."""
        circuit = meter.compile(state.generators, state.angles)
        return self._best(state, functools.partial(meter.pool_gradients, circuit, state.angles))

    def rank(self, pool: Sequence[Block], measure: MeasureGradients, batch: int) -> Iterator[Candidate]:
        """By each gradient over the square root of its curvature, which is the order of the expected gains."""
        return selection.ranked(pool, abs(measure(pool)) * self.scales(pool))

    def batch_size(self, state: State) -> int:
        """`max(batch, growth · max(n, pool/3))` for an ansatz of n generators, with n doubled once it is long."""
        size = len(state.generators)
        if size >= _LONG_ANSATZ:
            size *= 2
        # A step measures the whole pool, so a large pool makes it expensive from the start.
        size = max(size, len(self.pool_at(state)) // 3)
        return max(self.settings.batch, int(self.settings.growth * size))

    def optimise(
        self, state: State, meter: CircuitMeter, start: Start, chosen: Sequence[Candidate], iterations: int
    ) -> tuple[Circuit, Minimum]:
        """Minimise, and then prune."""
        minimum = self._minimise(meter, start, iterations, 0.0 if self.is_baseline else self.min_gain_share)
        can_prune = chosen and minimum.inverse_hessian.size and minimum.stop_reason is None
        if minimum.objective is None or not (self.settings.prune and can_prune):
            return start.circuit, minimum
        allowance = _PRUNING_SHARE * (state.objectives[-1] - minimum.objective)
        # An old generator must be worth as much for its price as the weakest newcomer promised.
        return prune(meter, start.circuit, minimum, self.prices(start.circuit, meter), chosen[-1].merit, allowance)

    def prices(self, circuit: Circuit, meter: CircuitMeter) -> np.ndarray:
        """Of each generator, in the unit of the candidates' merits."""
        return meter.cnots(circuit)

    def does_harm(self, state: State, meter: CircuitMeter, circuit: Circuit, objective: float) -> bool:
        """Whether going on to this circuit would add more noise than it gains."""
        return False

    @property
    def min_gain_share(self) -> float:
        """A step ends once an iteration promises less than this share of the step's gain. A baseline's does not."""
        return 3e-3 if self.problem.electrons else 2e-5  # A spin model's angles are large and strongly coupled.

    @property
    def patience(self) -> int:
        return PATIENCE

    def pool_at(self, state: State) -> Sequence[Block]:
        return self.pools[state.step % len(self.pools)]

    @classmethod
    def defaults_for(cls, sector_qubits: int, settings: MethodSettings) -> dict[str, Any]:
        """The `step_factor` grows as the square root of the state's size, and so of an evaluation's cost."""
        if "step_factor" not in cls.options or settings.step_factor is not None:
            return {}
        doublings = min((sector_qubits - _CHEAP_SECTOR_QUBITS) / 2, math.log2(MAX_STEP_FACTOR))
        return {"step_factor": max(1.0, 2**doublings)}

    @classmethod
    def follows_gradients(cls, settings: MethodSettings) -> bool:
        return settings.kicks == 0

    @classmethod
    def check(cls, settings: MethodSettings) -> None:
        if settings.prune and not settings.recycle_hessian:
            raise ValueError("pruning needs the recycled Hessian")

    # What they share.

    def _best(self, state: State, measure: MeasureGradients) -> list[Candidate]:
        batch = self.batch_size(state)
        candidates = self.rank(self.pool_at(state), measure, batch)
        if self.settings.tetris:
            candidates = selection.disjoint(candidates)
        return list(itertools.islice(candidates, batch))

    def _minimise(self, meter: CircuitMeter, start: Start, iterations: int, min_gain_share: float = 0.0) -> Minimum:
        circuit, angles = start.circuit, start.angles
        if self.settings.recycle_hessian and len(angles) <= MAX_DENSE_HESSIAN:
            minimum = minimise_bfgs(meter, circuit, angles, start.inverse_hessian(), iterations, min_gain_share)
        else:
            has_target = bool(self.settings.target_error)
            minimum = minimise_lbfgs(
                meter, circuit, angles, Preconditioner(start.scales), iterations, has_target=has_target
            )
        if minimum.stop_reason == "vanishing_gradient":  # Only for the present angles. The pool may yet have one.
            return minimum._replace(stop_reason=None)
        return minimum

    def _optimise_warm_start(self, state: State, meter: CircuitMeter) -> State:
        """A neighbouring geometry's ansatz often needs only new angles, which cost less than measuring the pool."""
        start = grown(state, [], meter, self.scales)
        minimum = self._minimise(meter, start, WARM_START_ITERATIONS, self.min_gain_share)
        if minimum.objective is None:
            return state.stopped("max_evaluations")
        return _advance(state, meter, start.circuit, minimum, ())

    def _stall(self, objectives: Sequence[float], meter: CircuitMeter) -> StopReason | None:
        # Every pool gets its turn before the gradient counts as gone.
        turns = len(self.pools)
        if has_stalled(objectives, turns, _ROUNDING):
            # An uncertain energy may rise by chance, which is no sign that the gradient is gone.
            is_constant = np.ptp(objectives[-turns - 1 :]) < _ROUNDING_IF_APPROXIMATE
            if is_constant or not meter.context.is_approximate:
                return "vanishing_gradient"
        if has_stalled(objectives, self.patience, self.settings.tolerance):
            return "energy_tolerance"
        return None

    def _kick(self, state: State, meter: CircuitMeter, stall: StopReason) -> State:
        """Append random generators at random angles, twice as many each time. The result stands only if it is lower.

        No single generator has a gradient here, but several together can lead downhill.
        """
        context = meter.context
        everything = [generator for pool in self.pools for generator in pool]
        if not everything or context.is_at_limit:  # A simulator at its limit could not follow the random gates.
            return state.stopped(stall)
        to_beat = state.objectives[-1] - max(self.settings.tolerance, _ROUNDING)
        if context.is_approximate:  # A lucky error must not pass for a gain, or the kicks would never end.
            to_beat = min(to_beat, min(row.energy for row in context.history) - context.precision.finest)

        rng = np.random.default_rng([self.settings.seed, state.step])
        for attempt in range(self.settings.kicks):
            extra = [everything[k] for k in rng.integers(len(everything), size=_KICK_GENERATORS * 2**attempt)]
            start = grown(state, [Candidate(generator, gain=0.0) for generator in extra], meter, self.scales)
            start.angles[len(state.angles) :] = _KICK_ANGLE * rng.normal(size=angle_count(extra))
            circuit = meter.compile(start.circuit.generators, start.angles)
            start = start._replace(circuit=circuit, earlier_inverse_hessian=np.zeros((0, 0)))

            minimum = self._minimise(meter, start, _KICK_ITERATIONS)
            if minimum.objective is not None and minimum.objective < to_beat:
                if self.does_harm(state, meter, circuit, minimum.objective):
                    return state.stopped("gate_error")  # The next kick would be twice as long.
                return _advance(state, meter, circuit, minimum, ())
            if minimum.stop_reason == "max_evaluations":
                return state.stopped("max_evaluations")
        return state.stopped(stall)


def _advance(
    state: State, meter: CircuitMeter, circuit: Circuit, minimum: Minimum, earlier_objectives: Sequence[float]
) -> State:
    meter.record(circuit, minimum.angles)
    return state.advanced(
        generators=circuit.generators,
        angles=minimum.angles,
        inverse_hessian=minimum.inverse_hessian,
        objectives=(*earlier_objectives, minimum.objective),
        stop_reason=minimum.stop_reason,
    )
