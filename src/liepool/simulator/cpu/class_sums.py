"""The slope and a curvature of every class of many flips, from the largest amplitudes of the state.

For `P` with Y on the flip's first qubit and X on its others, and `j = i ⊕ flip`:

    slope = 2 Σ_i bra_j · ⟨j|iP|i⟩ · ket_i
    curvature = 2 Σ_i ket_i² · max(|H_jj − H_ii|, H_jj − H_00, 0.15)

The first gap would hold for a lone determinant, and the second for an eigenstate that the reference leads.
Both are binned by the parities of determinant `i` under the flip's masks, so that each product of `P` with those
masks has a signed sum of the bins as its slope.
"""

from typing import NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.cpu.bits import combine, on_grid, parity
from liepool.simulator.cpu.intrinsics import lowest_bit
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import in_parallel, portion
from liepool.simulator.sector import Sector
from liepool.simulator.sharing.exchange import Exchange

_LARGEST = 2**11  # Amplitudes. The rest of a larger state changes no ranking that matters.
_PIECE = 2**20
_LEAST_GAP = 0.15


class Flips(NamedTuple):
    flips: np.ndarray
    masks: np.ndarray
    """Of each flip; bit k of a bin is the parity under its mask k."""


def class_sums(
    sector: Sector, integrals: Integrals, flips: Flips, exchange: Exchange, bra: np.ndarray, ket: np.ndarray
) -> np.ndarray:
    """Slopes and curvatures, as an array of shape (flips, bins, 2). A rank adds the terms whose `bra_j` it holds."""
    pieces = (start + _largest(abs(ket[start : start + _PIECE])) for start in range(0, len(ket), _PIECE))
    own = np.concatenate([np.zeros(0, np.int64), *pieces])
    indices, amplitudes = exchange.joined(own + exchange.first), exchange.joined(ket[own])
    is_large = abs(amplitudes) > _least_of_largest(abs(amplitudes))
    sums = np.zeros((len(flips.flips), 1 << flips.masks.shape[1], 2))
    layout = sector.reference, np.array([*sector.flips, 0], np.int64), sector.qubit_codes
    reference_energy = integrals.hf_energy - integrals.constant
    diagonal = np.repeat(np.diag(integrals.one_body), 2), integrals.qubit_repulsion, reference_energy
    state = indices[is_large], amplitudes[is_large], bra, exchange.first
    in_parallel(_sum, 32 * int(is_large.sum()) * len(sums), *layout, *diagonal, flips, *state, sums)
    return exchange.total(sums)


def _largest(sizes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(sizes >= max(_least_of_largest(sizes), 1e-9))


def _least_of_largest(sizes: np.ndarray) -> float:
    return np.partition(sizes, -_LARGEST)[-_LARGEST] if len(sizes) >= _LARGEST else 0.0


@kernel
def _sum(
    worker: int,
    workers: int,
    reference: int,
    sector_flips: np.ndarray,
    codes: np.ndarray,
    bare: np.ndarray,
    repulsion: np.ndarray,
    reference_energy: float,
    flips: Flips,
    indices: np.ndarray,
    amplitudes: np.ndarray,
    bra: np.ndarray,
    first_index: int,
    sums: np.ndarray,
) -> None:
    determinants = np.empty(len(indices), np.int64)
    fields = np.empty((len(bare), len(indices)))  # What flipping each qubit alone would add to the diagonal.
    for k in range(len(indices)):
        determinants[k] = reference ^ combine(sector_flips, indices[k])
    heights = np.full(len(indices), -reference_energy)  # H_ii − H_00
    for q in range(len(bare)):
        fields[q] = bare[q]
        for r in range(len(bare)):
            for k in range(len(indices)):
                fields[q, k] += repulsion[q, r] * (determinants[k] >> r & 1)
        for k in range(len(indices)):
            heights[k] += (determinants[k] >> q & 1) * (bare[q] + fields[q, k]) / 2
            fields[q, k] *= 1 - 2 * (determinants[k] >> q & 1)
    gaps, bins = np.empty(len(indices)), np.empty(len(indices), np.int64)
    for f in portion(worker, workers, len(flips.flips)):
        flip = flips.flips[f]
        _fill_gaps(flip, determinants, fields, repulsion, gaps)
        bins[:] = 0
        for m in range(flips.masks.shape[1]):
            mask = flips.masks[f, m]
            for k in range(len(indices)):
                bins[k] |= parity(determinants[k] & mask) << m
        code, first = combine(codes, flip), lowest_bit(flip)
        for k in range(len(indices)):
            partner = np.uint64((indices[k] ^ code) - first_index)
            if partner >= np.uint64(len(bra)):
                continue
            sign, at = 2.0 * (determinants[k] >> first & 1) - 1.0, np.uint64(bins[k])
            sums[f, at, 0] += on_grid(2 * sign * amplitudes[k] * bra[partner])
            sums[f, at, 1] += on_grid(2 * amplitudes[k] ** 2 * max(abs(gaps[k]), heights[k] + gaps[k], _LEAST_GAP))


@inline
def _fill_gaps(
    flip: int, determinants: np.ndarray, fields: np.ndarray, repulsion: np.ndarray, gaps: np.ndarray
) -> None:
    """`H_jj − H_ii`: what each flipped qubit would add alone, and their repulsion among themselves."""
    gaps[:] = 0.0
    while flip:
        q = lowest_bit(flip)
        others = flip = flip & flip - 1
        for k in range(len(gaps)):
            gaps[k] += fields[q, k]
        while others:
            r = lowest_bit(others)
            others &= others - 1
            both = repulsion[q, r]
            for k in range(len(gaps)):
                gaps[k] += -both if (determinants[k] >> q ^ determinants[k] >> r) & 1 else both
