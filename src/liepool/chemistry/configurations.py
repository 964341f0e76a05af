"""The determinants of a molecule's electron counts, and exact solutions among a few of them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyscf.fci import cistring, direct_spin1

from liepool.chemistry.determinants import excess_matrix
from liepool.chemistry.integrals import Integrals


class Subspace(NamedTuple):
    addresses: np.ndarray
    hamiltonian: np.ndarray
    """Without the constant."""
    excess: np.ndarray
    """`S² − S(S + 1)`."""

    def states(self, right_spin: bool) -> tuple[np.ndarray, np.ndarray]:
        """Energies and states, lowest first: of any spin, or of the right one alone."""
        if not right_spin:
            return np.linalg.eigh(self.hamiltonian)
        excesses, spin_states = np.linalg.eigh(self.excess)
        right = spin_states[:, excesses < 1]  # The next spin's excess is at least 2.
        energies, states = np.linalg.eigh(right.T @ self.hamiltonian @ right)
        return energies, right @ states


class Determinants:
    """The address of a determinant is its place in the matrix of alpha strings by beta strings, as in PySCF."""

    def __init__(self, integrals: Integrals) -> None:
        self.integrals, self.electrons = integrals, (integrals.alpha, integrals.beta)
        self.alpha, self.beta = (cistring.make_strings(range(integrals.orbitals), count) for count in self.electrons)
        self.shape = len(self.alpha), len(self.beta)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Without the constant."""
        integrals = self.integrals
        coulomb, exchange = np.einsum("ppqq->pq", integrals.two_body), np.einsum("pqqp->pq", integrals.two_body)
        alpha, beta = (1.0 * (strings[:, None] >> np.arange(len(coulomb)) & 1) for strings in (self.alpha, self.beta))

        def of_one_spin(filled: np.ndarray) -> np.ndarray:
            return filled @ np.diag(integrals.one_body) + (filled @ (coulomb - exchange) * filled).sum(axis=1) / 2

        energies = alpha @ coulomb @ beta.T
        energies += of_one_spin(alpha)[:, None]
        energies += of_one_spin(beta)
        return energies.ravel()

    def strings(self, addresses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = addresses // len(self.beta)  # NumPy's divmod is several times slower.
        return self.alpha[rows], self.beta[addresses - rows * len(self.beta)]

    def irreps(self, of_orbitals: np.ndarray) -> np.ndarray:
        """Of every address."""
        bits = np.arange(len(of_orbitals))
        alpha, beta = (
            np.bitwise_xor.reduce((strings[:, None] >> bits & 1) * of_orbitals, axis=1)
            for strings in (self.alpha, self.beta)
        )
        return (alpha[:, None] ^ beta).ravel()

    def subspace(self, addresses: np.ndarray, ranking: np.ndarray, size: int) -> Subspace:
        """About `size` of these determinants, those that rank lowest, with all their spin partners."""
        if len(addresses) > size:
            alpha, beta = self.strings(addresses)
            shapes = (alpha & beta) << self.integrals.orbitals | alpha ^ beta  # Spin partners have the same.
            ranking = ranking.round(9)
            low = np.flatnonzero(ranking <= np.partition(ranking, size)[size])
            best = shapes[low[np.argsort(ranking[low], kind="stable")[:size]]]
            kinds, first = np.unique(best, return_index=True)
            kinds = kinds[np.argsort(first)]
            is_member = np.isin(shapes, kinds)
            addresses, shapes = addresses[is_member], shapes[is_member]
            sizes = dict(zip(*np.unique(shapes, return_counts=True), strict=True))
            taken = np.searchsorted(np.cumsum([sizes[kind] for kind in kinds]), size, "right")
            addresses = addresses[np.isin(shapes, kinds[: max(1, taken)])]
        chosen = np.full(self.diagonal.size, np.inf)
        chosen[addresses] = self.diagonal[addresses]
        integrals = self.integrals
        addresses, hamiltonian = direct_spin1.pspace(
            integrals.one_body, integrals.two_body, integrals.orbitals, self.electrons, chosen, len(addresses)
        )
        return Subspace(addresses, hamiltonian, excess_matrix(*self.strings(addresses)))
