"""Which amplitudes each rank holds, and the messages that move them. The CPU and GPUs use the same."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from liepool.simulators.dense.sweep import Vector
from liepool.simulators.ranks import Ranks, wait

MAX_MESSAGE = 2**24
"""Doubles. Longer vectors go in pieces, since MPI counts in 32 bits and a GPU's may pass through the host."""


class Exchange:
    """Between sweeps, rank `k` holds the amplitudes `cuts[k]:cuts[k + 1]`. Every rank must make the same calls."""

    def __init__(self, ranks: Ranks, cuts: Sequence[int]) -> None:
        self.ranks, self.cuts = ranks, np.array(cuts, np.int64)
        self.first, self.stop = cuts[ranks.rank], cuts[ranks.rank + 1]
        self.is_shared = cuts[1] < cuts[-1]
        """If not, rank 0 holds the whole state."""
        self.part = math.gcd(*cuts)
        """The amplitudes of a part. A rank holds whole parts."""
        self.received_bytes = 0

    @property
    def size(self) -> int:
        return self.stop - self.first

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over the ranks that hold the state."""
        if not self.is_shared:
            return values
        summed = np.empty(values.size)
        for piece in _pieces(values.size):
            own = np.ascontiguousarray(values.ravel()[piece], float)
            wait(self.ranks.communicator.Iallreduce(own, summed[piece]))
        return summed.reshape(values.shape)

    def exact_total(self, terms: np.ndarray) -> float:
        """The sum of all ranks' terms. They are split into two parts on grids, whose sums no order changes."""
        coarse = np.rint(terms * 2.0**24) * 2.0**-24
        fine = np.rint((terms - coarse) * 2.0**60) * 2.0**-60
        return float(self.total(np.array([coarse.sum(), fine.sum()])).sum())

    def joined(self, values: np.ndarray) -> np.ndarray:
        """The values of all the ranks that hold the state, one after the other."""
        counts = self.total(len(values) * (np.arange(self.ranks.size) == self.ranks.rank)).astype(int)
        before, after = counts[: self.ranks.rank].sum(), counts[self.ranks.rank + 1 :].sum()
        return self.total(np.pad(values, (before, after))).astype(values.dtype)

    def broadcast(self, vector: Vector, root: int) -> None:
        """Down a binary tree, in messages between two ranks: Open MPI has no non-blocking collectives on GPUs."""
        world, ranks = self.ranks.communicator, self.ranks.size
        place = (self.ranks.rank - root) % ranks
        for piece in _pieces(len(vector)):
            with self._message(vector[piece], is_sent=not place) as message:
                if place:
                    wait(world.Irecv(message, ((place - 1) // 2 + root) % ranks))
                children = range(2 * place + 1, min(2 * place + 3, ranks))
                wait(*(world.Isend(message, (child + root) % ranks) for child in children))
        self.received_bytes += 8 * len(vector) * bool(place)

    def gather(self, vector: Vector, cuts: np.ndarray) -> None:
        """Each rank has filled its own stretch of the vector, and gets all the others."""
        for root in range(self.ranks.size):
            self.broadcast(vector[cuts[root] : cuts[root + 1]], root)

    def all_to_all(self, sent: Vector, to_each: np.ndarray, received: Vector, from_each: np.ndarray) -> None:
        """The counts are by rank, and each must fit 32 bits."""
        world = self.ranks.communicator
        with self._message(sent, is_sent=True) as outgoing, self._message(received, is_sent=False) as incoming:
            receipts = [world.Irecv(part, rank) for rank, part in _by_rank(incoming, from_each)]
            wait(*receipts, *(world.Isend(part, rank) for rank, part in _by_rank(outgoing, to_each)))
        self.received_bytes += 8 * int(from_each.sum() - from_each[self.ranks.rank])

    def fetch_partners(self, vector: Vector, crossing: int, partners: Vector) -> None:
        """Fill each part of `partners` with the part of the vector whose indices differ by `crossing`."""
        world, own = self.ranks.communicator, range(self.first, self.stop, self.part)
        # Every rank takes its pairs of parts in the same order, so none waits for one that waits in turn.
        for low in sorted({min(start, start ^ crossing) for start in own}):
            if low in own and low ^ crossing in own:
                here, there = (
                    slice(start - self.first, start - self.first + self.part) for start in (low, low ^ crossing)
                )
                partners[here], partners[there] = vector[there], vector[here]
                continue
            start = low if low in own else low ^ crossing
            peer = int(np.searchsorted(self.cuts, start ^ crossing, "right")) - 1
            ours, theirs = (whole[start - self.first :][: self.part] for whole in (vector, partners))
            for piece in _pieces(self.part):
                with (
                    self._message(ours[piece], is_sent=True) as sent,
                    self._message(theirs[piece], is_sent=False) as got,
                ):
                    wait(world.Irecv(got, peer), world.Isend(sent, peer))
            self.received_bytes += 8 * self.part

    @contextlib.contextmanager
    def _message(self, vector: Vector, is_sent: bool) -> Iterator[Any]:
        """The vector as MPI can read or fill it."""
        yield vector


def _by_rank(vector: Vector, counts: np.ndarray) -> list[tuple[int, Vector]]:
    flat, ends = vector.reshape(-1), np.cumsum(counts).tolist()
    return [(rank, flat[ends[rank] - counts[rank] : ends[rank]]) for rank in np.flatnonzero(counts).tolist()]


def _pieces(size: int) -> list[slice]:
    return [slice(start, start + MAX_MESSAGE) for start in range(0, size, MAX_MESSAGE)]
