"""Generators and angles as users hand them over in Python, checked and turned into blocks and arrays."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import MAX_MASKS, Block
from liepool.algebra.pauli import PauliString
from liepool.system.errors import InputError

Generators = Iterable[str | PauliString | Block | Sequence[str | PauliString]]


def as_blocks(generators: Generators, qubits: int, name: str, known: dict[Any, Block] | None = None) -> list[Block]:
    """A generator that is a list of strings gives a block for each. `known` remembers those that have passed."""
    if isinstance(generators, str) or not isinstance(generators, Iterable):
        kind = "text" if isinstance(generators, str) else type(generators).__name__
        raise InputError(f"{name}: should be a list of generators, not one {kind}")
    known = {} if known is None else known
    blocks = []
    for number, item in enumerate(generators, 1):
        for member in item if isinstance(item, list | tuple) else [item]:
            try:
                if not isinstance(member, str | PauliString | Block):
                    raise TypeError(f"is a {type(member).__name__}, and not a text, a liepool.PauliString or a block")
                block = known.get(member)
                if block is None:
                    block = known[member] = _as_block(member, qubits)
            except (ValueError, TypeError) as error:
                raise InputError(f"{name}: generator {number}: {error}") from None
            blocks.append(block)
    return blocks


def as_gates(generators: Generators, qubits: int, name: str, known: dict[Any, Block] | None = None) -> list[Block]:
    """The same for a run, which must be able to count and to export the circuit of each."""
    blocks = as_blocks(generators, qubits, name, known)
    for number, block in enumerate(blocks, 1):
        if block.masks and not _has_circuit(block.string.x, block.masks):
            raise InputError(
                f"{name}: generator {number}: has no circuit; a block with masks flips two or four qubits, and its "
                "masks are independent pairs of those"
            )
    return blocks


def checked_angles(angles: Any, size: int) -> np.ndarray:
    """A copy, which the user's later changes do not reach."""
    try:
        found = np.asarray(angles)
    except ValueError:  # Lists of unequal lengths.
        found = np.empty(len(angles), object)
    if found.shape != (size,) or found.dtype.kind not in "iuf":
        raise InputError(f"angles: should be {size} finite real numbers, not {found.dtype} of shape {found.shape}")
    if not np.isfinite(found).all():
        number = np.flatnonzero(~np.isfinite(found))[0]
        raise InputError(f"angles: should be {size} finite real numbers, but angle {number + 1} is {found[number]}")
    return np.array(found, float)


@functools.lru_cache(2**16)
def _has_circuit(flip: int, masks: tuple[int, ...]) -> bool:
    is_inside = flip.bit_count() in (2, 4) and not any(mask & ~flip for mask in masks)
    return is_inside and f2.rank(masks) == len(masks) and any(mask.bit_count() == 2 for mask in masks)


def _as_block(item: str | PauliString | Block, qubits: int) -> Block:
    block = item if isinstance(item, Block) else Block(PauliString.parse(item) if isinstance(item, str) else item)
    string, masks, classes = block.string, block.masks, block.classes
    if string.qubits != qubits:
        raise ValueError(f"has {string.qubits} qubits, but the problem has {qubits}")
    if not string.has_odd_y:
        raise ValueError(f"{string} has an even number of Y, so it is no real rotation")
    if len(masks) > MAX_MASKS or any(mask >> qubits or (mask & string.x).bit_count() % 2 for mask in masks):
        raise ValueError(f"should have at most {MAX_MASKS} masks, each with an even number of the flipped qubits")
    if not classes or len(set(classes) & set(range(2 ** len(masks)))) < len(classes):
        raise ValueError(f"should list different classes below {2 ** len(masks)}")
    return block
