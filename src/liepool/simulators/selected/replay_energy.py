"""The energy of a replay, from a sample of its determinants.

Most of them are tiny, and their couplings to each other add next to nothing. As in Lim and Weare's fast randomised
iteration (SIAM Rev. 59, 547), a determinant is taken with the chance `p = min(1, |ψ|/cutoff)`, and counts 1/p times:

    E = (Σ_i H_ii ψ_i²/p_i + Σ_{i≠j} H_ij ψ_i ψ_j/(p_i p_j)) / (Σ_i ψ_i²/p_i)

Both sums are right on average. With the residual r = (H − E)ψ, taking determinant i changes E by
`x_i = ψ_i/p_i · (2 r_i − (H_ii − E) ψ_i)`, so the variance of E is `Σ_i (1 − p_i) x_i²` over the sample.
The cutoff falls until that error is far below the truncation's. A small or a nearly exact replay is taken whole.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from liepool.simulators.selected.hamiltonian import SelectedHamiltonian
from liepool.simulators.selected.selection import Selection
from liepool.simulators.selected.table import Table
from liepool.simulators.selected.truncation import Replay

_FIRST_CUTOFF = 3**6
"""Times the threshold."""
_MIN_SAMPLE = 2**14
"""Fewer cost next to nothing, and could not be trusted to tell their own error."""
_SHARE_OF_LOST_ENERGY = 0.5
"""The standard error that is tolerated. A truncation error is typically ten times the lost energy."""


class Weighted(NamedTuple):
    """Determinants, each of which counts so many times."""

    table: Table
    ket: np.ndarray
    counts: np.ndarray

    @classmethod
    def whole(cls, table: Table, ket: np.ndarray) -> Self:
        return cls(table, ket, np.ones(len(ket)))

    @property
    def counted_ket(self) -> np.ndarray:
        return self.counts * self.ket

    def image(self, of_counted_ket: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """O·ψ, from O times the `counted_ket`. There O_ii·ψ_i has its count as a factor, which only the others need."""
        return of_counted_ket - diagonal * (self.counts - 1) * self.ket

    def mean(self, image: np.ndarray) -> float:
        """⟨ψ|O|ψ⟩, from O·ψ."""
        return float(self.counted_ket @ image / (self.counted_ket @ self.ket))


def measure(hamiltonian: SelectedHamiltonian, selection: Selection, gaps: np.ndarray) -> tuple[Replay, Weighted]:
    """Also returns the sample that it rests on. There is a gap for each gate."""
    lost_energy = float(selection.lost @ gaps)
    for sample in _samples(selection, is_exact=lost_energy <= 0):
        diagonal = hamiltonian.diagonal(sample.table)
        image = sample.image(hamiltonian.apply_once(sample.table, sample.counted_ket), diagonal)
        energy = sample.mean(image)

        residual = image - energy * sample.ket
        changes = sample.counted_ket * (2 * residual - (diagonal - energy) * sample.ket)
        error = float(np.sqrt((1 - 1 / sample.counts) @ changes**2))
        if error <= _SHARE_OF_LOST_ENERGY * lost_energy:
            break
    norm = float(np.sqrt(sample.counts @ residual**2))
    return Replay(selection.threshold, energy, error, norm, float(selection.lost.sum()), lost_energy), sample


def _samples(selection: Selection, is_exact: bool) -> Iterator[Weighted]:
    """Ever larger ones. Near the threshold they would have most of the state, so the last has all."""
    state, cutoff = selection.state, _FIRST_CUTOFF * selection.threshold
    while not is_exact and state.size > 2 * _MIN_SAMPLE and cutoff > 2 * selection.threshold:
        table, ket = state.sample(cutoff)
        if len(ket) >= _MIN_SAMPLE:
            yield Weighted(table, ket, np.maximum(1.0, cutoff / abs(ket)))
        cutoff /= 3
    yield Weighted.whole(*state.sample(0.0))
