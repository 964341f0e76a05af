"""A circuit's gates, and the *tape*, which lists the pairs of basis states that each gate has turned.

At other angles than those that it was recorded for, a tape is still a product of plane rotations: the state stays
normalised, its energy is smooth and variational, and its gradient is exact. `recording.py` makes one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import MAX_MASKS, Block
from liepool.simulators.kernels.intrinsics import popcount
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.selected.table import keys_of

FLIP, Z, MASKS = 0, 1, 2
"""The rows of a gate's `words`."""


class Gates(NamedTuple):
    """One for each angle: `exp(θ·iP)` on the basis states of one class."""

    words: np.ndarray
    classes: np.ndarray
    signs: np.ndarray
    """`iP|s⟩ = (−1)^(sign + z·s) |s ⊕ flip⟩`."""
    keys: np.ndarray
    """Of the flips."""

    @classmethod
    def of(cls, blocks: Sequence[Block], qubits: int) -> Self:
        rows = [bits for b in blocks for bits in (b.string.x, b.string.z, *b.masks, *[0] * (MAX_MASKS - len(b.masks)))]
        words = f2.words(rows, qubits)
        words = words.reshape(len(blocks), MASKS + MAX_MASKS, words.shape[1])
        words = np.repeat(words, [len(block.classes) for block in blocks], axis=0)
        y_counts = np.bitwise_count((words[:, FLIP] & words[:, Z]).view(np.uint64)).sum(axis=1, dtype=np.int64)
        classes = np.array([c for block in blocks for c in block.classes], np.int64)
        return cls(words, classes, (y_counts + 1) // 2 & 1, keys_of(words[:, FLIP], qubits))

    def part(self, chosen: slice | np.ndarray) -> "Gates":
        return Gates(*(array[chosen] for array in self))


class Tape(NamedTuple):
    pairs: np.ndarray
    """Places in the table. A positive angle takes the first towards the second."""
    starts: np.ndarray
    """Of each gate's pairs, and then their end."""

    def forward(self, angles: np.ndarray, size: int) -> np.ndarray:
        ket = np.zeros(size)
        ket[0] = 1.0
        _forward(self, angles, ket)
        return ket

    def backward(self, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        """`⟨bra|iP|ket⟩` at each gate, as both are taken back through the circuit."""
        overlaps = np.zeros(len(angles))
        _backward(self, angles, np.column_stack([bra, ket]), overlaps)
        return overlaps


@inline
def parity_of(words: np.ndarray, gate: int, row: int, states: np.ndarray, place: int) -> int:
    shared = 0
    for word in range(states.shape[1]):
        shared ^= words[gate, row, word] & states[place, word]
    return popcount(shared) & 1


@inline
def flip_sign(words: np.ndarray, signs: np.ndarray, g: int, states: np.ndarray, place: int) -> float:
    """Of `iP|s⟩ = ±|s ⊕ flip⟩`."""
    return 1.0 - 2.0 * (parity_of(words, g, Z, states, place) ^ signs[g])


@inline
def class_of(words: np.ndarray, gate: int, states: np.ndarray, place: int) -> int:
    return (
        parity_of(words, gate, MASKS, states, place)
        | parity_of(words, gate, MASKS + 1, states, place) << 1
        | parity_of(words, gate, MASKS + 2, states, place) << 2
    )


@kernel
def _forward(tape: Tape, angles: np.ndarray, ket: np.ndarray) -> None:
    pairs = tape.pairs.view(np.uint32)
    for g in range(len(angles)):
        cosine, sine = math.cos(angles[g]), math.sin(angles[g])
        for k in range(np.uint64(tape.starts[g]), np.uint64(tape.starts[g + 1])):
            a, b = ket[pairs[k, 0]], ket[pairs[k, 1]]
            ket[pairs[k, 0]], ket[pairs[k, 1]] = cosine * a - sine * b, cosine * b + sine * a


@kernel
def _backward(tape: Tape, angles: np.ndarray, both: np.ndarray, overlaps: np.ndarray) -> None:
    """A state's bra and ket lie side by side, so that they share a cache line."""
    pairs = tape.pairs.view(np.uint32)
    for g in range(len(angles) - 1, -1, -1):
        cosine, sine, overlap = math.cos(angles[g]), math.sin(angles[g]), 0.0
        for k in range(np.uint64(tape.starts[g]), np.uint64(tape.starts[g + 1])):
            i, j = pairs[k, 0], pairs[k, 1]
            c, a, d, b = both[i, 0], both[i, 1], both[j, 0], both[j, 1]
            overlap += d * a - c * b
            both[i, 0], both[j, 0] = cosine * c + sine * d, cosine * d - sine * c
            both[i, 1], both[j, 1] = cosine * a + sine * b, cosine * b - sine * a
        overlaps[g] = overlap
