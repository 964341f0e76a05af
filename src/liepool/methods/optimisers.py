"""Minimising the energy: SciPy's L-BFGS-B on preconditioned variables, and BFGS from an earlier inverse Hessian.

The second is Ramôa and others' "Hessian recycling". SciPy's BFGS can do that too, but its update multiplies matrices,
which at a thousand angles costs more than an energy. Both end early at the run's target, and at the end of its budget.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from liepool.methods.meter import BudgetSpent, CircuitMeter
from liepool.methods.preconditioning import Preconditioner
from liepool.methods.state import StopReason
from liepool.simulators.base import Circuit, Evaluation

MAX_DENSE_HESSIAN = 2_500
"""Angles. Beyond, the matrix outweighs the state in memory and in checkpoints."""
_VANISHING_GRADIENT = 1e-7
"""A preconditioned gradient below this promises less than the rounding error of an energy."""
_LBFGS_MEMORY = 30
_MAX_STEP = 1.0
"""In radians, of any angle in one iteration of BFGS."""
_MAX_BACKTRACKS = 12


class Minimum(NamedTuple):
    angles: np.ndarray
    objective: float | None
    """None if the budget did not allow one evaluation."""
    stop_reason: StopReason | None
    """None if only the iterations ran out."""
    inverse_hessian: np.ndarray = np.zeros((0, 0))


def minimise_lbfgs(
    meter: CircuitMeter,
    circuit: Circuit,
    start: np.ndarray,
    preconditioner: Preconditioner,
    iterations: int,
    on_iterate: Callable[[np.ndarray, Evaluation], StopReason | None] = lambda angles, found: None,
    has_target: bool = False,
) -> Minimum:
    """`on_iterate` may give a reason to stop. With `has_target`, the gradient that would end the run is spared."""
    import scipy.optimize  # A quarter of a small job's time, and ADAPT mostly does without it.

    try:
        first = meter.evaluate(circuit, start)
    except BudgetSpent:
        return Minimum(start, None, "max_evaluations")
    norm = float(np.linalg.norm(preconditioner.to_variables(first.gradient)))
    if norm < _VANISHING_GRADIENT:
        return Minimum(start, first.objective, "vanishing_gradient")
    best = Minimum(start, first.objective, None)
    latest_angles, latest = start, first

    # L-BFGS-B's first step has length one. In units of the first gradient's norm, that is the Newton step.
    def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal latest_angles, latest
        latest_angles = start + norm * preconditioner.to_angles(variables)
        latest = meter.evaluate(circuit, latest_angles, may_end_run=has_target) if variables.any() else first
        value = (latest.objective - first.objective) / norm**2
        return value, preconditioner.to_variables(latest.gradient) / norm

    def accept(_: np.ndarray) -> None:
        nonlocal best
        reason = on_iterate(latest_angles, latest)
        if meter.context.is_on_target(circuit, latest_angles, latest):
            reason = "target_error"
        best = Minimum(latest_angles, latest.objective, reason)
        if reason:
            raise StopIteration

    options = {"maxiter": iterations, "maxcor": _LBFGS_MEMORY, "ftol": 0.0, "gtol": _VANISHING_GRADIENT / norm}
    try:
        result = scipy.optimize.minimize(
            objective, np.zeros(len(start)), method="L-BFGS-B", jac=True, callback=accept, options=options
        )
    except BudgetSpent:
        return best._replace(stop_reason="max_evaluations")
    if best.stop_reason is None and result.nit < iterations:
        return best._replace(stop_reason="vanishing_gradient")
    return best


def minimise_bfgs(
    meter: CircuitMeter,
    circuit: Circuit,
    start: np.ndarray,
    inverse_hessian: np.ndarray,
    iterations: int,
    min_gain_share: float = 0.0,
    is_flat: Callable[[list[float]], bool] = lambda objectives: False,
    on_iterate: Callable[[np.ndarray, Evaluation], None] = lambda angles, found: None,
) -> Minimum:
    """It ends early once the next iteration promises less than `min_gain_share` of what the others have gained.

    It also ends once `is_flat` says so of the objectives so far.
    """
    inverse = inverse_hessian.copy()
    best = Minimum(start, None, None, inverse)
    try:
        here = meter.evaluate(circuit, start)
        best = best._replace(objective=here.objective)
        objectives = [here.objective]
        for _ in range(iterations):
            direction = -inverse @ here.gradient
            promised_gain = -here.gradient @ direction / 2
            if promised_gain < min_gain_share * (objectives[0] - here.objective) or is_flat(objectives):
                break

            found = _line_search(meter, circuit, best.angles, here, direction)
            if found is None:
                return best._replace(stop_reason="vanishing_gradient")
            length, there = found
            step = length * direction
            _update(inverse, step, there.gradient - here.gradient, expected_change=-length * here.gradient)

            here = there
            best = best._replace(angles=best.angles + step, objective=here.objective)
            objectives.append(here.objective)
            on_iterate(best.angles, here)
            if meter.context.is_on_target(circuit, best.angles, here):
                return best._replace(stop_reason="target_error")
    except BudgetSpent:
        return best._replace(stop_reason="max_evaluations")
    return best


def _line_search(
    meter: CircuitMeter, circuit: Circuit, angles: np.ndarray, here: Evaluation, direction: np.ndarray
) -> tuple[float, Evaluation] | None:
    """Backtrack until the energy falls enough (Armijo's condition). Gives the length of the step and what is there."""
    derivative = float(here.gradient @ direction)
    if derivative > -((10 * _VANISHING_GRADIENT) ** 2):
        return None
    length = min(1.0, _MAX_STEP / abs(direction).max())
    for _ in range(_MAX_BACKTRACKS):
        there = meter.evaluate(circuit, angles + length * direction)
        change = there.objective - here.objective
        if change <= 1e-4 * length * derivative:
            return length, there
        # The minimum of the parabola through both points, as a share of the step that failed.
        share = -length * derivative / (2 * (change - length * derivative))
        length *= min(max(share, 0.1), 0.5)
    return None


def _update(inverse: np.ndarray, step: np.ndarray, change: np.ndarray, expected_change: np.ndarray) -> None:
    """BFGS's update of the inverse Hessian B, in place, for a step s that changed the gradient by y:

    B ← B + (1 + yᵀBy / sᵀy) · ssᵀ / sᵀy − (Bysᵀ + syᵀB) / sᵀy
    """
    curvature = step @ change
    expected = step @ expected_change
    # Powell's damping keeps the matrix positive definite where the energy curves the wrong way.
    if curvature < 0.2 * expected:
        change = expected_change + 0.8 * expected / (expected - curvature) * (change - expected_change)
        curvature = step @ change
    image = inverse @ change
    other = ((1 + change @ image / curvature) / 2 * step - image) / curvature
    inverse += np.column_stack([step, other]) @ np.vstack([other, step])
