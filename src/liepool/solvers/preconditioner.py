"""Variables in which the energy is nearly a round bowl, from orbital energies alone."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.orbitals import SMALLEST_GAP

_DIFFERENCE_STRETCH = 5.0
_SMALLEST_ORBITAL_GAP = 0.025


class Preconditioner(NamedTuple):
    """A linear map from the optimiser's variables to changes of the angles."""

    scales: np.ndarray
    families: np.ndarray | None = None
    """Numbers the angles that are copies of one excitation. To first order only their sum matters."""

    def to_angles(self, variables: np.ndarray) -> np.ndarray:
        return self.scales * self._mix(variables)

    def to_variables(self, gradient: np.ndarray) -> np.ndarray:
        return self._mix(self.scales * gradient)

    def _mix(self, values: np.ndarray) -> np.ndarray:
        if self.families is None:
            return values
        copies = np.bincount(self.families)[self.families]
        mean = np.bincount(self.families, values)[self.families] / copies
        return mean / np.sqrt(copies) + _DIFFERENCE_STRETCH * (values - mean)


class Scales:
    """`1/sqrt(2·max(Δ, 0.2))` for each generator, Δ being the orbital-energy gap of what it moves."""

    def __init__(self, integrals: Integrals) -> None:
        self._reference = integrals.reference
        self._energies = integrals.qubit_energies(integrals.occupations)
        self._scale = functools.cache(self._scale_of)

    def __call__(self, generators: Sequence[Block], orbital_pairs: Sequence[tuple[int, int]] = ()) -> np.ndarray:
        """One for each angle, those of the orbitals first."""
        own = [self._scale(generator) for generator in generators for _ in generator.classes]
        return np.array([*itertools.starmap(self._scale_of_pair, orbital_pairs), *own])

    def layered(self, generators: Sequence[Block], orbital_pairs: Sequence[tuple[int, int]] = ()) -> Preconditioner:
        # iP takes the reference to ± one determinant, and these signs make all the copies agree.
        signs = [(-1) ** (g.string.y_count // 2 + f2.parity(g.string.z & self._reference)) for g in generators]
        numbers: dict[object, int] = {}
        kinds = [*orbital_pairs, *(generator.string.x for generator in generators)]
        families = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds], int)
        return Preconditioner(self(generators, orbital_pairs) * ([1] * len(orbital_pairs) + signs), families)

    def _scale_of_pair(self, p: int, q: int) -> float:
        """Both spins turn. Among full orbitals, or empty ones, only the correlation feels it."""
        moves = self._reference >> 2 * p & 3 != self._reference >> 2 * q & 3
        gap = abs(self._energies[2 * p] - self._energies[2 * q]) if moves else 0.0
        return float(4 * max(gap, _SMALLEST_ORBITAL_GAP)) ** -0.5

    def _scale_of(self, generator: Block) -> float:
        qubits = sorted(f2.set_bits(generator.string.x), key=lambda q: self._energies[q])
        # Whatever the reference fills, electrons go from the lower half of the flipped qubits to the upper.
        half = len(qubits) // 2
        gap = self._energies[qubits[len(qubits) - half :]].sum() - self._energies[qubits[:half]].sum()
        return float(2 * max(gap, SMALLEST_GAP)) ** -0.5
