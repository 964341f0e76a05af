"""The baseline pool of qubit excitations (QEB; Yordanov and others), between any spin orbitals."""

import itertools
import math
from dataclasses import replace

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.pools.excitations import Excitation
from liepool.pools.target import Target


def qeb_pool(target: Target) -> list[Block]:
    """Those that keep Sz and the target's symmetries: no other ever has a gradient."""
    singles = [Excitation((p,), (q,)) for p, q in itertools.combinations(range(target.qubits), 2)]
    doubles = [
        Excitation((p, partner), tuple(q for q in others if q != partner))
        for p, *others in itertools.combinations(range(target.qubits), 4)
        for partner in others
    ]
    allowed = (e for e in doubles + singles if e.keeps_sz and target.tapering.keeps(e.flip))
    return [qubit_excitation(target.qubits, excitation) for excitation in allowed]


def qubit_excitation(qubits: int, excitation: Excitation) -> Block:
    """Turns "emptied full, filled empty" into its opposite, with no Z chain."""
    first, *rest = excitation.emptied
    masks = tuple(f2.mask([first, q]) for q in sorted([*rest, *excitation.filled]))
    block = Block(PauliString(qubits, excitation.flip, 1 << first), masks)
    return replace(block, classes=(block.class_of(f2.mask(excitation.emptied)),))


def papers_qeb_size(qubits: int) -> int:
    """The paper counts one operator for each two and each four qubits."""
    return math.comb(qubits, 2) + math.comb(qubits, 4)


def coupled_exchange(first: Block, second: Block) -> Block:
    """The sum of two double excitations of `qeb_pool` on the same four qubits (Ramôa and others)."""
    # Each excitation pairs the lowest qubit with another, and the exchange asks only that those two differ.
    pair, other_pair = (double.masks[(~double.classes[0] & 7).bit_length() - 1] for double in (first, second))
    (shared,) = set(first.masks) - {pair, other_pair}
    return Block(first.string, (shared, pair ^ other_pair), (0b11,))
