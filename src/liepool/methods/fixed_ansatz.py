"""The loop for an ansatz that is fixed from the start, which NI-DUCC and UCCSD share: optimise all angles at once.

Each iteration of L-BFGS-B is a row of the trace. A step is one run of the optimiser, which then starts afresh.

On finite shots, a step is one descent and one row, and each has more shots than the last.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from liepool.algebra.block import Block
from liepool.methods.base import Method
from liepool.methods.meter import CircuitMeter
from liepool.methods.on_shots.descent import GROWTH, ITERATIONS, descend, is_last_step, last_step, pace_of
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.optimisers import minimise_lbfgs
from liepool.methods.options import MethodSettings
from liepool.methods.preconditioning import Preconditioner, Scales
from liepool.methods.state import State, StopReason, has_stalled
from liepool.simulators.base import Evaluation

_ITERATIONS_PER_STEP = 250
"""This bounds the size of a checkpoint, which holds the measurements of one step."""
_PATIENCE = 25
"""Iterations that may gain less than the tolerance together."""
_PATIENCE_IF_APPROXIMATE = 5


def iterations_if_approximate(step: int) -> int:
    """An approximation suits only nearby angles, and the first iterations move them most. So steps begin short."""
    growth = 1.5 ** min(step, 20)  # By then it has passed the cap, and a late step would overflow.
    return min(round(2 * growth), _ITERATIONS_PER_STEP)


class FixedAnsatz(Method):
    runs_on_shots = True

    @abstractmethod
    def completed(self, state: State, layers: int) -> State:
        """With all the generators of the ansatz that this state, which has so many layers, lacks."""

    @abstractmethod
    def preconditioner(self, generators: Sequence[Block], meter: CircuitMeter) -> Preconditioner: ...

    def step(self, state: State, meter: CircuitMeter) -> State:
        context = meter.context
        start = state if state.generators else self.completed(state, layers=0)
        circuit = meter.compile(start.generators, start.angles)

        objectives = list(state.objectives)
        iterations, patience, tolerance = _ITERATIONS_PER_STEP, _PATIENCE, self.settings.tolerance
        if context.is_approximate:
            objectives = []  # Those of the last step had other errors.
            iterations, patience = iterations_if_approximate(state.step), _PATIENCE_IF_APPROXIMATE
            if tolerance:  # A gain far below the precision is worth nothing.
                tolerance = max(tolerance, context.precision.finest / 100)
        known_before = len(objectives)

        def on_iterate(angles: np.ndarray, found: Evaluation) -> StopReason | None:
            meter.record(circuit, angles)
            objectives.append(found.objective)
            return "energy_tolerance" if has_stalled(objectives, patience, tolerance) else None

        preconditioner = self.preconditioner(circuit.generators, meter)
        has_target = bool(self.settings.target_error)
        minimum = minimise_lbfgs(meter, circuit, start.angles, preconditioner, iterations, on_iterate, has_target)
        if len(objectives) == known_before:  # No iteration was taken.
            context.inspect(circuit, start.angles)
            return state.stopped(minimum.stop_reason)

        reason = minimum.stop_reason
        will_be_finer = context.precision.current > context.precision.finest
        if will_be_finer and reason in ("energy_tolerance", "vanishing_gradient"):
            reason = None
        return state.advanced(
            generators=circuit.generators,
            angles=minimum.angles,
            objectives=tuple(objectives[-_PATIENCE:]),
            stop_reason=reason,
        )

    def step_on_shots(self, state: State, meter: ShotMeter) -> State:
        if not state.generators:
            state = replace(self.completed(state, layers=0), step=state.step)
        circuit, scales = meter.compile(state.generators), Scales(self.problem)(state.generators)
        price = meter.gradient_price(circuit, scales)
        if not price.per_precision:  # Symmetry forbids every gradient.
            meter.record(circuit, state.angles)
            return state.stopped("vanishing_gradient")
        pace = pace_of(state, meter, price)
        shots = price.at(pace.precision)
        if is_last_step(meter, shots):
            return last_step(state, meter, scales, pace, ITERATIONS)

        found = descend(meter, circuit, state.angles, scales, pace, shots, ITERATIONS)
        meter.record(circuit, found.angles)
        pace = found.pace._replace(precision=GROWTH * pace.precision)
        return state.advanced(angles=found.angles, pace=pace, stop_reason=meter.spent_budget)

    def warm_state(self, inherited: State, layers: int) -> State:
        return self.completed(inherited, layers)

    @classmethod
    def follows_gradients(cls, settings: MethodSettings) -> bool:
        return True
