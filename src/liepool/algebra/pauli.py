"""Pauli strings, without phases."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from liepool.algebra.f2 import parity

_X_BITS = str.maketrans("IXYZ", "0110")
_Z_BITS = str.maketrans("IXYZ", "0011")
_LETTERS = str.maketrans("0123", "IXZY")


@dataclass(frozen=True, slots=True, repr=False)
class PauliString:
    """A product of I, X, Y and Z without its phase, one letter a qubit, the leftmost on qubit 0.

    Bit `q` of `x` is set where qubit `q` has X or Y, and bit `q` of `z` where it has Z or Y.
    No bit at or above `qubits` is set.
    """

    qubits: int
    x: int
    z: int

    @classmethod
    def parse(cls, text: str) -> "PauliString":
        """From its letters, such as "XYIZ"."""
        if not text or set(text) - set("IXYZ"):
            raise ValueError(f"{text!r} is not a string of the letters I, X, Y and Z")
        return cls(len(text), int(text[::-1].translate(_X_BITS), 2), int(text[::-1].translate(_Z_BITS), 2))

    @classmethod
    def from_letters(cls, qubits: int, letters: Mapping[int, str]) -> "PauliString":
        """From the letter of each qubit that has one."""
        x, z = (sum(1 << int(q) for q, letter in letters.items() if letter in own) for own in ("XY", "ZY"))
        return cls(qubits, x, z)

    @classmethod
    def from_vector(cls, qubits: int, vector: int) -> "PauliString":
        return cls(qubits, vector & ((1 << qubits) - 1), vector >> qubits)

    @property
    def vector(self) -> int:
        """The string as an element of F2^(2N), where products are sums."""
        return self.x | self.z << self.qubits

    @property
    def dual(self) -> int:
        """The vector whose inner product with another string's is 1 when the two anticommute."""
        return self.z | self.x << self.qubits

    @property
    def weight(self) -> int:
        return (self.x | self.z).bit_count()

    @property
    def y_count(self) -> int:
        return (self.x & self.z).bit_count()

    @property
    def has_odd_y(self) -> bool:
        """Whether `i·P` is a real matrix."""
        return bool(self.y_count & 1)

    def anticommutes(self, other: "PauliString") -> bool:
        return bool(parity(self.x & other.z ^ self.z & other.x))

    def __mul__(self, other: "PauliString") -> "PauliString":
        return PauliString(self.qubits, self.x ^ other.x, self.z ^ other.z)

    def __str__(self) -> str:
        # Read as hexadecimal, the bits of x and twice those of z add up to one digit a qubit.
        digits = int(f"{self.x:b}", 16) + 2 * int(f"{self.z:b}", 16)
        return f"{digits:0{self.qubits}x}"[::-1].translate(_LETTERS)[: self.qubits]

    def __repr__(self) -> str:
        return f"PauliString.parse({str(self)!r})"


Strings = Iterable[PauliString | str]


def as_string(string: PauliString | str) -> PauliString:
    if not isinstance(string, PauliString | str):
        advice = "pool_from gives the strings of other libraries' operators, and only runs and a Simulator take blocks"
        raise ValueError(f"expected a Pauli string such as 'XYIZ', not a {type(string).__name__}; {advice}")
    return string if isinstance(string, PauliString) else PauliString.parse(string)


def as_strings(strings: Strings) -> list[PauliString]:
    """Parse what is text, and insist on one length."""
    if isinstance(strings, str):
        raise ValueError(f"expected a list of Pauli strings, not the single text {strings!r}")
    if not isinstance(strings, Iterable):
        raise ValueError(f"expected a list of Pauli strings, not a {type(strings).__name__}; read_pool reads a file")
    parsed = [as_string(string) for string in strings]
    for string in parsed:
        if string.qubits != parsed[0].qubits:
            raise ValueError(f"{string} has {string.qubits} qubits, but {parsed[0]} has {parsed[0].qubits}")
    return parsed


Terms = dict[PauliString, float]
"""A real sum of strings, each with its coefficient."""


def y_sign(string: PauliString) -> int:
    """The string is this sign times `X^x Z^z`, and times i too if it has an odd number of Y."""
    return -1 if string.y_count & 2 else 1


def signed_product(factors: Sequence[tuple[PauliString, float]]) -> tuple[PauliString, float]:
    """Of commuting strings with coefficients, and at least one. Each string is `i^(Y count) · X^x · Z^z`."""
    product, coefficient = factors[0]
    powers_of_i = product.y_count
    for string, factor in factors[1:]:
        powers_of_i += string.y_count + 2 * parity(product.z & string.x)
        product, coefficient = product * string, coefficient * factor
    return product, -coefficient if (powers_of_i - product.y_count) % 4 else coefficient


def as_bits(state: int, qubits: int) -> str:
    """A basis state as text, with qubit 0 on the left."""
    return f"{state:0{qubits}b}"[::-1]
