"""Making sure that a run can reach the lowest state of the spin that was asked for.

A small CI near the Fermi level, with a second-order correction, tells which irrep holds that state, and whether another
spin comes close. Its cost does not grow with the molecule, and FCI plays no part.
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
from liepool.system.progress import stage

_MARGIN = 1e-3  # Hartree. Closer estimates are a tie, as between the members of a degenerate state.
_ROUNDS = 4
_WEIGHT = 0.02
_SAFE_GAP = 0.25
_MOST_DETERMINANTS = 70_000  # Ten electrons in ten orbitals.
_MOST_ORBITALS, _MOST_IRREPS = 16, 15
_FIRST_SIZE, _SIZE = 100, 400
_FAR = 0.2  # Hartree. A state that a first look puts this far above needs no second.


class LowState(NamedTuple):
    energy: float
    occupations: np.ndarray
    """Of its leading determinant: the electrons in each orbital of the molecule."""


@stage("looking for the lowest state")
def with_open_reference(integrals: Integrals) -> Integrals | None:
    """The same Hamiltonian in other orbitals, if the reference's symmetry shuts out that state; None if it does not.

    Pools keep the irrep of the reference. Where one determinant leads the state, it becomes the reference. Where a
    spin-coupled pair does, no determinant of this spin has that irrep, and the orbitals leave the point group.
    """
    changed = integrals
    for _ in range(_ROUNDS):
        state = _lower_elsewhere(changed)
        if state is None:
            return None if changed is integrals else changed
        if (state.occupations == 1).sum() == integrals.alpha - integrals.beta:
            changed = changed.reordered(np.argsort(-state.occupations, kind="stable"))
        else:
            changed = _out_of_the_point_group(changed, state)
    return None


def spin_weight(integrals: Integrals) -> float:
    """The penalty, in Hartree for each unit of `S² − S(S + 1)`, that leaves the right spin lowest by a fair margin.

    It is zero where no other spin comes near: the energy alone then holds the spin, and S²·ψ is not worth its time.
    """
    gap = gap_to_higher_spin(integrals)
    if gap > _SAFE_GAP:
        return 0.0
    next_excess = integrals.alpha - integrals.beta + 2  # Of the spin S + 1.
    return _WEIGHT * (1 + math.floor(2 * max(0.0, -gap) / next_excess / _WEIGHT + 0.5))


def _lower_elsewhere(integrals: Integrals) -> LowState | None:
    return lower_elsewhere(integrals, _MARGIN) if integrals.spatial_symmetries else None


def _out_of_the_point_group(integrals: Integrals, state: LowState) -> Integrals:
    """Mix each orbital that loses an electron with one that gains it, and let the SCF follow if that leads downhill."""
    from liepool.chemistry.scf import relaxed

    change = state.occupations - integrals.occupations.reshape(-1, 2).sum(axis=1)
    rotation = np.eye(integrals.orbitals)
    for p, q in zip(np.flatnonzero(change < 0), np.flatnonzero(change > 0), strict=False):
        rotation[np.ix_([p, q], [p, q])] = np.array([[1, -1], [1, 1]]) / math.sqrt(2)
    mixed = integrals.rotated(rotation).symmetrised()
    settled = relaxed(mixed)
    return mixed if settled is None or _lower_elsewhere(settled) else settled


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


class _Estimate(NamedTuple):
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

    def first_look(self, irrep: int) -> _Estimate:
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

    def _lowest(self, irrep: int, ranking: np.ndarray, size: int) -> _Estimate:
        allowed, vector = np.flatnonzero(self._irreps == irrep), np.zeros(len(self._irreps))
        if not len(allowed):
            return _Estimate(math.inf, vector)
        subspace = self._determinants.subspace(allowed, ranking[allowed], size)
        energies, states = subspace.states(right_spin=not self._raised)
        vector[subspace.addresses] = states[:, 0]
        return _Estimate(float(energies[0]), vector)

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
    energies = integrals.orbital_energies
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
