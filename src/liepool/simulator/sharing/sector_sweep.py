"""A sweep of a sector that the ranks share. Each coset is turned just as one rank alone would turn it."""

import functools

import numpy as np

from liepool.simulator.backend import LineCopier
from liepool.simulator.sector import LINE_BITS
from liepool.simulator.sharing.exchange import Exchange
from liepool.simulator.sharing.layouts import LinearMap, Stage, plan_parcels, plan_stages
from liepool.simulator.sweep import FORWARD, PACKED, GroupedSweep, Share, Sweep, Vector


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
    """Its vectors begin and end with the sector's own addresses, but for a packed one, which is used up."""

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
        if mode != PACKED:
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
