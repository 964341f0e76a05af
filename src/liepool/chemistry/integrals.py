"""The Hamiltonian of a molecule, in orbitals whose first ones are occupied."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.anticommutation import components
from liepool.algebra.tapering import spin_parities
from liepool.chemistry.attachments import Coefficients, Dipole, PointGroup

MAX_ORBITALS = 100
# Smaller integrals may be the noise of a converged SCF. Dropping one that breaks a symmetry changes no
# expectation value in a sector, and an eigenvalue only at second order.
NOISE = 1e-7
GENERATORS = 3
"""Of D2h, the largest point group that PySCF solves in."""


class ChosenState(NamedTuple):
    """A state that was asked for by its irrep or its root. It has the irrep of its `reference`."""

    root: int
    """From 0, among the states of its spin and its irrep."""
    reference: int
    """The determinant that leads it, one bit a qubit. Circuits begin there, and not at Hartree-Fock's."""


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
    coefficients: Coefficients | None = None
    point_group: PointGroup | None = None
    """Where the orbitals' irreps have names."""
    state: ChosenState | None = None
    """With None, the lowest state of the spin is sought, in any irrep."""

    @property
    def root(self) -> int:
        """Of the state that is sought. The lowest state is root 0."""
        return self.state.root if self.state else 0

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
        return self._on_qubits(self.spatial_symmetries)

    @cached_property
    def ci_irreps(self) -> np.ndarray:
        """The orbitals' irreps for FCI and selected CI. A chosen state's root counts within these.

        The integrals of a few orbitals may have more symmetries than the point group, and the user means the latter.
        """
        if self.state and self.point_group:
            return self.point_group.irreps.astype(np.int32)
        return (self.irreps % 2**GENERATORS).astype(np.int32)

    @property
    def ci_symmetries(self) -> list[int]:
        """The Z-strings of `ci_irreps`, after the two spin parities."""
        return self._on_qubits([mask for mask in f2.transpose(self.ci_irreps.tolist(), GENERATORS) if mask])

    @property
    def start(self) -> int:
        """The determinant that circuits begin from."""
        return self.state.reference if self.state else self.reference

    @property
    def irrep_name(self) -> str | None:
        """Of the chosen state, if there is one and its irrep has a name."""
        return self.point_group.names[self.irrep_of(self.start)] if self.point_group and self.state else None

    def irrep_of(self, determinant: int) -> int:
        """Among `ci_irreps`."""
        return int(np.bitwise_xor.reduce(self.ci_irreps[[q // 2 for q in f2.set_bits(determinant)]], initial=0))

    def is_close_to(self, other: "Integrals") -> bool:
        """As two SCFs of one molecule are."""
        pairs = (self.constant, other.constant), (self.one_body, other.one_body), (self.two_body, other.two_body)
        return all(np.allclose(ours, theirs, rtol=0, atol=1e-6) for ours, theirs in pairs)

    def reordered(self, order: np.ndarray) -> "Integrals":
        one_body, two_body = self.one_body[np.ix_(order, order)], self.two_body[np.ix_(*[order] * 4)]
        return replace(self, one_body=one_body, two_body=two_body, **self.attached_to(np.eye(self.orbitals)[:, order]))

    def rotated(self, orbitals: np.ndarray) -> "Integrals":
        """In other orbitals, given as the columns of an orthogonal matrix."""
        two_body = self.two_body
        for _ in range(4):  # Each turn transforms the first index, and puts it last.
            two_body = np.tensordot(two_body, orbitals, (0, 0))
        one_body = orbitals.T @ self.one_body @ orbitals
        # To the last bit, since a stored run keeps only one of each set of equal integrals.
        for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
            two_body = (two_body + two_body.transpose(axes)) / 2
        return replace(self, one_body=(one_body + one_body.T) / 2, two_body=two_body, **self.attached_to(orbitals))

    def attached_to(self, orbitals: np.ndarray, filled: np.ndarray | None = None) -> dict[str, Any]:
        """The fields of `attachments.py` in these orbitals, beside which the `filled` ones are frozen."""
        filled = orbitals[:, :0] if filled is None else filled
        return {
            "dipole": self.dipole and self.dipole.in_orbitals(orbitals, filled),
            "coefficients": self.coefficients and self.coefficients.in_orbitals(orbitals, filled),
            "point_group": self.point_group and self.point_group.in_orbitals(orbitals),
        }

    def symmetrised(self) -> "Integrals":
        """With exact zeros where a symmetry asks for them, and without a point group that the integrals break."""
        _, labels = np.unique(self.irreps[:, None] ^ self.irreps, return_inverse=True)
        pair = labels.reshape(self.orbitals, self.orbitals)
        one_body = np.where(pair == 0, self.one_body, 0.0)
        two_body = np.where(pair[:, :, None, None] == pair, self.two_body, 0.0)
        group = self.point_group
        if group:
            kept = f2.Span([2**self.orbitals - 1, *self.spatial_symmetries])
            group = group if all(mask in kept for mask in f2.transpose(group.irreps.tolist(), GENERATORS)) else None
        return replace(self, one_body=one_body, two_body=two_body, point_group=group)

    def _on_qubits(self, masks_of_orbitals: list[int]) -> list[int]:
        spatial = [sum(3 << 2 * p for p in f2.set_bits(mask)) for mask in masks_of_orbitals]
        return spin_parities(self.qubits) + spatial
