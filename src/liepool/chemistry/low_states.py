"""A cheap classical look at the low states: a small CI near the Fermi level, with a second-order correction.

It tells which irrep holds the state that was asked for, and whether another spin comes close. Its cost does not grow
with the molecule, and FCI plays no part.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyscf import lib
from pyscf.fci import direct_spin1

from liepool.chemistry.active_space import ActiveSpace, restrict
from liepool.chemistry.configurations import Determinants
from liepool.chemistry.integrals import Integrals

_MOST_DETERMINANTS = 70_000  # Ten electrons in ten orbitals.
_MOST_ORBITALS, _MOST_IRREPS = 16, 15
_FIRST_SIZE, _SIZE = 100, 400
_FAR = 0.2  # Hartree. A state that a first look puts this far above needs no second.


class LowState(NamedTuple):
    energy: float
    occupations: np.ndarray
    """Of its leading determinant: the electrons in each orbital of the molecule."""


def lower_elsewhere(integrals: Integrals, margin: float) -> LowState | None:
    """The lowest state of the right spin, if it lies in another irrep than the reference, by more than `margin`."""
    with lib.with_omp_threads(1):
        ci = _SmallCi(integrals)
        own = ci.first_look(ci.own_irrep).energy
        near = [irrep for irrep in ci.other_irreps() if ci.first_look(irrep).energy < own + _FAR]
        if not near:
            return None
        lowest = min(map(ci.refined, near), key=lambda state: round(state.energy, 6))
        return lowest if lowest.energy < ci.refined(ci.own_irrep).energy - margin else None


def gap_to_higher_spin(integrals: Integrals) -> float:
    """How far the lowest state of a higher spin lies above the right one, in the reference's irrep."""
    if integrals.beta == 0 or integrals.alpha == integrals.orbitals:
        return math.inf
    with lib.with_omp_threads(1):
        right, higher = _SmallCi(integrals), _SmallCi(integrals, raised=True)
        irrep = right.own_irrep
        rough = higher.first_look(irrep).energy - right.first_look(irrep).energy
        return rough if rough > 2 * _FAR else higher.refined(irrep).energy - right.refined(irrep).energy


class _Root(NamedTuple):
    energy: float
    vector: np.ndarray


class _SmallCi:
    """For the molecule's spin or, if `raised`, for all higher ones: they remain when one electron is turned up."""

    def __init__(self, integrals: Integrals, raised: bool = False) -> None:
        self._orbitals, self._space, self._raised = integrals.orbitals, _near_the_fermi_level(integrals), raised
        near = restrict(integrals, self._space)
        labels = np.array([irrep % 2**62 for irrep in integrals.irreps[self._space.active]], np.int64)
        self.own_irrep = int(np.bitwise_xor.reduce(labels[near.beta : near.alpha]))
        self._determinants = Determinants(replace(near, alpha=near.alpha + raised, beta=near.beta - raised))
        self._irreps = self._determinants.irreps(labels)

    def other_irreps(self) -> list[int]:
        """Those with the lowest determinants, where there are very many."""
        by_energy = self._irreps[np.argsort(self._determinants.diagonal.round(8), kind="stable")]
        return [irrep for irrep in dict.fromkeys(by_energy.tolist()) if irrep != self.own_irrep][:_MOST_IRREPS]

    def first_look(self, irrep: int) -> _Root:
        return self._lowest(irrep, self._determinants.diagonal, _FIRST_SIZE)

    def refined(self, irrep: int) -> LowState:
        """Choose the determinants again by what each would gain, and add that gain for those still left out."""
        energy, vector = self.first_look(irrep)
        occupations = np.zeros(self._orbitals, int)
        if math.isinf(energy):
            return LowState(energy, occupations)
        for _ in range(2):
            weights = np.maximum(vector**2, self._gains(energy, vector))
            energy, vector = self._lowest(irrep, -np.log(weights + 1e-14).round(4), _SIZE)
        alpha, beta = self._determinants.strings(np.array(abs(vector).round(6).argmax()))
        bits = np.arange(len(self._space.active))
        occupations[self._space.frozen] = 2
        occupations[self._space.active] = (alpha >> bits & 1) + (beta >> bits & 1)
        return LowState(energy - self._gains(energy, vector).sum(), occupations)

    def _lowest(self, irrep: int, ranking: np.ndarray, size: int) -> _Root:
        allowed, vector = np.flatnonzero(self._irreps == irrep), np.zeros(len(self._irreps))
        if not len(allowed):
            return _Root(math.inf, vector)
        subspace = self._determinants.subspace(allowed, ranking[allowed], size)
        energies, states = subspace.states(right_spin=not self._raised)
        vector[subspace.addresses] = states[:, 0]
        return _Root(float(energies[0]), vector)

    def _gains(self, energy: float, vector: np.ndarray) -> np.ndarray:
        """What each determinant alone would lower the state by, from their 2 × 2 matrix."""
        integrals, electrons = self._determinants.integrals, self._determinants.electrons
        absorbed = direct_spin1.absorb_h1e(integrals.one_body, integrals.two_body, integrals.orbitals, electrons, 0.5)
        coupling = direct_spin1.contract_2e(absorbed, vector, integrals.orbitals, electrons).ravel() - energy * vector
        half_gap = np.maximum(self._determinants.diagonal - energy, 0.1) / 2
        return np.hypot(half_gap, coupling) - half_gap


def _near_the_fermi_level(integrals: Integrals) -> ActiveSpace:
    """The open shells and their neighbours, then the orbitals nearest to the gap, while the determinants are few."""
    alpha, beta, n = integrals.alpha, integrals.beta, integrals.orbitals
    energies = integrals.qubit_energies(integrals.occupations).reshape(-1, 2).mean(axis=1)
    fermi = (energies[:alpha].max() + energies[beta:].min(initial=energies.max())) / 2
    edges = [*np.argsort(energies[:beta])[-1:], *(alpha + np.argsort(energies[alpha:])[:1])]
    active = sorted({*range(beta, alpha), *map(int, edges)})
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
