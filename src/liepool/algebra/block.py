"""Blocks, the one kind of generator: odd-Y strings that flip the same qubits, with an angle for each class."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString

MAX_MASKS = 3
Rotation = tuple[PauliString, float]
"""`exp(+i·angle·P)`."""
_NEGLIGIBLE_ANGLE = 1e-7
"""It moves a weight of 1e-14. Rounding leaves such angles on generators that have no gradient."""


@dataclass(frozen=True, slots=True)
class Block:
    """`exp(+i Σ_c θ_c · P · Π_c)`, where `Π_c` projects on the basis states of class `c`.

    Bit `k` of a state's class is the parity of its qubits under `masks[k]`. Each mask commutes with `P`, so the two
    states that `P` joins share a class. A Pauli rotation has no masks, and an excitation turns a single class.
    """

    string: PauliString
    masks: tuple[int, ...] = ()
    classes: tuple[int, ...] = (0,)
    """Those that have an angle, in the order of their angles."""

    @property
    def support(self) -> int:
        return self.string.x | self.string.z

    def class_of(self, state: int) -> int:
        return sum(f2.parity(state & mask) << k for k, mask in enumerate(self.masks))

    def count_keeping_patterns(self) -> list[tuple[int, int]] | None:
        """The patterns on the flipped qubits that it turns into their opposites, each with the number of its angle.

        None unless it keeps the electrons of each spin, whatever the other qubits hold.
        """
        flip = self.string.x
        if not self.masks or any(mask & ~flip for mask in self.masks):
            return None
        first, *others = (1 << qubit for qubit in f2.set_bits(flip))
        patterns = [first | f2.combine(others, selection) for selection in range(1 << len(others))]
        turned = [(p, self.classes.index(self.class_of(p))) for p in patterns if self.class_of(p) in self.classes]
        spins = [flip & f2.mask(range(spin, flip.bit_length(), 2)) for spin in range(2)]
        return (
            turned if all(2 * (p & spin).bit_count() == spin.bit_count() for p, _ in turned for spin in spins) else None
        )

    def classes_within(self, coarser: "Block") -> list[int]:
        """For each of our classes, the class of `coarser` that holds it. Its masks must be products of ours."""
        span = f2.Span(self.masks)
        selections = [span.solve(mask) or 0 for mask in coarser.masks]
        return [sum(f2.parity(c & selection) << k for k, selection in enumerate(selections)) for c in self.classes]

    def rotations(self, angles: Sequence[float]) -> list[Rotation]:
        """The same as commuting Pauli rotations, one for each product of `P` with masks."""
        found, string, count = [], self.string, 1 << len(self.masks)
        y_count, by_class = string.y_count, list(zip(self.classes, angles, strict=True))
        for selection in range(count):
            product = PauliString(string.qubits, string.x, string.z ^ f2.combine(self.masks, selection))
            # A string is i^(Y count) · X^x · Z^z, and a mask changes the count by an even number.
            sign = -1 if (y_count - product.y_count) & 2 else 1
            total = sum([-angle if f2.parity(c & selection) else angle for c, angle in by_class])
            found.append((product, sign * total / count))
        return found


def angle_count(blocks: Iterable[Block]) -> int:
    return sum(len(block.classes) for block in blocks)


def one_angle_each(blocks: Iterable[Block]) -> list[Block]:
    """A block's classes commute, so each is a generator of its own."""
    return [replace(block, classes=(own,)) for block in blocks for own in block.classes]


def rotations_of(blocks: Sequence[Block], angles: Sequence[float]) -> list[list[Rotation]]:
    """Of each block. The blocks take the last of the `angles`; any before those turn orbitals."""
    start, found = len(angles) - angle_count(blocks), []
    for block in blocks:
        found.append(block.rotations(angles[start : start + len(block.classes)]))
        start += len(block.classes)
    return found


def block_of(rotations: Sequence[Rotation]) -> tuple[Block, list[float]] | None:
    """The inverse of `Block.rotations`, with only the classes that turn. None if none does."""
    whole, signs = class_signs([string for string, _ in rotations])
    angles = [sum(sign * angle for sign, (_, angle) in zip(own, rotations, strict=True)) for own in signs]
    turned = {c: angle for c, angle in enumerate(angles) if abs(angle) > 1e-14}
    return (Block(whole.string, whole.masks, tuple(turned)), list(turned.values())) if turned else None


def class_signs(strings: Sequence[PauliString]) -> tuple[Block, list[list[int]]]:
    """The block of these strings with all its classes, and by class the sign with which each string's angle adds."""
    first = strings[0]
    differences = [string.z ^ first.z for string in strings]
    masks = tuple(differences[k] for k in f2.independent(differences))
    span, classes = f2.Span(masks), range(1 << len(masks))
    selections = [span.solve(difference) or 0 for difference in differences]
    of_ys = [(first.y_count - string.y_count) // 2 & 1 for string in strings]
    signs = [[(-1) ** (y ^ f2.parity(c & own)) for y, own in zip(of_ys, selections, strict=True)] for c in classes]
    return Block(first, masks, tuple(classes)), signs


def is_negligible(angle: float) -> bool:
    return abs(angle) < _NEGLIGIBLE_ANGLE


def non_clifford_count(angles: Iterable[float]) -> int:
    """The rotations whose angle is no multiple of π/4. A fault-tolerant device pays for each with T gates."""
    return sum(not is_negligible(math.remainder(angle, math.pi / 4)) for angle in angles)


def rows_of_blocks(blocks: Iterable[Block]) -> list[list[Any]]:
    """For JSON, whose integers have any length."""
    return [[block.string.qubits, block.string.x, block.string.z, block.masks, block.classes] for block in blocks]


def blocks_from_rows(rows: Iterable[Sequence[Any]]) -> tuple[Block, ...]:
    return tuple(
        Block(PauliString(qubits, x, z), tuple(masks), tuple(classes)) for qubits, x, z, masks, classes in rows
    )
