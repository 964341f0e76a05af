"""The particle numbers that a sum of Pauli strings conserves.

A particle is a qubit in state 1, so a conserved magnetisation is one too. A *species* is a set of qubits S whose number
of particles commutes with H: `[Σ_{q∈S} Z_q, H] = 0`. A Hubbard model has two, one for each spin.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import Terms, y_sign
from liepool.problems.units import largest_coupling

_ROUNDING = 1e-6  # Of the largest coupling. Files round their coefficients, so terms cancel only so far.


class Particles(NamedTuple):
    """The numbers that a run must hold."""

    species: tuple[int, ...] = ()
    """Masks of qubits, which do not overlap."""
    numbers: tuple[int, ...] = ()

    @classmethod
    def of(cls, species: Sequence[int], state: int) -> Self:
        return cls(tuple(species), tuple((state & mask).bit_count() for mask in species))

    def surplus(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Σ (N − N₀)` and `Σ |N − N₀|` over the species, for basis states as rows of `f2.words`."""
        total, distance = np.zeros((2, len(states)), np.int16)
        for words, number in zip(f2.words(self.species, 64 * states.shape[1]), self.numbers, strict=True):
            used = np.flatnonzero(words)
            counts = np.bitwise_count((states[:, used] & words[used]).view(np.uint64)).sum(axis=1, dtype=np.int16)
            total += counts - number
            distance += abs(counts - number)
        return total, distance


def conserved_species(terms: Terms, qubits: int) -> list[int]:
    """The smallest sets of qubits whose particle number is conserved. A qubit that no term flips is in none.

    `[Σ w_q Z_q, H] = 0` is a linear system for the weights w, and a species is a solution of zeros and ones.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    equations = _commutator(terms, qubits)
    if not equations.shape[0]:
        return []

    # A particle that hops between two qubits makes them one species. That leaves few unknowns in a large lattice.
    hops = abs(equations[np.flatnonzero(_entries_in_rows(equations) == 2)]) > _ROUNDING
    count, labels = connected_components(hops.T @ hops, directed=False)
    flipped = np.unique(equations.indices)
    members = csr_array((np.ones(len(flipped)), (flipped, labels[flipped])), shape=(qubits, count))
    merged = equations @ members
    is_created_alone = (abs(merged[np.flatnonzero(_entries_in_rows(merged) == 1)]) > _ROUNDING).sum(axis=0) > 0
    unknowns = np.setdiff1d(labels[flipped], np.flatnonzero(is_created_alone))

    # Qubits that have the same weight in every solution belong together.
    squares, vectors = np.linalg.eigh((merged[:, unknowns].T @ merged[:, unknowns]).toarray())
    solutions = vectors[:, squares < _ROUNDING**2 * equations.shape[0]]
    _, kinds = np.unique(solutions.round(4) + 0.0, axis=0, return_inverse=True)
    candidates = [np.isin(labels, unknowns[kinds == kind]) for kind in np.unique(kinds)]

    def is_conserved(candidate: np.ndarray) -> bool:
        return bool(candidate.any() and abs(equations @ candidate).max() <= _ROUNDING)

    species = [candidate for candidate in candidates if is_conserved(candidate)]
    # With a further law, such as a conserved dipole, the weights differ from qubit to qubit, and only the sum counts.
    rest = np.isin(labels, unknowns) & ~np.any(species, axis=0)
    species += [rest] if is_conserved(rest) else []
    return sorted((f2.pack(candidate[None])[0] for candidate in species), key=lambda mask: mask & -mask)


def _commutator(terms: Terms, qubits: int) -> Any:
    """A sparse matrix whose column q holds the coefficients of `[Z_q, H]`, in units of the largest coupling."""
    from scipy.sparse import csr_array

    unit = largest_coupling(terms)
    numbers: dict[tuple[int, int], int] = {}
    rows, columns, values = [], [], []
    for string, value in terms.items():
        for qubit in f2.set_bits(string.x):
            rows.append(numbers.setdefault((string.x, string.z ^ 1 << qubit), len(numbers)))
            columns.append(qubit)
            values.append(value * y_sign(string) / unit)
    return csr_array((values, (rows, columns)), shape=(len(numbers), qubits))


def _entries_in_rows(matrix: Any) -> np.ndarray:
    return (abs(matrix) > _ROUNDING).sum(axis=1)
