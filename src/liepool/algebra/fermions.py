"""Electrons on qubits, by Jordan-Wigner: the Z chain of a move, and putting the spin orbitals in another order."""

from collections.abc import Sequence

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString


def z_chain(flip: int) -> int:
    """The qubits that Jordan-Wigner gives a Z: between the first two flipped qubits, and between the last two."""
    chain = 0
    for qubit in f2.set_bits(flip):
        chain ^= (1 << qubit) - 1
    return chain & ~flip


def givens_rotations(qubits: int, p: int, q: int) -> tuple[Block, Block]:
    """For each spin, the block whose angle θ takes orbital p < q to `cos θ · p − sin θ · q`."""
    flips = (1 << 2 * p + spin | 1 << 2 * q + spin for spin in range(2))
    alpha, beta = (Block(PauliString(qubits, x, x & ~(x & -x) | z_chain(x)), (x,), (1,)) for x in flips)
    return alpha, beta


def reordered(string: PauliString, places: Sequence[int]) -> tuple[PauliString, int]:
    """The same operator once spin orbital `q` stands on qubit `places[q]`, and its sign.

    Two electrons that pass each other bring a minus sign, which is a CZ between their qubits.
    """
    passed = crossings = 0
    for q in f2.set_bits(string.x):
        others = f2.mask(r for r in range(string.qubits) if (q < r) != (places[q] < places[r]))
        passed ^= others
        crossings += (others & string.x).bit_count()
    x, z = (f2.mask(places[q] for q in f2.set_bits(bits)) for bits in (string.x, string.z ^ passed))
    moved = PauliString(string.qubits, x, z)
    return moved, (-1) ** ((crossings + string.y_count - moved.y_count) // 2 & 1)
