"""The baseline pool of qubit excitations (QEB; Yordanov and others), between any spin orbitals."""

import itertools
import math
from dataclasses import replace

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import z_chain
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


def signed_excitation(qubits: int, excitation: Excitation, fermionic: bool) -> Block:
    """One that a positive angle takes from "emptied full" to +"filled full", with the electrons' signs if asked."""
    block, state, sign = qubit_excitation(qubits, excitation), f2.mask(excitation.emptied), 0
    z = block.string.z | z_chain(excitation.flip) * fermionic
    for qubit in (*excitation.emptied, *reversed(excitation.filled)) if fermionic else ():
        sign ^= f2.parity(state & (1 << qubit) - 1)
        state ^= 1 << qubit
    # With its Y on a full qubit, iP gives a plus sign; with its Y on an empty one, a minus.
    if sign:
        z ^= 1 << excitation.emptied[0] | 1 << excitation.filled[0]
    return replace(block, string=PauliString(qubits, excitation.flip, z))


def papers_qeb_size(qubits: int) -> int:
    """The paper counts one operator for each two and each four qubits."""
    return math.comb(qubits, 2) + math.comb(qubits, 4)


def coupled_exchange(first: Block, second: Block) -> Block:
    """The sum of two double excitations of `qeb_pool` on the same four qubits (Ramôa and others)."""
    # Each excitation pairs the lowest qubit with another, and the exchange asks only that those two differ.
    pair, other_pair = (double.masks[(~double.classes[0] & 7).bit_length() - 1] for double in (first, second))
    (shared,) = set(first.masks) - {pair, other_pair}
    return Block(first.string, (shared, pair ^ other_pair), (0b11,))
