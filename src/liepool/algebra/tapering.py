"""Coordinates on the flips that keep some Z symmetries, and an order in which neighbouring flips span few."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

from liepool.algebra import f2
from liepool.algebra.block import Rotation, is_negligible
from liepool.algebra.pauli import PauliString

SPAN = 12
"""The dimensions that the flips of one run may span."""


def spin_parities(qubits: int) -> list[int]:
    """The Z masks on the even (alpha) and on the odd (beta) qubits."""
    return [f2.mask(range(spin, qubits, 2)) for spin in range(min(2, qubits))]


def commuting_z_masks(strings: Iterable[PauliString], qubits: int) -> list[int]:
    """A basis of the Z-strings that commute with all of `strings`."""
    return f2.null_space([string.x for string in strings], qubits)


def kept_symmetries(symmetries: Sequence[int], rotations: Iterable[Rotation]) -> list[int]:
    """A basis of the products of these Z masks that a circuit conserves."""
    flips = {string.x for string, angle in rotations if not is_negligible(angle)}
    broken = [f2.mask(k for k, symmetry in enumerate(symmetries) if f2.parity(flip & symmetry)) for flip in flips]
    return [f2.combine(symmetries, selection) for selection in f2.null_space(broken, len(symmetries))]


class Tapering:
    """Coordinates on the bit flips that keep a set of Z symmetries: tapered qubit `k` is `flips[k]`."""

    def __init__(self, qubits: int, flips: Sequence[int]) -> None:
        self.qubits = qubits
        self.flips = tuple(flips)
        self._span = f2.Span(flips)

    @classmethod
    def of(cls, qubits: int, symmetries: Sequence[int]) -> "Tapering":
        return cls(qubits, f2.null_space(symmetries, qubits))

    @property
    def sector_qubits(self) -> int:
        return len(self.flips)

    @cached_property
    def symmetries(self) -> list[int]:
        return f2.null_space(self.flips, self.qubits)

    def keeps(self, flip: int) -> bool:
        return not any(f2.parity(flip & symmetry) for symmetry in self.symmetries)

    def taper_x(self, flip: int) -> int:
        coordinates = self._span.solve(flip)
        if coordinates is None:
            raise ValueError(f"flipping qubits {list(f2.set_bits(flip))} breaks a symmetry")
        return coordinates

    def taper_z(self, z: int) -> int:
        return f2.combine(self._z_columns, z)

    def taper(self, string: PauliString) -> PauliString:
        """What the string does inside a sector, up to a sign. Commutation and the parity of Y are kept."""
        return PauliString(self.sector_qubits, self.taper_x(string.x), self.taper_z(string.z))

    @cached_property
    def _z_columns(self) -> list[int]:
        return f2.transpose(self.flips, self.qubits)


def local_order(flips: Sequence[int]) -> list[int]:
    """Positions in runs of small span. Each run starts with the first that is left, and keeps the given order."""
    left = list(range(len(flips)))
    order: list[int] = []
    while left:
        remainders = {flips[k]: flips[k] for k in left}  # Modulo the span of this run.
        direction = flips[left[0]]
        for _ in range(SPAN):
            pivot = direction & -direction
            remainders = {flip: rest ^ direction if rest & pivot else rest for flip, rest in remainders.items()}
            # The next direction brings in the most flips; of equals, the one nearest to those already in.
            counts = Counter(rest for rest in remainders.values() if rest)
            direction = max(counts, key=lambda rest: (counts[rest], -rest.bit_count()), default=0)
        order += [k for k in left if not remainders[flips[k]]]
        left = [k for k in left if remainders[flips[k]]]
    return order
