"""Heuristic searches for a basis state of low energy under a sum of Pauli strings, at any number of qubits.

Energies are in the sum's reduced units.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString, Terms, y_sign
from liepool.problems.conserved import Particles
from liepool.problems.pauli_matrix import PauliColumns, bit_matrix

SAME_ENERGY = 1e-9
MOST_TIES = 4096
"""Of basis states that are compared one by one."""
_BEAM_BITS = 2**24  # That the beam search may hold.
_TIE_BREAK = 1e-6  # Far above SAME_ENERGY, and far below the differences that matter.
_TILT = 0.3  # Radians. A basis state is a stationary point among product states, so the descent begins beside it.
_MEAN_FIELD_ITERATIONS = 300
Diagonal = list[tuple[list[int], float]]
"""The qubits and the coefficient of each Z-string."""


def beam_search(terms: Terms, qubits: int) -> tuple[list[int], bool]:
    """The lowest basis states under the Z-strings of a sum, and whether it is certain that none is lower.

    It is certain up to about 20 qubits, for chains and narrow lattices of any length, and without frustration.
    """
    diagonal = [(list(f2.set_bits(s.z)), value) for s, value in terms.items() if s.z and not s.x]
    states, energy, is_certain = _beam(diagonal, list(range(qubits)))
    if not is_certain:
        other_states, other_energy, is_certain = _beam(diagonal, _along_the_terms(diagonal, qubits))
        if other_energy < energy - SAME_ENERGY:
            states, energy = other_states, other_energy
    satisfies_all = energy <= SAME_ENERGY - sum(abs(value) for _, value in diagonal)
    return states, is_certain or satisfies_all


def favouring_coupling(terms: Terms) -> Terms:
    """The Z-strings of `diagonal − ε·coupling`, so that of equally low states the most strongly coupled is lowest.

    The coupling `Σ_flips ⟨s ⊕ flip|H|s⟩²` has a Z-string for each two terms of a flip. It is what makes a Hubbard
    model's spins alternate.
    """
    by_flip = defaultdict(list)
    for string, value in terms.items():
        by_flip[string.x].append((string, value * y_sign(string)))
    diagonal = defaultdict(float, by_flip.pop(0, []))
    for members in by_flip.values():
        if len(members) == 2:  # A hop. Larger groups would add many strings for little.
            (first, a), (second, b) = members
            diagonal[PauliString(first.qubits, 0, first.z ^ second.z)] -= 2 * _TIE_BREAK * a * b
    return dict(diagonal)


def _along_the_terms(diagonal: Diagonal, qubits: int) -> list[int]:
    """An order in which each qubit has as many terms in common with the earlier ones as any that is left."""
    supports = bit_matrix([f2.mask(support) for support, _ in diagonal], qubits)
    shared, links, order = supports.T.tocsr() @ supports, np.zeros(qubits), []
    for _ in range(qubits):
        order.append(int(links.argmax()))
        links += shared[order[-1:]].toarray()[0]
        links[order[-1]] = -np.inf
    return order


def _beam(diagonal: Diagonal, order: list[int]) -> tuple[list[int], float, bool]:
    """Build the states qubit by qubit in this order, and keep only the best beginnings.

    Two beginnings that agree on the qubits which later terms involve have the same future, so only the lower goes on.
    Returns the lowest states, their energy, and whether no other beginning had to be dropped.
    """
    qubits, turns = len(order), np.argsort(order)
    ending = defaultdict(list)
    needed_until = np.zeros(qubits, int)
    for original, value in diagonal:
        support = turns[original]
        ending[support.max()].append((support, value))
        needed_until[support] = np.maximum(needed_until[support], support.max())

    width = _BEAM_BITS // qubits if qubits <= 20 else max(256, _BEAM_BITS // qubits**2)
    bits, energies, is_certain = np.zeros((qubits, 1), bool), np.zeros(1), True
    for qubit in range(qubits):
        bits, energies = np.tile(bits, 2), np.tile(energies, 2)
        bits[qubit, len(energies) // 2 :] = True
        for support, value in ending[qubit]:
            energies += np.where(np.logical_xor.reduce(bits[support]), -value, value)
        if len(energies) > width and qubit < qubits - 1:
            ranked = np.argsort(energies, kind="stable")
            future = np.packbits(bits[needed_until > qubit][:, ranked], axis=0)
            ranked = ranked[np.sort(np.unique(future, axis=1, return_index=True)[1])] if len(future) else ranked[:1]
            is_certain &= len(ranked) <= width
            bits, energies = bits[:, ranked[:width]], energies[ranked[:width]]
    ranked = np.argsort(energies, kind="stable")[:MOST_TIES]
    lowest = ranked[energies[ranked] <= energies.min() + SAME_ENERGY]
    return f2.pack(bits[turns][:, lowest].T), float(energies.min()), is_certain


def best_of(states: Sequence[int], columns: PauliColumns) -> int:
    """The lowest. Of equals the most strongly coupled, since a state with no coupling has no gradient."""
    energies = np.array([columns.energy(state) for state in states])
    lowest = itertools.compress(states, energies <= energies.min() + SAME_ENERGY)
    return max(lowest, key=lambda state: round(columns.coupling(state), 9))


class Moves:
    """Flips of some qubits, and what each would do to a basis state. One look at all costs about as much as one."""

    def __init__(self, flips: Sequence[int], columns: PauliColumns) -> None:
        self._flips, self._columns = flips, columns
        self._bits = bit_matrix(flips, columns.qubits)
        self._negated = _odd(self._bits @ columns.z[columns.is_diagonal].T)
        """For each move, the diagonal terms whose sign it changes."""

    def best(self, state: int, is_allowed: np.ndarray) -> int:
        """Where the allowed move leads that `best_of` would choose."""
        columns, signed = self._columns, self._columns.signed(state)
        changes = np.where(is_allowed, -2 * (self._negated @ signed[columns.is_diagonal]), np.inf)
        lowest = np.flatnonzero(changes <= changes.min() + SAME_ENERGY)[:MOST_TIES]
        # The entries e of the column change by d, and so its squared norm by Σ d · (2e + d).
        shifts = (_odd(self._bits[lowest] @ columns.z.T) * (-2 * signed)) @ columns.sums[1:].T
        gains = shifts @ (2 * columns.sums[1:] @ signed) + (shifts * shifts).sum(axis=1)
        return state ^ self._flips[lowest[gains.round(9).argmax()]]

    def keep(self, species: Sequence[int], state: int) -> np.ndarray:
        """Which of them keep these particle numbers."""
        qubits = self._columns.qubits
        added = 1 - 2 * f2.unpack([state], qubits)[0].astype(np.int32)
        return abs((self._bits * added) @ bit_matrix(species, qubits).T).sum(axis=1) == 0


def descend(state: int, flips: Sequence[int], columns: PauliColumns, species: Sequence[int] = ()) -> int:
    """Take the best of these flips for as long as one is better. The `species` keep their numbers."""
    moves = Moves([0, *flips], columns)
    while (better := best_of([state, moves.best(state, moves.keep(species, state))], columns)) != state:
        state = better
    return state


def with_particles(state: int, wanted: Particles, columns: PauliColumns) -> int:
    """Add or remove one particle at a time, each where that is cheapest, and then let them hop."""
    qubits = columns.qubits
    moves = Moves([1 << qubit for qubit in range(qubits)], columns)
    for mask, number in zip(*wanted, strict=True):
        while surplus := (state & mask).bit_count() - number:
            choices = mask & state if surplus > 0 else mask & ~state
            state = moves.best(state, f2.unpack([choices], qubits)[0] == 1)
    return descend(state, columns.flips, columns, wanted.species)


def mean_field(terms: Terms, qubits: int, start: int) -> tuple[float, np.ndarray]:
    """The energy and the occupations of the best product state `Π (cos(θ/2)|0⟩ + sin(θ/2)|1⟩)` below `start`.

    In it `⟨X⟩ = sin θ`, `⟨Z⟩ = cos θ` and `⟨Y⟩ = 0`. Unlike a basis state, it gains energy from hopping.
    """
    from scipy.optimize import minimize

    strings = [string for string in terms if string.weight and not string.y_count]
    if not strings:
        return 0.0, f2.unpack([start], qubits)[0]
    values = np.array([terms[string] for string in strings])
    factors = bit_matrix([string.vector for string in strings], 2 * qubits)  # The X of each qubit, and then its Z.

    def energy_and_gradient(angles: np.ndarray) -> tuple[float, np.ndarray]:
        means = np.concatenate([np.sin(angles), np.cos(angles)])
        means[means == 0] = np.finfo(float).eps
        products = values * np.multiply.reduceat(means[factors.indices], factors.indptr[:-1])
        by_x, by_z = np.split(factors.T @ products / means, 2)
        return float(products.sum()), by_x * np.cos(angles) - by_z * np.sin(angles)

    angles = np.pi * f2.unpack([start], qubits)[0] + np.random.default_rng(0).normal(0, _TILT, qubits)
    found = minimize(
        energy_and_gradient, angles, method="L-BFGS-B", jac=True, options={"maxiter": _MEAN_FIELD_ITERATIONS}
    )
    return float(found.fun), np.sin(found.x / 2) ** 2


def _odd(counts: Any) -> Any:
    """A sparse matrix of whole numbers, modulo 2."""
    counts.data &= 1
    counts.eliminate_zeros()
    return counts
