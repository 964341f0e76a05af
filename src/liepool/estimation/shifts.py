"""The circuits that give an energy, or its gradient by the parameter-shift rule.

The energy is a trigonometric polynomial in each angle. A Pauli rotation has the one frequency 2, and

    ∂E/∂θ = E(θ + π/4) − E(θ − π/4).

An excitation, like any class of a block, leaves some states alone, which adds the frequency 1. That takes four energies
(Wierichs and others, Quantum 6, 677):

    ∂E/∂θ = d₊·[E(θ + π/4) − E(θ − π/4)] − d₋·[E(θ + 3π/4) − E(θ − 3π/4)],    d± = (1 ± 1/√2) / 2.

The weights of both rules add up to 2, so both cost the same shots at the same spread.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block, one_angle_each
from liepool.estimation.observable import Observable, allotted_shots

_NEAR, _FAR = (1 + 0.5**0.5) / 2, (1 - 0.5**0.5) / 2
_OF_ROTATION = [(np.pi / 4, 1.0), (-np.pi / 4, -1.0)]
_OF_EXCITATION = [(np.pi / 4, _NEAR), (-np.pi / 4, -_NEAR), (3 * np.pi / 4, -_FAR), (-3 * np.pi / 4, _FAR)]
"""Each shift, with the weight of its energy."""

Rounding = Callable[[np.ndarray], np.ndarray]
"""From the shots that circuits should have to those that a device can give them, which are no more."""


class ShiftExperiment(NamedTuple):
    """Some shifted circuits. Value k is the weighted sum of the energies of those that shift angle k."""

    size: int
    """The number of values."""
    places: np.ndarray
    """For each circuit, the angle that it shifts, in rising order."""
    shifts: np.ndarray
    weights: np.ndarray
    allotted: np.ndarray
    """For each circuit, the shots of the diagonal and then those of each group."""
    spread: float

    @property
    def shots(self) -> int:
        return int(self.allotted.sum())

    @property
    def is_energy(self) -> bool:
        return len(self.shifts) == 1 and not self.shifts[0]

    def shifted(self, angles: np.ndarray) -> np.ndarray:
        """A row of angles for each circuit."""
        rows = np.tile(angles, (len(self.shifts), 1))
        if not self.is_energy:
            rows[np.arange(len(rows)), self.places] += self.shifts
        return rows

    def thinned(self, rng: np.random.Generator) -> "ShiftExperiment":
        """One circuit for each angle, drawn by its weight. Its `variances` are those of all, without bias."""
        sizes = abs(self.weights)
        ends, totals = np.cumsum(sizes), np.bincount(self.places, sizes)
        totals = totals[totals > 0]
        lots = rng.uniform(1e-6, 1 - 1e-6, len(totals))  # Rounding must not carry one into the next angle's circuits.
        drawn = np.searchsorted(ends[:-1], np.cumsum(totals) - totals * lots)
        chances = sizes[drawn] / totals
        weights = self.weights[drawn] / np.sqrt(chances)
        return self._replace(
            places=self.places[drawn], shifts=self.shifts[drawn], weights=weights, allotted=self.allotted[drawn]
        )

    def values(self, energies: np.ndarray) -> np.ndarray:
        return np.bincount(self.places, self.weights * energies, self.size)

    def variances(self, of_energies: np.ndarray) -> np.ndarray:
        return np.bincount(self.places, self.weights**2 * of_energies, self.size)


def energy_experiment(observable: Observable, shots: int, rounded: Rounding) -> ShiftExperiment:
    """One circuit, shifted by nothing."""
    spreads = np.array([[observable.diagonal_spread, *observable.group_spreads]])
    allotted = rounded(allotted_shots(shots, spreads, 1))
    return ShiftExperiment(1, np.zeros(1, int), np.zeros(1), np.ones(1), allotted, float(spreads.sum()))


def gradient_experiment(
    observable: Observable, generators: tuple[Block, ...], scales: np.ndarray, shots: int, rounded: Rounding
) -> ShiftExperiment:
    """The shots minimise `Σ (scale·error)²`. A generator that breaks a symmetry has no gradient, and gets none."""
    singles = one_angle_each(generators)
    circuits = [
        (place, shift, weight, observable.guessed_jump(generator))
        for place, generator in enumerate(singles)
        if observable.sector.keeps(generator.string.x)
        for shift, weight in (_OF_EXCITATION if generator.masks else _OF_ROTATION)
    ]
    places, shifts, weights, jumps = np.array(circuits).reshape(-1, 4).T
    places = places.astype(int)

    # A shift leaves the state half on either side of the diagonal's jump.
    of_diagonal = np.hypot(jumps / 2, observable.diagonal_spread)
    of_groups = np.tile(observable.group_spreads, (len(places), 1))
    spreads = np.column_stack([of_diagonal, of_groups]) * abs(weights * scales[places])[:, None]
    allotted = rounded(allotted_shots(shots, spreads, len(np.unique(places))))
    return ShiftExperiment(len(singles), places, shifts, weights, allotted, float(spreads.sum()))
