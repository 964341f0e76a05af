"""Total spin. A run aims at S = (alpha − beta) / 2, the least that its electron counts allow."""

import numpy as np

from liepool.chemistry.integrals import Integrals

SPIN_TOLERANCE = 0.1
"""A state has its spin if ⟨S²⟩ is this close to S(S + 1)."""


def spin_squared_of(unpaired: int) -> float:
    """S(S + 1), for `unpaired` = 2S."""
    return unpaired / 2 * (unpaired / 2 + 1)


def has_spin(spin_squared: float, unpaired: int) -> bool:
    return abs(spin_squared - spin_squared_of(unpaired)) <= SPIN_TOLERANCE


def excess_matrix(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """`S² − S(S + 1)` among determinants, given as their strings of orbitals, with PySCF's signs.

    It is S₋S₊: the count of lone beta electrons, and each exchange of one with a lone alpha. An exchange has no sign
    when spins alternate, so the signs are those of putting the alpha electrons first.
    """
    crossings = np.zeros_like(alpha)
    for orbital in range(int(alpha.max()).bit_length()):
        crossings ^= (alpha >> orbital & 1) * ((1 << orbital) - 1)
    signs = (-1.0) ** np.bitwise_count(crossings & beta)
    moved = alpha[:, None] ^ alpha
    exchanged = (
        (moved == beta[:, None] ^ beta) & (np.bitwise_count(moved) == 2) & ((alpha & beta)[:, None] == alpha & beta)
    )
    return np.outer(signs, signs) * exchanged + np.diag(np.bitwise_count(beta & ~alpha))


def apply_excess(vector: np.ndarray, integrals: Integrals) -> np.ndarray:
    """`S² − S(S + 1)` on a matrix of alpha strings by beta strings."""
    from pyscf.fci.spin_op import contract_ss

    image = contract_ss(vector, integrals.orbitals, (integrals.alpha, integrals.beta)).reshape(vector.shape)
    return image - spin_squared_of(integrals.alpha - integrals.beta) * vector
