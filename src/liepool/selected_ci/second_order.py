"""What the determinants a outside a selected space would add to a state's energy, after Epstein and Nesbet:

    PT2 = Σ_a gain_a,    gain_a = ⟨a|H|ψ⟩² / (E − H_aa)

The sum is semistochastic, as that of Sharma and others (J. Chem. Theory Comput. 13, 1595). The large terms of ⟨a|H|ψ⟩
are summed for all a, which also tells the best determinants to add. What the small terms change is summed in a few of
the bins of `outside.py`, which are a random sample of all a.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from liepool.simulators.kernels.threads import in_parallel
from liepool.simulators.selected.outside import HASHES, Outside
from liepool.simulators.selected.residues import Residues
from liepool.simulators.selected.table import Table

_BIN_SIZE = 2**16
"""The determinants that a bin should hold, unless the space is larger. Their hash table then stays in the cache."""
_BIN_SIZE_A_DETERMINANT = 16
_SAMPLED_BINS, _LEAST_BINS = 2, 32
_NO_GAIN = 1e-20  # Hartree. What rounding leaves of a coupling that a symmetry forbids.
_T = TypeVar("_T")


class Gains(NamedTuple):
    """Of some determinants outside."""

    by_hash: np.ndarray
    """Their sums, in a column for each state."""
    best: np.ndarray
    merits: np.ndarray
    """Of the best determinants: the size of their gains, summed over the states."""
    reached: int


class Correction(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    """The standard errors of the sampling."""


class SecondOrder:
    """For the states that are the columns of `kets`."""

    def __init__(
        self, residues: Residues, outside: Outside, table: Table, energies: np.ndarray, kets: np.ndarray
    ) -> None:
        self._residues = residues
        self._outside = outside
        self._table = table
        self._energies = energies
        self._kets = np.ascontiguousarray(kets)

    def of_large_terms(self, floor: float, expected: int, wanted: int) -> Gains:
        """Those above `floor`. They reach about `expected` determinants, and about the `wanted` best are kept."""
        bins = self._bins_for(expected)
        each = math.ceil(wanted / bins)
        found = _mapped(lambda number: self._gains(floor, number, bins, expected // bins, each), range(bins))
        sums, best, merits, reached = zip(*found, strict=True)
        return Gains(np.sum(sums, axis=0), np.concatenate(best), np.concatenate(merits), sum(reached))

    def correction(self, large: Gains, terms_a_determinant: int) -> Correction:
        """PT2 with the small terms too. Its error is from the scatter among the hashes of the sampled bins."""
        expected = terms_a_determinant * len(self._table.keys)
        bins = max(self._bins_for(expected), _LEAST_BINS)
        found = _mapped(lambda number: self._gains(0.0, number, bins, expected // bins).by_hash, range(_SAMPLED_BINS))
        is_sampled = np.arange(HASHES) % bins < _SAMPLED_BINS
        changes = (sum(found) - large.by_hash)[is_sampled]
        # Of the mean of a sample that is drawn without replacement.
        variance = changes.var(axis=0, ddof=1) * (1 / len(changes) - 1 / HASHES)
        return Correction(large.by_hash.sum(axis=0) + HASHES * changes.mean(axis=0), HASHES * np.sqrt(variance))

    def _gains(self, floor: float, number: int, bins: int, room: int, wanted: int = 0) -> Gains:
        """A gain is from the 2 × 2 matrix of ψ and a, so that it stays finite where H_aa comes near E."""
        states, couplings, reached = self._outside.couplings(self._table, self._kets, floor, number, bins, room)
        half_gaps = abs(self._residues.diagonal(states)[:, None] - self._energies) / 2
        squares = couplings**2
        gains = squares / (half_gaps + np.sqrt(half_gaps**2 + squares) + 1e-300)
        merits = gains.sum(axis=1)
        best = np.argpartition(-merits, wanted)[:wanted] if wanted < len(merits) else np.arange(len(merits))
        best = best[merits[best] > _NO_GAIN]
        hashes = self._outside.hashes_of(states)
        by_hash = np.column_stack([-np.bincount(hashes, own, HASHES) for own in gains.T])
        return Gains(by_hash, states[best], merits[best], reached)

    def _bins_for(self, determinants: int) -> int:
        """Each takes a pass through the space, which must not cost more than its terms."""
        size = max(_BIN_SIZE, _BIN_SIZE_A_DETERMINANT * len(self._table.keys))
        return min(1 << (determinants // size).bit_length(), HASHES // 4)


def _mapped(function: Callable[[int], _T], numbers: Sequence[int]) -> list[_T]:
    """On the job's threads. The results are in order, so no number of threads changes their sum."""
    found: dict[int, _T] = {}

    def work(worker: int, workers: int) -> None:
        found.update({number: function(number) for number in numbers[worker::workers]})

    in_parallel(work, len(numbers) * 2**19)
    return [found[number] for number in numbers]
