"""Where each cache line of a sector lies while the ranks sweep it, and which lines travel when that changes.

A line's *address* is a linear function of its number, over F2. The high bits of an address name a *part*, the low
`local_bits` a place in it, and a rank holds whole parts. A group of generators needs no message while the addresses of
its flips are all local. When the next group's are not, one *swap* makes as many further groups local as can be.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.simulator.sector import xor_table


@dataclass(frozen=True)
class LinearMap:
    images: tuple[int, ...]
    """Of each bit."""

    @classmethod
    def identity(cls, bits: int) -> Self:
        return cls(tuple(1 << bit for bit in range(bits)))

    @classmethod
    def taking(cls, basis: Sequence[int], images: Sequence[int]) -> Self:
        span = f2.Span(basis)
        return cls(tuple(f2.combine(images, span.solve(1 << bit) or 0) for bit in range(len(basis))))

    def __call__(self, vector: int) -> int:
        return f2.combine(self.images, vector)

    def on_each(self, vectors: np.ndarray) -> np.ndarray:
        return np.bitwise_xor.reduce([(vectors >> bit & 1) * image for bit, image in enumerate(self.images)])

    def then(self, other: Self) -> Self:
        return type(self)(tuple(map(other, self.images)))


class Stage(NamedTuple):
    """Groups that share a layout."""

    groups: slice
    addresses: LinearMap
    swap: LinearMap | None
    """From these addresses to those of the next stage, and back. The last stage has those of the sector."""


def plan_stages(spans: Sequence[Sequence[int]], bits: int, local_bits: int) -> list[Stage]:
    """`spans` holds the flips of each group, as numbers of lines. The plan is made from the end, where H·ψ waits."""
    addresses, swap, stop = LinearMap.identity(bits), None, len(spans)
    stages: list[Stage] = []
    while True:
        start = stop
        while start and not any(addresses(flip) >> local_bits for flip in spans[start - 1]):
            start -= 1
        stages.append(Stage(slice(start, stop), addresses, swap))
        if not start:
            return stages[::-1]
        wanted: list[int] = []
        for number in reversed(range(start)):
            more = [*wanted, *map(addresses, spans[number])]
            if f2.rank(more) > local_bits:
                break
            wanted = [more[k] for k in f2.independent(more)]
        if not wanted:
            raise ValueError("a part is smaller than a coset")
        swap = _swap(wanted, bits, local_bits)
        addresses, stop = addresses.then(swap), start


def _swap(wanted: list[int], bits: int, local_bits: int) -> LinearMap:
    """Exchange each wanted direction that leaves a part with a local one that is not wanted, and keep the rest."""
    of_parts = f2.Span(vector >> local_bits for vector in wanted)
    leaving = [wanted[k] for k in of_parts.independent]
    staying = [f2.combine(wanted, selection) for selection in of_parts.dependencies]
    units = [1 << bit for bit in (*reversed(range(local_bits)), *range(local_bits, bits))]
    others = [units[k - len(wanted)] for k in f2.independent([*wanted, *units])[len(wanted) :]]
    spare, rest = others[: len(leaving)], [*staying, *others[len(leaving) :]]
    return LinearMap.taking([*leaving, *spare, *rest], [*spare, *leaving, *rest])


class Parcels(NamedTuple):
    """Parcel `k` is the lines `firsts[k] ⊕ (each sum of the directions)`, in the order of those sums."""

    firsts: np.ndarray
    directions: list[int]
    counts: np.ndarray
    """How many are traded with each rank. They are sorted by that rank."""


def plan_parcels(swap: LinearMap, local_bits: int, part_cuts: np.ndarray, rank: int) -> tuple[Parcels, Parcels]:
    """The lines that a rank trades in a swap, a parcel for each two parts: as they leave, and as others arrive."""
    of_parts = f2.Span(image >> local_bits for image in swap.images[:local_bits])
    # One line of each parcel: the lowest, since it has only bits that lead no direction.
    own_parts = np.arange(part_cuts[rank], part_cuts[rank + 1])
    firsts = (own_parts[:, None] << local_bits | xor_table(1 << np.array(of_parts.independent, np.int64))).ravel()
    firsts = firsts[swap.on_each(firsts) != firsts]
    partners = swap.on_each(firsts)
    for direction in of_parts.dependencies:
        partners = np.minimum(partners, partners ^ direction)
    # Both ends must list a parcel alike, so the lower one decides where it starts.
    starts = np.where(firsts < partners, firsts, swap.on_each(partners))
    peers = np.searchsorted(part_cuts, partners >> local_bits, "right") - 1
    counts = np.bincount(peers, minlength=len(part_cuts) - 1)
    leaving, arriving = (starts[np.lexsort((sources, peers))] for sources in (firsts, partners))
    return Parcels(leaving, of_parts.dependencies, counts), Parcels(arriving, of_parts.dependencies, counts)
