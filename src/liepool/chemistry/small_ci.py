"""A small CI among the orbitals near the Fermi level, with a second-order correction.

It tells what the low states of a molecule are like. Its cost does not grow with the molecule, and FCI plays no part.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyscf.fci import direct_spin1

from liepool.algebra import f2
from liepool.chemistry.active_space import ActiveSpace, restrict
from liepool.chemistry.configurations import Determinants
from liepool.chemistry.determinants import lowest_singles
from liepool.chemistry.integrals import Integrals

_MOST_DETERMINANTS = 70_000  # Ten electrons in ten orbitals.
_MOST_ORBITALS, _MOST_IRREPS = 16, 15
_FIRST_SIZE, _SIZE = 100, 400
_SIZE_A_ROOT = 50  # More, for each state above the lowest.
_RIVALS = 2  # States above a chosen one, which its correction may yet put below it.


class LowState(NamedTuple):
    energy: float
    """With the correction."""
    variational_energy: float
    determinant: int
    """The leading one, on the qubits of the whole molecule."""


class SmallCi:
    """For the molecule's spin or, if `raised`, for all higher ones: they remain when one electron is turned up.

    For a chosen state, its orbitals are those that suit the `irrep`.
    """

    def __init__(self, integrals: Integrals, raised: bool = False, irrep: int | None = None) -> None:
        self._raised = raised
        self._rivals = _RIVALS if integrals.state else 0
        labels = np.array([number % 2**62 for number in integrals.irreps], np.int64)
        self.own_irrep = int(np.bitwise_xor.reduce(labels[integrals.beta : integrals.alpha]))
        if integrals.state:
            labels, self.own_irrep = integrals.ci_irreps, integrals.irrep_of(integrals.start)
            preferred = _by_excitation(integrals, self.own_irrep if irrep is None else irrep)
        else:
            preferred = _by_distance_from_fermi_level(integrals)
        self._space = _window(integrals, preferred)
        self.has_all_orbitals = len(self._space.active) == integrals.orbitals
        near = restrict(integrals, self._space)
        self._determinants = Determinants(replace(near, alpha=near.alpha + raised, beta=near.beta - raised))
        self._irreps = self._determinants.irreps(labels[self._space.active])

    def other_irreps(self) -> list[int]:
        """Those with the lowest determinants, where there are very many."""
        by_energy = self._irreps[np.argsort(self._determinants.diagonal.round(8), kind="stable")]
        return [irrep for irrep in dict.fromkeys(by_energy.tolist()) if irrep != self.own_irrep][:_MOST_IRREPS]

    def first_look(self, irrep: int) -> float:
        """The lowest energy among the lowest determinants."""
        energies, _ = self._lowest(irrep, self._determinants.diagonal, _FIRST_SIZE, 1)
        return min(energies, default=math.inf)

    def refined(self, irrep: int) -> LowState:
        return next(iter(self.refined_states(irrep, 1)), LowState(math.inf, math.inf, 0))

    def refined_states(self, irrep: int, count: int) -> list[LowState]:
        """The lowest, or all if there are fewer.

        The determinants are chosen again by what each would gain, and that gain is added for those still left out.
        """
        followed = count + self._rivals
        more = _SIZE_A_ROOT * (followed - 1)
        energies, vectors = self._lowest(irrep, self._determinants.diagonal, _FIRST_SIZE + more, followed)
        if not len(energies):
            return []
        for _ in range(2):
            weights = np.maximum(vectors**2, [*map(self._gains, energies, vectors)]).max(axis=0)
            energies, vectors = self._lowest(irrep, -np.log(weights + 1e-14).round(4), _SIZE + more, followed)
        found = [
            LowState(energy - self._gains(energy, vector).sum(), energy, self._leading(vector))
            for energy, vector in zip(energies.tolist(), vectors, strict=True)
        ]
        return sorted(found, key=lambda state: round(state.energy, 6))[:count]

    def _lowest(self, irrep: int, ranking: np.ndarray, size: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        allowed = np.flatnonzero(self._irreps == irrep)
        if not len(allowed):
            return np.zeros(0), np.zeros((0, len(self._irreps)))
        subspace = self._determinants.subspace(allowed, ranking[allowed], size)
        energies, states = subspace.states(right_spin=not self._raised)
        vectors = np.zeros((len(energies[:count]), len(self._irreps)))
        vectors[:, subspace.addresses] = states[:, :count].T
        return energies[:count] + self._determinants.integrals.constant, vectors

    def _gains(self, energy: float, vector: np.ndarray) -> np.ndarray:
        """What each determinant alone would lower the state by, from their 2 × 2 matrix."""
        integrals, electrons = self._determinants.integrals, self._determinants.electrons
        energy -= integrals.constant
        absorbed = direct_spin1.absorb_h1e(integrals.one_body, integrals.two_body, integrals.orbitals, electrons, 0.5)
        coupling = direct_spin1.contract_2e(absorbed, vector, integrals.orbitals, electrons).ravel() - energy * vector
        half_gap = np.maximum(self._determinants.diagonal - energy, 0.1) / 2
        return np.hypot(half_gap, coupling) - half_gap

    def _leading(self, vector: np.ndarray) -> int:
        strings = self._determinants.strings(np.array(abs(vector).round(6).argmax()))
        frozen, active = self._space
        return f2.mask(
            2 * orbital + spin
            for spin, string in enumerate(strings)
            for orbital in (*frozen, *(active[k] for k in f2.set_bits(int(string))))
        )


def _by_distance_from_fermi_level(integrals: Integrals) -> list[int]:
    energies = integrals.orbital_energies
    fermi = (energies[: integrals.alpha].max() + energies[integrals.beta :].min(initial=energies.max())) / 2
    return np.argsort(abs(energies - fermi).round(6), kind="stable").tolist()


def _by_excitation(integrals: Integrals, irrep: int) -> list[int]:
    """By the lowest single excitation into this irrep that each orbital is part of, and then by any other.

    In a diffuse basis the orbitals of a low valence state lie far above the Fermi level.
    """
    singles = lowest_singles(integrals)
    own = [determinant for determinant in singles if integrals.irrep_of(determinant) == irrep]
    # The two lists take turns, since correlation needs orbitals of other irreps too.
    in_turn = [determinant for pair in zip(own, singles, strict=False) for determinant in pair] + singles
    moved = (qubit // 2 for determinant in in_turn for qubit in f2.set_bits(determinant ^ integrals.reference))
    return list(dict.fromkeys([*moved, *range(integrals.orbitals)]))


def _window(integrals: Integrals, preferred: list[int]) -> ActiveSpace:
    """The open shells and their neighbours, then the preferred orbitals, while the determinants are few."""
    alpha, beta, energies = integrals.alpha, integrals.beta, integrals.orbital_energies
    edges = [*np.argsort(energies[:beta])[-1:], *(alpha + np.argsort(energies[alpha:])[:1])]
    active = sorted({*range(beta, alpha), *map(int, edges)})
    for orbital in preferred:
        wider = sorted({*active, orbital})
        filled = [sum(p < count for p in wider) for count in (alpha, beta)]
        if len(wider) > _MOST_ORBITALS or math.prod(math.comb(len(wider), k) for k in filled) > _MOST_DETERMINANTS:
            break
        active = wider
    return ActiveSpace([p for p in range(beta) if p not in active], active)
