"""Any real sum of Pauli strings as a problem. Its symmetries, reference and starters all come from its terms."""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString, Terms, as_bits
from liepool.algebra.tapering import Tapering, commuting_z_masks
from liepool.problems.base import Screen, Starters
from liepool.problems.conserved import Particles, conserved_species
from liepool.problems.pauli_matrix import PauliColumns, PauliMatrix, bit_matrix, indices_with, states_at
from liepool.problems.pauli_sectors import FEW_SECTORS, Sectors
from liepool.problems.units import Units
from liepool.system.errors import InputError
from liepool.system.files import checksum, write_atomically
from liepool.system.progress import stage

logger = logging.getLogger(__name__)

FORMAT = 3
_NOISE = 1e-12  # Of the largest coefficient. What other programs leave where terms cancel would hide the symmetries.
_IMAGINARY_NOISE = 1e-7  # Of the largest too. Some work in single precision, and this part changes no energy.
_PRODUCTS_A_QUBIT = 40
_LEAST_COST_OF_A_LEAK = 0.5  # Of the largest coupling.
_MOST_ENTRIES_TO_FOLLOW = 2**23  # Of the matrix. It is only for a warning, so it must be quick.
_LEAST_ENTRY = 1e-9  # Of the largest coupling. A smaller one is what rounding left of terms that cancel.
_STATES_FOR_A_CEILING, _MOST_QUBITS_TO_COUNT = 100, 22
_LEAST_OVERLAP = 1e-5  # A smaller one may be Lanczos's error.


class Stored(NamedTuple):
    """The reference that was settled when the sum was written."""

    bits: str
    was_chosen: bool = False
    """By liepool's search, and not by the user."""


class PauliSum:
    """A real qubit Hamiltonian, `H = Σ c_k P_k`, as `load_hamiltonian` gives it.

    Attributes:
        qubits: Their number.
        description: What it is, for people and for tables.
    """

    electrons = None
    integrals = None

    def __init__(
        self, source: str, terms: Terms, reference: str | None = None, stored: Stored | None = None, root: int = 0
    ) -> None:
        """`reference` is the user's."""
        self.root = root or None
        self.source, self.qubits, self._terms = source, next(iter(terms)).qubits, terms
        self._stored = None if reference else stored
        self._bits = bits = reference or (stored and stored.bits)
        if bits and len(bits) != self.qubits:
            raise InputError(f"{source}: has {self.qubits} qubits, but the reference has {len(bits)}")
        self.fingerprint = checksum(f"{bits} {self._sorted_terms}{self._root_in_words}")
        self.description: dict[str, Any] = {
            "source": Path(source).name,
            **dict.fromkeys(["formula", "atoms", "basis"]),
            "qubits": self.qubits,
            "terms": len(terms),
            "reference": reference,
            **({"root": root} if root else {}),
            "fingerprint": self.fingerprint,
        }

    @classmethod
    def checked(
        cls,
        source: str,
        terms: Sequence[tuple[str, PauliString, complex]],
        reference: str | None = None,
        stored: Stored | None = None,
        root: int = 0,
    ) -> Self:
        """From terms that each say where they stand. Equal strings are added up."""
        sums: dict[PauliString, complex] = defaultdict(complex)
        places = {string: place for place, string, _ in reversed(terms)}
        for place, string, value in terms:
            if not abs(value) < 1e100:
                raise InputError(f"{place}: the coefficient of {string} is not a finite number below 1e100")
            sums[string] += value
        largest = max((abs(value) for string, value in sums.items() if string.weight), default=0.0)
        for string, value in sums.items():
            if abs(value.imag) > _IMAGINARY_NOISE * max(largest, abs(value)):
                raise InputError(
                    f"{places[string]}: the term {string} has the complex coefficient {value}, "
                    "so the sum is not Hermitian"
                )
        kept = {string: value.real for string, value in sums.items() if abs(value.real) > _NOISE * largest}
        for string in kept:
            if string.has_odd_y:
                raise InputError(
                    f"{places[string]}: the term {string} has an odd number of Y, so its matrix is imaginary; "
                    "liepool needs a real Hamiltonian"
                )
        if not any(string.weight for string in kept):
            raise InputError(f"{source}: has no term that acts on a qubit")
        return cls(source, kept, reference, stored, root)

    def _in_state(self, root: int | None) -> "PauliSum":
        """With another root of the same sector. None keeps the present one."""
        if root is None or root == (self.root or 0):
            return self
        return PauliSum(self.source, self._terms, self.description["reference"], self._stored, root)

    @cached_property
    def symmetries(self) -> list[int]:
        return commuting_z_masks(self._terms, self.qubits)

    @cached_property
    def reference(self) -> int:
        """The user's, or else the lowest basis state of the lowest sector, as far as that can be found."""
        if self._bits and self._stored:
            return int(self._bits[::-1], 2)
        with stage("choosing the reference"):
            if not self._bits:
                if self.symmetries and not self._sectors.all_fit:
                    logger.info(f"{self.source}: is too large for a look at all sectors, so another may reach lower")
                return self._sectors.reference()
            given = int(self._bits[::-1], 2)
            if lead := self._sectors.lead_over(given):
                logger.warning(
                    f"{self.source}: another sector reaches {lead * self.units.unit:.3g} lower than that of the "
                    "reference, which the run keeps to"
                )
            return given

    @cached_property
    def particles(self) -> Particles:
        return Particles.of(self._species, self.reference)

    @cached_property
    def units(self) -> Units:
        return Units.of(self._terms)

    def reduced(self) -> "PauliSum":
        return self._with(self._reduced_terms, self._species)

    def terms(self) -> Terms:
        return dict(self._terms)

    def diagonal(self, states: Sequence[int]) -> np.ndarray:
        return np.array([self.units.energy(self._columns.energy(state)) for state in states])

    def gap(self, flip: int) -> float:
        return self.units.unit * self._reduced_gap(flip)

    def starters(self, screen: Screen) -> Starters:
        """A string for each flip of the terms, by its gain to second order, then the products of two terms."""
        by_flip: dict[int, Terms] = defaultdict(dict)
        for string, value in self._reduced_terms.items():
            by_flip[string.x][string] = value

        sizes, gains, strings = {}, {}, {}
        for flip, coupling in zip(self._columns.flips[1:], self._columns.column(self.reference)[1:], strict=True):
            terms = by_flip[flip]
            leading = max(terms, key=lambda string: (round(abs(terms[string]), 10), -string.weight))
            strings[flip] = PauliString(self.qubits, flip, leading.z ^ flip & -flip)
            sizes[flip] = sum(map(abs, terms.values()))
            gains[flip] = coupling**2 / self._reduced_gap(flip)
        least_size, least_gain = map(self.units.reduced, (screen.least_coupling, screen.least_gain))
        kept = [flip for flip in strings if sizes[flip] >= least_size and gains[flip] >= least_gain]
        kept.sort(key=lambda flip: (-round(gains[flip], 10), -round(sizes[flip], 10)))

        def shaped(found: Sequence[PauliString]) -> list[PauliString]:
            return [s if screen.z_chains else PauliString(s.qubits, s.x, s.z & s.x) for s in found]

        ranked, products = [strings[flip] for flip in kept], self._products()
        return Starters(shaped(ranked), shaped(products), shaped([*strings.values(), *products]))

    def ceiling_of_root(self) -> float:
        """That root among the basis states nearest to the reference. A subspace has no root below the exact one."""
        root, columns = self.root or 0, self._columns
        states = [self.reference]
        for state in states:
            coupled = itertools.compress(columns.flips, abs(columns.column(state)) > _LEAST_ENTRY)
            new = [state ^ flip for flip in coupled if state ^ flip not in states]
            states += new[: _STATES_FOR_A_CEILING - len(states)]
        if len(states) > root:
            entries = [dict(zip(columns.flips, columns.column(state), strict=True)) for state in states]
            matrix = [[own.get(row ^ state, 0.0) for row in states] for state, own in zip(states, entries, strict=True)]
            return self.units.energy(float(np.linalg.eigvalsh(matrix)[root]))

        # H leads from the reference to too few, though the sector may have more.
        if self.tapering.sector_qubits <= _MOST_QUBITS_TO_COUNT:
            size = len(indices_with(self.particles, self.tapering, self.reference))
            if size <= root:
                raise InputError(
                    f"the reference's sector has {size} states, so it has no root {root}; roots count from 0"
                )
        return self.units.energy(float(abs(columns.values).sum()))

    def spin_weight(self) -> float:
        return 0.0

    def particle_weight(self) -> float:
        """The lead of the lowest sector, where that is known, and never more than a particle can gain.

        Pauli rotations add and remove particles in pairs, so a leak then costs at least twice what it gains. It must
        also cost something where other numbers reach just as low, as in a ferromagnet.
        A particle on qubit q changes the energy by at most `‖X_q H X_q − H‖ ≤ 2 Σ |c_k|`, over the terms with Y or Z
        on q. It may go anywhere, so the mean over the qubits counts.
        """
        if not self._species:
            return 0.0
        by_qubit = 2 * abs(self._columns.values) @ self._columns.z
        most = max(by_qubit[list(f2.set_bits(mask))].mean() for mask in self._species)
        sectors, needed = self._sectors, most
        if (lead := sectors.lead_over(self.reference)) is not None:
            needed = max(lead, (_LEAST_COST_OF_A_LEAK - sectors.gap_to_other_numbers(self.reference)) / 2)
        elif self.was_chosen and sectors.has_neighbours_in_reach(self.reference):
            needed = 0.0  # The search found none of them lower.
        return self.units.unit * float(f"{min(needed, most):.3g}")

    def count_penalty(self, flips: Sequence[int]) -> np.ndarray:
        return np.zeros((1, 1))

    def has_doubtful_sector(self, reduced_energy: float) -> bool:
        return self.was_chosen and self.is_doubtful(reduced_energy)

    def on_qubits(self, exact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An exact state is a vector whose index selects flips of `tapering`."""
        indices = np.flatnonzero(exact)
        return states_at(indices, self.tapering, self.reference), exact[indices]

    def text(self) -> str:
        bits, was_chosen = self._settled()
        reference = f"reference {bits} ({'chosen' if was_chosen else 'given'})"
        header = f"# liepool Hamiltonian, format {FORMAT}, {reference}{self._root_in_words}"
        header += ", the leftmost letter on qubit 0\n"
        return header + "".join(f"{value!r} {string}\n" for string, value in self._terms.items())

    def write(self, path: Path) -> None:
        write_atomically(path, self.text())

    @cached_property
    def tapering(self) -> Tapering:
        return Tapering.of(self.qubits, self.symmetries)

    @property
    def was_chosen(self) -> bool:
        """Whether the reference is liepool's choice."""
        return self._settled().was_chosen

    @property
    def signature(self) -> str:
        """Of its terms and its reference, whoever chose that."""
        return checksum(f"{self._settled().bits} {self._sorted_terms}{self._root_in_words}")

    def rescaled(self) -> tuple["PauliSum", Units]:
        """As `reduced`, but by a power of two, which rounds nothing."""
        units = Units(self.units.origin, 2.0 ** round(math.log2(self.units.unit)))
        terms = {string: value / units.unit for string, value in self._terms.items() if string.weight}
        return self._with(terms, self._species), units

    def keeps_excitation_number(self) -> bool:
        """Whether it commutes with Σ Z, as a molecule does in Jordan and Wigner's mapping."""
        conserved = sum(self._species)
        return not any(flip & ~conserved for flip in self._columns.flips)

    def without_particles(self) -> "PauliSum":
        """The same sum, in the sector of its Z symmetries alone."""
        return self._with(self._terms, species=[])

    def is_doubtful(self, reduced_energy: float) -> bool:
        """Whether its sector, which has this lowest energy, is one of very many and is not proved to be the lowest."""
        if 2 ** len(self.symmetries) <= FEW_SECTORS:
            return False
        bound = self._sectors.lower_bound()
        return reduced_energy > bound + 1e-8 * max(1.0, abs(reduced_energy))

    def is_cut_off_from(self, exact: np.ndarray) -> bool:
        """Whether no power of H takes the reference to this state, as far as the sector is small enough to tell."""
        if self.root or self.was_chosen or len(exact) * len(self._columns.flips) > _MOST_ENTRIES_TO_FOLLOW:
            return False
        is_reached = PauliMatrix.of(self._reduced_terms, self.tapering, self.reference).connected(_LEAST_ENTRY)
        return bool(np.linalg.norm(exact[is_reached]) < _LEAST_OVERLAP)

    def _with(self, terms: Terms, species: list[int]) -> "PauliSum":
        """A sum that takes over this one's reference, so that nothing is searched for again."""
        other = PauliSum(self.source, terms, stored=self._settled(), root=self.root or 0)
        other._species = species
        return other

    def _settled(self) -> Stored:
        return self._stored or Stored(as_bits(self.reference, self.qubits), was_chosen=not self._bits)

    @property
    def _root_in_words(self) -> str:
        return f", root {self.root}" if self.root else ""

    @property
    def _sorted_terms(self) -> str:
        return " ".join(sorted(f"{string}{value!r}" for string, value in self._terms.items()))

    @cached_property
    def _reduced_terms(self) -> Terms:
        """Every choice is made from these, and so is the same in any unit."""
        return {string: self.units.reduced(value) for string, value in self._terms.items() if string.weight}

    @cached_property
    def _columns(self) -> PauliColumns:
        return PauliColumns(self._reduced_terms, self.qubits)

    @cached_property
    def _species(self) -> list[int]:
        return conserved_species(self._reduced_terms, self.qubits)

    @cached_property
    def _sectors(self) -> Sectors:
        return Sectors(self._reduced_terms, self._columns, self.tapering, self._species)

    @cached_property
    def _reference_energy(self) -> float:
        return self._columns.energy(self.reference)

    def _reduced_gap(self, flip: int) -> float:
        """The splitting of the reference and its flipped twin, if they were coupled as strongly as any two states."""
        return math.hypot(self._columns.energy(self.reference ^ flip) - self._reference_energy, 2.0)

    def _products(self) -> list[PauliString]:
        """Of the large terms that anticommute, largest first. They are how the flips' strings change along the way."""
        terms = self._reduced_terms
        largest = sorted(terms, key=lambda string: -round(abs(terms[string]), 10))[: 16 * self.qubits + 200]
        vectors = bit_matrix([string.vector for string in largest], 2 * self.qubits)
        duals = bit_matrix([string.dual for string in largest], 2 * self.qubits)
        overlaps = (vectors @ duals.T).sorted_indices().tocoo()
        anticommute = (overlaps.data % 2 == 1) & (overlaps.col < overlaps.row)

        weights: dict[PauliString, float] = defaultdict(float)
        for j, k in zip(overlaps.row[anticommute].tolist(), overlaps.col[anticommute].tolist(), strict=True):
            weights[largest[j] * largest[k]] += abs(terms[largest[j]] * terms[largest[k]])
        ranked = sorted(weights, key=lambda string: (-round(weights[string], 10), string.weight))
        return ranked[: _PRODUCTS_A_QUBIT * self.qubits]
