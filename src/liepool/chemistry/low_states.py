"""A cheap classical look at the low states: a small CI near the Fermi level, with a second-order correction.

It tells which irrep holds the state that was asked for, and whether another spin comes close. Its cost does not grow
with the molecule, and FCI plays no part.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyscf import lib
from pyscf.fci import direct_spin1

from liepool.chemistry.active_space import ActiveSpace, restrict
from liepool.chemistry.configurations import Determinants, Subspace
from liepool.chemistry.integrals import Integrals

_MOST_DETERMINANTS = 70_000  # Ten electrons in ten orbitals.
_MOST_ORBITALS = 16
_FIRST_SIZE, _SIZE = 100, 400
_FAR = 0.2  # Hartree. A state that a first look puts this far above needs no second.


class LowState(NamedTuple):
    energy: float
    occupations: np.ndarray
    """Of its leading determinant: the electrons in each orbital of the molecule."""


class LowStates:
    def __init__(self, integrals: Integrals) -> None:
        self._whole, self._space = integrals, _near_the_fermi_level(integrals)
        self._determinants = Determinants(restrict(integrals, self._space))
        irreps = integrals.irreps[self._space.active]
        # Labels that fit a machine word, with the same products.
        self._irreps = self._determinants.irreps(np.array([irrep & 2**62 - 1 for irrep in irreps], np.int64))
        self._own = int(self._irreps[0])

    def lower_elsewhere(self, margin: float) -> LowState | None:
        """The lowest state of the right spin, if it lies in another irrep than the reference, by more than `margin`."""
        with lib.with_omp_threads(1):
            others = [irrep for irrep in np.unique(self._irreps).tolist() if irrep != self._own]
            others = sorted(others, key=lambda irrep: self._determinants.diagonal[self._irreps == irrep].min())[:15]
            near = [irrep for irrep in others if self._first_look(irrep, True)[0] < self._own_first_look + _FAR]
            if not near:
                return None
            lowest = min((self._refined(irrep, True) for irrep in near), key=lambda state: round(state.energy, 6))
            return lowest if lowest.energy < self._refined(self._own, True).energy - margin else None

    def gap_to_higher_spin(self) -> float:
        """How far the lowest state of a higher spin lies above the right one, in the reference's irrep."""
        with lib.with_omp_threads(1):
            rough = self._first_look(self._own, False)[0] - self._own_first_look
            if rough > 2 * _FAR:
                return rough
            return self._refined(self._own, False).energy - self._refined(self._own, True).energy

    @cached_property
    def _own_first_look(self) -> float:
        return self._first_look(self._own, True)[0]

    def _first_look(self, irrep: int, right_spin: bool) -> tuple[float, np.ndarray]:
        allowed = np.flatnonzero(self._irreps == irrep)
        ranking = self._determinants.diagonal[allowed]
        if not right_spin:  # Only a determinant with a lone beta electron has a part of higher spin.
            alpha, beta = self._determinants.strings(allowed)
            ranking = np.where(beta & ~alpha, ranking, np.inf)
        return self._lowest(self._determinants.subspace(allowed, ranking, _FIRST_SIZE), right_spin)

    def _refined(self, irrep: int, right_spin: bool) -> LowState:
        """Choose the determinants again by what each would gain, and add that gain for those still left out."""
        allowed = np.flatnonzero(self._irreps == irrep)
        energy, vector = self._first_look(irrep, right_spin)
        if math.isinf(energy):
            return LowState(energy, np.zeros(0))
        for _ in range(2):
            weights = np.maximum(vector**2, self._gains(energy, vector))
            subspace = self._determinants.subspace(allowed, -np.log(weights[allowed] + 1e-14).round(4), _SIZE)
            energy, vector = self._lowest(subspace, right_spin)
        alpha, beta = self._determinants.strings(np.array(abs(vector).round(6).argmax()))
        occupations = np.zeros(self._whole.orbitals, int)
        occupations[self._space.frozen] = 2
        bits = np.arange(len(self._space.active))
        occupations[self._space.active] = (alpha >> bits & 1) + (beta >> bits & 1)
        return LowState(energy - self._gains(energy, vector).sum(), occupations)

    def _lowest(self, subspace: Subspace, right_spin: bool) -> tuple[float, np.ndarray]:
        vector = np.zeros(self._determinants.diagonal.size)
        excess, spin_states = np.linalg.eigh(subspace.excess)
        kept = spin_states[:, (excess < 0.5) == right_spin]
        if not kept.size:
            return math.inf, vector
        energies, states = np.linalg.eigh(kept.T @ subspace.hamiltonian @ kept)
        vector[subspace.addresses] = kept @ states[:, 0]
        return float(energies[0]), vector

    def _gains(self, energy: float, vector: np.ndarray) -> np.ndarray:
        """What each determinant alone would lower the state by, from their 2 × 2 matrix."""
        integrals, electrons = self._determinants.integrals, self._determinants.electrons
        absorbed = direct_spin1.absorb_h1e(integrals.one_body, integrals.two_body, integrals.orbitals, electrons, 0.5)
        coupling = direct_spin1.contract_2e(absorbed, vector, integrals.orbitals, electrons).ravel() - energy * vector
        half_gap = np.maximum(self._determinants.diagonal - energy, 0.1) / 2
        return np.hypot(half_gap, coupling) - half_gap


def _near_the_fermi_level(integrals: Integrals) -> ActiveSpace:
    """The open shells, and then the orbitals nearest in energy to the gap, for as long as the determinants are few."""
    alpha, beta, n = integrals.alpha, integrals.beta, integrals.orbitals
    energies = integrals.qubit_energies(integrals.occupations).reshape(-1, 2).mean(axis=1)
    fermi = (energies[:alpha].max() + energies[beta:].min(initial=energies.max())) / 2
    active = list(range(beta, alpha))
    for orbital in np.argsort(abs(energies - fermi).round(6), kind="stable").tolist():
        wider = sorted({*active, orbital})
        filled = [sum(p < count for p in wider) for count in (alpha, beta)]
        if (
            len(wider) > min(n, _MOST_ORBITALS)
            or math.prod(math.comb(len(wider), k) for k in filled) > _MOST_DETERMINANTS
        ):
            break
        active = wider
    return ActiveSpace([p for p in range(beta) if p not in active], active)
