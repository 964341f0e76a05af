"""A sum of Pauli strings as a matrix on one sector, and finding its low states."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import Terms, y_sign
from liepool.algebra.tapering import Tapering

_DENSE_SIZE = 64
_BEAM_BITS = 2**24  # That the search for low basis states may hold.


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

    def rows(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those rows as CSR: where each starts, and the columns and values of the entries that are not zero."""
        indices, values = np.arange(start, stop), np.zeros((len(self.flips), stop - start))
        for f in range(len(values)):
            for k in range(*self.starts[f : f + 2]):
                values[f] += self.values[k] * f2.signs(indices & self.masks[k])
        row, flip = np.nonzero(values.T)
        starts = np.searchsorted(row, np.arange(len(indices) + 1))
        return starts.astype(np.int32), (indices[row] ^ self.flips[flip]).astype(np.int32), values[flip, row]

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array(self.rows(0, self.size)[::-1], shape=(self.size, self.size))


def lowest_eigenpair(multiply: Callable[[np.ndarray], np.ndarray], size: int) -> tuple[float, np.ndarray]:
    """By Lanczos's method from a random vector, which no symmetry that we do not know of can shut out."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    if size <= _DENSE_SIZE:
        energies, states = np.linalg.eigh([multiply(unit) for unit in np.eye(size)])
        return float(energies[0]), states[:, 0]
    start = np.random.default_rng(0).normal(size=size)
    # ARPACK's tolerance is relative to the eigenvalue, so that is moved to about the spread of the spectrum.
    image = multiply(start)
    mean = start @ image / (start @ start)
    spread = np.linalg.norm(image - mean * start) / np.linalg.norm(start)
    if spread <= 1e-14 * abs(mean):
        return float(mean), np.eye(1, size)[0]
    operator = LinearOperator(
        (size, size), lambda ket: (multiply(ket.ravel()) - mean * ket.ravel()) / spread, dtype=float
    )
    (energy,), states = eigsh(operator, 1, which="SA", v0=start, tol=1e-8)
    return float(mean + spread * energy), states[:, 0]


def low_basis_states(diagonal: Terms, qubits: int) -> list[int]:
    """Some of the lowest under these Z-strings, found qubit by qubit while only the best beginnings are kept.

    Two beginnings that agree on the qubits which later terms involve have the same future, so only the lower goes on.
    That makes it exact up to about 20 qubits, and for chains and narrow lattices of any length.
    """
    ending = defaultdict(list)
    needed_until = np.zeros(qubits, int)
    for string, value in diagonal.items():
        support = list(f2.set_bits(string.z))
        if support:
            ending[support[-1]].append((support, value))
            needed_until[support] = np.maximum(needed_until[support], support[-1])
    width = _BEAM_BITS // qubits if qubits <= 20 else max(256, _BEAM_BITS // qubits**2)
    bits, energies = np.zeros((qubits, 1), bool), np.zeros(1)
    for qubit in range(qubits):
        bits, energies = np.tile(bits, 2), np.tile(energies, 2)
        bits[qubit, len(energies) // 2 :] = True
        for support, value in ending[qubit]:
            energies += np.where(np.logical_xor.reduce(bits[support]), -value, value)
        if len(energies) > width or qubit == qubits - 1:
            order = np.argsort(energies, kind="stable")
            if qubit < qubits - 1:
                future = np.packbits(bits[needed_until > qubit][:, order], axis=0)
                order = order[np.sort(np.unique(future, axis=1, return_index=True)[1])] if len(future) else order[:1]
            bits, energies = bits[:, order[:width]], energies[order[:width]]
    return f2.pack(bits[:, :4096].T)
