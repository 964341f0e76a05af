"""Determinants: finding low ones for orbitals that come in any order, and their total spin.

A run aims at S = (alpha − beta) / 2, the least that its electron counts allow.
"""

import logging
from collections.abc import Sequence

import numpy as np

from liepool.algebra.fermions import alpha_first_signs
from liepool.chemistry.integrals import Integrals

logger = logging.getLogger(__name__)

SPIN_TOLERANCE = 0.1
"""A state has its spin if ⟨S²⟩ is this close to S(S + 1)."""


def occupied_first(integrals: Integrals, source: str, order: np.ndarray | None = None) -> Integrals:
    """Reorder the orbitals, if need be, so that the Hartree-Fock determinant fills the first ones."""
    order = hartree_fock_order(integrals) if order is None else order
    if (order == np.arange(len(order))).all():
        return integrals
    listed = " ".join(str(p + 1) for p in order)
    logger.warning(f"{source}: the first orbitals are not the occupied ones; qubits follow the order {listed}")
    return integrals.reordered(order)


def hartree_fock_order(integrals: Integrals) -> np.ndarray:
    """Doubly occupied orbitals, singly occupied ones, then empty ones, each in their present order."""
    given = integrals.occupations.reshape(-1, 2)
    if _is_stationary(integrals, given) and _fills_from_below(integrals, given):
        return np.arange(integrals.orbitals)  # An SCF solution, even if a stretched bond makes another lower.
    by_core_energy = np.empty_like(given)
    by_core_energy[np.argsort(np.diag(integrals.one_body), kind="stable")] = given
    candidates = [given, _swap_orbitals(integrals, given), _swap_orbitals(integrals, by_core_energy)]
    # If the orbitals came from an SCF, its determinant is the one that single excitations cannot lower.
    candidates = [c for c in candidates if _is_stationary(integrals, c)] or candidates
    energies = [integrals.determinant_energy(c.ravel()) for c in candidates]
    best = next(c for c, energy in zip(candidates, energies, strict=True) if energy < min(energies) + 1e-7)
    return np.argsort(-best.sum(axis=1), kind="stable")


def has_scf_reference(integrals: Integrals) -> bool:
    return _is_stationary(integrals, integrals.occupations.reshape(-1, 2))


def has_canonical_gap(integrals: Integrals) -> bool:
    """Whether the reference solves the SCF equations with its empty levels above the full ones, as MP2 assumes."""
    occupations = integrals.occupations.reshape(-1, 2)
    gaps = [
        np.linalg.eigvalsh(fock[count:, count:]).min(initial=np.inf)
        - np.linalg.eigvalsh(fock[:count, :count]).max(initial=-np.inf)
        for fock, count in zip(_fock_matrices(integrals, occupations), (integrals.alpha, integrals.beta), strict=True)
    ]
    return _is_stationary(integrals, occupations) and min(gaps) > 1e-3


def lowest_energy(integrals: Integrals, alpha: int, beta: int) -> float:
    """The energy of a determinant with these electron counts that moving one electron cannot lower."""
    occupations = np.zeros(integrals.qubits)
    occupations[0 : 2 * alpha : 2] = occupations[1 : 2 * beta : 2] = 1
    while True:
        change = _changes_by_one_move(integrals, occupations)
        if change.min() > -1e-9:
            return integrals.determinant_energy(occupations)
        occupations[list(np.unravel_index(change.argmin(), change.shape))] = 0, 1


def lowest_singles(integrals: Integrals) -> list[int]:
    """The determinants that moving one electron makes of Hartree-Fock's, by rising energy."""
    changes = _changes_by_one_move(integrals, integrals.occupations)
    emptied, filled = np.nonzero(np.isfinite(changes))
    order = np.argsort(changes[emptied, filled].round(6), kind="stable")
    reference = integrals.reference
    return [reference ^ 1 << p ^ 1 << q for p, q in zip(emptied[order].tolist(), filled[order].tolist(), strict=True)]


def _changes_by_one_move(integrals: Integrals, occupations: np.ndarray) -> np.ndarray:
    """Of the energy, from the row's qubit to the column's; infinite where that is no move of a spin's own electron."""
    energies = integrals.qubit_energies(occupations)
    is_possible = np.tile(np.eye(2), (integrals.orbitals,) * 2) * np.outer(occupations, 1 - occupations) > 0
    return np.where(is_possible, energies - energies[:, None] - integrals.qubit_repulsion, np.inf)


def _swap_orbitals(integrals: Integrals, occupations: np.ndarray) -> np.ndarray:
    """Exchange the occupations of two orbitals for as long as that lowers the energy."""

    def swapped(pair: Sequence[int]) -> np.ndarray:
        trial = occupations.copy()
        trial[list(pair)] = occupations[list(pair[::-1])]
        return trial

    while True:
        electrons = occupations.sum(axis=1)
        trials = [swapped(pair) for pair in np.argwhere(electrons[:, None] > electrons).tolist()]
        best = min(trials, key=lambda t: integrals.determinant_energy(t.ravel()), default=occupations)
        if integrals.determinant_energy(best.ravel()) > integrals.determinant_energy(occupations.ravel()) - 1e-7:
            return occupations
        occupations = best


def _fills_from_below(integrals: Integrals, occupations: np.ndarray) -> bool:
    energies = integrals.qubit_energies(occupations.ravel()).reshape(-1, 2)
    highest_full = np.where(occupations > 0, energies, -np.inf).max(axis=0)
    return bool((highest_full < np.where(occupations > 0, np.inf, energies).min(axis=0)).all())


def _is_stationary(integrals: Integrals, occupations: np.ndarray) -> bool:
    """Brillouin's condition: the energy has no slope along any rotation of the orbitals."""
    fields = zip(_fock_matrices(integrals, occupations), occupations.T, strict=True)
    return bool(np.abs(sum(fock * (filled[:, None] - filled) for fock, filled in fields)).max() < 1e-3)


def _fock_matrices(integrals: Integrals, occupations: np.ndarray) -> list[np.ndarray]:
    """For alpha and for beta."""
    shared = integrals.one_body + np.einsum("pqii,i->pq", integrals.two_body, occupations.sum(axis=1))
    return [shared - np.einsum("piiq,i->pq", integrals.two_body, filled) for filled in occupations.T]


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
    signs = alpha_first_signs(int(alpha.max()).bit_length(), alpha, beta)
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
