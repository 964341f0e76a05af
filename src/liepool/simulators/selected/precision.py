"""How precise the selected simulator has to be at each point of a run.

An energy need only be good to a fraction of what the run is gaining, so early steps keep few determinants. But an
optimiser exploits the truncation. Each *replay*, at a finer threshold, shows by how much, and tightens the next steps.
"""

import itertools
import math
from collections.abc import Sequence

from liepool.simulators.base import PastEnergy, Precision

_SHARE_OF_RECENT_GAIN = 0.3
_FINER_THAN_TARGET = 10
"""The finest precision of a run with a target is that error over this."""
_SHARE_OF_TOTAL_GAIN = 1e-3
"""The finest precision of a run without a target."""
_TOLERATED_RISE = 2.0
"""Times the finest precision: a replay may lie so far above what the optimiser saw."""
_MAX_TIGHTENING = 8.0
"""By one replay."""
_MARGIN_SAFETY = 1.2
_MARGIN_DECAY = 0.9
"""For each row since the last replay. Without it, a run near its target might never be replayed again."""


def precision(history: Sequence[PastEnergy], target_error: float | None, usual: float) -> Precision:
    """`usual` is what a circuit without a forecast gets."""
    if target_error:
        finest = target_error / _FINER_THAN_TARGET
    elif history:
        finest = _SHARE_OF_TOTAL_GAIN * abs(history[0].energy - history[-1].energy)
    else:
        finest = 0.0
    tightening = _tightening(history, finest)
    # A finer tape lowers the energy too. That is no gain, and must not make the next tape coarse again.
    on_tapes = [row for row in history if row.uncertainty is None]
    gain = min(_recent_gain(on_tapes), _recent_gain(on_tapes[:-1]))
    current = max(_SHARE_OF_RECENT_GAIN * gain, finest)
    steady = finest if target_error else usual
    return Precision(current / tightening, steady / tightening, finest)


def margin(history: Sequence[PastEnergy], target_error: float) -> float:
    """What a replay is expected to add to the error: what the last one added, or half the finest precision."""
    for index in reversed(range(1, len(history))):
        replay = history[index]
        if replay.uncertainty is not None:
            rise = max(0.0, replay.energy - history[index - 1].energy)
            rows_since = len(history) - 1 - index
            return _MARGIN_SAFETY * (rise + replay.uncertainty) * _MARGIN_DECAY**rows_since
    finest = target_error / _FINER_THAN_TARGET
    return finest / 2


def _tightening(history: Sequence[PastEnergy], finest: float) -> float:
    """The product, over the replays, of the factor by which each rose more than is tolerated."""
    tolerated = _TOLERATED_RISE * finest
    factor = 1.0
    for before, row in itertools.pairwise(history):
        rise = row.energy - before.energy
        if row.uncertainty is not None and rise > tolerated > 0:
            factor *= min(rise / tolerated, _MAX_TIGHTENING)
    return factor


def _recent_gain(rows: Sequence[PastEnergy]) -> float:
    """Over the last quarter of the rows, or the last fifth of the ansatz if that is shorter."""
    for rows_back, row in enumerate(reversed(rows[:-1]), 1):
        if 4 * rows_back >= len(rows) - 1 or row.parameters < 0.8 * rows[-1].parameters:
            return abs(row.energy - rows[-1].energy)
    return math.inf
