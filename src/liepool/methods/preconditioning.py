"""Scaling the angles so that the energy curves about equally along each.

A generator that joins the reference to a state Δ higher has the curvature ∂²E/∂θ² ≈ 2Δ. In the variable θ·√(2Δ) the
curvature is about 1, so an optimiser's first step is already Newton's, and a gradient g promises a gain of g²/4Δ.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import y_sign
from liepool.problems.base import Problem
from liepool.problems.molecular import as_molecule

_DIFFERENCE_STRETCH = 5.0
"""The copies of an excitation in different layers move against each other at little cost, and so in longer steps."""
_MIN_ORBITAL_GAP = 0.025

OrbitalPairs = Sequence[tuple[int, int]]


class Preconditioner(NamedTuple):
    """A linear map from the optimiser's variables to changes of the angles."""

    scales: np.ndarray
    copy_groups: np.ndarray | None = None
    """Numbers the angles that are copies of one excitation. To first order only their sum matters."""

    def to_angles(self, variables: np.ndarray) -> np.ndarray:
        return self.scales * self._mix(variables)

    def to_variables(self, gradient: np.ndarray) -> np.ndarray:
        return self._mix(self.scales * gradient)

    def _mix(self, values: np.ndarray) -> np.ndarray:
        """Shrink the mean of n copies by √n, and stretch their differences from it."""
        if self.copy_groups is None:
            return values
        copies = np.bincount(self.copy_groups)[self.copy_groups]
        mean = np.bincount(self.copy_groups, values)[self.copy_groups] / copies
        return mean / np.sqrt(copies) + _DIFFERENCE_STRETCH * (values - mean)


class Scales:
    """`1/√(2Δ)` for each angle, Δ being the problem's gap for the qubits that its generator flips."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._reference = problem.reference
        self._scale_of_flip = functools.cache(lambda flip: (2 * problem.gap(flip)) ** -0.5)

    def __call__(self, generators: Sequence[Block], orbital_pairs: OrbitalPairs = ()) -> np.ndarray:
        """Those of the orbitals come first."""
        of_orbitals = [self._scale_of_pair(p, q) for p, q in orbital_pairs]
        of_gates = [self._scale_of_flip(generator.string.x) for generator in generators for _ in generator.classes]
        return np.array(of_orbitals + of_gates)

    def layered(self, generators: Sequence[Block], orbital_pairs: OrbitalPairs = ()) -> Preconditioner:
        """For Pauli rotations, of which those that flip the same qubits are copies of one excitation."""
        # iP takes the reference to ± one determinant, and these signs make all the copies agree.
        signs = [y_sign(g.string) * (-1) ** f2.parity(g.string.z & self._reference) for g in generators]
        scales = self(generators, orbital_pairs) * ([1] * len(orbital_pairs) + signs)
        numbers: dict[object, int] = {}
        kinds = [*orbital_pairs, *(generator.string.x for generator in generators)]
        copy_groups = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds], int)
        return Preconditioner(scales, copy_groups)

    def _scale_of_pair(self, p: int, q: int) -> float:
        """Both spins rotate, which doubles the curvature. Orbitals of equal occupation mix at almost no cost."""
        occupation_p, occupation_q = (self._reference >> 2 * orbital & 0b11 for orbital in (p, q))
        levels = as_molecule(self._problem, "rotating orbitals").levels
        gap = abs(levels[2 * p] - levels[2 * q]) if occupation_p != occupation_q else 0.0
        return float(4 * max(gap, _MIN_ORBITAL_GAP)) ** -0.5
