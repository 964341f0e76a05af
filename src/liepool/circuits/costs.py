"""The CNOTs and the depth of a circuit. Every count that liepool reports is read off the skeletons that it exports."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from liepool.algebra.block import Block
from liepool.circuits.banding import Banding, banded_order
from liepool.circuits.checking import checked_skeleton
from liepool.circuits.coupling import Graph
from liepool.circuits.routing import Outline, Route, route
from liepool.circuits.skeletons import Link, Skeleton, skeleton


class Layout(NamedTuple):
    """How a method's blocks become gates."""

    places: tuple[int, ...] = ()
    """The qubit of each spin orbital, where that is not its own number."""
    published: bool = False
    """Double excitations take their published circuit."""
    graph: Graph | None = None
    """With one, the router chooses the places and the circuits."""
    fermionic: bool | None = True
    """The blocks have their Z chains, so the router swaps qubits as fermions. With None, each circuit decides."""
    banding: Banding = banded_order
    """Gives the router one of the orders that its search begins from."""
    syndromes: tuple[int, ...] = ()
    """With one for each qubit, each block takes the circuit whose faults the symmetry check catches best."""

    @property
    def needs_routes(self) -> bool:
        """Whether some of the qubits cannot meet."""
        return self.graph is not None and not self.graph.is_complete

    def swaps_fermions(self, blocks: Iterable[Block]) -> bool:
        """Where that is open: whether fewer qubits then have to meet."""
        if self.fermionic is not None:
            return self.fermionic
        outlines = [_outline(block) for block in blocks]
        return sum(len(outline.meeting(True)) - len(outline.meeting(False)) for outline in outlines) <= 0

    def syndromes_at(self, sites: Sequence[int]) -> tuple[int, ...]:
        """By site, when each qubit stands at its own of these."""
        return tuple(syndrome for _, syndrome in sorted(zip(sites, self.syndromes, strict=False))) or self.syndromes

    def route(self, blocks: Sequence[Block]) -> Route:
        assert self.graph, "only a graph needs one"
        return route(tuple(map(_outline, blocks)), self.graph, self.swaps_fermions(blocks), self.banding)


class Costs(NamedTuple):
    cnots: int
    depth: int
    """Layers of CNOTs, when each starts as soon as its qubits are free."""


_outline = functools.lru_cache(2**16)(Outline.of)
_last_counted: dict[Layout, tuple[tuple[Block, ...], int, dict[int, int]]] = {}


def cnots(block: Block) -> int:
    """Where any two qubits meet."""
    return len(_links(block, Layout()))


def shares(blocks: Sequence[Block], layout: Layout) -> list[int]:
    """The CNOTs of each block, with the swaps before it."""
    if layout.graph:
        return [leg.cnots for leg in layout.route(blocks).legs]
    return [len(_links(block, layout)) for block in blocks]


def costs(blocks: Iterable[Block], layout: Layout) -> Costs:
    """An ansatz mostly grows at its end, so the count goes on from that of the last one if it can."""
    blocks, (known, total, busy_until) = tuple(blocks), _last_counted.get(layout, ((), 0, {}))
    if blocks[: len(known)] != known or (layout.graph and blocks != known):
        known, total, busy_until = (), 0, {}
    if layout.graph and not known:
        links = [
            link for leg in layout.route(blocks).legs for walk in (*leg.swaps, leg.skeleton) for link in walk.links
        ]
    else:
        links = [link for block in blocks[len(known) :] for link in _links(block, layout)]
    added = costs_of_pairs([(link.first, link.second) for link in links], busy_until := dict(busy_until))
    _last_counted[layout] = blocks, total + added.cnots, busy_until
    return Costs(total + added.cnots, added.depth)


def costs_of_pairs(pairs: Sequence[tuple[int, ...]], busy_until: dict[int, int]) -> Costs:
    """Of two-qubit gates on these qubits, in this order. It moves on the layer until which each qubit is busy."""
    for first, second in pairs:
        busy_until[first] = busy_until[second] = max(busy_until.get(first, 0), busy_until.get(second, 0)) + 1
    return Costs(len(pairs), max(busy_until.values(), default=0))


def skeleton_of(block: Block, layout: Layout) -> Skeleton:
    """Where any two qubits meet."""
    outline = Outline(block.string.x, block.string.z & ~block.string.x, block.masks)
    if layout.places:
        outline = outline.at(layout.places, True)
    if layout.syndromes:
        return checked_skeleton(*outline, layout.syndromes_at(layout.places))
    return skeleton(*outline, layout.published)


@functools.lru_cache(2**16)
def _links(block: Block, layout: Layout) -> tuple[Link, ...]:
    return skeleton_of(block, layout).links
