"""What a pool is meant to generate: every real rotation inside one sector of some Z symmetries."""

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from liepool.algebra import f2
from liepool.algebra.classification import LieAlgebra, classify, generating_subset
from liepool.algebra.pauli import PauliString
from liepool.algebra.tapering import Tapering, commuting_z_masks, spin_parities
from liepool.pools.reach import reaches_all_states


@dataclass(frozen=True)
class Target:
    qubits: int
    symmetries: tuple[int, ...]
    """Masks of Z-strings."""

    @classmethod
    def spin(cls, qubits: int) -> "Target":
        return cls(qubits, tuple(spin_parities(qubits)))

    @classmethod
    def kept_by(cls, strings: Sequence[PauliString], qubits: int) -> "Target":
        return cls(qubits, tuple(commuting_z_masks(strings, qubits)))

    @cached_property
    def tapering(self) -> Tapering:
        return Tapering.of(self.qubits, self.symmetries)

    @property
    def sector_qubits(self) -> int:
        return self.tapering.sector_qubits

    @property
    def dimension(self) -> int:
        """Of so(2^m)."""
        states = 2**self.sector_qubits
        return states * (states - 1) // 2

    @property
    def least_size(self) -> int:
        """Of a complete pool. Two strings give so(3), not so(2), and six give at most so(7), not so(8)."""
        return {1: 1, 3: 7}.get(self.sector_qubits, 2 * self.sector_qubits)

    def admits(self, string: PauliString) -> bool:
        return string.has_odd_y and self.tapering.keeps(string.x)

    def algebra_of(self, strings: Sequence[PauliString]) -> LieAlgebra:
        """What admitted strings generate inside the sector."""
        return classify(map(self.tapering.taper, generating_subset(strings)))

    def is_generated_by(self, strings: Sequence[PauliString]) -> bool:
        return all(map(self.admits, strings)) and self.algebra_of(strings).dimension == self.dimension

    def is_reached_by(self, strings: Sequence[PauliString]) -> bool:
        """Whether the rotations can take any real state of the sector to any other, even if some leave it."""
        return reaches_all_states(strings, self.tapering)

    def light_strings(self) -> Iterator[PauliString]:
        """Admitted strings of low weight that span the target, lightest first."""
        flips = sorted(self.tapering.flips, key=int.bit_count)
        yield from (PauliString(self.qubits, flip, 1 << y) for flip in flips for y in f2.set_bits(flip))
        for distance in range(1, min(self.qubits, 12)):
            for flip in flips:
                y = flip.bit_length() - 1
                z = 1 << (y + distance) % self.qubits
                if not z & flip:
                    yield PauliString(self.qubits, flip, 1 << y | z)

    def random_strings(self, seed: int) -> Iterator[PauliString]:
        """Admitted strings without end. Their weight grows until they are uniform over the target."""
        generator, flips = random.Random(seed), self.tapering.flips
        for count in itertools.count() if flips else []:
            picks = int(1.02 ** min(count, 600)) % (4 * self.qubits) + 1
            x = f2.combine(flips, f2.mask(generator.choices(range(len(flips)), k=generator.randint(1, picks))))
            z = f2.mask(generator.choices(range(self.qubits), k=generator.randint(0, picks)))
            z ^= x & generator.getrandbits(self.qubits)
            if x:
                yield PauliString(self.qubits, x, z if f2.parity(x & z) else z ^ x & -x)
