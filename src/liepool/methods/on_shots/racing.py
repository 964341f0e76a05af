"""Finding the generators of a pool that have a gradient, by successive elimination.

All get a few shots. Those that can no longer be significant, or no longer among the best, drop out, and the others
are measured again. A gradient is *significant* if noise alone would seldom give one so large anywhere in the pool.
"""

import statistics
from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.preconditioning import Scales
from liepool.simulators.base import Circuit

_ROUNDS = (0.25, 0.25, 0.5)
"""The share of the precision that each gives."""
_FALSE_PICKS = 0.05
"""The chance that a pool without any gradient shows a significant one."""
_BENEFIT_OF_DOUBT = 1.5
"""Standard errors that are added to an estimate before it may drop out."""


def significant_gradients(
    meter: ShotMeter,
    circuit: Circuit,
    angles: np.ndarray,
    scales_of: Scales,
    precision: float,
    wanted: int,
    pool: Sequence[Block],
) -> np.ndarray:
    """With zeros for the others. Each generator has one angle, and only the best `wanted` are sure to be found."""
    if not pool:
        return np.zeros(0)
    scales = scales_of(pool)
    threshold = statistics.NormalDist().inv_cdf(1 - _FALSE_PICKS / (2 * len(pool)))  # By Bonferroni's bound.
    shares, sums, variances = np.zeros((3, len(pool)))
    racing = np.arange(len(pool))
    for share in _ROUNDS:
        part = [pool[k] for k in racing.tolist()]
        shots = meter.pool_price(part, scales[racing]).at(share * precision)
        found = meter.estimate_pool(circuit, angles, part, scales[racing], shots)
        shares[racing] += share
        sums[racing] += share * found.values
        variances[racing] += (share * found.errors) ** 2
        gradients, errors = sums / shares, np.sqrt(variances) / shares

        at_most = scales * (abs(gradients) + _BENEFIT_OF_DOUBT * errors)
        at_least = scales * (abs(gradients) - errors)
        final_errors = scales * errors * np.sqrt(shares)
        to_beat = np.maximum(threshold * final_errors, np.sort(at_least)[-min(wanted, len(pool))])
        racing = racing[at_most[racing] > to_beat[racing]]
        if not len(racing):
            break
    return np.where(abs(gradients) > threshold * errors, gradients, 0.0)
