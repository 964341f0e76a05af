"""The dipole operator, which follows a molecule's orbitals wherever they are turned."""

from typing import NamedTuple

import numpy as np

DEBYE = 2.541746473  # In one atomic unit.


class Dipole(NamedTuple):
    """`constant + Σ one_body[:, p, q] E_pq`, in atomic units, along the axes and about the origin of the geometry."""

    constant: np.ndarray
    one_body: np.ndarray

    def in_orbitals(self, orbitals: np.ndarray, filled: np.ndarray | None = None) -> "Dipole":
        """Both are columns in the present orbitals: those that are kept, and those that stay doubly filled."""
        core = orbitals[:, :0] if filled is None else filled
        constant = self.constant + 2 * np.einsum("xpq,pq->x", self.one_body, core @ core.T)
        return Dipole(constant, orbitals.T @ self.one_body @ orbitals)

    def moment(self, density: np.ndarray) -> np.ndarray:
        """In Debye, of a spin-summed density matrix."""
        return DEBYE * (self.constant + np.einsum("xpq,pq->x", self.one_body, density))
