"""A sweep of a `CountSpace` that the ranks share. Before each group they deal out its sets of rows anew."""

import numpy as np

from liepool.simulator.count_space import CountSpace
from liepool.simulator.cpu.string_sweeps import StringSweep
from liepool.simulator.sharing.exchange import MAX_MESSAGE, Exchange
from liepool.simulator.sweep import BACKWARD, FORWARD, OVERLAP, Sweep


class SharedRowSweep(Sweep):
    def __init__(self, sweep: StringSweep, space: CountSpace, exchange: Exchange) -> None:
        self._sweep, self._space, self._exchange = sweep, space, exchange
        self._at_home = np.repeat(np.arange(exchange.ranks.size), np.diff(exchange.cuts) // space.stride)

    def __len__(self) -> int:
        return len(self._sweep)

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        originals = [ket] if mode == FORWARD else [bra, ket]
        vectors, owners, overlaps = originals, self._at_home, np.zeros(len(self))
        numbers = range(len(self._sweep.groups))
        for number in reversed(numbers) if mode == BACKWARD else numbers:
            dealt = self._deal(self._sweep.groups[number, 2])
            vectors, owners = [self._moved(vector, owners, dealt) for vector in vectors], dealt
            rows = self._sweep.rows_at(np.flatnonzero(owners == self._exchange.ranks.rank))
            overlaps += self._sweep.run_groups(mode, slice(number, number + 1), rows, angles, vectors[0], vectors[-1])
        if mode != OVERLAP:
            for original, vector in zip(originals, vectors, strict=True):
                original[:] = self._moved(vector, owners, self._at_home)
        return self._exchange.total(overlaps)

    def _deal(self, touched: int) -> np.ndarray:
        """The rank of each row: about as many for each, and the same for rows that agree on the untouched orbitals."""
        _, sets, sizes = np.unique(self._space.alpha & ~touched, return_inverse=True, return_counts=True)
        return ((np.cumsum(sizes) - sizes) * self._exchange.ranks.size // len(sets))[sets]

    def _moved(self, vector: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """A rank holds its rows in their order."""
        ranks, stride = self._exchange.ranks, self._space.stride
        targets, sources = after[before == ranks.rank], before[after == ranks.rank]
        leaving, arriving = np.argsort(targets, kind="stable"), np.argsort(sources, kind="stable")
        rows, moved = vector.reshape(-1, stride), np.empty((len(sources), stride))
        most_rows = max(np.bincount(before).max(), np.bincount(after).max())
        width = min(stride, max(1, MAX_MESSAGE >> int(most_rows - 1).bit_length()))
        to_each, from_each = (width * np.bincount(peers, minlength=ranks.size) for peers in (targets, sources))
        for start in range(0, stride, width):
            incoming = np.empty((len(sources), width))
            self._exchange.all_to_all(rows[leaving, start : start + width], to_each, incoming, from_each)
            moved[arriving, start : start + width] = incoming
        return moved.ravel()
