"""Where the qubits stand for each block of a circuit on a coupling graph.

Before a block, its qubits are swapped along the graph's path until they stand side by side, and they stay where that
leaves them. Swapping spin orbitals as fermions keeps the path in Jordan-Wigner order, so the Z chains vanish.
A beam search chooses where they meet. A route depends on its arguments alone, so an export finds it again.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import reordered, z_chain
from liepool.algebra.pauli import PauliString
from liepool.circuits.banding import Banding, banded_order
from liepool.circuits.coupling import Graph, graph_of
from liepool.circuits.on_graph import Order, on_graph, orders, swap
from liepool.circuits.skeletons import Skeleton

_BEAM = 64  # Thirty times as many shorten small molecules' routes by under 1% in the mean.
_PLACING_BLOCKS = 48  # The first so many choose where the qubits begin.
_WIDE_BLOCKS = 1_000  # From here on the beam is an eighth as wide.
_LARGEST_REORDERED = 4
_NEVER = 10**6
Sites = tuple[int, ...]
"""The site of each qubit."""


class Outline(NamedTuple):
    """As much of a block as its CNOTs depend on."""

    flip: int
    chain: int
    masks: tuple[int, ...]

    @classmethod
    def of(cls, block: Block) -> "Outline":
        masks = {f2.combine(block.masks, selection) for selection in range(1, 1 << len(block.masks))} - {0}
        basis = sorted(masks)
        return cls(block.string.x, block.string.z & ~block.string.x, tuple(basis[k] for k in f2.independent(basis)))

    def at(self, sites: Sequence[int], fermionic: bool) -> "Outline":
        string = carried(PauliString(len(sites), self.flip, self.chain), sites, fermionic)[0]
        masks = tuple(f2.mask(sites[q] for q in f2.set_bits(mask)) for mask in self.masks)
        return Outline(string.x, string.z & ~string.x, masks)

    def meeting(self, fermionic: bool) -> list[int]:
        """The qubits that must stand side by side."""
        return list(f2.set_bits(self.flip | self.chain ^ z_chain(self.flip) * fermionic))


class Leg(NamedTuple):
    """One block on its route."""

    swaps: tuple[Skeleton, ...]
    sites: Sites
    """After the swaps."""
    skeleton: Skeleton

    @property
    def cnots(self) -> int:
        return sum(len(walk.links) for walk in (*self.swaps, self.skeleton))


class Route(NamedTuple):
    first: Sites
    legs: tuple[Leg, ...]
    last: Sites

    @property
    def cnots(self) -> int:
        return sum(leg.cnots for leg in self.legs)


def carried(string: PauliString, sites: Sequence[int], fermionic: bool) -> tuple[PauliString, int]:
    """The same operator once each qubit stands at its site, and its sign."""
    if fermionic:
        return reordered(string, sites)
    x, z = (f2.mask(sites[q] for q in f2.set_bits(bits)) for bits in (string.x, string.z))
    return PauliString(string.qubits, x, z), 1


@functools.lru_cache(16)
def route(outlines: tuple[Outline, ...], graph: Graph, fermionic: bool, banding: Banding = banded_order) -> Route:
    """The shorter of moving the qubits and leaving them in their order, which can be better on a rich graph."""
    home = tuple(range(len(graph.nodes)))
    if not outlines:
        return Route(home, (), home)
    first, stops = _best_stops(_searched(outlines, len(home), fermionic, banding))
    legs = map(_leg, outlines, [first, *stops], stops, itertools.repeat(graph), itertools.repeat(fermionic))
    moving = Route(first, tuple(legs), stops[-1])
    staying, saved = [], moving.cnots
    for outline in outlines:
        staying.append(Leg((), home, on_graph(*outline, graph)))
        if (saved := saved - staying[-1].cnots) <= 0:
            return moving
    return Route(home, tuple(staying), home)


def cnots_by_arrival(outline: Outline) -> np.ndarray:
    """The least that a fermionic block takes on a line once its qubits have met, by the number of their order."""
    return _ways(_window(outline, True), True).cnots[:, 0]


def swaps_to_meet(sites: np.ndarray) -> np.ndarray:
    """The fewest that put qubits side by side, whose sites are along the last axis."""
    others_before = np.sort(sites) - np.arange(sites.shape[-1])
    return abs(others_before - others_before[..., sites.shape[-1] // 2, None]).sum(axis=-1)


# What a block can do once its qubits have met.


class _Ways(NamedTuple):
    """By the number of the order in which the qubits arrive, and then by option."""

    cnots: np.ndarray
    during: np.ndarray
    after: np.ndarray
    """These two hold the numbers of orders too."""


@functools.cache
def _all_orders(size: int) -> np.ndarray:
    return np.array(list(itertools.permutations(range(size))))


def order_numbers(sites: np.ndarray) -> np.ndarray:
    """Among `_all_orders`, of the order in which the qubits of each row stand."""
    size = sites.shape[1]
    later_but_before = np.triu(sites[:, :, None] > sites[:, None]).sum(axis=2)
    return later_but_before @ [math.factorial(size - 1 - k) for k in range(size)]


@functools.lru_cache(2**16)
def _window(outline: Outline, fermionic: bool) -> Outline:
    """The block on the qubits that meet for it, alone."""
    qubits = outline.meeting(fermionic)
    flip, chain, *masks = (
        f2.mask(k for k, qubit in enumerate(qubits) if bits >> qubit & 1)
        for bits in (outline.flip, outline.chain, *outline.masks)
    )
    return Outline(flip, chain, tuple(masks))


@functools.lru_cache(2**12)
def _ways(window: Outline, fermionic: bool) -> _Ways:
    """Swaps among its own qubits and then a skeleton. Left out is what more swaps after another option would match."""
    size = max(window.meeting(fermionic)) + 1
    line = graph_of("line", size)
    if size > _LARGEST_REORDERED:
        return _Ways(np.array([[len(on_graph(*window, line).links)]]), *np.zeros((2, 1, 1), int))
    every = _all_orders(size)
    before = every[:, :, None] < every[:, None]
    swapping = _swap_cnots(fermionic) * (before[:, None] & ~before).sum(axis=(2, 3))
    walking = np.full(swapping.shape, _NEVER)
    for number, sites in enumerate(every):
        placed = window.at(sites.tolist(), fermionic)
        walking[number, number] = len(on_graph(*placed, line).links)
        for order in orders(placed.flip, placed.masks) if fermionic and placed.flip.bit_count() == size else []:
            walking[number, order_numbers(np.take(order, [sites]))] = len(on_graph(*placed, line, order).links)
    both = swapping[:, :, None] + walking
    cnots, during = both.min(axis=1), both.argmin(axis=1)
    otherwise = (cnots[:, :, None] + np.where(swapping, swapping, _NEVER)).min(axis=1)
    cnots[cnots >= otherwise] = _NEVER
    after = np.argsort(cnots, kind="stable")[:, : (cnots < _NEVER).sum(axis=1).max()]
    return _Ways(np.take_along_axis(cnots, after, 1), np.take_along_axis(during, after, 1), after)


def _swap_cnots(fermionic: bool) -> int:
    return 2 if fermionic else 3


# The search, which counts as if the graph were only its path.


class _Beam(NamedTuple):
    """The cheapest ways to get through some blocks, the very cheapest first."""

    sites: np.ndarray
    cnots: np.ndarray
    parents: np.ndarray


_last_search: dict[tuple[int, bool, Banding], tuple[tuple[Outline, ...], list[_Beam]]] = {}


def _searched(outlines: tuple[Outline, ...], qubits: int, fermionic: bool, banding: Banding) -> list[_Beam]:
    """The beam before the first block and after each. An ansatz mostly changes near its end, so the rest is reused."""
    known, beams = _last_search.get((qubits, fermionic, banding), ((), []))
    shared = next((k for k, pair in enumerate(zip(known, outlines, strict=False)) if pair[0] != pair[1]), None)
    shared = min(len(known), len(outlines)) if shared is None else shared
    if shared >= _PLACING_BLOCKS:
        beams = beams[: shared + 1]
    else:
        beams = [_placed(outlines[:_PLACING_BLOCKS], qubits, fermionic, banding)]
    for number, outline in enumerate(outlines[len(beams) - 1 :], len(beams)):
        beams.append(_advanced(beams[-1], outline, fermionic, _BEAM if number < _WIDE_BLOCKS else _BEAM // 8))
    _last_search[qubits, fermionic, banding] = outlines, beams
    return beams


def _placed(outlines: Sequence[Outline], qubits: int, fermionic: bool, banding: Banding) -> _Beam:
    """Where the circuit leaves its qubits when it is run backwards is a good place for them to begin."""
    together = np.zeros((qubits, qubits))
    for outline in outlines:
        together[np.ix_(*[outline.meeting(fermionic)] * 2)] = 1
    sites = np.array([np.arange(qubits), np.argsort(banding(together))], np.int16)
    for direction in (1, -1):
        beam = _Beam(sites, *np.zeros((2, len(sites)), int))
        for outline in outlines[::direction]:
            beam = _advanced(beam, outline, fermionic, _BEAM)
        sites = beam.sites
    return _Beam(sites, *np.zeros((2, len(sites)), int))


def _advanced(beam: _Beam, outline: Outline, fermionic: bool, width: int) -> _Beam:
    """The qubits may meet anywhere between the outer two, and the others keep their order."""
    qubits, ways = outline.meeting(fermionic), _ways(_window(outline, fermionic), fermionic)
    own, size = beam.sites[:, qubits], len(qubits)
    arrivals = order_numbers(own) if size <= _LARGEST_REORDERED else np.zeros(len(own), int)
    others_before, starts = np.sort(own) - np.arange(size), np.arange(beam.sites.shape[1] - size + 1)
    meeting = _swap_cnots(fermionic) * abs(others_before[:, :, None] - starts).sum(axis=1)
    meeting[(starts < others_before[:, :1]) | (starts > others_before[:, -1:])] = _NEVER
    cnots = (beam.cnots[:, None] + meeting)[:, :, None] + ways.cnots[arrivals, None]
    allowed = np.flatnonzero(cnots < cnots.min() + _NEVER // 2)
    chosen = allowed[np.argsort(cnots.flat[allowed], kind="stable")[: 3 * width]]
    parents, start, option = np.unravel_index(chosen, cnots.shape)

    sites = (beam.sites - (own[:, :, None] < beam.sites[:, None]).sum(axis=1, dtype=np.int16))[parents]
    sites += np.int16(size) * (sites >= start[:, None])
    if size <= _LARGEST_REORDERED:
        sites[:, qubits] = start[:, None] + _all_orders(size)[ways.after[arrivals[parents], option]]
    else:
        sites[:, qubits] = start[:, None] + own.argsort().argsort()[parents]
    distinct = np.sort(np.unique(sites.view(f"V{sites[0].nbytes}"), return_index=True)[1])[:width]
    return _Beam(sites[distinct], cnots.flat[chosen[distinct]], parents[distinct])


def _best_stops(beams: Sequence[_Beam]) -> tuple[Sites, list[Sites]]:
    """The sites before the first block, and after each."""
    stops, number = [], 0
    for beam in reversed(beams):
        stops.append(tuple(beam.sites[number].tolist()))
        number = beam.parents[number]
    return stops.pop(), stops[::-1]


@functools.lru_cache(2**14)
def _leg(outline: Outline, before: Sites, after: Sites, graph: Graph, fermionic: bool) -> Leg:
    qubits, sites = outline.meeting(fermionic), np.array(after)
    order: Order = ()
    if len(qubits) <= _LARGEST_REORDERED:
        ways, start = _ways(_window(outline, fermionic), fermionic), sites[qubits].min()
        arrival, end = order_numbers(np.array([before, after])[:, qubits])
        during = _all_orders(len(qubits))[ways.during[arrival, ways.after[arrival].tolist().index(end)]]
        if (start + during != sites[qubits]).any():
            order = tuple((sites[qubits] - start)[during.argsort()].tolist())
        sites[qubits] = start + during
    swaps = tuple(swap(site, fermionic, graph) for site in _exchanges(sites[np.argsort(before)].tolist()))
    return Leg(swaps, tuple(sites.tolist()), on_graph(*outline.at(sites.tolist(), fermionic), graph, order))


def _exchanges(goals: list[int]) -> Iterator[int]:
    """The sites whose swaps with the next sort these goals, in as few layers as odd-even transposition takes."""
    while goals != sorted(goals):
        for site in (*range(0, len(goals) - 1, 2), *range(1, len(goals) - 1, 2)):
            if goals[site] > goals[site + 1]:
                goals[site : site + 2] = goals[site + 1], goals[site]
                yield site
