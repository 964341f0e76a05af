"""Minimising on exact gradients: SciPy's L-BFGS-B on preconditioned variables, and BFGS from an earlier Hessian.

The second is Ramôa and others' "Hessian recycling". SciPy's BFGS can do that too, but its update multiplies matrices,
which at a thousand angles costs more than an energy.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import y_sign
from liepool.methods.meter import BudgetSpent, Meter
from liepool.methods.state import StopReason
from liepool.problems.base import Problem
from liepool.problems.molecular import as_molecule
from liepool.simulators.base import Circuit, Evaluation

_DIFFERENCE_STRETCH = 5.0
_SMALLEST_ORBITAL_GAP = 0.025
VANISHING = 1e-7
"""A preconditioned gradient below this promises less than the rounding error of an energy."""
_MEMORY = 30
_LARGEST_TURN = 1.0
_BACKTRACKS = 12


class Preconditioner(NamedTuple):
    """A linear map from the optimiser's variables to changes of the angles."""

    scales: np.ndarray
    families: np.ndarray | None = None
    """Numbers the angles that are copies of one excitation. To first order only their sum matters."""

    def to_angles(self, variables: np.ndarray) -> np.ndarray:
        return self.scales * self._mix(variables)

    def to_variables(self, gradient: np.ndarray) -> np.ndarray:
        return self._mix(self.scales * gradient)

    def _mix(self, values: np.ndarray) -> np.ndarray:
        if self.families is None:
            return values
        copies = np.bincount(self.families)[self.families]
        mean = np.bincount(self.families, values)[self.families] / copies
        return mean / np.sqrt(copies) + _DIFFERENCE_STRETCH * (values - mean)


class Scales:
    """`1/sqrt(2·Δ)` for each generator, Δ being the problem's gap for what it flips."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._reference = problem, problem.reference
        self._scale = functools.cache(lambda flip: (2 * problem.gap(flip)) ** -0.5)

    def __call__(self, generators: Sequence[Block], orbital_pairs: Sequence[tuple[int, int]] = ()) -> np.ndarray:
        """One for each angle, those of the orbitals first."""
        own = [self._scale(generator.string.x) for generator in generators for _ in generator.classes]
        return np.array([*itertools.starmap(self._scale_of_pair, orbital_pairs), *own])

    def layered(self, generators: Sequence[Block], orbital_pairs: Sequence[tuple[int, int]] = ()) -> Preconditioner:
        # iP takes the reference to ± one determinant, and these signs make all the copies agree.
        signs = [y_sign(g.string) * (-1) ** f2.parity(g.string.z & self._reference) for g in generators]
        numbers: dict[object, int] = {}
        kinds = [*orbital_pairs, *(generator.string.x for generator in generators)]
        families = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds], int)
        return Preconditioner(self(generators, orbital_pairs) * ([1] * len(orbital_pairs) + signs), families)

    def _scale_of_pair(self, p: int, q: int) -> float:
        """Both spins turn. Among full orbitals, or empty ones, only the correlation feels it."""
        moves = self._reference >> 2 * p & 3 != self._reference >> 2 * q & 3
        levels = as_molecule(self._problem, "turning orbitals").levels
        gap = abs(levels[2 * p] - levels[2 * q]) if moves else 0.0
        return float(4 * max(gap, _SMALLEST_ORBITAL_GAP)) ** -0.5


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
