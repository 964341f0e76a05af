"""Sums over the determinants that each of many excitations acts on."""

import numpy as np

from liepool.simulators.kernels.intrinsics import lowest_bit
from liepool.simulators.kernels.jit import kernel
from liepool.simulators.kernels.threads import in_parallel, portion


def sums_where_acting(qubits: np.ndarray, filled: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row (p, q, r, s), the sum of the `values` of the determinants that have p and q full, r and s empty.

    `filled` has a row of occupations for each determinant, and `values` a row of two numbers.
    """
    padded = np.pad(filled, [(0, -len(filled) % 64), (0, 0)])
    by_qubit = np.ascontiguousarray(np.packbits(padded.T, axis=1, bitorder="little")).view(np.int64)
    sums = np.empty((len(qubits), 2))
    in_parallel(_add_up, len(qubits) * by_qubit.shape[1], np.ascontiguousarray(qubits), by_qubit, values, sums)
    return sums


@kernel
def _add_up(
    worker: int, workers: int, qubits: np.ndarray, by_qubit: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """A word of `by_qubit` tells of 64 determinants."""
    for row in portion(worker, workers, len(qubits)):
        p, q, r, s = qubits[row, 0], qubits[row, 1], qubits[row, 2], qubits[row, 3]
        first = second = 0.0
        for word in range(by_qubit.shape[1]):
            acted_on = by_qubit[p, word] & by_qubit[q, word] & ~by_qubit[r, word] & ~by_qubit[s, word]
            while acted_on:
                determinant = np.uint64(64 * word + lowest_bit(acted_on))
                first += values[determinant, 0]
                second += values[determinant, 1]
                acted_on &= acted_on - 1
        sums[row, 0], sums[row, 1] = first, second
