"""How far the energy of a truncated replay may be from that of the circuit.

A gate of angle θ that leaves a weight w unturned makes an error of squared norm 4·sin²(θ/2)·w. The sum over all gates
is the *lost weight* W. With δ the error of the state ψ, and r = (H − E)·ψ its residual, the energy is off by

    2·⟨δ|r⟩ + ⟨δ|H − E|δ⟩,    where ‖δ‖² ≈ W.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from liepool.simulators.selected.selection import COARSEST_GRAIN

_COARSER = 3.0  # From one replay's threshold to the next.
_LEAST_REPLAYS = 3
_CLEARLY_MORE = 4  # Times the lost weight of the finest. Then a coarser replay shows the trend.
_MOST_LOST = 0.03
"""With more lost weight the energy is no longer linear in it, and a tenth of a run's gain is typically missing."""
# Chosen on 600 runs of chains and molecules. `benchmarks/truncation.py` checks them on others.
_SAFETY, _STRAY_PAIRS = 2.5, 4.0
_STANDARD_ERRORS = 3
"""Of the sampled energy. A normal error passes so many in 0.3% of cases."""


class Replay(NamedTuple):
    threshold: float
    energy: float
    sampling_error: float
    """The energy's standard error."""
    residual: float
    """‖r‖, among the replay's own states."""
    lost_weight: float
    lost_energy: float
    """The sum over the gates of the weight that each lost, times the gap of its flip."""


def truncation_error(finest: Replay, replay_at: Callable[[float], Replay]) -> float:
    """The sum of three terms and the sampling error; infinite if too much is lost for an estimate.

    The `trend` carries the energy on to W = 0, along the steepest line through a coarser replay. It misses what all
    replays lack alike, which costs about its gap. The first order has random signs, so it is that of a few `stray`
    pairs at the threshold. It matters where H has large terms, as in a Rydberg blockade.
    """
    if finest.lost_weight > _MOST_LOST:
        return math.inf
    trend = 0.0
    coarser = _coarser(finest, replay_at) if finest.lost_weight else []
    for replay in coarser:
        # W is sampled, so a small difference in it tells nothing.
        more_lost = max(replay.lost_weight - finest.lost_weight, finest.lost_weight)
        trend = max(trend, abs(replay.energy - finest.energy) * finest.lost_weight / more_lost)
    # The count of W may miss a grain.
    largest_stray = min(finest.threshold, math.sqrt(finest.lost_weight + COARSEST_GRAIN**2))
    stray = _STRAY_PAIRS * finest.residual * largest_stray
    return _SAFETY * (trend + finest.lost_energy + stray) + _STANDARD_ERRORS * finest.sampling_error


def _coarser(finest: Replay, replay_at: Callable[[float], Replay]) -> list[Replay]:
    """A few, and more while they lose much the same: a uniform chain keeps its states over decades of the threshold."""
    replays = [finest]
    while replays[-1].threshold < 1:
        replays.append(replay_at(_COARSER * replays[-1].threshold))
        if len(replays) > _LEAST_REPLAYS and replays[-1].lost_weight > _CLEARLY_MORE * finest.lost_weight:
            break
    return replays[1:]
