"""A sum of Pauli strings among selected basis states: one look-up in the table for each state and each flip."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import Terms, y_sign
from liepool.simulators.kernels.intrinsics import popcount
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.selected.table import Table, keys_of, slot_of

_BLOCK_ENTRIES = 2**20
_COMPARISONS_A_LOOK_UP = 12
"""Counting the qubits in which two states differ is about so much quicker than a look-up in a table."""


class _Terms(NamedTuple):
    """Sorted by flip."""

    keys: np.ndarray
    starts: np.ndarray
    masks: np.ndarray
    values: np.ndarray


class Rows(NamedTuple):
    """A share of H: blocks of its rows, as SciPy's CSR, each with the number of its first."""

    blocks: Iterable[tuple[int, Any]]

    def kept(self) -> "Rows":
        return Rows(list(self.blocks))

    def add_product(self, ket: np.ndarray, out: np.ndarray) -> None:
        for first, block in self.blocks:
            out[first : first + block.shape[0]] += block @ ket

    def sparse(self, size: int) -> Any:
        from scipy.sparse import csr_array, vstack

        blocks = list(self.blocks)
        first = blocks[0][0] if blocks else 0
        matrix = vstack([csr_array((first, size)), *(block for _, block in blocks)], "csr")
        matrix.resize(size, size)
        return matrix


class PauliCouplings:
    def __init__(self, terms: Terms, qubits: int) -> None:
        strings = sorted(terms, key=lambda string: string.x)
        firsts = [k for k, string in enumerate(strings) if not k or string.x != strings[k - 1].x]
        flips = f2.words([strings[k].x for k in firsts], qubits)
        self._flips = Table(flips, keys_of(flips, qubits), np.zeros(0, np.int32)).with_room(len(flips))
        self._widest_flip = max((strings[k].x.bit_count() for k in firsts), default=0)
        self._terms = _Terms(
            self._flips.keys,
            np.array([*firsts, len(strings)]),
            f2.words([string.z for string in strings], qubits),
            np.array([terms[string] * y_sign(string) for string in strings], float),
        )

    def diagonal(self, states: np.ndarray) -> np.ndarray:
        found = np.zeros(len(states))
        if len(self._terms.keys) and not self._terms.keys[0]:  # The strings that flip nothing come first.
            _add_diagonal(self._terms, states, found)
        return found

    def term_values(self, table: Table, ket: np.ndarray) -> np.ndarray:
        """`c·⟨ket|P|ket⟩` of each term, in the order of their flips."""
        by_word = np.ascontiguousarray(table.states.T)
        sums = _term_sums(self._terms, self._flips.slots, self._widest_flip, table, by_word, ket)
        return self._terms.values * sums

    def share(self, table: Table, number: int, shares: int) -> Rows:
        return Rows(self._blocks(table, number, shares))

    def _blocks(self, table: Table, number: int, shares: int) -> Iterator[tuple[int, Any]]:
        from scipy.sparse import csr_array

        size, flips = len(table.keys), len(self._terms.keys)
        row, stop = size * number // shares, size * (number + 1) // shares
        room = min(_BLOCK_ENTRIES, (stop - row) * flips) + flips
        starts, columns, values = np.zeros(room + 1, np.int32), np.empty(room, np.int32), np.empty(room)
        while row < stop:
            rows = _fill(self._terms, table, row, min(stop, row + room), starts, columns, values)
            own = values[: starts[rows]], columns[: starts[rows]], starts[: rows + 1]
            yield row, csr_array(own, shape=(rows, size), copy=True)
            row += rows


@inline
def _sign(states: np.ndarray, row: int, masks: np.ndarray, term: int) -> int:
    shared = 0
    for word in range(states.shape[1]):
        shared ^= states[row, word] & masks[term, word]
    return 1 - 2 * (popcount(shared) & 1)


@kernel
def _add_diagonal(terms: _Terms, states: np.ndarray, found: np.ndarray) -> None:
    masks, values = terms.masks, terms.values
    for row in range(len(states)):
        for term in range(terms.starts[1]):
            found[row] += _sign(states, row, masks, term) * values[term]


@kernel
def _term_sums(
    terms: _Terms, flip_slots: np.ndarray, widest_flip: int, table: Table, by_word: np.ndarray, ket: np.ndarray
) -> np.ndarray:
    """Each state meets itself and the earlier ones: by looking up its flips or, if those are many, by comparing."""
    (states, keys, slots), masks, starts = table, terms.masks, terms.starts
    sums, distances = np.zeros(len(masks)), np.empty(len(keys), np.int32)
    partners, flips = np.empty(len(terms.keys) + 1, np.int64), np.empty(len(terms.keys) + 1, np.int64)
    for row in range(len(keys)):
        count = 0
        if row < _COMPARISONS_A_LOOK_UP * len(terms.keys):
            distances[: row + 1] = 0
            for word in range(len(by_word)):
                own, others = states[row, word], by_word[word]
                for other in range(row + 1):
                    distances[other] += popcount(own ^ others[other])
            for other in range(row + 1):
                if distances[other] <= widest_flip:
                    partners[count] = other
                    flips[count] = flip_slots[slot_of(terms.keys, flip_slots, keys[row] ^ keys[other])]
                    count += flips[count] >= 0
        else:
            for f in range(len(terms.keys)):
                partners[count], flips[count] = slots[slot_of(keys, slots, keys[row] ^ terms.keys[f])], f
                count += 0 <= partners[count] <= row
        for k in range(count):
            product = ket[row] * ket[partners[k]] * (1 if partners[k] == row else 2)
            for term in range(np.uint64(starts[flips[k]]), np.uint64(starts[flips[k] + 1])):
                sums[term] += _sign(states, row, masks, term) * product
    return sums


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
                value += _sign(states, row, masks, k) * terms.values[k]
            columns[count], values[count] = column, value
            count += value != 0.0
        starts[row - first + 1] = count
    return stop - first
