"""Which sector of a sum of Pauli strings reaches lowest, and from which of its basis states a run should start.

A sector is the basis states that share the Z symmetries and the particle numbers of one. How much can be known depends
on the size:

1. If the whole matrix fits, its lowest eigenvector tells.
2. If one sector's matrix fits, the search goes from a guess to neighbouring sectors while they are lower.
3. Beyond, the guess stands: the lowest basis state, with the particle numbers of the mean field.

The limits are counts of entries, so that no choice depends on the machine. Energies are in reduced units.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import Terms
from liepool.algebra.tapering import Tapering
from liepool.problems import low_basis_states as search
from liepool.problems.conserved import Particles
from liepool.problems.pauli_matrix import PauliColumns, PauliMatrix, indices_with, lowest_eigenpair, states_at

FEW_SECTORS = 64
"""Of the Z symmetries. A molecule has at most 32, from its two spin parities and its point group."""
_MOST_ENTRIES_OF_ALL, _MOST_ENTRIES_OF_ONE = 2**25, 2**26
_SAME = 1e-8  # Sectors whose lowest energies are closer count as degenerate.
_ROUGH = 1e-4  # A residual that ranks sectors well enough: the energy's error is of second order in it.
_PRESENT = 1e-4  # Of an eigenvector's largest amplitude. A smaller one may be Lanczos's error.


class Sectors:
    def __init__(self, terms: Terms, columns: PauliColumns, tapering: Tapering, species: list[int]) -> None:
        self._terms, self._columns, self._tapering, self._species = terms, columns, tapering, species
        self._qubits = columns.qubits
        self._energies: dict[tuple[int, ...], float] = {}

    @property
    def all_fit(self) -> bool:
        return len(self._columns.flips) << self._qubits <= _MOST_ENTRIES_OF_ALL

    def reference(self) -> int:
        """The lowest basis state of the lowest sector. It is no eigenstate, unless none is known to be lower."""
        start = self._lowest_basis_state()
        has_choice = self._tapering.symmetries or not self._columns.coupling(start)
        if not has_choice or not self._tapering.flips:
            return start
        if self.all_fit:
            return self._by_lowest_state(start)
        return self._by_neighbours(self._by_mean_field(start))

    def lead_over(self, state: int) -> float | None:
        """How much lower another sector reaches than that of this basis state; None if that is not known."""
        if not self._tapering.symmetries:
            return 0.0
        if not self.all_fit:
            return None
        lead = self._energy_of(state) - self._lowest[0]
        return lead if lead > _SAME * max(1.0, abs(self._lowest[0])) else 0.0

    def gap_to_other_numbers(self, state: int) -> float:
        """How much higher the states stay that have the Z symmetries of this one, but other particle numbers."""
        matrix = PauliMatrix.of(self._terms, self._tapering, state)
        others = np.setdiff1d(np.arange(matrix.size), self._indices_with(state))
        if not len(others):
            return math.inf
        return lowest_eigenpair(matrix.among(others).dot, len(others), _ROUGH)[0] - self._energy_of(state)

    def has_neighbours_in_reach(self, state: int) -> bool:
        """Whether the search for a reference compares this one's sector with those of a particle more or less."""
        return 1 <= len(self._species) <= 2 and self._one_fits(state)

    def lower_bound(self) -> float:
        """No state is lower. For a large sum: the least energy of the qubits that never flip, plus the others'."""
        if self.all_fit:
            return self._lowest[0]
        flipped = f2.mask({qubit for flip in self._columns.flips for qubit in f2.set_bits(flip)})
        classical = {s: value for s, value in self._terms.items() if not (s.x | s.z) & flipped}
        quantum = {s: value for s, value in self._terms.items() if s not in classical}

        states, is_certain = search.beam_search(classical, self._qubits)
        bound = sum(value * (-1) ** f2.parity(s.z & states[0]) for s, value in classical.items())
        if not is_certain:
            return -math.inf
        if not quantum:
            return bound

        involved = sorted({qubit for s in quantum for qubit in f2.set_bits(s.x | s.z)})
        if len(self._columns.flips) << len(involved) > _MOST_ENTRIES_OF_ALL:
            return -math.inf
        return bound + _lowest_on(quantum, Tapering(self._qubits, [1 << qubit for qubit in involved]))[0]

    def _lowest_basis_state(self) -> int:
        """The best that the beam search finds, lowered further by single flips and by those of the terms."""
        flips = [*(1 << qubit for qubit in range(self._qubits)), *self._columns.flips]
        found, _ = search.beam_search(search.favouring_coupling(self._terms), self._qubits)
        starts = dict.fromkeys([search.best_of(found, self._columns), 0])
        return search.best_of([search.descend(start, flips, self._columns) for start in starts], self._columns)

    @cached_property
    def _lowest(self) -> tuple[float, np.ndarray]:
        return _lowest_on(self._terms, Tapering.of(self._qubits, []))

    def _by_lowest_state(self, start: int) -> int:
        lowest, vector = self._lowest
        is_stuck = not self._columns.coupling(start) and self._columns.energy(start) > lowest + _SAME
        if not self.lead_over(start) and not is_stuck:
            return start
        # A basis state that has a share in the lowest state is no other eigenstate.
        sizes = abs(vector) / abs(vector).max()
        states = self._states_with(int(sizes.round(6).argmax()))
        states = states[sizes[states] > _PRESENT]
        diagonal = {string: value for string, value in self._terms.items() if not string.x}
        energies = sum((value * f2.signs(states & s.z) for s, value in diagonal.items()), np.zeros(len(states)))
        order = np.lexsort([-sizes[states].round(6), energies.round(9)])
        return search.best_of(states[order[: search.MOST_TIES]].tolist(), self._columns)

    def _by_mean_field(self, start: int) -> int:
        columns = self._columns
        if not self._species and columns.coupling(start):
            return start
        energy, occupations = search.mean_field(self._terms, self._qubits, start)
        if energy > columns.energy(start) - _ROUGH:
            return start
        numbers = f2.unpack(self._species, self._qubits) @ occupations
        # First to a tenth, or the optimiser's last digits would decide about a half-filled chain of odd length.
        wanted = Particles(tuple(self._species), tuple(round(round(number, 1)) for number in numbers))
        state = search.with_particles(start, wanted, columns)
        if columns.coupling(state):
            return state
        # The mean field is lower, so this eigenstate is an excited one.
        neighbours = [state ^ 1 << qubit for qubit in range(self._qubits)]
        return search.best_of([other for other in neighbours if columns.coupling(other)] or [state], columns)

    def _by_neighbours(self, state: int) -> int:
        if not self.has_neighbours_in_reach(state):
            return state
        while True:
            lower = min(filter(self._one_fits, self._neighbours(state)), key=self._rough_energy, default=state)
            if self._rough_energy(lower) >= self._rough_energy(state):
                return state
            state = lower

    def _neighbours(self, state: int) -> Iterator[int]:
        """A basis state of each sector that has a particle more or less, of either species or of both."""
        species, numbers = Particles.of(self._species, state)
        choices = [
            [other for other in (number, number + 1, number - 1) if 0 <= other <= mask.bit_count()]
            for mask, number in zip(species, numbers, strict=True)
        ]
        for wanted in itertools.product(*choices):
            if wanted != numbers:
                yield search.with_particles(state, Particles(species, wanted), self._columns)

    def _rough_energy(self, state: int) -> float:
        return round(self._energy_of(state, _ROUGH) / _ROUGH)

    def _one_fits(self, state: int) -> bool:
        size = math.prod(math.comb(mask.bit_count(), (mask & state).bit_count()) for mask in self._species)
        free = sum(mask.bit_count() for mask in self._species)
        size <<= max(0, self._tapering.sector_qubits + len(self._species) - free)
        return max(size * len(self._columns.flips), 1 << self._tapering.sector_qubits) <= _MOST_ENTRIES_OF_ONE

    def _indices_with(self, state: int) -> np.ndarray:
        return indices_with(Particles.of(self._species, state), self._tapering, state)

    def _states_with(self, state: int) -> np.ndarray:
        """All of its sector, where the whole matrix fits."""
        return np.sort(states_at(self._indices_with(state), self._tapering, state)[:, 0])

    def _energy_of(self, state: int, residual: float = 1e-8) -> float:
        """The lowest of its sector."""
        parities = (f2.parity(state & symmetry) for symmetry in self._tapering.symmetries)
        label = (*parities, *Particles.of(self._species, state).numbers)
        if label not in self._energies:
            matrix = PauliMatrix.of(self._terms, self._tapering, state).among(self._indices_with(state))
            self._energies[label] = lowest_eigenpair(matrix.dot, matrix.shape[0], residual)[0]
        return self._energies[label]


def _lowest_on(terms: Terms, tapering: Tapering) -> tuple[float, np.ndarray]:
    matrix = PauliMatrix.of(terms, tapering, 0)
    return lowest_eigenpair(matrix.among(np.arange(matrix.size)).dot, matrix.size)
