"""Any real sum of Pauli strings as a problem. Its symmetries, reference and starters all come from its terms."""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString, Terms, as_bits, y_sign
from liepool.algebra.tapering import Tapering, commuting_z_masks
from liepool.problems.base import Screen, Starters, reference_energy
from liepool.problems.pauli_matrix import PauliMatrix, low_basis_states, lowest_eigenpair
from liepool.system.errors import InputError
from liepool.system.files import checksum, write_atomically
from liepool.system.progress import stage

logger = logging.getLogger(__name__)

FORMAT = 1
_NOISE = 1e-12  # Of the largest coefficient. What other programs leave where terms cancel would hide the symmetries.
_MOST_ENTRIES = 2**25  # Of the whole matrix, for a look at all sectors.
_PRODUCTS_A_QUBIT = 40


class PauliSum:
    """A real qubit Hamiltonian, `H = Σ c_k P_k`, as `load_hamiltonian` gives it.

    Attributes:
        qubits: Their number.
        description: What it is, for people and for tables.
    """

    electrons = None

    def __init__(self, source: str, terms: Terms, reference: str | None = None, stored: str | None = None) -> None:
        """`reference` is the user's, and `stored` one that was settled when the sum was written."""
        self.source, self.qubits, self._terms = source, next(iter(terms)).qubits, terms
        bits = reference or stored
        if bits and len(bits) != self.qubits:
            raise InputError(f"{source}: has {self.qubits} qubits, but the reference has {len(bits)}")
        self._given, self._is_settled = int(bits[::-1], 2) if bits else None, bool(stored and not reference)
        self.fingerprint = checksum(f"{bits} " + " ".join(sorted(f"{s}{value!r}" for s, value in terms.items())))
        self.description: dict[str, Any] = {
            "source": Path(source).name,
            **dict.fromkeys(["formula", "atoms", "basis"]),
            "qubits": self.qubits,
            "terms": len(terms),
            "reference": reference,
            "fingerprint": self.fingerprint,
        }

    @classmethod
    def checked(cls, source: str, terms: Sequence[tuple[str, PauliString, complex]], **references: str | None) -> Self:
        """From terms that each say where they stand. Equal strings are added up."""
        sums: dict[PauliString, complex] = defaultdict(complex)
        places = {string: place for place, string, _ in reversed(terms)}
        for place, string, value in terms:
            if not abs(value) < 1e100:
                raise InputError(f"{place}: the coefficient of {string} is not a finite number below 1e100")
            sums[string] += value
        noise = _NOISE * max((abs(value) for string, value in sums.items() if string.weight), default=0.0)
        kept = {string: value for string, value in sums.items() if abs(value) > noise}
        for string, value in kept.items():
            if abs(value.imag) > max(100 * noise, 1e-10 * abs(value)):
                raise InputError(
                    f"{places[string]}: the term {string} has the complex coefficient {value}, "
                    "so the sum is not Hermitian"
                )
            if string.has_odd_y:
                raise InputError(
                    f"{places[string]}: the term {string} has an odd number of Y, so its matrix is imaginary; "
                    "liepool needs a real Hamiltonian"
                )
        if not any(string.weight for string in kept):
            raise InputError(f"{source}: has no term that acts on a qubit")
        return cls(source, {string: value.real for string, value in kept.items()}, **references)

    @cached_property
    def symmetries(self) -> list[int]:
        return commuting_z_masks(self._terms, self.qubits)

    @cached_property
    def reference(self) -> int:
        """The user's, or else the basis state of the lowest diagonal energy, in the lowest sector if that is known."""
        if self._given is not None and self._is_settled:
            return self._given
        with stage("choosing the reference"):
            first = self._lowest_basis_state() if self._given is None else self._given
            if (lower := self._lower_sector(first)) is None:
                return first
        other, gap = lower
        cause = f"{self.source}: the sector of {as_bits(other, self.qubits)} reaches {gap:.3g} lower than that of"
        if self._given is None:
            logger.info(f"{cause} the lowest basis state, so it is the reference")
            return other
        logger.warning(f"{cause} the reference, which the run keeps to")
        return first

    def terms(self) -> Terms:
        return dict(self._terms)

    def diagonal(self, states: Sequence[int]) -> np.ndarray:
        return self._elements(0, f2.unpack(states, self.qubits))

    def gap(self, flip: int) -> float:
        """The splitting of the reference and its flipped twin, if they were coupled as strongly as any two states."""
        return math.hypot(self.diagonal([self.reference ^ flip])[0] - self._energy, 2 * self._largest_coupling)

    def starters(self, screen: Screen) -> Starters:
        """A string for each flip of the terms, by its gain to second order, then the products of two terms."""
        here = f2.unpack([self.reference], self.qubits)
        sizes, gains, strings = {}, {}, {}
        for flip, terms in self._by_flip.items():
            if flip:
                leading = max(terms, key=lambda string: (round(abs(terms[string]), 10), -string.weight))
                strings[flip] = PauliString(self.qubits, flip, leading.z ^ flip & -flip)
                sizes[flip], gains[flip] = (
                    sum(map(abs, terms.values())),
                    self._elements(flip, here)[0] ** 2 / self.gap(flip),
                )
        kept = [flip for flip in strings if sizes[flip] >= screen.least_coupling and gains[flip] >= screen.least_gain]
        ranked = [
            strings[flip] for flip in sorted(kept, key=lambda flip: (-round(gains[flip], 10), -round(sizes[flip], 10)))
        ]

        def shaped(found: Sequence[PauliString]) -> list[PauliString]:
            return [s if screen.z_chains else PauliString(s.qubits, s.x, s.z & s.x) for s in found]

        products = self._products()
        return Starters(shaped(ranked), shaped(products), shaped([*strings.values(), *products]))

    def spin_weight(self) -> float:
        return 0.0

    def on_qubits(self, exact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An exact state is a vector whose index selects flips of `tapering`."""
        indices = np.flatnonzero(exact)
        states = f2.mapped(indices[:, None], self.tapering.flips, self.qubits)
        return states ^ f2.words([self.reference], self.qubits), exact[indices]

    def text(self) -> str:
        bits = as_bits(self.reference, self.qubits)
        header = f"# liepool Hamiltonian, format {FORMAT}, reference {bits}, the leftmost letter on qubit 0\n"
        return header + "".join(f"{value!r} {string}\n" for string, value in self._terms.items())

    def write(self, path: Path) -> None:
        write_atomically(path, self.text())

    @cached_property
    def tapering(self) -> Tapering:
        return Tapering.of(self.qubits, self.symmetries)

    @property
    def flips(self) -> list[int]:
        """The different sets of qubits that its terms flip."""
        return list(self._by_flip)

    def keeps_excitation_number(self) -> bool:
        """Whether it commutes with Σ Z, as a molecule does in Jordan and Wigner's mapping."""
        commutator: dict[tuple[int, int], float] = defaultdict(float)
        for string, value in self._terms.items():
            for qubit in f2.set_bits(string.x):
                commutator[string.x, string.z ^ 1 << qubit] += value * y_sign(string)
        return all(abs(value) < 1e-6 * self._largest_coupling for value in commutator.values())

    @cached_property
    def _by_flip(self) -> Mapping[int, Terms]:
        groups: dict[int, Terms] = defaultdict(dict, {0: {}})
        for string, value in self._terms.items():
            groups[string.x][string] = value
        return dict(groups)

    @cached_property
    def _tables(self) -> Mapping[int, tuple[np.ndarray, np.ndarray]]:
        """For each flip: the Z masks of its terms as columns, and their coefficients as factors of X^x Z^z."""
        return {
            flip: (
                f2.unpack([string.z for string in terms], self.qubits).T.astype(np.float32),
                np.array([value * y_sign(string) for string, value in terms.items()]),
            )
            for flip, terms in self._by_flip.items()
        }

    def _elements(self, flip: int, states: np.ndarray) -> np.ndarray:
        """`⟨s ⊕ flip|H|s⟩` for states given as rows of bits."""
        masks, values = self._tables[flip]
        return (1 - 2 * ((states @ masks).astype(np.int32) & 1)) @ values

    @cached_property
    def _energy(self) -> float:
        return reference_energy(self)

    @cached_property
    def _largest_coupling(self) -> float:
        """A bound on the entries off the diagonal. It follows the Hamiltonian's unit."""
        return max((float(abs(values).sum()) for flip, (_, values) in self._tables.items() if flip), default=1.0)

    def _products(self) -> list[PauliString]:
        """Of the large terms that anticommute, largest first. They are how the flips' strings change along the way."""
        largest = sorted(self._terms, key=lambda string: -round(abs(self._terms[string]), 10))[: 16 * self.qubits + 200]
        weights: dict[PauliString, float] = defaultdict(float)
        rows = f2.inner_products([s.vector for s in largest], [s.dual for s in largest], 2 * self.qubits)
        for k, (first, row) in enumerate(zip(largest, rows, strict=True)):
            for second in (largest[j] for j in f2.set_bits(row & (1 << k) - 1)):
                weights[first * second] += abs(self._terms[first] * self._terms[second]) / self._largest_coupling**2
        ranked = sorted(weights, key=lambda string: (-round(weights[string], 10), string.weight))
        return ranked[: _PRODUCTS_A_QUBIT * self.qubits]

    def _lowest_basis_state(self) -> int:
        """The best that a search finds, lowered further by single flips and by those of the terms."""
        moves = [*(1 << qubit for qubit in range(self.qubits)), *self._by_flip]
        found = low_basis_states(self._by_flip[0], self.qubits)
        ends = [self._descend(start, moves) for start in dict.fromkeys([self._best_of(found), 0])]
        return self._best_of(ends)

    def _descend(self, state: int, moves: Sequence[int]) -> int:
        while (better := self._best_of([state, *(state ^ move for move in moves)])) != state:
            state = better
        return state

    def _best_of(self, states: Sequence[int]) -> int:
        """The lowest. Of equals the most strongly coupled, since a state with no coupling has no gradient."""
        energies = self.diagonal(states) / self._largest_coupling
        lowest = list(itertools.compress(states, energies < energies.min() + 1e-9))
        rows = f2.unpack(lowest, self.qubits)
        couplings = sum((self._elements(flip, rows) ** 2 for flip in self._by_flip if flip), np.zeros(len(rows)))
        return lowest[int((couplings / self._largest_coupling**2).round(9).argmax())]

    def _lower_sector(self, state: int) -> tuple[int, float] | None:
        """The lowest basis state of the sector with the lowest energy, and its lead, unless `state` is in that one."""
        if not self.symmetries or (not self.tapering.flips and self._given is None):
            return None
        if len(self._by_flip) << self.qubits > _MOST_ENTRIES:
            if self._given is None:
                logger.info(f"{self.source}: is too large for a look at the other sectors, one of which may lie lower")
            return None
        whole = PauliMatrix.of(self._terms, Tapering.of(self.qubits, []), 0).sparse()
        lowest, vector = lowest_eigenpair(whole.dot, whole.shape[0])
        own = state ^ f2.xor_table(np.array(self.tapering.flips, np.int64))
        gap = lowest_eigenpair(whole[own][:, own].dot, len(own))[0] - lowest
        if gap < 1e-8 * max(self._largest_coupling, abs(lowest)):
            return None
        other = np.sort(own ^ state ^ abs(vector).argmax())
        return self._best_of(other[np.argsort(whole.diagonal()[other], kind="stable")[:4096]].tolist()), gap
