"""The exact states of a molecule that runs aim at. They measure errors and steer nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.davidson import lowest_states, room_for
from liepool.chemistry.determinants import apply_excess
from liepool.chemistry.integrals import Integrals
from liepool.system.progress import stage

if TYPE_CHECKING:
    from liepool.chemistry.configurations import Determinants

MAX_DETERMINANTS = 50_000_000
_BYTES_A_VECTOR = 25  # For each determinant: of Davidson's basis, its image, and what a product needs beside them.
_DENSE_SIZE, _ROUGH_SIZE = 500, 250
_PURE = 1e-6  # What ⟨S²⟩ may exceed S(S + 1) by, in an eigenstate.
_ROUGH, _FINE = 1e-3, 1e-11
_FAR_ABOVE = 0.05  # A rough solution rules out a state that lies this far above.
DEGENERATE = 1e-6
"""Two states of one symmetry that are closer cannot be told apart. In Hartree, or in a sum's largest coupling."""


@dataclass(frozen=True, eq=False)
class ExactState:
    energy: float
    """The lowest over all irreps, or that of a chosen state."""
    sector_energy: float
    """The lowest with the symmetry of the reference determinant."""
    vector: np.ndarray
    """The state of `sector_energy`, alpha strings by beta strings, in PySCF's order and signs."""
    is_degenerate: bool = False
    """Of a chosen state: the root above or below has its energy, so the vector is any one of their mixtures."""


class ExactStates(NamedTuple):
    right_spin: ExactState
    """With the total spin that was asked for."""
    any_spin: ExactState
    """With the molecule's electron counts, which admit higher spins too."""


class Products(Protocol):
    """Operators on the determinants with these strings of orbitals: all that share the first one's `symmetries`."""

    def __init__(self, integrals: Integrals, symmetries: list[int], alpha: np.ndarray, beta: np.ndarray) -> None: ...

    def hamiltonian(self, state: np.ndarray) -> np.ndarray:
        """Without its constant."""

    def excess(self, state: np.ndarray) -> np.ndarray:
        """`S² − S(S + 1)`."""


class PyscfProducts:
    def __init__(self, integrals: Integrals, symmetries: list[int], alpha: np.ndarray, beta: np.ndarray) -> None:
        from pyscf.fci import cistring, direct_spin1

        n, self._electrons = integrals.orbitals, (integrals.alpha, integrals.beta)
        self._integrals, self._irreps = integrals, integrals.ci_irreps
        self._irrep = reduce(xor, (int(self._irreps[p]) for p in f2.set_bits(int(alpha[0] ^ beta[0]))), 0)
        self._absorbed = direct_spin1.absorb_h1e(integrals.one_body, integrals.two_body, n, self._electrons, 0.5)
        self._links = [cistring.gen_linkstr_index_trilidx(range(n), count) for count in self._electrons]
        self._places = cistring.strs2addr(n, integrals.alpha, alpha), cistring.strs2addr(n, integrals.beta, beta)

    def hamiltonian(self, state: np.ndarray) -> np.ndarray:
        from pyscf.fci.direct_spin1_symm import contract_2e

        n = self._integrals.orbitals
        return contract_2e(self._absorbed, state, n, self._electrons, self._links, self._irreps, self._irrep)

    def excess(self, state: np.ndarray) -> np.ndarray:
        whole = np.zeros([math.comb(self._integrals.orbitals, count) for count in self._electrons])
        whole[self._places] = state
        return apply_excess(whole, self._integrals)[self._places]


def determinant_count(integrals: Integrals) -> int:
    return math.comb(integrals.orbitals, integrals.alpha) * math.comb(integrals.orbitals, integrals.beta)


def solve_fci(integrals: Integrals, memory: int, products: type[Products] = PyscfProducts) -> ExactStates | None:
    """None where the determinants are too many, or too many for `memory` bytes."""
    from liepool.chemistry.configurations import Determinants

    count, irreps = determinant_count(integrals), 2 ** int(integrals.ci_irreps.max()).bit_length()
    roots = integrals.state.root + 2 if integrals.state else 1  # The next one tells whether it is degenerate.
    needed = count // irreps * _BYTES_A_VECTOR * room_for(roots, MAX_DETERMINANTS)
    needed += 8 * count * (roots - 1)  # Each state is returned among the determinants of all irreps.
    if integrals.orbitals > 63 or count > MAX_DETERMINANTS or needed > memory:
        return None
    determinants, own = Determinants(integrals), integrals.irrep_of(integrals.start)
    if integrals.state:
        with stage("FCI"):
            found = _Irrep(determinants, own, products).of_right_spin(roots)
        state = exact_root(found, integrals.state.root)
        return ExactStates(state, state)
    with stage("FCI", total=irreps) as shown:
        any_spin, right_spin = _Irrep(determinants, own, products).both()
        lowest_of_any, lowest_of_right = any_spin.energy, right_spin.energy
        for done, irrep in enumerate(sorted(set(range(irreps)) - {own}), 1):
            shown.update(done, f"{right_spin.energy:.8f} Ha; trying the other irreps")
            other = _Irrep(determinants, irrep, products)
            ceiling = lowest_of_right + _FAR_ABOVE
            if other.lowest(_ROUGH, ceiling=ceiling)[0].energy < ceiling:
                of_any, of_right = other.both()
                lowest_of_any = min(lowest_of_any, of_any.energy)
                lowest_of_right = min(lowest_of_right, of_right.energy)
    return ExactStates(ExactState(lowest_of_right, *right_spin), ExactState(lowest_of_any, *any_spin))


def exact_root(lowest: Sequence[tuple[float, np.ndarray]], root: int) -> ExactState:
    """From the energies and the vectors of the lowest states of a sector, as far as the root above."""
    energy, vector = lowest[root]
    alike = sum(abs(other - energy) < DEGENERATE for other, _ in lowest)
    return ExactState(energy, energy, vector, is_degenerate=alike > 1)


def is_of_right_spin(vector: np.ndarray, integrals: Integrals) -> bool:
    return bool(np.vdot(vector, apply_excess(vector, integrals)) < _PURE)


def in_other_orbitals(vector: np.ndarray, integrals: Integrals, rotation: np.ndarray) -> np.ndarray:
    """The same state, in the orbitals that are the columns of `rotation`."""
    from pyscf.fci.addons import transform_ci

    return transform_ci(vector, (integrals.alpha, integrals.beta), rotation)


class _Root(NamedTuple):
    energy: float
    vector: np.ndarray


class _Irrep:
    """The lowest states of one irrep."""

    def __init__(self, determinants: "Determinants", irrep: int, products: type[Products]) -> None:
        from pyscf.fci.direct_spin1_symm import sym_allowed_indices

        self._determinants, self._integrals, self._kind = determinants, determinants.integrals, products
        self._allowed = np.hstack(sym_allowed_indices(determinants.electrons, self._integrals.ci_irreps, irrep))

    def both(self) -> tuple[_Root, _Root]:
        """The lowest state of any spin, and of the right one."""
        (any_spin,) = self.lowest(_FINE)
        return any_spin, any_spin if self._is_pure(any_spin) else self.of_right_spin(1)[0]

    def of_right_spin(self, count: int) -> list[_Root]:
        """The lowest, or all if there are fewer. Higher spins are lifted until they are out of the way."""
        lift = 0.1
        while not all(map(self._is_pure, found := self.lowest(_FINE, lift, count=count))):
            lift *= 4
        return found

    def lowest(self, tolerance: float, lift: float = 0.0, ceiling: float = math.inf, count: int = 1) -> list[_Root]:
        """Of `H + lift · (S² − S(S + 1))`. A state that is clearly above `ceiling` is left unfinished."""
        determinants, allowed, constant = self._determinants, self._allowed, self._integrals.constant
        if not len(allowed):
            return [_Root(math.inf, np.zeros(determinants.shape))]
        # The exact solution among the lowest determinants: the answer itself, if they are all.
        diagonal, is_fine = determinants.diagonal[allowed], tolerance == _FINE
        subspace = determinants.subspace(
            allowed, diagonal, _DENSE_SIZE if is_fine or len(allowed) <= _DENSE_SIZE else _ROUGH_SIZE
        )
        energies, states = subspace.states(right_spin=lift > 0)
        energies = energies[:count]
        vectors = np.zeros((len(energies), math.prod(determinants.shape)))
        vectors[:, subspace.addresses] = states[:, :count].T

        def multiply(state: np.ndarray) -> np.ndarray:
            image = self._products.hamiltonian(state)
            return image + lift * self._products.excess(state) if lift else image

        if len(subspace.addresses) < len(allowed):
            # Davidson keeps the spin and any higher symmetry of its start, so mix in the next states.
            vectors[:, subspace.addresses] += 0.02 * states[:, count : count + 11].sum(axis=1)
            if lift:
                alpha, beta = determinants.strings(allowed)
                diagonal += lift * np.bitwise_count(beta & ~alpha)
            starts = vectors[:, allowed]
            energies, vectors[:, allowed] = lowest_states(multiply, diagonal, starts, tolerance, ceiling - constant)
        matrices = vectors.reshape(-1, *determinants.shape)
        return [_Root(float(energy) + constant, matrix) for energy, matrix in zip(energies, matrices, strict=True)]

    def _is_pure(self, root: _Root) -> bool:
        state = root.vector.ravel()[self._allowed]
        return not len(state) or float(state @ self._products.excess(state)) <= _PURE

    @cached_property
    def _products(self) -> Products:
        return self._kind(self._integrals, self._integrals.ci_symmetries, *self._determinants.strings(self._allowed))
