"""The gradient and a curvature of every class of many flips, from the largest amplitudes of the state.

For `P` with Y on the flip's first qubit and X on its others, and `j = i ⊕ flip`:

    gradient = 2 Σ_i bra_j · ⟨j|iP|i⟩ · ket_i
    curvature = 2 Σ_i ket_i² · max(|H_jj − H_ii|, H_jj − H_00, 0.15)

The first gap would hold for a lone determinant, and the second for an eigenstate that the reference leads.
Both are binned by the parities of determinant `i` under the flip's masks, so that each product of `P` with those
masks has a signed sum of the bins as its gradient. Only these few amplitudes leave the device that holds the state.
"""

import functools
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.simulators.base import Flips
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import Sector
from liepool.simulators.dense.sweep import Backend, FlipTable, Leading, Vector

_LARGEST = 2**11  # Amplitudes. The rest of a larger state changes no ranking that matters.
_PIECE = 2**22
_NEGLIGIBLE = 1e-9


def class_sums(
    backend: Backend, sector: Sector, integrals: Integrals, flips: Flips, exchange: Exchange, bra: Vector, ket: Vector
) -> np.ndarray:
    """Gradients and curvatures, as an array of shape (flips, bins, 2). A rank adds the terms whose `bra_j` it holds."""
    own = leading_places(backend.arrays, ket, _LARGEST)
    indices, amplitudes = exchange.joined(own + exchange.first), exchange.joined(backend.take(ket, own))
    is_large = abs(amplitudes) > _least_of_largest(np, abs(amplitudes), _LARGEST)
    determinants = sector.states_at(indices[is_large])[:, 0]
    filled, bare = determinants >> np.arange(sector.qubits)[:, None] & 1, np.repeat(np.diag(integrals.one_body), 2)
    fields = bare[:, None] + integrals.qubit_repulsion @ filled
    at_start = integrals.determinant_energy(f2.unpack([sector.reference], sector.qubits)[0].astype(float))
    heights = (filled * (bare[:, None] + fields)).sum(axis=0) / 2 - (at_start - integrals.constant)
    state = Leading(indices[is_large], determinants, amplitudes[is_large], fields * (1 - 2 * filled), heights)
    sums = backend.class_sums(_table(flips, sector), state, integrals.qubit_repulsion, exchange.first, bra)
    return exchange.total(sums)


def leading_places(arrays: Any, vector: Vector, count: int) -> np.ndarray:
    """Of its `count` largest amplitudes, and of a few more. `arrays` is NumPy or CuPy, whichever holds it."""
    found, least = [np.zeros(0, np.int64)], _NEGLIGIBLE
    if len(vector) > 64 * count:  # What a sample's largest reach, those of all reach too, and few others.
        least = max(least, _least_of_largest(arrays, abs(vector[:: len(vector) // (32 * count) | 1]), count))
    for start in range(0, len(vector), _PIECE):
        sizes = abs(vector[start : start + _PIECE])
        places = arrays.flatnonzero(sizes >= least)
        places = places[sizes[places] >= _least_of_largest(arrays, sizes[places], count)]
        found.append(start + getattr(arrays, "asnumpy", np.asarray)(places))
    return np.concatenate(found)


def _least_of_largest(arrays: Any, sizes: Vector, count: int) -> float:
    return float(arrays.partition(sizes, len(sizes) - count)[len(sizes) - count]) if len(sizes) >= count else 0.0


@functools.lru_cache(4)
def _table(flips: Flips, sector: Sector) -> FlipTable:
    bits = np.array(flips.flips, np.int64)
    codes = f2.mapped(bits[:, None], sector.qubit_codes.tolist(), 64).ravel()
    return FlipTable(bits, codes, np.array(flips.masks, np.int64))
