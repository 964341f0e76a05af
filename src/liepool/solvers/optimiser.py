"""SciPy's L-BFGS-B, on preconditioned variables and exact gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from liepool.simulator.simulator import Circuit, Evaluation
from liepool.solvers.meter import BudgetSpent, Meter
from liepool.solvers.preconditioner import Preconditioner
from liepool.solvers.stopping import StopReason

VANISHING = 1e-7
"""A preconditioned gradient below this promises less than the rounding error of an energy."""
_MEMORY = 30


class Minimum(NamedTuple):
    angles: np.ndarray
    objective: float | None
    """None if the budget did not allow one evaluation."""
    stop_reason: StopReason | None
    """None if only the iterations ran out."""
    inverse_hessian: np.ndarray = np.zeros((0, 0))


def minimise(
    meter: Meter,
    circuit: Circuit,
    start: np.ndarray,
    preconditioner: Preconditioner,
    iterations: int,
    on_iterate: Callable[[np.ndarray, Evaluation], StopReason | None] = lambda angles, found: None,
) -> Minimum:
    import scipy.optimize  # A quarter of a small job's time, and ADAPT mostly does without it.

    try:
        first = meter.evaluate(circuit, start)
    except BudgetSpent:
        return Minimum(start, None, "max_evaluations")
    slope = float(np.linalg.norm(preconditioner.to_variables(first.gradient)))
    best, latest_angles, latest = Minimum(start, first.objective, None), start, first
    if slope < VANISHING:
        return best._replace(stop_reason="vanishing_gradient")

    # L-BFGS-B's first step has length one. In units of the first slope, that is the Newton step.
    def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal latest_angles, latest
        latest_angles = start + slope * preconditioner.to_angles(variables)
        latest = meter.evaluate(circuit, latest_angles, slopes="short of the target") if variables.any() else first
        return (latest.objective - first.objective) / slope**2, preconditioner.to_variables(latest.gradient) / slope

    def accept(_: np.ndarray) -> None:
        nonlocal best
        reason = on_iterate(latest_angles, latest)
        if meter.is_on_target(circuit, latest_angles, latest):
            reason = "target_error"
        best = Minimum(latest_angles, latest.objective, reason)
        if best.stop_reason:
            raise StopIteration

    options = {"maxiter": iterations, "maxcor": _MEMORY, "ftol": 0.0, "gtol": VANISHING / slope}
    try:
        result = scipy.optimize.minimize(
            objective, np.zeros(len(start)), method="L-BFGS-B", jac=True, callback=accept, options=options
        )
    except BudgetSpent:
        return best._replace(stop_reason="max_evaluations")
    if best.stop_reason is None and result.nit < iterations:
        return best._replace(stop_reason="vanishing_gradient")
    return best
