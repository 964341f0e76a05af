"""Finding a threshold at which a circuit's determinants fit, and recording its tape there.

A gate of angle θ rotates a pair of determinants if one of their amplitudes passes `threshold / |θ|`, its *floor*.
"""

import math
from typing import NamedTuple

import numpy as np

from liepool.problems.base import Problem
from liepool.simulators.selected.recording import LONE, PAIRS_A_STATE, Recorded, Team, Work, record
from liepool.simulators.selected.tape import Gates

FINEST_THRESHOLD = 1e-13
_IDLE_FLOOR = 30.0
"""Times √threshold: the highest floor on a tape. Without it, a gate whose angle is near zero would have no gradient."""
_EARLY_PREFERENCE = 1024
"""Where room is short, that cap is so much lower for the first gate than for the last, so that some can still grow."""
COARSEST_GRAIN = 1e-4
"""Lost weight is counted in units of the threshold's square, or of this one's if that is finer."""


class Selection(NamedTuple):
    state: Recorded
    threshold: float
    lost: np.ndarray
    """The squared norm of the error that each gate made."""
    is_at_limit: bool
    """The threshold that was asked for gave too many states."""


def select(
    problem: Problem,
    gates: Gates,
    angles: np.ndarray,
    threshold: float,
    *,
    max_states: int,
    min_states: int,
    max_reachable: float = math.inf,
    is_replay: bool = False,
    team: Team = LONE,
) -> Selection:
    """At this threshold, unless that gives more than `max_states`, or fewer than `min_states`, which cost nothing.

    A replay is for these very angles, and keeps no tape. Only a replay can be shared by a `team`.
    `max_reachable` is the size of the sector, if known, which spares room for more.
    """
    room = int(min(max_states, max_reachable))
    max_pairs = 0 if is_replay else min(PAIRS_A_STATE * max_states, room * len(angles)) + len(angles) + 1
    sizes = np.clip(abs(angles), 1e-100, 1.0)

    def attempt(threshold: float, is_at_limit: bool = False) -> Selection | None:
        floors = threshold / sizes
        if not is_replay:
            preference = np.geomspace(1 / _EARLY_PREFERENCE if is_at_limit else 1, 1, len(angles))
            floors = np.minimum(floors, _IDLE_FLOOR * math.sqrt(threshold) * preference)
        grains = np.minimum(floors, COARSEST_GRAIN / sizes)
        work = Work(problem.qubits, problem.reference, gates, angles, floors, grains, max_pairs)
        state = record(work, room, team)
        if state is None:
            return None
        # A rotation by θ moves a unit vector by 2·sin(θ/2).
        lost = 4 * np.sin(angles / 2) ** 2 * state.left_out
        return Selection(state, threshold, lost, is_at_limit)

    found = attempt(threshold)
    is_at_limit = found is None
    too_fine = 0.0  # The highest threshold that is known not to fit.

    # Raise the threshold until the states fit.
    while found is None:
        too_fine = threshold
        threshold *= 4
        found = attempt(threshold, is_at_limit)

    # Lower it while they are few.
    while not too_fine and found.state.size < min_states and found.threshold > FINEST_THRESHOLD:
        finer = found.threshold / max(4, min(min_states / found.state.size, 1000))
        if better := attempt(finer):
            found = better
        else:
            too_fine = finer

    # Bisect, to use the room that there is.
    while too_fine and found.threshold > 1.5 * too_fine:
        between = math.sqrt(found.threshold * too_fine)
        if better := attempt(between, is_at_limit):
            found = better
        else:
            too_fine = between
    return found
