"""Keeping a minimiser at the electron counts that were asked for.

Pauli rotations keep only the parities of the counts, and for an ion or a high spin another count lies lower.
"""

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.determinants import lowest_energy
from liepool.chemistry.integrals import Integrals
from liepool.simulator.sector import Sector

# Another count may gain this much more from correlation than ours, in Hartree.
_MARGIN = 0.5


def number_penalty(integrals: Integrals, sector: Sector) -> np.ndarray | None:
    """An energy to add to each amplitude, from mean-field estimates alone; None if none is needed.

    Counts that may lie below ours are lifted by twice their estimated lead, so that a leak costs at least what
    it would have gained.
    """
    n, ours = integrals.orbitals, (integrals.alpha, integrals.beta)
    alpha_qubits = f2.mask(range(0, 2 * n, 2))
    step = 1 if any(f2.parity(flip & alpha_qubits) or f2.parity(flip) for flip in sector.flips) else 2
    ceiling = lowest_energy(integrals, *ours) + _MARGIN
    table = np.zeros((n + 1, n + 1))
    for alpha in range(ours[0] % step, n + 1, step):
        for beta in range(ours[1] % step, n + 1, step):
            # Every state with the same electrons and a larger |Sz| has a twin at our counts.
            if alpha + beta != sum(ours) or abs(alpha - beta) < ours[0] - ours[1]:
                table[alpha, beta] = 2 * max(0.0, ceiling - lowest_energy(integrals, alpha, beta))
    if not table.any():
        return None
    determinants = sector.determinants()
    return table[np.bitwise_count(determinants & alpha_qubits), np.bitwise_count(determinants & ~alpha_qubits)]
