"""Pools of blocks. Block-ADAPT's has every block on two or four qubits that keeps the symmetries, between any orbitals.

A flip has *pattern* masks, whose parities tell its classes apart, and *chain* masks, each a set of Zs that a block may
carry. A *shape* merges classes, so that the block has fewer strings and fewer CNOTs.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import Excitation, qubit_excitation, z_chain
from liepool.algebra.pauli import PauliString
from liepool.pools.target import Target


class Shape(NamedTuple):
    """In selections of the flip's pattern masks."""

    masks: tuple[int, ...]
    offset: int
    """What tells the block's first string from the one with a lone Y on the first qubit."""


class Family(NamedTuple):
    """The blocks on so many qubits."""

    qubits: int
    flips: list[int]
    patterns: list[list[int]]
    chains: list[list[int]]
    shapes: list[Shape]

    def block(self, flip: int, chain: int, shape: int) -> Block:
        """By the number of its flip, a selection of that flip's chains, and the number of its shape."""
        x, patterns, (masks, offset) = self.flips[flip], self.patterns[flip], self.shapes[shape]
        z = x & -x ^ f2.combine(patterns, offset) ^ f2.combine(self.chains[flip], chain)
        merged = tuple(f2.combine(patterns, mask) for mask in masks)
        return Block(PauliString(self.qubits, x, z), merged, tuple(range(1 << len(masks))))


def families(target: Target, with_rotations: bool = False) -> list[Family]:
    """A plain rotation has the CNOTs of a block of two strings, so it is only of use where faults count."""
    found = []
    for size, shapes in ((2, [Shape((1,), 0)]), (4, _shapes_on_four())):
        if with_rotations:
            shapes = [*(Shape((), offset) for offset in range(2 ** (size - 1))), *shapes]
        flips = [f2.mask(qubits) for qubits in itertools.combinations(range(target.qubits), size)]
        flips = [flip for flip in flips if target.tapering.keeps(flip)]
        patterns = [_patterns(flip) for flip in flips]
        found.append(Family(target.qubits, flips, patterns, [_chains(flip) for flip in flips], shapes))
    return [family for family in found if family.flips]


def outside_blocks(strings: Sequence[PauliString]) -> list[PauliString]:
    """Those that no block holds. With the ones of a complete pool added, the blocks are complete too."""

    def is_held(string: PauliString) -> bool:
        return string.x.bit_count() in (2, 4) and string.z & ~string.x in f2.Span(_chains(string.x))

    return [string for string in strings if not is_held(string)]


def widest(block: Block) -> Block:
    """With an angle for each pattern of its flip."""
    masks = tuple(_patterns(block.string.x))
    return Block(block.string, masks, tuple(range(1 << len(masks))))


@functools.cache
def wider(block: Block, with_rotations: bool = False) -> list[Block]:
    """The blocks that hold its strings and more. One on two qubits has none. See `families` for `with_rotations`."""
    if block.string.x.bit_count() != 4 or not (block.masks or with_rotations):
        return []
    patterns, groups = _patterns(block.string.x), dict.fromkeys(shape.masks for shape in _shapes_on_four())
    options = [tuple(f2.combine(patterns, mask) for mask in masks) for masks in groups if len(masks) > len(block.masks)]
    return [
        Block(block.string, masks, tuple(range(1 << len(masks))))
        for masks in options
        if f2.rank([*masks, *block.masks]) == len(masks)
    ]


def jordan_wigner_chains(flip: int) -> list[int]:
    """The lower and the upper one. A single's upper one is empty."""
    below = (1 << list(f2.set_bits(flip))[1]) - 1
    return [z_chain(flip) & below, z_chain(flip) & ~below]


def _patterns(flip: int) -> list[int]:
    return [flip & -flip | 1 << qubit for qubit in f2.set_bits(flip & flip - 1)]


def _chains(flip: int) -> list[int]:
    """A single may also have a Z on the spin partner of each of its qubits."""
    lower, upper = jordan_wigner_chains(flip)
    return [lower, *(1 << (qubit ^ 1) for qubit in f2.set_bits(flip))] if flip.bit_count() == 2 else [lower, upper]


@functools.cache
def _shapes_on_four() -> list[Shape]:
    """Every coset of every group of masks, but for the one whose two strings cost as much as four."""
    groups = {
        frozenset(f2.combine(masks, k) for k in range(8) if k >> len(masks) == 0)
        for size in (1, 2, 3)
        for masks in itertools.combinations(range(1, 8), size)
    }
    shapes = []
    for group in sorted(map(sorted, groups), key=lambda group: (len(group), group)):
        if group != [0, 0b111]:
            masks = tuple(group[k] for k in f2.independent(group))
            shapes += [Shape(masks, offset) for offset in range(8) if offset == min(offset ^ mask for mask in group)]
    return shapes


def qeb_pool(target: Target, has_spins: bool = True) -> list[Block]:
    """The qubit excitations (Yordanov and others) that keep Sz and the symmetries: no other ever has a gradient."""
    excitations = generalised_excitations(target, has_spins)
    excitations.sort(key=lambda e: (-len(e.emptied), sorted(e.emptied + e.filled), e.emptied))
    return [qubit_excitation(target.qubits, excitation) for excitation in excitations]


def generalised_excitations(target: Target, has_spins: bool = True) -> list[Excitation]:
    """The doubles and singles between any spin orbitals that keep Sz and the symmetries."""
    return [
        Excitation(a, b)
        for members in _alike(target, has_spins)
        for a, b in itertools.combinations(members, 2)
        if a[-1] not in b and a[0] != b[0]
    ]


def most_excitations(target: Target, has_spins: bool = True) -> int:
    """A close upper bound on the size of either pool, without building it."""
    return sum(math.comb(len(members), 2) for members in _alike(target, has_spins))


def _alike(target: Target, has_spins: bool) -> Iterator[list[tuple[int, ...]]]:
    """The pairs of qubits, and then the lone qubits, in groups of one spin and one symmetry."""
    labels = f2.transpose(target.tapering.symmetries, target.qubits)
    for size in (2, 1):
        groups = defaultdict(list)
        for qubits in itertools.combinations(range(target.qubits), size):
            spin = sum(q % 2 for q in qubits) if has_spins else 0
            groups[spin, f2.combine(labels, f2.mask(qubits))].append(qubits)
        yield from groups.values()


def papers_qeb_size(qubits: int) -> int:
    """The paper counts one operator for each two and each four qubits."""
    return math.comb(qubits, 2) + math.comb(qubits, 4)


def coupled_exchange(first: Block, second: Block) -> Block:
    """The sum of two double excitations of `qeb_pool` on the same four qubits (Ramôa and others)."""
    # Each excitation pairs the lowest qubit with another, and the exchange asks only that those two differ.
    pair, other_pair = (double.masks[(~double.classes[0] & 7).bit_length() - 1] for double in (first, second))
    (shared,) = set(first.masks) - {pair, other_pair}
    return Block(first.string, (shared, pair ^ other_pair), (0b11,))
