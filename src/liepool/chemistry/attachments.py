"""What is known of a molecule's orbitals besides their integrals, and which an FCIDUMP has no place for.

Each follows the orbitals when they are turned, reordered or left out. In `in_orbitals`, both arguments are columns in
the present orbitals: those that are kept, and those that stay doubly filled.
"""

from typing import NamedTuple

import numpy as np

DEBYE = 2.541746473  # In one atomic unit.
_OF_ONE_IRREP = 1e-6  # The largest coefficient that an orbital may have in another.


class Dipole(NamedTuple):
    """`constant + Σ one_body[:, p, q] E_pq`, in atomic units, along the axes and about the origin of the geometry."""

    constant: np.ndarray
    one_body: np.ndarray

    def in_orbitals(self, orbitals: np.ndarray, filled: np.ndarray) -> "Dipole":
        constant = self.constant + 2 * np.einsum("xpq,pq->x", self.one_body, filled @ filled.T)
        return Dipole(constant, orbitals.T @ self.one_body @ orbitals)

    def moment(self, density: np.ndarray) -> np.ndarray:
        """In Debye, of a spin-summed density matrix."""
        return DEBYE * (self.constant + np.einsum("xpq,pq->x", self.one_body, density))


class Coefficients(NamedTuple):
    """The orbitals as columns, in the atoms' basis functions or else in the orbitals of the user's FCIDUMP."""

    frozen: np.ndarray
    active: np.ndarray
    empty: np.ndarray

    @classmethod
    def unchanged(cls, orbitals: int) -> "Coefficients":
        return cls(np.zeros((orbitals, 0)), np.eye(orbitals), np.zeros((orbitals, 0)))

    def in_orbitals(self, orbitals: np.ndarray, filled: np.ndarray) -> "Coefficients":
        is_left_out = ~np.hstack([filled, orbitals]).any(axis=1)
        frozen = np.hstack([self.frozen, self.active @ filled])
        return Coefficients(frozen, self.active @ orbitals, np.hstack([self.active[:, is_left_out], self.empty]))


class PointGroup(NamedTuple):
    """D2h or one of its subgroups. Its irreps are numbered so that their products are XORs."""

    names: list[str]
    """By those numbers."""
    irreps: np.ndarray
    """Of each orbital."""

    def in_orbitals(self, orbitals: np.ndarray) -> "PointGroup | None":
        """None if they mix irreps."""
        irreps = self.irreps[abs(orbitals).argmax(axis=0)]
        is_foreign = self.irreps[:, None] != irreps
        return None if (abs(orbitals[is_foreign]) > _OF_ONE_IRREP).any() else PointGroup(self.names, irreps)
