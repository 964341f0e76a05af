"""A user's function in a run with `--shots`: the shots that its calls get, and its optimiser.

liepool cannot know how many calls will come. So by default each value of an answer gets

    budget / 20,000 + (the shots spent so far) / 4,000,

which lasts for 4,000·ln 6, or about 7,000 values, and gives the last ones six times the shots of the first.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from liepool.methods.meter import BudgetSpent
from liepool.methods.on_shots.descent import GROWTH, ITERATIONS, descend
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.options import MAX_BUDGET
from liepool.methods.state import Pace
from liepool.simulators.base import Circuit
from liepool.system.errors import InputError

VALUES_AN_ENERGY = 16
"""An energy's error is lost in full, and a gradient's only squared. So an energy counts as so many values."""
_OF_BUDGET, _OF_SPENT = 1 / 20_000, 1 / 4_000
_DESCENTS_A_LONG_CALL = 8
"""About so many, which share the call's iterations."""
_LAST_DESCENT = 3
"""It takes all that is left once that is less than so many usual descents, and so is the most precise."""


def checked_shots(given: Any) -> int | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, int | float | np.number) or not 0 <= given <= MAX_BUDGET:
        raise InputError(f"shots: should be a number from 0 to {MAX_BUDGET:.0e}, not {given!r:.40}")
    return int(given)


def shots_for(meter: ShotMeter, values: int, given: int | None) -> int:
    """What the function has asked for, or else the default."""
    if given is not None:
        return given
    return int(values * (_OF_BUDGET * meter.budget + _OF_SPENT * meter.counts.shots))


def minimised(
    meter: ShotMeter,
    circuit: Circuit,
    angles: np.ndarray,
    scales: np.ndarray,
    iterations: int,
    given_shots: int | None,
    pace: Pace,
    on_descent: Callable[[np.ndarray], None],
) -> tuple[np.ndarray, Pace]:
    """By descents with more and more shots. The shots take the place of the pace's precision.

    By default there is one. But a function that begins with this call has a fixed ansatz, and gets half of the budget.
    """
    usual = max(shots_for(meter, ITERATIONS * len(angles), None), meter.gradient_price(circuit, scales).fewest)
    if given_shots is None:
        given_shots = usual if meter.counts.shots else meter.budget // 2
    before = meter.counts.shots
    end = before + min(given_shots, meter.shots_left)
    length = ITERATIONS if given_shots <= usual else max(ITERATIONS, iterations // _DESCENTS_A_LONG_CALL)
    length = min(length, iterations)

    while usual:
        left = end - meter.counts.shots
        is_last = left < _LAST_DESCENT * usual
        shots = left if is_last else usual
        angles, _, pace = descend(meter, circuit, angles, scales, pace, shots, length)
        if meter.spent_budget and meter.counts.shots == before:
            raise BudgetSpent
        on_descent(angles)
        has_measured = end - meter.counts.shots < left
        if is_last or meter.spent_budget or not has_measured:
            break
        usual = int(GROWTH * usual)
    return angles, pace
