"""Electrons on qubits, by Jordan-Wigner: Z chains, excitations as strings and as blocks, and reordering."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.algebra.tapering import Tapering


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


class Excitation(NamedTuple):
    emptied: tuple[int, ...]
    filled: tuple[int, ...]

    @property
    def flip(self) -> int:
        return f2.mask(self.emptied + self.filled)

    def string(self, qubits: int, z_chains: bool) -> PauliString:
        """With the paper's pattern: Y X on a single, Y X Y Y on a double."""
        x_qubit = sorted(self.emptied + self.filled)[1]
        return PauliString(qubits, self.flip, self.flip ^ 1 << x_qubit | z_chain(self.flip) * z_chains)


def allowed_excitations(reference: int, tapering: Tapering, electrons: int) -> list[Excitation]:
    """The singles (1) or doubles (2) from occupied to empty qubits that keep Sz and the symmetries."""
    occupied = list(f2.set_bits(reference))
    empty = [q for q in range(tapering.qubits) if q not in occupied]

    def signature(qubits: tuple[int, ...]) -> tuple[int, ...]:
        return sum(q % 2 for q in qubits), *(f2.parity(f2.mask(qubits) & symmetry) for symmetry in tapering.symmetries)

    destinations = defaultdict(list)
    for filled in itertools.combinations(empty, electrons):
        destinations[signature(filled)].append(filled)
    sources = itertools.combinations(occupied, electrons)
    return [Excitation(emptied, filled) for emptied in sources for filled in destinations[signature(emptied)]]


def qubit_excitation(qubits: int, excitation: Excitation) -> Block:
    """Turns "emptied full, filled empty" into its opposite, with no Z chain."""
    return _block_of(excitation, PauliString(qubits, excitation.flip, 1 << excitation.emptied[0]))


def signed_excitation(qubits: int, excitation: Excitation, fermionic: bool) -> Block:
    """One that a positive angle takes from "emptied full" to +"filled full", with the electrons' signs if asked."""
    if not fermionic:
        return qubit_excitation(qubits, excitation)
    emptied, filled = excitation
    state, flip, chain, passed = f2.mask(emptied), 0, 0, 0
    for qubit in (*emptied, *reversed(filled)):
        below = (1 << qubit) - 1
        passed += ((state ^ flip) & below).bit_count()
        flip ^= 1 << qubit
        chain ^= below
    # With its Y on a full qubit, iP gives a plus sign; with its Y on an empty one, a minus.
    y_qubit = filled[0] if passed % 2 else emptied[0]
    return _block_of(excitation, PauliString(qubits, flip, chain & ~flip | 1 << y_qubit))


def _block_of(excitation: Excitation, string: PauliString) -> Block:
    """Each mask compares the first emptied qubit with another, from which it differs if that is a filled one."""
    (first, *rest), filled = excitation
    masks, own_class = [], 0
    for k, qubit in enumerate(sorted([*rest, *filled])):
        masks.append(1 << first | 1 << qubit)
        own_class |= (qubit in filled) << k
    return Block(string, tuple(masks), (own_class,))


def alpha_first_signs(orbitals: int, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """What takes the amplitudes of the determinants with these strings to PySCF's convention, and back."""
    crossings = f2.mapped(alpha[:, None], [(1 << p) - 1 for p in range(orbitals)], orbitals)[:, 0]
    return f2.signs(crossings & beta)


def determinants(orbitals: int, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The basis states in which the two spins fill these sets of orbitals, as rows of `f2.words`."""
    alpha_qubits, beta_qubits = (
        f2.mapped(filled[:, None], [1 << 2 * p + spin for p in range(orbitals)], 2 * orbitals)
        for spin, filled in enumerate((alpha, beta))
    )
    return alpha_qubits | beta_qubits
