"""A sweep of a sector that the ranks share. Each coset is turned just as one rank alone would turn it.

A line's *address* is a linear function of its number, over F2. The high bits of an address name a *part*, the low
`local_bits` a place in it, and a rank holds whole parts. A group of generators needs no message while the addresses of
its flips are all local. When the next group's are not, one *swap* makes as many further groups local as can be.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import LINE_BITS
from liepool.simulators.dense.sweep import (
    FORWARD,
    PACKED,
    GroupedSweep,
    LineCopier,
    Parcels,
    Share,
    Sweep,
    Vector,
)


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


def plan_parcels(swap: LinearMap, local_bits: int, part_cuts: np.ndarray, rank: int) -> tuple[Parcels, Parcels]:
    """The lines that a rank trades in a swap, a parcel for each two parts: as they leave, and as others arrive."""
    of_parts = f2.Span(image >> local_bits for image in swap.images[:local_bits])
    # One line of each parcel: the lowest, since it has only bits that lead no direction.
    own_parts = np.arange(part_cuts[rank], part_cuts[rank + 1])
    firsts = (own_parts[:, None] << local_bits | f2.xor_table(1 << np.array(of_parts.independent, np.int64))).ravel()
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


class Swapper:
    """Changes the addresses of a shared vector, in place, with messages of at most `piece_lines`."""

    def __init__(self, exchange: Exchange, copier: LineCopier, piece_lines: int) -> None:
        self.exchange, self._copier, self._piece_lines = exchange, copier, piece_lines
        self.bits, self.local_bits = (
            size.bit_length() - 1 - LINE_BITS for size in (int(exchange.cuts[-1]), exchange.part)
        )
        self._part_cuts = exchange.cuts // exchange.part
        plan = functools.partial(
            plan_parcels, local_bits=self.local_bits, part_cuts=self._part_cuts, rank=exchange.ranks.rank
        )
        self._parcels = functools.lru_cache(1024)(plan)

    def swap(self, swap: LinearMap, vector: Vector) -> None:
        leaving, arriving = self._parcels(swap)
        lines, first = 1 << len(leaving.directions), self.exchange.first >> LINE_BITS
        most_parcels = int(np.diff(self._part_cuts).max()) << self.local_bits - len(leaving.directions)
        step = min(lines, max(1, self._piece_lines >> (most_parcels - 1).bit_length()))
        counts = leaving.counts * step << LINE_BITS
        outgoing, incoming = (self._copier.empty(int(counts.sum())) for _ in range(2))
        for start in range(0, lines, step):
            self._copier.copy_lines(vector, first, leaving, start, outgoing, inward=False)
            self.exchange.all_to_all(outgoing, counts, incoming, counts)
            self._copier.copy_lines(vector, first, arriving, start, incoming, inward=True)


class SharedSectorSweep(Sweep):
    """Its vectors begin and end with the sector's own addresses, but for a packed one that is used up."""

    def __init__(self, sweep: GroupedSweep, swapper: Swapper) -> None:
        self._sweep, self._swapper, self.can_pack = sweep, swapper, sweep.can_pack
        spans = [[flip >> LINE_BITS for flip in span] for span in sweep.spans()]
        self._stages = plan_stages(spans, swapper.bits, swapper.local_bits)

    def __len__(self) -> int:
        return len(self._sweep)

    def forward_from_reference(self, angles: np.ndarray, ket: Vector) -> None:
        """The reference has address 0 in every layout."""
        for stage in self._stages:
            self._run(FORWARD, stage, angles, ket, ket)
            self._swap(stage, [ket])

    def run(self, mode: int, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        vectors, overlaps = [ket] if mode in (FORWARD, PACKED) else [bra, ket], np.zeros(len(self))
        for stage in reversed(self._stages):
            self._swap(stage, vectors)
            if mode != FORWARD:
                overlaps += self._run(mode, stage, angles, bra, ket)
        if mode == FORWARD:
            self.forward_from_reference(angles, ket)
            return overlaps
        if mode != PACKED or self.is_followed:
            for stage in self._stages:
                self._swap(stage, vectors)
        return self._swapper.exchange.total(overlaps)

    def _run(self, mode: int, stage: Stage, angles: np.ndarray, bra: Vector, ket: Vector) -> np.ndarray:
        addresses = [*(1 << bit for bit in range(LINE_BITS)), *(line << LINE_BITS for line in stage.addresses.images)]
        share = Share(np.array(addresses), self._swapper.exchange.first)
        return self._sweep.run_groups(mode, stage.groups, share, angles, bra, ket)

    def _swap(self, stage: Stage, vectors: list[Vector]) -> None:
        for vector in vectors:
            if stage.swap:
                self._swapper.swap(stage.swap, vector)
