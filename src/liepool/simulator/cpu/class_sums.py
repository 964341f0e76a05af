"""The slope and a curvature of every class of many flips, from the largest amplitudes of the state.

For `P` with Y on the flip's first qubit and X on its others, and `j = i ⊕ flip`:

    slope = 2 Σ_i bra_j · ⟨j|iP|i⟩ · ket_i        curvature = 2 Σ_i ket_i² · max(|H_jj − H_ii|, 0.15)

Both are binned by the parities of determinant `i` under the flip's masks, so that each product of `P` with those
masks has a signed sum of the bins as its slope.
"""

from typing import NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.cpu.bits import combine, parity
from liepool.simulator.cpu.intrinsics import lowest_bit
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import in_parallel, portion
from liepool.simulator.sector import Sector

_LARGEST = 2**13  # Amplitudes. The rest of a larger state changes no ranking that matters.
_LEAST_GAP = 0.15


class Flips(NamedTuple):
    flips: np.ndarray
    masks: np.ndarray
    """Of each flip; bit k of a bin is the parity under its mask k."""


def class_sums(sector: Sector, integrals: Integrals, flips: Flips, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Slopes and curvatures, as an array of shape (flips, bins, 2)."""
    sizes = abs(ket)
    least = np.partition(sizes, -_LARGEST)[-_LARGEST] if len(ket) > _LARGEST else 0.0
    indices = np.flatnonzero(sizes > max(least, 1e-9))
    sums = np.zeros((len(flips.flips), 1 << flips.masks.shape[1], 2))
    layout = sector.reference, np.array([*sector.flips, 0], np.int64), sector.qubit_codes
    diagonal = np.repeat(np.diag(integrals.one_body), 2), integrals.qubit_repulsion
    in_parallel(_sum, 32 * len(indices) * len(sums), *layout, *diagonal, flips, indices, bra, ket, sums)
    return sums


@kernel
def _sum(
    worker: int,
    workers: int,
    reference: int,
    sector_flips: np.ndarray,
    codes: np.ndarray,
    bare: np.ndarray,
    repulsion: np.ndarray,
    flips: Flips,
    indices: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    sums: np.ndarray,
) -> None:
    determinants, fields = np.empty(len(indices), np.int64), np.empty((len(indices), len(bare)))
    for k in range(len(indices)):
        determinants[k] = reference ^ combine(sector_flips, indices[k])
        fields[k] = bare
        for q in range(len(bare)):
            if determinants[k] >> q & 1:
                fields[k] += repulsion[q]
    for f in portion(worker, workers, len(flips.flips)):
        flip, masks = flips.flips[f], flips.masks[f]
        code = combine(codes, flip)
        for k in range(len(indices)):
            determinant, amplitude, at = determinants[k], ket[indices[k]], 0
            for m in range(len(masks)):
                at |= parity(determinant & masks[m]) << m
            sign = 2.0 * (determinant >> lowest_bit(flip) & 1) - 1.0
            sums[f, at, 0] += 2 * sign * amplitude * bra[np.uint64(indices[k] ^ code)]
            sums[f, at, 1] += 2 * amplitude**2 * max(abs(_gap(determinant, flip, fields, k, repulsion)), _LEAST_GAP)


@inline
def _gap(determinant: int, flip: int, fields: np.ndarray, row: int, repulsion: np.ndarray) -> float:
    """`H_jj − H_ii`: each flipped qubit's energy in the field of the determinant, and their repulsion among themselves."""
    gap = 0.0
    while flip:
        q = np.uint64(lowest_bit(flip))
        flip &= flip - 1
        energy, others = fields[row, q], flip
        while others:
            r = lowest_bit(others)
            energy += (1 - 2 * (determinant >> r & 1)) * repulsion[q, np.uint64(r)]
            others &= others - 1
        gap += (1 - 2 * (determinant >> np.int64(q) & 1)) * energy
    return gap
