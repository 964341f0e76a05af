"""The exact lowest states of a molecule. They measure errors and steer nothing."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.determinants import apply_excess
from liepool.chemistry.integrals import Integrals
from liepool.system.progress import stage

logger = logging.getLogger(__name__)

if TYPE_CHECKING:
    from liepool.chemistry.configurations import Determinants

MAX_DETERMINANTS = 50_000_000
_BYTES_A_DETERMINANT = 400  # Davidson's subspace and its images.
_DENSE_SIZE, _ROUGH_SIZE = 500, 250
_SYMMETRIES = 3  # PySCF knows the three generators of D2h. The lowest state under any more is found all the same.
_PURE = 1e-6  # What ⟨S²⟩ may exceed S(S + 1) by, in an eigenstate.
_ROUGH, _FINE = 1e-3, 1e-11
_FAR_ABOVE = 0.05  # A rough solution rules out a state that lies this far above.
_MAX_PRODUCTS = 2_000
_KEPT = 4  # Lowest states at a restart, so that close ones do not have to be told apart again.


@dataclass(frozen=True, eq=False)
class ExactState:
    energy: float
    """The lowest over all irreps."""
    sector_energy: float
    """The lowest with the symmetry of the reference determinant."""
    vector: np.ndarray
    """The state of `sector_energy`, alpha strings by beta strings, in PySCF's order and signs."""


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
        self._integrals, self._irreps = integrals, _irreps(integrals)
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

    count, irreps = determinant_count(integrals), 2 ** min(_SYMMETRIES, len(integrals.spatial_symmetries))
    if integrals.orbitals > 63 or count > MAX_DETERMINANTS or count / irreps * _BYTES_A_DETERMINANT > memory:
        return None
    determinants = Determinants(integrals)
    own = reduce(xor, _irreps(integrals)[integrals.beta : integrals.alpha].tolist(), 0)
    with stage("FCI", total=irreps) as shown:
        any_spin, right_spin = _Irrep(determinants, own, products).both()
        lowest_of_any, lowest_of_right = any_spin.energy, right_spin.energy
        for done, irrep in enumerate(sorted(set(range(irreps)) - {own}), 1):
            shown.update(done, f"{right_spin.energy:.8f} Ha; trying the other irreps")
            other = _Irrep(determinants, irrep, products)
            ceiling = lowest_of_right + _FAR_ABOVE
            if other.lowest(_ROUGH, ceiling=ceiling).energy < ceiling:
                of_any, of_right = other.both()
                lowest_of_any = min(lowest_of_any, of_any.energy)
                lowest_of_right = min(lowest_of_right, of_right.energy)
    return ExactStates(ExactState(lowest_of_right, *right_spin), ExactState(lowest_of_any, *any_spin))


def is_of_right_spin(vector: np.ndarray, integrals: Integrals) -> bool:
    return bool(np.vdot(vector, apply_excess(vector, integrals)) < _PURE)


def in_other_orbitals(vector: np.ndarray, integrals: Integrals, rotation: np.ndarray) -> np.ndarray:
    """The same state, in the orbitals that are the columns of `rotation`."""
    from pyscf.fci.addons import transform_ci

    return transform_ci(vector, (integrals.alpha, integrals.beta), rotation)


def _irreps(integrals: Integrals) -> np.ndarray:
    return (integrals.irreps % 2**_SYMMETRIES).astype(np.int32)


class _Root(NamedTuple):
    energy: float
    vector: np.ndarray


class _Irrep:
    """The lowest states of one irrep."""

    def __init__(self, determinants: "Determinants", irrep: int, products: type[Products]) -> None:
        from pyscf.fci.direct_spin1_symm import sym_allowed_indices

        self._determinants, self._integrals, self._kind = determinants, determinants.integrals, products
        self._allowed = np.hstack(sym_allowed_indices(determinants.electrons, _irreps(self._integrals), irrep))

    def both(self) -> tuple[_Root, _Root]:
        """The lowest state of any spin, and of the right one. Higher spins are lifted until they are out of the way."""
        any_spin = right_spin = self.lowest(_FINE)
        lift = 0.1
        while len(self._allowed) and self._excess(right_spin.vector.ravel()[self._allowed]) > _PURE:
            right_spin, lift = self.lowest(_FINE, lift), 4 * lift
        return any_spin, right_spin

    def lowest(self, tolerance: float, lift: float = 0.0, ceiling: float = math.inf) -> _Root:
        """Of `H + lift · (S² − S(S + 1))`. A state that is clearly above `ceiling` is left unfinished."""
        determinants, allowed = self._determinants, self._allowed
        vector = np.zeros(determinants.shape)
        if not len(allowed):
            return _Root(math.inf, vector)
        # The exact solution among the lowest determinants: the answer itself, if they are all.
        diagonal, is_fine = determinants.diagonal[allowed], tolerance == _FINE
        subspace = determinants.subspace(
            allowed, diagonal, _DENSE_SIZE if is_fine or len(allowed) <= _DENSE_SIZE else _ROUGH_SIZE
        )
        energies, states = subspace.states(right_spin=lift > 0)
        vector.ravel()[subspace.addresses] = states[:, 0]
        if len(subspace.addresses) == len(allowed):
            return _Root(float(energies[0]) + self._integrals.constant, vector)

        def multiply(state: np.ndarray) -> np.ndarray:
            image = self._products.hamiltonian(state)
            return image + lift * self._products.excess(state) if lift else image

        # Davidson keeps the spin and any higher symmetry of its start, so mix in the next states.
        vector.ravel()[subspace.addresses] += 0.02 * states[:, 1:12].sum(axis=1)
        if lift:
            alpha, beta = determinants.strings(allowed)
            diagonal += lift * np.bitwise_count(beta & ~alpha)
        start, constant = vector.ravel()[allowed], self._integrals.constant
        energy, vector.ravel()[allowed] = lowest_state(multiply, diagonal, start, tolerance, ceiling - constant)
        return _Root(energy + constant, vector)

    def _excess(self, state: np.ndarray) -> float:
        return float(state @ self._products.excess(state))

    @cached_property
    def _products(self) -> Products:
        symmetries = self._integrals.symmetries[: 2 + _SYMMETRIES]
        return self._kind(self._integrals, symmetries, *self._determinants.strings(self._allowed))


def lowest_state(
    multiply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    ceiling: float = np.inf,
) -> tuple[float, np.ndarray]:
    """Until the residual's squared norm and the last gain in energy are both below `tolerance`.

    It gives up once the energy exceeds `ceiling` by more than the residual's norm, which bounds its distance from the
    nearest eigenvalue.
    """
    room = 16 if len(start) > 10**5 else 100
    basis, images, matrix = np.empty((room, len(start))), np.empty((room, len(start))), np.zeros((room, room))
    size, energy, direction = 0, np.inf, start
    for _ in range(_MAX_PRODUCTS):
        basis[size] = direction / np.linalg.norm(direction)
        images[size] = multiply(basis[size])
        size += 1
        matrix[size - 1, :size] = basis[:size] @ images[size - 1]
        energies, states = np.linalg.eigh(matrix[:size, :size], "L")
        gain, energy, state = energy - energies[0], energies[0], states[:, 0] @ basis[:size]
        residual = states[:, 0] @ images[:size] - energy * state
        unsettled = residual @ residual
        if unsettled < (tolerance if gain < tolerance else 1e-22) or (size > 1 and energy - unsettled**0.5 > ceiling):
            return float(energy), state
        if size == room:
            size, lowest = _KEPT, states[:, :_KEPT].T
            basis[:size], images[:size], matrix[:size, :size] = (
                lowest @ basis,
                lowest @ images,
                np.diag(energies[:size]),
            )
        direction = _outside(basis[:size], residual / np.maximum(abs(diagonal - energy), 1e-2))
    logger.warning("FCI did not converge, so errors are measured from an upper bound")
    return float(energy), state


def _outside(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Projects twice if little is left, since rounding errors then matter."""
    rest = vector - (basis @ vector) @ basis
    return rest if rest @ rest > 0.01 * (vector @ vector) else rest - (basis @ rest) @ basis
