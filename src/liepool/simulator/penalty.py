"""Keeping a minimiser at the electron counts that were asked for.

Pauli rotations keep only the parities of the counts, and for an ion or a high spin another count lies lower.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.determinants import has_scf_reference, lowest_energy
from liepool.chemistry.integrals import Integrals
from liepool.simulator.sector import Sector

# Another count may gain this much more from correlation than ours, in Hartree.
_MARGIN = 0.5


def number_penalty(integrals: Integrals, sector: Sector) -> np.ndarray:
    """An energy for each alpha count and beta count, from mean-field estimates alone."""
    n, ours = integrals.orbitals, (integrals.alpha, integrals.beta)
    alpha_qubits = f2.mask(range(0, 2 * n, 2))
    step = 1 if any(f2.parity(flip & alpha_qubits) or f2.parity(flip) for flip in sector.flips) else 2
    lift = _lift(integrals)
    table = np.zeros((n + 1, n + 1))
    for alpha in range(ours[0] % step, n + 1, step):
        for beta in range(ours[1] % step, n + 1, step):
            # Every state with the same electrons and a larger |Sz| has a twin at our counts.
            if alpha + beta != sum(ours) or abs(alpha - beta) < ours[0] - ours[1]:
                table[alpha, beta] = max(0.0, lift(alpha, beta))
    return table


def _lift(integrals: Integrals) -> Callable[[int, int], float]:
    """For alpha and beta counts: twice their estimated lead, so that a leak costs what it would have gained."""
    levels, orbitals = np.linalg.eigh(integrals.one_body)
    # Determinants of sites or atomic orbitals miss the energy of hopping, which those of h's eigenvectors have.
    bases = [integrals] if has_scf_reference(integrals) else [integrals, integrals.rotated(orbitals)]

    def estimate(alpha: int, beta: int) -> float:
        return min(lowest_energy(basis, alpha, beta) for basis in bases)

    ceiling = estimate(integrals.alpha, integrals.beta) + _MARGIN
    if np.count_nonzero(integrals.two_body) > np.count_nonzero(np.einsum("ppqq->pq", integrals.two_body)):
        return lambda alpha, beta: 2 * (ceiling - estimate(alpha, beta))
    # A lattice model can gain any amount from correlation, but never more than hopping and repulsion each allow.
    repulsion = replace(integrals, one_body=0 * integrals.one_body)
    return lambda alpha, beta: (
        ceiling - levels[:alpha].sum() - levels[:beta].sum() - lowest_energy(repulsion, alpha, beta)
    )
