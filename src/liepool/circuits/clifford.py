"""Gates, and what Clifford gates do to many Pauli strings at once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.pauli import PauliString
from liepool.circuits.skeletons import Link


class Gate(NamedTuple):
    """By its name in OpenQASM 2."""

    name: str
    qubits: tuple[int, ...]
    angle: float | None = None


TO_Z = {"X": ["h"], "Y": ["sdg", "h"], "Z": []}
_TO_X = {"X": [], "Y": ["sdg"], "Z": ["h"]}
CLIFFORDS = ("cx", "h", "s", "sdg", "x", "y", "z")
_INVERSE = {"s": "sdg", "sdg": "s"}


def elementary(link: Link) -> list[Gate]:
    into = [Gate(name, (link.first,)) for name in TO_Z[link.first_letter]]
    into += [Gate(name, (link.second,)) for name in _TO_X[link.second_letter]]
    return [*into, Gate("cx", (link.first, link.second)), *inverse(into)]


def letter_after(links: Iterable[Link], qubit: int, letter: str) -> str:
    """What a walk makes of a qubit's letter."""
    tableau = Tableau([PauliString.from_letters(qubit + 1, {qubit: letter})])
    tableau.conjugate(gate for link in links for gate in elementary(link))
    return tableau.letter(0, qubit)


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    """Of Cliffords."""
    return [Gate(_INVERSE.get(gate.name, gate.name), gate.qubits) for gate in reversed(gates)]


def conjugated(terms: Sequence[Rotation], gates: Iterable[Gate]) -> list[Rotation]:
    """`C P C†` of each, with its sign in the coefficient."""
    if not terms:
        return []
    tableau = Tableau([string for string, _ in terms])
    tableau.conjugate(gates)
    return tableau.terms(terms[0][0].qubits, [value for _, value in terms])


class PauliImages(NamedTuple):
    """What X and what Z on each qubit stand for, at one point of a circuit. Each is a `PauliString.vector`."""

    x: dict[int, int]
    z: dict[int, int]

    def of(self, qubit: int, letter: str) -> int:
        return self.x[qubit] * (letter != "Z") ^ self.z[qubit] * (letter != "X")

    def generators(self, qubits: Iterable[int]) -> list[int]:
        """Of all Paulis on these qubits."""
        return [images[qubit] for qubit in qubits for images in self]

    def pass_through(self, gate: Gate) -> None:
        """Move the point past a Clifford. Without signs, both directions have the same rules."""
        x, z, q, t = self.x, self.z, gate.qubits[0], gate.qubits[-1]
        if gate.name == "cx":
            x[q] ^= x[t]
            z[t] ^= z[q]
        elif gate.name == "h":
            x[q], z[q] = z[q], x[q]
        elif gate.name in ("s", "sdg"):
            x[q] ^= z[q]


class Tableau:
    """Signed strings, stored by qubit: bit `k` of each column belongs to string `k`."""

    def __init__(self, strings: Sequence[PauliString]) -> None:
        self.x: dict[int, int] = defaultdict(int)
        self.z: dict[int, int] = defaultdict(int)
        self.negative = 0
        for k, string in enumerate(strings):
            for columns, bits in ((self.x, string.x), (self.z, string.z)):
                for qubit in f2.set_bits(bits):
                    columns[qubit] |= 1 << k

    def conjugate(self, gates: Iterable[Gate]) -> None:
        """`P` becomes `C P C†`, by the rules of Aaronson and Gottesman."""
        x, z = self.x, self.z
        for name, qubits, _ in gates:
            q, t = qubits[0], qubits[-1]
            if name == "cx":
                self.negative ^= x[q] & z[t] & ~(x[t] ^ z[q])
                x[t], z[q] = x[t] ^ x[q], z[q] ^ z[t]
            elif name == "h":
                self.negative ^= x[q] & z[q]
                x[q], z[q] = z[q], x[q]
            elif name in ("s", "sdg"):
                self.negative ^= x[q] & (z[q] if name == "s" else ~z[q])
                z[q] ^= x[q]
            else:
                self.negative ^= {"x": z[q], "y": x[q] ^ z[q], "z": x[q]}[name]

    def terms(self, qubits: int, values: Sequence[float]) -> list[Rotation]:
        """Its strings, with their signs in these coefficients."""
        x, z = (f2.transpose([columns[q] for q in range(qubits)], len(values)) for columns in (self.x, self.z))
        return [(PauliString(qubits, x[k], z[k]), self.sign(k) * value) for k, value in enumerate(values)]

    def letter(self, string: int, qubit: int) -> str:
        return "IXZY"[(self.x[qubit] >> string & 1) + 2 * (self.z[qubit] >> string & 1)]

    def sign(self, string: int) -> int:
        return -1 if self.negative >> string & 1 else 1

    def on_one_qubit(self, among: int) -> dict[int, int]:
        """Those of the strings with these bits that act on a single qubit, each with that qubit."""
        acting = {qubit: (self.x[qubit] | self.z[qubit]) & among for qubit in {*self.x, *self.z}}
        once = twice = 0
        for strings in acting.values():
            once, twice = once | strings, twice | once & strings
        return {k: qubit for qubit, strings in acting.items() for k in f2.set_bits(strings & ~twice)}
