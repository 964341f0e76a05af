"""The exact lowest states, from PySCF. They measure errors and steer nothing."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.chemistry.spin import apply_excess

logger = logging.getLogger(__name__)

MAX_DETERMINANTS = 50_000_000
_BYTES_A_DETERMINANT = 400  # Davidson's subspace and its images.
_DENSE_SIZE = 500
_PURE = 1e-6  # What ⟨S²⟩ may exceed S(S + 1) by, in an eigenstate.
_ROUGH, _FINE = 1e-3, 1e-11
_FAR_ABOVE = 0.05  # A rough solution rules out a state that lies this far above.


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


def solve_fci(integrals: Integrals, memory: int) -> ExactStates | None:
    """None where the determinants are too many, or too many for `memory` bytes."""
    n = integrals.orbitals
    determinants = math.comb(n, integrals.alpha) * math.comb(n, integrals.beta)
    share = determinants / 2 ** min(3, len(integrals.spatial_symmetries))
    if n > 63 or determinants > MAX_DETERMINANTS or share * _BYTES_A_DETERMINANT > memory:
        return None
    solver = _Solver(integrals)
    any_spin, right_spin = solver.both(solver.own_irrep)
    lowest_of_any, lowest_of_right = any_spin.energy, right_spin.energy
    for irrep in solver.other_irreps:
        if solver.lowest(irrep, _ROUGH).energy < lowest_of_right + _FAR_ABOVE:
            of_any, of_right = solver.both(irrep)
            lowest_of_any, lowest_of_right = min(lowest_of_any, of_any.energy), min(lowest_of_right, of_right.energy)
    return ExactStates(ExactState(lowest_of_right, *right_spin), ExactState(lowest_of_any, *any_spin))


def is_of_right_spin(vector: np.ndarray, integrals: Integrals) -> bool:
    return bool(np.vdot(vector, apply_excess(vector, integrals)) < _PURE)


def in_other_orbitals(vector: np.ndarray, integrals: Integrals, rotation: np.ndarray) -> np.ndarray:
    """The same state, in the orbitals that are the columns of `rotation`."""
    from pyscf.fci.addons import transform_ci

    return transform_ci(vector, (integrals.alpha, integrals.beta), rotation)


class _Root(NamedTuple):
    energy: float
    vector: np.ndarray


class _Solver:
    def __init__(self, integrals: Integrals) -> None:
        from liepool.chemistry.configurations import Determinants

        self._integrals, self._determinants = integrals, Determinants(integrals)
        # PySCF's symmetric solver knows the three generators of D2h; it finds the lowest state under any more.
        self._irreps = (integrals.irreps & 7).astype(np.int32)
        self.own_irrep = reduce(xor, self._irreps[integrals.beta : integrals.alpha].tolist(), 0)
        self.other_irreps = sorted(set(range(2 ** int(self._irreps.max()).bit_length())) - {self.own_irrep})

    def both(self, irrep: int) -> tuple[_Root, _Root]:
        """The lowest state of any spin, and of the right one. Higher spins are lifted until they are out of the way."""
        any_spin = right_spin = self.lowest(irrep, _FINE)
        lift = 0.1
        while not is_of_right_spin(right_spin.vector, self._integrals):
            right_spin, lift = self.lowest(irrep, _FINE, lift), 4 * lift
        return any_spin, right_spin

    def lowest(self, irrep: int, tolerance: float, lift: float = 0.0) -> _Root:
        """Of `H + lift · (S² − S(S + 1))`."""
        from pyscf.fci import direct_spin1_symm

        integrals, determinants = self._integrals, self._determinants
        allowed = np.hstack(direct_spin1_symm.sym_allowed_indices(determinants.electrons, self._irreps, irrep))
        vector = np.zeros(determinants.shape)
        if not len(allowed):
            return _Root(math.inf, vector)
        # The exact solution among the lowest determinants: the answer itself, if they are all.
        subspace = determinants.subspace(allowed, determinants.diagonal[allowed], _DENSE_SIZE)
        energies, states = subspace.states(right_spin=lift > 0)
        vector.ravel()[subspace.addresses] = states[:, 0]
        if len(subspace.addresses) == len(allowed):
            return _Root(float(energies[0]) + integrals.constant, vector)

        def multiply(state: np.ndarray) -> np.ndarray:
            image = self._hamiltonian(state, irrep)
            if lift:
                whole = np.zeros(determinants.shape)
                whole.ravel()[allowed] = state
                image += lift * apply_excess(whole, integrals).ravel()[allowed]
            return image

        # Davidson keeps the spin and any higher symmetry of its start, so mix in the next states.
        vector.ravel()[subspace.addresses] += 0.02 * states[:, 1:12].sum(axis=1)
        alpha, beta = determinants.strings(allowed)
        diagonal = determinants.diagonal[allowed] + lift * np.bitwise_count(beta & ~alpha)
        energy, vector.ravel()[allowed] = _davidson(multiply, diagonal, vector.ravel()[allowed], tolerance)
        return _Root(energy + integrals.constant, vector)

    @cached_property
    def _hamiltonian(self) -> Callable[[np.ndarray, int], np.ndarray]:
        """H, without its constant, on the amplitudes that one irrep allows."""
        from pyscf.fci import cistring, direct_spin1, direct_spin1_symm

        n, electrons = self._integrals.orbitals, self._determinants.electrons
        absorbed = direct_spin1.absorb_h1e(self._integrals.one_body, self._integrals.two_body, n, electrons, 0.5)
        links = [cistring.gen_linkstr_index_trilidx(range(n), count) for count in electrons]
        return lambda state, irrep: direct_spin1_symm.contract_2e(
            absorbed, state, n, electrons, links, self._irreps, irrep
        )


def _davidson(
    multiply: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray, start: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray]:
    from pyscf import lib

    converged, (energy,), (state,) = lib.davidson1(
        lambda states: [multiply(state) for state in states],
        start,
        lambda residual, energy, _: residual / np.maximum(abs(diagonal - energy), 1e-2),
        tol=tolerance,
        max_cycle=2000,
        max_space=20 if len(start) > 10**5 else 100,
        lindep=1e-18,
        max_memory=math.inf,
        verbose=0,
    )
    if not converged[0]:
        logger.warning("FCI did not converge, so errors are measured from an upper bound")
    return float(energy), state
