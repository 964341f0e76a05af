"""Minimising with noisy gradients: preconditioned gradient descent with momentum, and an average of the iterates.

    v ← β·v − α·g/h,    θ ← θ + v

h is each angle's curvature from the orbital energies, so α = 1 would be Newton's step. An angle whose gradient has the
error σ ends about σ/h from its minimum, which costs only σ²/2h in energy. So no energy is measured at all. Averaging
the iterates makes σ that of all their shots together (Polyak and Juditsky, SIAM J. Control Optim. 30, 838).
"""

import contextlib
import logging
from typing import NamedTuple

import numpy as np

from liepool.methods.meter import BudgetSpent
from liepool.methods.on_shots.meter import Price, ShotMeter
from liepool.methods.state import MAX_STEP_SIZE, Pace, State
from liepool.simulators.base import Circuit

logger = logging.getLogger(__name__)

ITERATIONS = 12
"""Of one descent of a fixed ansatz."""
GROWTH = 1.5
"""Of its shots, from each descent to the next."""
_MOMENTUM = 0.5
_MAX_MOVE = 0.3
"""In radians, of any angle in one iteration."""
_OVERSHOOT_ERRORS = 2
"""Standard errors by which a slope must show an overshoot, so that noise seldom shortens the steps."""
_RECOVERY = 1.25
"""Of the step size from one descent to the next, since only an overshoot shows that it was too large."""
_FIRST_SHARE, _FIRST_SHARE_IF_WARM = 1e-3, 1e-2
"""Of the budget, for the first step. Angles that are already good gain nothing from a rough one."""
_LAST_SHARE = 1 / 3
"""Of the budget, for the last step, which only settles the angles."""
_PRECISE = 2e5
"""Shots an angle, from which on the directions of little curvature hold a run back more than the noise does."""
_MAX_LENGTHENING = 16


class Descended(NamedTuple):
    angles: np.ndarray
    errors: np.ndarray
    """About those of the angles."""
    pace: Pace


def descend(
    meter: ShotMeter, circuit: Circuit, start: np.ndarray, scales: np.ndarray, pace: Pace, shots: int, iterations: int
) -> Descended:
    """With about so many shots, or as many as the budget allows. `scales` are `1/√h`.

    Noise must not undo what was known before. So the pace's `trusted` angles stay as they are, until their gradient
    shows that the shots know better. That ends the trust.
    """
    fewest = meter.gradient_price(circuit, scales).fewest
    if not fewest:  # No angle can have a gradient.
        return Descended(start, np.zeros(len(start)), pace)
    shots = min(shots, meter.shots_left)
    iterations = max(1, min(_lengthened(iterations, shots / len(start)), shots // fewest))
    end = meter.counts.shots + shots

    # Generators that flip the same qubits do much the same, so they share one Newton step.
    flips = [generator.string.x for generator in circuit.generators for _ in generator.classes]
    _, kinds, copies = np.unique(flips, return_inverse=True, return_counts=True)
    newton = scales**2 / copies[kinds]

    step_size = min(MAX_STEP_SIZE, _RECOVERY * pace.step_size)
    angles, move, slope_before = start, np.zeros(len(start)), 0.0
    iterates: list[np.ndarray] = []
    gradients, variances = [], []
    with contextlib.suppress(BudgetSpent):
        for done in range(iterations):
            own_shots = (end - meter.counts.shots) // (iterations - done)
            gradient, errors = meter.estimate_gradient(circuit, angles, scales, own_shots)
            gradients.append(gradient)
            variances.append(errors**2)

            if pace.trusted:
                own = scales[: pace.trusted]
                so_far = np.array(gradients)[:, : pace.trusted] * own, np.array(variances)[:, : pace.trusted] * own**2
                if _is_worth_moving(*so_far, iterations - done):
                    pace, iterates = pace._replace(trusted=0), []
                gradient = np.where(np.arange(len(start)) < pace.trusted, 0.0, gradient)

            slope = gradient @ move
            slope_at_least = slope - _OVERSHOOT_ERRORS * np.linalg.norm(errors * move)
            if slope_at_least > abs(slope_before) / 2:
                # The last move went half as far again as it should. Go back to its minimum, and take shorter ones.
                angles = angles - move * slope / (slope + abs(slope_before))
                move, step_size = np.zeros(len(start)), step_size / 2
                iterates = [angles]
                continue
            move = _MOMENTUM * move - step_size * newton * gradient
            move /= max(1.0, abs(move).max() / _MAX_MOVE)
            angles, slope_before = angles + move, gradient @ move
            iterates.append(angles)
    if not iterates:
        return Descended(start, np.zeros(len(start)), pace)

    # Later iterates count more, since the first ones are still on their way.
    average = np.average(iterates, axis=0, weights=np.arange(1, len(iterates) + 1))
    errors = scales**2 * np.sqrt(np.sum(variances, axis=0)) / len(variances)
    return Descended(average, errors, pace._replace(step_size=step_size))


def pace_of(state: State, meter: ShotMeter, *prices: Price) -> Pace:
    """The state's, or else that of a first step which pays these prices."""
    if state.pace:
        return state.pace
    fewest = sum(price.fewest for price in prices)
    if fewest > meter.budget:
        logger.warning(f"--shots: {meter.budget:,} are too few, since the circuits of one step need {fewest:,}")
    share = _FIRST_SHARE_IF_WARM if state.gate_angles.any() else _FIRST_SHARE
    shots = max(share * meter.budget, fewest)
    return Pace(shots / sum(price.per_precision for price in prices), trusted=len(state.angles))


def is_last_step(meter: ShotMeter, usual_shots: float) -> bool:
    """Whether a usual step would cut into the last one's share, by more than half of its shots."""
    return meter.shots_left - usual_shots / 2 < _LAST_SHARE * meter.budget


def last_step(state: State, meter: ShotMeter, scales: np.ndarray, pace: Pace, iterations: int) -> State:
    """Spend all that is left on the angles. An extension of the run must then trust them."""
    circuit = meter.compile(state.generators)
    found = descend(meter, circuit, state.angles, scales, pace, meter.shots_left, 2 * iterations)
    meter.record(circuit, found.angles)
    reason = meter.spent_budget or "shots"
    return state.advanced(angles=found.angles, pace=found.pace._replace(trusted=len(scales)), stop_reason=reason)


def _is_worth_moving(gradients: np.ndarray, variances: np.ndarray, iterations_left: int) -> bool:
    """From scaled gradients at one point, a row for each iteration so far.

    Their mean must stand three standard deviations out of its noise. It must also be twice what the iterations that
    are left would leave behind as noise.
    """
    mean, of_one = gradients.mean(axis=0), variances.mean(axis=0)
    of_mean = of_one / len(gradients)
    signal = mean @ mean - of_mean.sum()
    return bool(signal > 3 * np.sqrt(2 * of_mean @ of_mean) and signal > 2 * of_one.sum() / iterations_left)


def _lengthened(iterations: int, shots_an_angle: float) -> int:
    """The same shots go further along directions of little curvature if they are spread over more iterations."""
    return round(iterations * np.clip(np.cbrt(shots_an_angle / _PRECISE), 1, _MAX_LENGTHENING))
