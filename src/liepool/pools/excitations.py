"""Excitations of the reference determinant, and the Pauli strings that stand for them."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from liepool.algebra import f2
from liepool.algebra.fermions import z_chain
from liepool.algebra.pauli import PauliString
from liepool.algebra.tapering import Tapering
from liepool.chemistry.integrals import Integrals


class Excitation(NamedTuple):
    emptied: tuple[int, ...]
    filled: tuple[int, ...]

    @property
    def flip(self) -> int:
        return f2.mask(self.emptied + self.filled)

    @property
    def keeps_sz(self) -> bool:
        return sum(q % 2 for q in self.emptied) == sum(q % 2 for q in self.filled)

    def string(self, qubits: int, z_chains: bool) -> PauliString:
        """With the paper's pattern: Y X on a single, Y X Y Y on a double."""
        x_qubit = sorted(self.emptied + self.filled)[1]
        return PauliString(qubits, self.flip, self.flip ^ 1 << x_qubit | z_chain(self.flip) * z_chains)


def allowed_excitations(integrals: Integrals, tapering: Tapering, electrons: int) -> list[Excitation]:
    """The singles (1) or doubles (2) from occupied to empty qubits that keep Sz and the symmetries."""
    occupied = list(f2.set_bits(integrals.reference))
    empty = [q for q in range(integrals.qubits) if q not in occupied]

    def signature(qubits: tuple[int, ...]) -> tuple[int, ...]:
        return sum(q % 2 for q in qubits), *(f2.parity(f2.mask(qubits) & symmetry) for symmetry in tapering.symmetries)

    destinations = defaultdict(list)
    for filled in itertools.combinations(empty, electrons):
        destinations[signature(filled)].append(filled)
    sources = itertools.combinations(occupied, electrons)
    return [Excitation(emptied, filled) for emptied in sources for filled in destinations[signature(emptied)]]


def y_placements(string: PauliString) -> Sequence[PauliString]:
    """The strings that differ from this one in which flipped qubits have Y: 2 for a single, 8 for a double.

    It comes first itself. A string that flips more than four qubits is no excitation, and has no others.
    """
    return [y_placement(string, number) for number in range(placement_count(string))]


def placement_count(string: PauliString) -> int:
    flipped = string.x.bit_count()
    return 1 << flipped - 1 if 0 < flipped <= 4 else 1


def y_placement(string: PauliString, number: int) -> PauliString:
    """Each bit of `number` swaps X and Y on the first flipped qubit and on one of the others."""
    first = string.x & -string.x
    swaps = [first | 1 << q for q in f2.set_bits(string.x ^ first)]
    return PauliString(string.qubits, string.x, string.z ^ f2.combine(swaps, number))


def chain_variants(string: PauliString) -> list[PauliString]:
    """The string with its Z letters, without them, and with only those of its lower or of its upper chain."""
    flipped = list(f2.set_bits(string.x))
    lower = (1 << flipped[1]) - 1 if len(flipped) == 4 else 0
    kept = dict.fromkeys(string.z & (string.x | part) for part in (-1, 0, lower, ~lower))
    return [PauliString(string.qubits, string.x, z) for z in kept]
