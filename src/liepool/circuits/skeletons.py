"""The two-qubit gates of a block, where any two qubits meet.

A skeleton is a walk through Clifford frames that ends where it began, and on which each string of the block acts, at
some point, on one qubit alone. There `gates.py` rotates it.

| flipped qubits | strings | CNOTs | depth |
| -------------- | ------- | ----- | ----- |
| 2 | 2 | 2 | 2 |
| 4 | 2, whose Ys differ on two qubits | 6 | 4 |
| 4 | 4, whose Ys differ within three qubits | 8 | 6 |
| 4 | 4, whose Ys differ within two pairs | 9 | 7 |
| 4 | 8 | 12, or 13 as published | 8, or 11 |

Each qubit of a Z chain adds two CNOTs, and a lone string of weight w takes 2(w − 1).
"""

import functools
import itertools
from typing import NamedTuple

from liepool.algebra import f2

ANTICOMMUTING = {"X": "Z", "Y": "X", "Z": "X"}


class Link(NamedTuple):
    """A CNOT in other bases: the sign flips where both letters, each on its qubit, measure −1."""

    first: int
    first_letter: str
    second: int
    second_letter: str


class Skeleton(NamedTuple):
    y_qubit: int
    """The links expect the block's first string with its one Y here, and X on its other flipped qubits."""
    links: tuple[Link, ...]
    moves: tuple[tuple[int, int], ...] = ()
    """Where qubits begin and end, if they change places on the way."""


@functools.lru_cache(2**16)
def skeleton(flip: int, chain: int, masks: tuple[int, ...], published: bool = False) -> Skeleton:
    """For the strings that flip `flip`, have Z on `chain`, and differ by products of `masks`.

    With `published`, a double excitation takes the 13 CNOTs of Yordanov and others, which baselines are quoted with.
    """
    qubits = list(f2.set_bits(flip))
    if not masks:
        return _rotation(qubits, chain)
    if len(qubits) == 2:
        y_qubit, links = qubits[0], [_split(*qubits)] * 2
    else:
        among_four = tuple(f2.mask(k for k, qubit in enumerate(qubits) if mask >> qubit & 1) for mask in masks)
        y_place, walk, _ = walks_on_four(among_four, published)[0]
        y_qubit, links = qubits[y_place], [Link(qubits[a], first, qubits[b], second) for a, first, b, second in walk]
    return with_chain(Skeleton(y_qubit, tuple(links)), chain)


def with_chain(bare: Skeleton, chain: int, z_at_end: str = "Z") -> Skeleton:
    """`z_at_end` is the letter that the walk makes of a Z on its Y qubit."""
    if not chain:
        return bare
    gather, root = _tree(list(f2.set_bits(chain)))
    closing = Link(root, "Z", bare.y_qubit, z_at_end)
    return bare._replace(links=(*gather, _cz(root, bare.y_qubit), *bare.links, closing, *reversed(gather)))


def letters_of(flipped: list[int], chain: int) -> dict[int, str]:
    """Of the string with its one Y on the first flipped qubit."""
    return dict.fromkeys(f2.set_bits(chain), "Z") | dict.fromkeys(flipped, "X") | {flipped[0]: "Y"}


def _rotation(flipped: list[int], chain: int) -> Skeleton:
    """Gather the parity of all letters along a balanced tree, and undo that."""
    letters = letters_of(flipped, chain)
    links, _ = _tree(sorted(letters))
    into = [Link(source, letters[source], target, ANTICOMMUTING[letters[target]]) for source, _, target, _ in links]
    return Skeleton(flipped[0], (*into, *reversed(into)))


def _tree(qubits: list[int]) -> tuple[list[Link], int]:
    links = []
    while len(qubits) > 1:
        links += [_cx(source, target) for target, source in zip(qubits[::2], qubits[1::2], strict=False)]
        qubits = qubits[::2]
    return links, qubits[0] if qubits else 0


@functools.cache
def walks_on_four(masks: tuple[int, ...], published: bool = False) -> list[Skeleton]:
    """The shortest on the qubits 0 to 3, for each order a, b, c, d of them that suits the masks. Most take the first.

    CNOTs from a to b and from c to d leave Y_a X_c and X_a Y_c, times Zs on b and d.
    One more link parts those two onto a and c, so that both walk through the Zs at once. What is left of that walk
    is a CZ between a and b, which merges with their closing CNOT. Shaik (arXiv 2608.11733) reported 12 first.
    """
    walks = [_on_four(masks, published, *order) for order in itertools.permutations(range(4))]
    shortest = min(len(walk.links) for walk in walks)
    return [walk for walk in walks if len(walk.links) == shortest]


def _on_four(masks: tuple[int, ...], published: bool, a: int, b: int, c: int, d: int) -> Skeleton:
    def fits(*pairs: tuple[int, int]) -> bool:
        return f2.rank([*masks, *map(f2.mask, pairs)]) == len(pairs)

    def closed(inside: list[Link], leaves_a_cz: bool = True) -> Skeleton:
        return Skeleton(a, (_cx(a, b), _cx(c, d), *inside, Link(a, "Z", b, "Y" if leaves_a_cz else "X"), _cx(c, d)))

    def on_both(*controls: int) -> list[Link]:
        walk = [link for control in controls for link in (_cz(control, a), _cx(control, c))]
        return [_split(a, c), *walk, _split(a, c)]

    def on_one(*controls: int) -> list[Link]:
        return [_cx(a, c), *(_cz(control, a) for control in controls), _cx(a, c)]

    if fits((a, c)):
        return closed(on_both(), leaves_a_cz=False)
    if fits((a, c), (a, b)):
        return closed(on_both(b))
    if fits((a, b), (c, d)):
        return closed(on_one(d, b, d))
    return closed(on_one(d, c, d, b, d, c, d) if published else on_both(d, b, d))


@functools.lru_cache(2**14)  # A large ansatz has a million links, of a few thousand kinds.
def _cx(control: int, target: int) -> Link:
    return Link(control, "Z", target, "X")


def _cz(first: int, second: int) -> Link:
    return Link(first, "Z", second, "Z")


def _split(first: int, second: int) -> Link:
    """Takes Y X to a Y on the first qubit, and X Y to a Y on the second."""
    return Link(first, "X", second, "X")
