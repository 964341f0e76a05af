"""What a circuit costs, with all qubits connected."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import reordered
from liepool.circuits.skeleton import Link, skeleton


class Layout(NamedTuple):
    """How a method's blocks become gates."""

    places: tuple[int, ...] = ()
    """The qubit of each spin orbital, where that is not its own number."""
    published: bool = False
    """Double excitations take their published circuit."""


class Costs(NamedTuple):
    cnots: int
    depth: int
    """Layers of CNOTs, when each starts as soon as its qubits are free."""


def cnots(block: Block, layout: Layout = Layout()) -> int:  # noqa: B008
    return len(_links(block, layout))


def costs(blocks: Iterable[Block], layout: Layout) -> Costs:
    return costs_of_pairs([(link.first, link.second) for block in blocks for link in _links(block, layout)])


def costs_of_pairs(pairs: Sequence[tuple[int, ...]]) -> Costs:
    """Of two-qubit gates on these qubits, in this order."""
    busy_until: dict[int, int] = {}
    for first, second in pairs:
        busy_until[first] = busy_until[second] = max(busy_until.get(first, 0), busy_until.get(second, 0)) + 1
    return Costs(len(pairs), max(busy_until.values(), default=0))


@functools.lru_cache(2**16)
def _links(block: Block, layout: Layout) -> tuple[Link, ...]:
    string, masks = block.string, block.masks
    if layout.places:
        string = reordered(string, layout.places)[0]
        masks = tuple(f2.mask(layout.places[q] for q in f2.set_bits(mask)) for mask in masks)
    return skeleton(string.x, string.z & ~string.x, masks, layout.published).links
