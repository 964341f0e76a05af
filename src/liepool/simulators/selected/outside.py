"""The couplings `⟨a|H|ψ⟩` of a molecule's state to the determinants a outside its table, for selected CI.

H takes a pair (p, q) of electrons from a determinant of ψ and puts a pair (r, s) of the same class back, with the
weight W[rs, pq] of `residues.py`. The terms that lead to the same a are added up in a hash table.

There are thousands of such a for each determinant of ψ, too many to hold. So they are dealt into *bins* by a random
linear hash, the XOR of their qubits' numbers. A bin is then like one more symmetry: for a given determinant and (p, q),
only the pairs (r, s) with one value of the hash lead into it, and no other has to be looked at.
"""

import functools
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.simulators.kernels.intrinsics import popcount, prefetch, sign_of
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.selected.groups import Pairs, list_ones
from liepool.simulators.selected.residues import PairHamiltonian
from liepool.simulators.selected.tape import Table, home_of, qubit_keys

MAX_BINS = 2**14
_KEY, _ORIGIN, _SUMS = 0, 1, 2
"""The columns of the hash table. An origin is a determinant's place and the four qubits that flip, a byte each."""


class Bins(NamedTuple):
    """The pairs of each class, sorted by their hash."""

    of_qubits: np.ndarray
    starts: np.ndarray
    """By class and by hash: where its rows of `pairs` begin."""
    pairs: np.ndarray
    """A pair's place in its class, and its two qubits."""


class Couplings(NamedTuple):
    states: np.ndarray
    values: np.ndarray
    """A column for each ket."""
    reached: int
    """The determinants that had to be held, those of the table among them."""


class Outside:
    def __init__(self, hamiltonian: PairHamiltonian) -> None:
        self._hamiltonian = hamiltonian
        qubits = len(hamiltonian.pairs.classes)
        self._keys = f2.words(qubit_keys(qubits), 64)[:, 0]
        self._masks = f2.words([1 << qubit for qubit in range(qubits)], qubits)
        self._hashes = np.random.default_rng(0).integers(MAX_BINS, size=qubits)
        self._bins = functools.cache(self._sorted_pairs)

    def couplings(self, table: Table, kets: np.ndarray, floor: float, number: int, bins: int, room: int) -> Couplings:
        """Those in one of so many bins, which are a power of two. The kets are columns, and `room` is a first guess.

        A term is left out unless its weight times some ket's amplitude passes `floor`, as in heat-bath CI.
        """
        pairs, _, widths, offsets, weights = self._hamiltonian
        while True:
            sums = np.zeros((2 << room.bit_length(), _SUMS + kets.shape[1]), np.int64)
            work = table, kets, floor, pairs, widths, offsets, weights, self._bins(bins), number, self._keys, sums
            if _add_terms(*work):
                break
            room = 2 * len(sums)
        sums = sums[sums[:, _ORIGIN] != 0]
        reached = len(sums)
        sums = sums[table.find(sums[:, _KEY].copy()) < 0]

        states = table.states[sums[:, _ORIGIN] >> 32]
        for byte in range(4):
            states ^= self._masks[sums[:, _ORIGIN] >> 8 * byte & 0xFF]
        return Couplings(states, sums[:, _SUMS:].view(float), reached)

    def _sorted_pairs(self, bins: int) -> Bins:
        of_qubits, rows, starts, first = self._hashes % bins, [], [], 0
        for lower, upper in self._hamiltonian.members:
            hashes = of_qubits[lower] ^ of_qubits[upper]
            order = np.argsort(hashes, kind="stable")
            starts.append(first + np.searchsorted(hashes[order], np.arange(bins + 1)))
            rows.append(np.column_stack([order, lower[order], upper[order]]))
            first += len(order)
        return Bins(of_qubits, np.array(starts, np.uint32), np.concatenate(rows).astype(np.uint32))


@inline
def _is_filled(states: np.ndarray, place: int, qubit: int) -> bool:
    return bool(states[place, qubit >> 6] >> (qubit & 63) & 1)


@inline
def _electrons_below(states: np.ndarray, place: int, qubit: int) -> int:
    count = popcount(states[place, qubit >> 6] & ~(-1 << (qubit & 63)))
    for word in range(qubit >> 6):
        count += popcount(states[place, word])
    return count


@kernel
def _add_terms(
    table: Table,
    kets: np.ndarray,
    floor: float,
    pairs: Pairs,
    widths: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    bins: Bins,
    number: int,
    keys: np.ndarray,
    sums: np.ndarray,
) -> bool:
    """False if the hash table ran out of room."""
    states, flat, values, used = table.states, sums.ravel(), sums.view(np.float64), 0
    filled = np.empty(len(keys), np.int64)
    electrons = list_ones(states, 0, filled)
    most_terms = electrons * electrons * widths.max()
    term_keys, origins, terms = np.empty(most_terms, np.int64), np.empty(most_terms, np.int64), np.empty(most_terms)

    for place in range(len(states)):
        list_ones(states, place, filled)
        wanted, largest, count = number, 0.0, 0
        for k in range(electrons):
            wanted ^= bins.of_qubits[filled[k]]
        for amplitude in kets[place]:
            largest = max(largest, abs(amplitude))

        # List the determinant's terms first, so that their slots are in the cache when they are needed.
        for b in range(electrons):
            for a in range(b):
                p, q = filled[a], filled[b]
                own_class, own_hash = pairs.classes[p, q], wanted ^ bins.of_qubits[p] ^ bins.of_qubits[q]
                row = np.uint64(offsets[own_class] + pairs.places[p, q] * widths[own_class])
                for k in range(np.uint64(bins.starts[own_class, own_hash]), bins.starts[own_class, own_hash + 1]):
                    weight = weights[row + bins.pairs[k, 0]]
                    if abs(weight) * largest <= floor:
                        continue
                    r, s = np.int64(bins.pairs[k, 1]), np.int64(bins.pairs[k, 2])
                    if (_is_filled(states, place, r) & (r != p) & (r != q)) | (
                        _is_filled(states, place, s) & (s != p) & (s != q)
                    ):
                        continue
                    # Each of the four operators passes the electrons below it.
                    passed = a + b + 1 + _electrons_below(states, place, r) + _electrons_below(states, place, s)
                    passed += (p < r) + (q < r) + (p < s) + (q < s)
                    term_keys[count] = table.keys[place] ^ keys[p] ^ keys[q] ^ keys[r] ^ keys[s]
                    origins[count] = place << 32 | p << 24 | q << 16 | r << 8 | s
                    terms[count] = sign_of(passed & 1) * weight
                    prefetch(flat, np.int64(home_of(sums, term_keys[count])) * sums.shape[1])
                    count += 1

        if used + count > 0.75 * len(sums):
            return False
        for k in range(count):
            slot = home_of(sums, term_keys[k])
            while sums[slot, _ORIGIN] and sums[slot, _KEY] != term_keys[k]:
                slot = (slot + np.uint64(1)) & np.uint64(len(sums) - 1)
            used += sums[slot, _ORIGIN] == 0
            sums[slot, _KEY], sums[slot, _ORIGIN] = term_keys[k], origins[k]
            for ket in range(kets.shape[1]):
                values[slot, _SUMS + ket] += terms[k] * kets[place, ket]
    return True
