"""A sum of Pauli strings among selected basis states: one look-up in the table for each state and each flip."""

from typing import Any, NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import Terms, y_sign
from liepool.simulators.kernels.intrinsics import popcount
from liepool.simulators.kernels.jit import kernel
from liepool.simulators.selected.tape import Table, keys_of, slot_of

_BLOCK_ENTRIES = 2**20


class _Terms(NamedTuple):
    """Sorted by flip."""

    keys: np.ndarray
    starts: np.ndarray
    masks: np.ndarray
    values: np.ndarray


class Rows(NamedTuple):
    """A share of H: blocks of its rows, as SciPy's CSR, each with the number of its first."""

    blocks: list[tuple[int, Any]]

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None:
        for first, block in self.blocks:
            out[first : first + block.shape[0]] += block @ ket

    def sparse(self, size: int) -> Any:
        from scipy.sparse import csr_array, vstack

        first = self.blocks[0][0] if self.blocks else 0
        matrix = vstack([csr_array((first, size)), *(block for _, block in self.blocks)], "csr")
        matrix.resize(size, size)
        return matrix


class PauliCouplings:
    def __init__(self, terms: Terms, qubits: int) -> None:
        strings = sorted(terms, key=lambda string: string.x)
        firsts = [k for k, string in enumerate(strings) if not k or string.x != strings[k - 1].x]
        self._terms = _Terms(
            keys_of(f2.words([strings[k].x for k in firsts], qubits), qubits),
            np.array([*firsts, len(strings)]),
            f2.words([string.z for string in strings], qubits),
            np.array([terms[string] * y_sign(string) for string in strings], float),
        )

    def share(self, table: Table, number: int, shares: int) -> Rows:
        from scipy.sparse import csr_array

        size, flips, blocks = len(table.keys), len(self._terms.keys), []
        row, stop = size * number // shares, size * (number + 1) // shares
        room = min(_BLOCK_ENTRIES, (stop - row) * flips) + flips
        starts, columns, values = np.zeros(room + 1, np.int32), np.empty(room, np.int32), np.empty(room)
        while row < stop:
            rows = _fill(self._terms, table, row, min(stop, row + room), starts, columns, values)
            own = values[: starts[rows]], columns[: starts[rows]], starts[: rows + 1]
            blocks.append((row, csr_array(own, shape=(rows, size), copy=True)))
            row += rows
        return Rows(blocks)


@kernel
def _fill(
    terms: _Terms, table: Table, first: int, stop: int, starts: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> int:
    """As many rows as there is room for. Returns their number."""
    (states, keys, slots), masks, count = table, terms.masks, 0
    for row in range(first, stop):
        if count + len(terms.keys) > len(values):
            return row - first
        for f in range(len(terms.keys)):
            column, value = slots[slot_of(keys, slots, keys[row] ^ terms.keys[f])], 0.0
            for k in range(terms.starts[f], terms.starts[f + 1] if column >= 0 else 0):
                shared = 0
                for word in range(states.shape[1]):
                    shared ^= states[row, word] & masks[k, word]
                value += (1 - 2 * (popcount(shared) & 1)) * terms.values[k]
            columns[count], values[count] = column, value
            count += value != 0.0
        starts[row - first + 1] = count
    return stop - first
