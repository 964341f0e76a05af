"""The skeleton of a block whose qubits stand at given sites of a coupling graph, with every link on an edge."""

import functools
import itertools
from collections.abc import Iterable, Iterator

from liepool.algebra import f2
from liepool.circuits.clifford import letter_after
from liepool.circuits.coupling import Graph
from liepool.circuits.skeletons import ANTICOMMUTING, Link, Skeleton, letters_of, skeleton, with_chain

Order = tuple[int, ...]
"""For each of some neighbouring qubits, the place among them at which it ends."""

# Walks along four qubits in a row, from a computer search that proves none the shortest. By the masks, as sets
# of the four, and by the order in which the walk leaves the spin orbitals. `1XZ` links X on qubit 1 to Z on qubit 2.
_WALKS: dict[tuple[str, ...], dict[str, str]] = {
    ("01",): {
        "0123": "2ZX 1ZX 0XX 0XX 1ZX 2ZX",
        "0132": "2YX 1ZX 0YY 0YY 1ZX 2ZZ",
        "0312": "2ZX 1ZX 0YY 1YZ 2XX 0YY 1ZY 2ZZ",
        "1023": "2ZX 0XZ 1XX 0ZX 1XX 0YZ 2ZX",
        "1032": "2YX 0YZ 1YX 0ZY 1YX 0XZ 2ZZ",
    },
    ("02",): {
        "0123": "0YY 2ZX 1XY 1ZY 0ZY 1YY 0XY 2XX",
        "0132": "2ZX 0XZ 1XX 2XX 1YX 0XY 0XX 1ZX 2YY",
        "0231": "2ZX 1YY 1XZ 0YX 2YY 1XX 2YZ 0YX 1YZ 2XY",
        "1023": "0YZ 2ZX 1XY 0ZX 1XY 0XZ 2ZX",
        "1032": "0YZ 2ZX 1XY 0ZX 1XY 2XZ 2ZY 0XZ",
        "2013": "0YY 1XZ 0ZZ 2YX 1YY 2YX 1ZZ 0ZY",
    },
    ("03",): {
        "0123": "2YX 1ZX 2ZZ 0XX 1YZ 2ZZ 1YZ 0XX 1ZX 2YX",
        "0132": "2YX 0XY 1XX 0XZ 0XY 2XZ 1XX 0XZ 2YZ",
        "0213": "2ZY 1YX 2YZ 1XZ 2YY 0XZ 0XZ 1XX 2YZ 1YZ 2XY",
        "0231": "2YX 1ZX 2ZZ 0XX 1XY 0XX 1ZZ 2YZ",
        "0312": "1XX 2ZX 1ZX 0XX 1YY 2YZ 1YY 0XX 1ZY 2ZZ",
        "1032": "0YY 2ZY 2XZ 1XX 0ZX 1XX 0ZY 2ZX",
    },
    ("12",): {
        "0123": "2ZX 0YZ 1XY 1XY 2ZX 0YZ",
        "0132": "2ZX 0YZ 1XY 1XY 2XX 2ZY 0YZ",
        "0312": "2ZX 1ZX 0YY 1YZ 0YY 2XX 1ZY 2ZZ",
        "1032": "2ZX 0YZ 1YX 0YY 1YX 2XZ 0XZ 2ZY",
    },
    ("01", "02"): {
        "0123": "2ZX 0XZ 1YY 1YY 0ZZ 1YY 1YY 2ZX 0YZ",
        "0132": "0YZ 2ZX 1ZY 0ZZ 1ZZ 2XX 0XY 0XX 1ZX 2ZY",
        "0312": "2ZX 1ZX 0XX 1ZZ 0XZ 1XZ 0YY 0ZY 2YX 1XX 2ZZ",
        "1023": "2ZX 0XZ 0ZX 1ZX 0ZZ 1ZZ 0XY 0XX 1ZY 2ZX",
        "1032": "2ZX 0XZ 1XX 0ZX 1XZ 1ZY 0YX 2YZ 0YZ 1YY 2XY",
        "1203": "2XX 1ZY 2XX 0YX 1XY 0XZ 1XX 0YZ 1XX 2YX 0ZY",
        "2013": "2ZX 1XY 0XY 1ZX 1YY 0YZ 1YY 2ZX 0ZZ 1XX 2ZX",
    },
    ("01", "03"): {
        "0123": "2ZX 1ZX 2YZ 0XZ 0ZZ 1ZZ 0YY 0YX 2XZ 1ZY 2ZX",
        "0132": "2YX 1ZX 0YZ 0ZZ 2XZ 1ZY 0XX 0XY 1ZZ 2YZ",
        "0231": "2YX 1ZX 0XX 0XX 2ZZ 1ZY 0YY 1YY 0YY 1ZX 2YZ",
        "1023": "2ZY 0XZ 1YX 0ZY 1YX 2ZZ 1ZY 0ZZ 1ZY 0XZ 2ZX",
        "1032": "0YX 2YX 1YX 2XZ 0XZ 1YX 0ZX 0XY 1XX 2YZ 0YZ",
    },
    ("01", "23"): {
        "0123": "2ZX 0XZ 1XX 0ZX 1XX 2ZZ 1XX 0ZX 1XX 0XZ 2ZY",
        "0132": "2ZX 0XZ 1XX 0ZX 1XX 2YZ 1XX 0ZX 1XX 0XZ 2ZY",
        "0213": "2YX 1ZX 0YY 1ZY 2YY 1YX 0YZ 1XY 0YZ 2ZZ 1YX 2ZY",
        "0231": "2YX 1ZX 0YY 1XZ 2ZY 1YX 0YX 1ZZ 0YX 2XX 1YY 2XY",
        "0312": "0YY 1XZ 0XY 2XY 1YY 2XX 1YY 0ZY 1ZX 2YZ 1YZ 0YX",
        "1032": "2ZX 1ZX 0YY 0YX 1ZX 2YZ 1YX 0XY 1YX 0ZZ 2ZY",
    },
    ("02", "13"): {
        "0123": "2ZY 0XZ 1XY 2YZ 1XY 0ZZ 2ZZ 1YX 2XY 1YX 0YZ 2ZX",
        "0132": "2ZY 0XZ 1XY 2YZ 1XY 0ZZ 2ZZ 1XY 1XY 2ZY 0YZ",
        "0213": "2ZX 1YX 0XX 2ZZ 1ZY 0XX 1YZ 2YX 1XY 0XY 1ZZ 2YY",
        "0312": "2ZX 1YY 0YX 2ZZ 1ZX 0YX 1YZ 1XX 0YY 2XX 1ZZ 2YZ",
        "1032": "0YX 2ZY 1YY 0ZY 1YY 0XX 2ZZ 1ZX 2XX 1ZX 0YX 2ZY",
    },
    ("12", "03"): {
        "0123": "0XZ 2ZY 1YX 1YX 2ZZ 0ZZ 1YX 1YX 2ZX 0YZ",
        "0132": "0XZ 2ZY 1YX 1YX 2ZZ 0ZZ 1XY 1XY 0YZ 2XX 2ZY",
        "0231": "2ZX 1YX 0XX 2YZ 1ZY 0XX 1YZ 2YX 1XY 0XY 1ZZ 2YY",
        "1032": "0YZ 2ZX 1YX 1YX 2ZZ 0ZZ 1XY 2YZ 0XX 1XY 0YZ 2ZX",
    },
    ("01", "02", "03"): {
        "0123": "2ZX 0XZ 1YY 0ZY 2YZ 1YY 0ZZ 2ZZ 1YY 2YZ 0ZY 1YY 0YZ 2ZY",
        "0132": "0XZ 2ZY 1YX 0ZY 2XZ 1YX 0ZZ 1YZ 2ZZ 1YY 0ZY 1YX 0YX 2ZY",
        "1032": "0XZ 2ZY 1YX 2XZ 1XX 0ZZ 1ZX 2ZZ 1YX 2XZ 0ZY 1YX 0XZ 2YX",
    },
}
_FERMIONIC_SWAP = "0XX 0ZZ"  # A block on two qubits is rotated between these links, so its swap is free.
_SWAP = "0ZX 0XZ 0ZX"


@functools.lru_cache(2**16)
def on_graph(flip: int, chain: int, masks: tuple[int, ...], graph: Graph, order: Order = ()) -> Skeleton:
    """With an `order`, which must be one of `orders`, the flipped qubits also change places as fermions."""
    flipped = list(f2.set_bits(flip))
    if not masks:
        into = _gathering(letters_of(flipped, chain), graph)
        return Skeleton(flipped[0], (*into, *reversed(into)))
    options = [] if order else [skeleton(flip, chain, masks)]
    if walk := _walks(flip, masks).get(order or tuple(range(len(flipped)))):
        y_place, links = walk
        moves = tuple((qubit, flipped[place]) for qubit, place in zip(flipped, order, strict=False))
        placed = [link._replace(first=flipped[link.first], second=flipped[link.second]) for link in links]
        bare = Skeleton(flipped[y_place], tuple(placed), moves)
        options.append(with_chain(bare, chain, letter_after(links, y_place, "Z")) if chain else bare)
    fitted = (option._replace(links=tuple(on_edges(option.links, graph))) for option in options)
    return min(fitted, key=lambda option: len(option.links))


def orders(flip: int, masks: tuple[int, ...]) -> list[Order]:
    """Those in which a block without a Z chain can leave its qubits for less than the swaps would cost after it."""
    return [order for order in _walks(flip, masks) if list(order) != sorted(order)] if masks else []


@functools.lru_cache(2**12)
def swap(site: int, fermionic: bool, graph: Graph) -> Skeleton:
    """Of a site and the next. That of two fermions brings a sign, and takes two CNOTs where a plain one takes three."""
    links = on_edges(_links(_FERMIONIC_SWAP if fermionic else _SWAP, site), graph)
    return Skeleton(site, tuple(links), ((site, site + 1), (site + 1, site)))


def on_edges(links: Iterable[Link], graph: Graph) -> Iterator[Link]:
    """A link over a distance carries its first letter to the second's neighbour and back, at four links a step."""
    for first, letter, second, second_letter in links:
        there: list[Link] = []
        for site in graph.path(first, second)[1:-1]:
            there += [Link(first, ANTICOMMUTING[letter], site, "Z"), Link(first, letter, site, "X")]
            first, letter = site, "Z"
        yield from (*there, Link(first, letter, second, second_letter), *reversed(there))


def _gathering(letters: dict[int, str], graph: Graph) -> list[Link]:
    """Takes a string to its middle qubit along a Steiner tree, grown by the shortest path to each other one."""
    root = sorted(letters)[len(letters) // 2]
    parents = {root: root}
    for qubit in sorted(letters, key=graph.distances[root].__getitem__):
        nearest = min(parents, key=graph.distances[qubit].__getitem__)
        parents |= {child: parent for parent, child in itertools.pairwise(graph.path(nearest, qubit))}
    links = []
    for child, parent in reversed(list(parents.items())[1:]):
        if parent not in letters:
            links.append(Link(child, ANTICOMMUTING[letters[child]], parent, letters.setdefault(parent, "Z")))
        links.append(Link(child, letters[child], parent, ANTICOMMUTING[letters[parent]]))
    return links


def _walks(flip: int, masks: tuple[int, ...]) -> dict[Order, tuple[int, list[Link]]]:
    """By order: which of the flipped qubits has the Y, and the links among them."""
    flipped = list(f2.set_bits(flip))
    if len(flipped) == 2:
        return {(1, 0): (0, _links(_FERMIONIC_SWAP))}
    return _on_four(_span(f2.mask(k for k, qubit in enumerate(flipped) if mask >> qubit & 1) for mask in masks))


@functools.cache
def _on_four(group: frozenset[int]) -> dict[Order, tuple[int, list[Link]]]:
    found = {}
    for masks, walks in _WALKS.items():
        for row in ((3, 2, 1, 0), (0, 1, 2, 3)):  # The table leaves out mirror images.
            if _span(f2.mask(row[int(place)] for place in mask) for mask in masks) == group:
                for order, text in walks.items():
                    links = [link._replace(first=row[link.first], second=row[link.second]) for link in _links(text)]
                    found[tuple(row[int(order[place])] for place in row)] = row[0], links
    return found


def _span(masks: Iterable[int]) -> frozenset[int]:
    masks = list(masks)
    return frozenset(f2.combine(masks, selection) for selection in range(1 << len(masks)))


def _links(text: str, start: int = 0) -> list[Link]:
    return [Link(start + int(word[0]), word[1], start + int(word[0]) + 1, word[2]) for word in text.split()]
