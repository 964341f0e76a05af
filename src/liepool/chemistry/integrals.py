"""The Hamiltonian of a molecule and its dipole operator, in orbitals whose first ones are occupied."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.anticommutation import components
from liepool.algebra.tapering import spin_parities

DEBYE = 2.541746473  # In one atomic unit.
MAX_ORBITALS = 100
# Smaller integrals may be the noise of a converged SCF. Dropping one that breaks a symmetry changes no
# expectation value in a sector, and an eigenvalue only at second order.
NOISE = 1e-7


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


@dataclass(frozen=True, eq=False)
class Integrals:
    """`H = constant + Σ h_pq E_pq + ½ Σ (pq|rs) (E_pq E_rs − δ_qr E_ps)` in real, spin-restricted orbitals.

    The reference determinant fills the first `alpha` orbitals with alpha electrons and the first `beta` with
    beta electrons. Orbital `p` owns qubits `2p` (alpha) and `2p + 1` (beta).
    """

    constant: float
    one_body: np.ndarray
    two_body: np.ndarray
    alpha: int
    beta: int
    dipole: Dipole | None = None
    """Where the geometry is known."""

    @property
    def orbitals(self) -> int:
        return len(self.one_body)

    @property
    def qubits(self) -> int:
        return 2 * self.orbitals

    @property
    def reference(self) -> int:
        """The reference determinant, one bit a qubit."""
        return f2.mask([*range(0, 2 * self.alpha, 2), *range(1, 2 * self.beta, 2)])

    @property
    def occupations(self) -> np.ndarray:
        """The reference determinant, one number a qubit."""
        return f2.unpack([self.reference], self.qubits)[0].astype(float)

    @cached_property
    def qubit_repulsion(self) -> np.ndarray:
        """Coulomb less exchange energy of each pair of spin orbitals."""
        coulomb, exchange = np.einsum("ppqq->pq", self.two_body), np.einsum("pqqp->pq", self.two_body)
        return np.kron(coulomb, np.ones((2, 2))) - np.kron(exchange, np.eye(2))

    def qubit_energies(self, occupations: np.ndarray) -> np.ndarray:
        """The energy of each spin orbital in the field of a determinant: the diagonal of its Fock matrix."""
        return np.repeat(np.diag(self.one_body), 2) + self.qubit_repulsion @ occupations

    @property
    def orbital_energies(self) -> np.ndarray:
        """In the field of the reference, as the mean of the two spins."""
        return self.qubit_energies(self.occupations).reshape(-1, 2).mean(axis=1)

    def determinant_energy(self, occupations: np.ndarray) -> float:
        bare = np.repeat(np.diag(self.one_body), 2)
        return self.constant + float(occupations @ (bare + self.qubit_energies(occupations))) / 2

    @property
    def hf_energy(self) -> float:
        return self.determinant_energy(self.occupations)

    @cached_property
    def spatial_symmetries(self) -> list[int]:
        """Masks of orbitals whose joint electron parity every integral keeps, but for the total parity."""
        n = self.orbitals
        # A pair (p, q) flips two orbitals, and an integral (pq|rs) joins two pairs.
        p, q = np.tril_indices(n)
        pairs = [1 << int(a) ^ 1 << int(b) for a, b in zip(p, q, strict=True)]
        flips = {pairs[i] for i in np.flatnonzero(abs(self.one_body[p, q]) > NOISE)}
        joined = abs(self.two_body[p, q][:, p, q]) > NOISE
        for component in components(f2.pack(joined)):
            first, *others = f2.set_bits(component)
            flips.update(pairs[first] ^ pairs[other] for other in others)
        # Leaving orbital 0 out of every mask removes the total parity.
        return f2.null_space([1, *flips], n)

    @cached_property
    def irreps(self) -> np.ndarray:
        """For each orbital, which spatial symmetries it is odd under. Products of irreps are XORs."""
        return np.array(f2.transpose(self.spatial_symmetries, self.orbitals), dtype=object)

    @cached_property
    def symmetries(self) -> list[int]:
        """Independent Z-strings that commute with the Hamiltonian: the two spin parities, then the spatial."""
        spatial = [sum(3 << 2 * p for p in f2.set_bits(mask)) for mask in self.spatial_symmetries]
        return spin_parities(self.qubits) + spatial

    def is_close_to(self, other: "Integrals") -> bool:
        """As two SCFs of one molecule are."""
        pairs = (self.constant, other.constant), (self.one_body, other.one_body), (self.two_body, other.two_body)
        return all(np.allclose(ours, theirs, rtol=0, atol=1e-6) for ours, theirs in pairs)

    def reordered(self, order: np.ndarray) -> "Integrals":
        one_body, two_body = self.one_body[np.ix_(order, order)], self.two_body[np.ix_(*[order] * 4)]
        dipole = self.dipole and self.dipole.in_orbitals(np.eye(self.orbitals)[:, order])
        return replace(self, one_body=one_body, two_body=two_body, dipole=dipole)

    def rotated(self, orbitals: np.ndarray) -> "Integrals":
        """In other orbitals, given as the columns of an orthogonal matrix."""
        two_body = self.two_body
        for _ in range(4):  # Each turn transforms the first index, and puts it last.
            two_body = np.tensordot(two_body, orbitals, (0, 0))
        one_body = orbitals.T @ self.one_body @ orbitals
        # To the last bit, since a stored run keeps only one of each set of equal integrals.
        for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
            two_body = (two_body + two_body.transpose(axes)) / 2
        dipole = self.dipole and self.dipole.in_orbitals(orbitals)
        return replace(self, one_body=(one_body + one_body.T) / 2, two_body=two_body, dipole=dipole)

    def symmetrised(self) -> "Integrals":
        """With exact zeros where a symmetry asks for them."""
        _, labels = np.unique(self.irreps[:, None] ^ self.irreps, return_inverse=True)
        pair = labels.reshape(self.orbitals, self.orbitals)
        one_body = np.where(pair == 0, self.one_body, 0.0)
        two_body = np.where(pair[:, :, None, None] == pair, self.two_body, 0.0)
        return replace(self, one_body=one_body, two_body=two_body)
