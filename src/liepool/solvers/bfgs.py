"""BFGS that goes on from an earlier inverse Hessian (Ramôa and others, "Hessian recycling").

SciPy's BFGS can too, but its update multiplies matrices, which at a thousand angles costs more than an energy.
"""

from collections.abc import Callable

import numpy as np

from liepool.simulator.simulator import Circuit, Evaluation
from liepool.solvers.meter import BudgetSpent, Meter
from liepool.solvers.optimiser import VANISHING, Minimum

_LARGEST_TURN = 1.0
_BACKTRACKS = 12


def minimise_bfgs(
    meter: Meter,
    circuit: Circuit,
    start: np.ndarray,
    inverse_hessian: np.ndarray,
    iterations: int,
    settled: float = 0.0,
    is_flat: Callable[[list[float]], bool] = lambda objectives: False,
) -> Minimum:
    """It ends early once the next iteration promises less than `settled` times what the others gained.

    It also ends once `is_flat` says so of the objectives so far.
    """
    best = Minimum(start, None, None, inverse_hessian.copy())
    inverse = best.inverse_hessian
    try:
        here = meter.evaluate(circuit, start)
        best = best._replace(objective=here.objective)
        objectives = [here.objective]
        for _ in range(iterations):
            direction = -inverse @ here.gradient
            if -here.gradient @ direction / 2 < settled * (objectives[0] - here.objective) or is_flat(objectives):
                break
            found = _line_search(meter, circuit, best.angles, here, direction)
            if found is None:
                return best._replace(stop_reason="vanishing_gradient")
            length, step, there = found
            _update(inverse, step, there.gradient - here.gradient, -length * here.gradient)
            best, here = best._replace(angles=best.angles + step, objective=there.objective), there
            objectives.append(here.objective)
            if meter.is_on_target(circuit, best.angles, here):
                return best._replace(stop_reason="target_error")
    except BudgetSpent:
        return best._replace(stop_reason="max_evaluations")
    return best


def _line_search(
    meter: Meter, circuit: Circuit, angles: np.ndarray, here: Evaluation, direction: np.ndarray
) -> tuple[float, np.ndarray, Evaluation] | None:
    """Backtrack along parabolas until the energy falls enough (Armijo)."""
    slope = float(here.gradient @ direction)
    if slope > -((10 * VANISHING) ** 2):
        return None
    length = min(1.0, _LARGEST_TURN / abs(direction).max())
    for _ in range(_BACKTRACKS):
        there = meter.evaluate(circuit, angles + length * direction)
        change = there.objective - here.objective
        if change <= 1e-4 * length * slope:
            return length, length * direction, there
        length *= min(max(-length * slope / (2 * (change - length * slope)), 0.1), 0.5)
    return None


def _update(inverse: np.ndarray, step: np.ndarray, change: np.ndarray, expected_change: np.ndarray) -> None:
    # Powell's damping keeps the matrix positive definite where the energy curves the wrong way.
    curvature, expected = step @ change, step @ expected_change
    if curvature < 0.2 * expected:
        change = expected_change + 0.8 * expected / (expected - curvature) * (change - expected_change)
        curvature = step @ change
    image = inverse @ change
    other = ((1 + change @ image / curvature) / 2 * step - image) / curvature
    inverse += np.column_stack([step, other]) @ np.vstack([other, step])
