"""The zero and the unit of energy in which a run works, so that neither has any say in what it does.

Methods and simulators see `(H − origin) / unit`. Their small constants, which are in Hartree for a molecule, then mean
the same for a spin model in kelvin, in hertz or with a large constant.
"""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple, Self

if TYPE_CHECKING:  # The settings import this, and `--help` must not wait for NumPy.
    from liepool.algebra.pauli import Terms

# A change of unit leaves rounding errors in the last of a number's 53 bits, and an optimiser would amplify them.
_BITS = 42
# Of the largest coefficient. In a smaller unit, the rounding error of an energy would pass the methods' constants.
_LEAST_UNIT = 1e-4


class Units(NamedTuple):
    origin: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, terms: "Terms") -> Self:
        """The sum's constant, and its largest coupling, since only the terms off the diagonal can move a state."""
        constant = sum(value for string, value in terms.items() if not string.weight)
        largest = max(abs(value) for string, value in terms.items() if string.weight)
        return cls(float(constant), max(largest_coupling(terms), _LEAST_UNIT * largest))

    def energy(self, reduced: float) -> float:
        """In the user's terms."""
        return self.origin + self.unit * reduced

    def reduced_energy(self, energy: float) -> float:
        return (energy - self.origin) / self.unit

    def reduced(self, difference: float) -> float:
        """A coefficient or a tolerance. It comes out the same to the last bit from nearly any unit."""
        fraction, exponent = math.frexp(difference / self.unit)
        return math.ldexp(round(fraction * 2**_BITS), exponent - _BITS)


AS_GIVEN = Units()
"""Those of a molecule: Hartree, from the energy of its separated electrons and nuclei."""


def largest_coupling(terms: "Terms") -> float:
    """A bound on the entries off the diagonal: the largest sum of the sizes of terms that flip the same qubits."""
    sums: dict[int, float] = defaultdict(float)
    for string, value in terms.items():
        if string.x:
            sums[string.x] += abs(value)
    return max(sums.values(), default=0.0)
