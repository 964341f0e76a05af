"""Finding a run's best step under noise, without simulating all of them.

A step's score grows with its *noise*, such as its rise or its susceptibility. The noise per CNOT changes slowly along a
run, so it is interpolated between the steps that have been simulated. The step that then looks best is simulated next,
until no other could win even at half its predicted noise. The last few contenders are simulated precisely.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from liepool.runs.progress import Row

_SLACK = 2
_MAX_ROUGH_STEPS = 12
"""Where more are in doubt, the optimum is so flat that any of them will do."""
_MAX_PRECISE_STEPS = 3
_STANDARD_ERRORS = 2


def best_step(
    rows: Sequence[Row],
    noise_of: Callable[[Row, float], float],
    score: Callable[[Row, float], float],
    rough_precision: float,
    precision: float,
) -> tuple[Row, float]:
    """The row with the least `score(row, |noise|)`, and its noise. `noise_of` takes a precision, and may give NaN."""
    # Of the rows with equally many CNOTs, such as a fixed ansatz has, only the most accurate is tried.
    best_last = sorted(rows, key=lambda row: row.energy if row.error is None else abs(row.error), reverse=True)
    by_cnots = {row.cnots: row for row in best_last}
    left = [by_cnots[cnots] for cnots in sorted(by_cnots)]
    sizes: dict[Row, float] = {}

    def simulate(row: Row) -> None:
        noise = noise_of(row, rough_precision)
        sizes[row] = math.inf if math.isnan(noise) else abs(noise)
        left.remove(row)

    def predicted(row: Row) -> float:
        known = sorted((own.cnots, size / own.cnots) for own, size in sizes.items() if own.cnots and size)
        if not known or not row.cnots:
            return 0.0
        cnots, per_cnot = np.log(np.minimum(known, 1e300)).T
        return row.cnots * math.exp(np.interp(math.log(row.cnots), cnots, per_cnot))

    simulate(left[0])  # The shortest is the quickest.
    while len(sizes) < _MAX_ROUGH_STEPS:
        to_beat = min(score(row, size) for row, size in sizes.items())
        contenders = [row for row in left if score(row, predicted(row) / _SLACK) < to_beat]
        if not contenders:
            break
        has_a_guide = any(row.cnots for row in sizes)
        simulate(min(contenders, key=lambda row: score(row, predicted(row))) if has_a_guide else contenders[0])

    doubt = _STANDARD_ERRORS * rough_precision
    ranked = sorted(sizes, key=lambda row: score(row, sizes[row]))
    to_beat = score(ranked[0], sizes[ranked[0]] * (1 + doubt))
    finalists = [row for row in ranked[:_MAX_PRECISE_STEPS] if score(row, sizes[row] * max(0, 1 - doubt)) <= to_beat]
    precise = [(row, noise_of(row, precision)) for row in finalists]
    return min(precise, key=lambda pair: math.inf if math.isnan(pair[1]) else score(pair[0], abs(pair[1])))
