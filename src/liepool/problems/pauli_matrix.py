"""A sum of Pauli strings as a matrix: one column at a time for any number of qubits, or whole on one sector."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import Terms, y_sign
from liepool.algebra.tapering import Tapering
from liepool.problems.conserved import Particles

_DENSE_SIZE = 64
_ROWS_AT_ONCE, _ENTRIES_AT_ONCE = 2**12, 2**19


class PauliColumns:
    """The entries `⟨s ⊕ flip|H|s⟩ = Σ_k values[k] · (−1)^(s · z[k])`, summed over the terms k that have that flip."""

    def __init__(self, terms: Terms, qubits: int) -> None:
        from scipy.sparse import csr_array

        self.qubits = qubits
        self.flips = list(dict.fromkeys([0, *(string.x for string in terms)]))
        """The diagonal's comes first."""
        numbers = {flip: number for number, flip in enumerate(self.flips)}
        of_terms = np.array([numbers[string.x] for string in terms])
        self.z = bit_matrix([string.z for string in terms], qubits)
        self.values = np.array([value * y_sign(string) for string, value in terms.items()])
        self.is_diagonal = of_terms == 0
        self.sums = csr_array((np.ones(len(terms)), (of_terms, np.arange(len(terms)))), (len(self.flips), len(terms)))
        """Adds up the terms of each flip."""
        self._diagonal = self.z[self.is_diagonal], self.values[self.is_diagonal]

    def signed(self, state: int) -> np.ndarray:
        """What each term gives on this basis state."""
        return self.values * _signs(self.z, state)

    def column(self, state: int) -> np.ndarray:
        """An entry for each flip."""
        return self.sums @ self.signed(state)

    def energy(self, state: int) -> float:
        """`⟨s|H|s⟩`."""
        z, values = self._diagonal
        return float(np.sum(values * _signs(z, state)))

    def coupling(self, state: int) -> float:
        """`‖(H − ⟨s|H|s⟩)|s⟩‖²`, which is zero for an eigenstate."""
        return float(np.sum(self.column(state)[1:] ** 2))


def bit_matrix(masks: Sequence[int], qubits: int) -> Any:
    """A sparse matrix of zeros and ones, with a row for each mask."""
    from scipy.sparse import csr_array, vstack

    pieces = (masks[start : start + _ROWS_AT_ONCE] for start in range(0, len(masks) or 1, _ROWS_AT_ONCE))
    return vstack([csr_array(f2.unpack(piece, qubits), dtype=np.int32) for piece in pieces], "csr")


def _signs(masks: Any, state: int) -> np.ndarray:
    return 1 - 2 * (masks @ f2.unpack([state], masks.shape[1])[0] & 1)


class PauliMatrix(NamedTuple):
    """`H[i, i ⊕ flips[f]] = Σ_k values[k] · (−1)^(i · masks[k])`, with `k` from `starts[f]` to `starts[f + 1]`.

    The bits of an index `i` select the flips of a tapering that lead from the reference to its basis state.
    """

    size: int
    flips: np.ndarray
    """Ascending."""
    starts: np.ndarray
    masks: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, terms: Terms, tapering: Tapering, reference: int) -> Self:
        merged: dict[tuple[int, int], float] = defaultdict(float)
        for string, value in terms.items():
            sign = y_sign(string) * (-1) ** f2.parity(string.z & reference)
            merged[tapering.taper_x(string.x), tapering.taper_z(string.z)] += sign * value
        keys = sorted(merged)
        flips, masks = np.array(keys, np.int64).T.copy()
        different, starts = np.unique(flips, return_index=True)
        values = np.array([merged[key] for key in keys])
        return cls(1 << tapering.sector_qubits, different, np.append(starts, len(keys)), masks, values)

    def rows(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those rows as CSR: where each starts, and the columns and values of the entries that are not zero."""
        values = np.zeros((len(self.flips), len(indices)))
        for f in range(len(values)):
            for k in range(*self.starts[f : f + 2]):
                values[f] += self.values[k] * f2.signs(indices & self.masks[k])
        row, flip = np.nonzero(values.T)
        starts = np.searchsorted(row, np.arange(len(indices) + 1))
        return starts.astype(np.int32), (indices[row] ^ self.flips[flip]).astype(np.int32), values[flip, row]

    def among(self, indices: np.ndarray) -> Any:
        """Those rows and columns, as a sparse matrix."""
        from scipy.sparse import csr_array, vstack

        pieces = np.array_split(indices, 1 + len(indices) * len(self.flips) // _ENTRIES_AT_ONCE)
        rows = vstack([csr_array(self.rows(piece)[::-1], shape=(len(piece), self.size)) for piece in pieces], "csr")
        return rows if len(indices) == self.size else rows[:, indices]

    def connected(self, least: float) -> np.ndarray:
        """For each index, whether entries of at least this size lead to it from the reference."""
        is_reached, frontier = np.arange(self.size) == 0, np.zeros(1, np.int64)
        while len(frontier):
            _, columns, values = self.rows(frontier)
            frontier = np.unique(columns[(abs(values) >= least) & ~is_reached[columns]])
            is_reached[frontier] = True
        return is_reached


def states_at(indices: np.ndarray, tapering: Tapering, reference: int) -> np.ndarray:
    """The basis states of a `PauliMatrix`, as rows of `f2.words`."""
    return f2.mapped(indices[:, None], tapering.flips, tapering.qubits) ^ f2.words([reference], tapering.qubits)


def indices_with(particles: Particles, tapering: Tapering, reference: int) -> np.ndarray:
    """Those of a `PauliMatrix` whose basis states have these particle numbers."""
    size, found = 1 << tapering.sector_qubits, []
    for start in range(0, size, _ENTRIES_AT_ONCE):
        indices = np.arange(start, min(size, start + _ENTRIES_AT_ONCE))
        _, distance = particles.surplus(states_at(indices, tapering, reference))
        found.append(indices[distance == 0])
    return np.concatenate(found)


def lowest_eigenpair(
    multiply: Callable[[np.ndarray], np.ndarray], size: int, residual: float = 1e-8, seed: int = 0
) -> tuple[float, np.ndarray]:
    """By Lanczos's method from a random vector, which no symmetry that we do not know of can shut out."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    if size <= _DENSE_SIZE:
        energies, states = np.linalg.eigh([multiply(unit) for unit in np.eye(size)])
        return float(energies[0]), states[:, 0]
    start = np.random.default_rng(seed).normal(size=size)
    # ARPACK's tolerance is relative to the eigenvalue, so that is moved to about the spread of the spectrum.
    image = multiply(start)
    mean = start @ image / (start @ start)
    spread = np.linalg.norm(image - mean * start) / np.linalg.norm(start)
    if spread <= 1e-14 * abs(mean):
        return float(mean), np.eye(1, size)[0]
    operator = LinearOperator(
        (size, size), lambda ket: (multiply(ket.ravel()) - mean * ket.ravel()) / spread, dtype=float
    )
    (energy,), states = eigsh(operator, 1, which="SA", v0=start, tol=residual)
    return float(mean + spread * energy), states[:, 0]


def lowest_eigenpairs(
    multiply: Callable[[np.ndarray], np.ndarray], size: int, count: int, lift: float
) -> list[tuple[float, np.ndarray]]:
    """One after the other, with those that are found lifted out of the way by more than the spectrum's width.

    Lanczos's method sees one state of a degenerate level in each start, so each gets a start of its own.
    """
    found: list[tuple[float, np.ndarray]] = []

    def lifted(ket: np.ndarray) -> np.ndarray:
        return multiply(ket) + lift * sum(state * (state @ ket) for _, state in found)

    for seed in range(min(count, size)):
        found.append(lowest_eigenpair(lifted, size, seed=seed))
    return found
