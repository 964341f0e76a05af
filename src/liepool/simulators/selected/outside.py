"""The couplings `⟨a|H|ψ⟩` of a molecule's state to the determinants a outside its table.

A double excitation takes a pair (p, q) of electrons from a determinant of ψ, and puts a pair (r, s) of the same class
back, with the weight W[rs, pq] of `residues.py`. A single one has `h_rp + Σ_q ⟨rq||pq⟩`, over the other electrons q.
The terms that lead to the same a are added up in a hash table.

There are thousands of such a for each determinant of ψ, too many to hold. So they are dealt into *bins* by a random
linear hash, the XOR of their qubits' numbers. A bin is then like one more symmetry: for a given determinant and (p, q),
only the pairs (r, s) with one value of the hash lead into it, and no other has to be looked at.
"""

import functools
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.simulators.kernels.intrinsics import prefetch
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import in_parallel
from liepool.simulators.selected.grouping import Pairs
from liepool.simulators.selected.recording import LONE, Team
from liepool.simulators.selected.residues import Residues
from liepool.simulators.selected.table import Table, home_of, keys_of, list_ones, qubit_keys, slot_of

MAX_QUBITS = 256
"""A qubit is held in a byte."""
HASHES = 2**14
"""The values of the hash. Of n bins, bin k has those that leave k when divided by n."""
_FIRST_GUESS = 2
"""Of the partners, for each determinant."""
_SPARE_ROOM = 2**14
"""Of a bin, since a few determinants have thousands of partners each."""
_KEY, _ORIGIN, _SUMS = 0, 1, 2
"""The columns of the hash table. An origin is a determinant's place and the four qubits that flip, a byte each."""


class Doubles(NamedTuple):
    """A row for each pair (p, q), with the pairs (r, s) of its class: by their hash, and then by falling weight."""

    pairs: Pairs
    rows: np.ndarray
    """By class: where its first row begins, and the length of its rows."""
    starts: np.ndarray
    """By class and by hash: where those entries begin within a row."""
    weights: np.ndarray
    qubits: np.ndarray
    """r and s."""


class Singles(NamedTuple):
    """The qubits r that the electron on p may go to, by their hash."""

    starts: np.ndarray
    """By p and by hash."""
    qubits: np.ndarray
    fields: np.ndarray
    """By p, r and q: ⟨rq||pq⟩, and h_rp where q is p."""


class Couplings(NamedTuple):
    states: np.ndarray
    values: np.ndarray
    """A column for each ket."""
    reached: int
    """The determinants that had to be held, those of the table among them."""


class Outside:
    def __init__(self, integrals: Integrals, residues: Residues) -> None:
        self.qubits = integrals.qubits
        self._keys = f2.words(qubit_keys(integrals.qubits), 64)[:, 0]
        self._hashes = np.random.default_rng(0).integers(HASHES, size=integrals.qubits).astype(np.uint16)
        self._pairs, self._classes = residues.pairs, residues.double_excitations()
        self._by_weight = [np.argsort(-abs(weights), axis=1).astype(np.uint16) for _, weights in self._classes]
        self._in_bins = functools.lru_cache(2)(self._sorted_by_hash)

        orbital, spin = np.divmod(np.arange(integrals.qubits), 2)
        irreps = integrals.ci_irreps[orbital]
        self._is_single = (spin[:, None] == spin) & (irreps[:, None] == irreps) & (orbital[:, None] != orbital)
        coulomb, exchange = (np.einsum(kind, integrals.two_body) for kind in ("rpqq->prq", "rqqp->prq"))
        on_qubits = np.ix_(orbital, orbital, orbital)
        self._fields = coulomb[on_qubits] - exchange[on_qubits] * (spin[:, None, None] == spin)
        for p in range(integrals.qubits):
            self._fields[p, :, p] = integrals.one_body[orbital, orbital[p]]

    def couplings(self, table: Table, kets: np.ndarray, floor: float, number: int, bins: int, room: int) -> Couplings:
        """Those in one of so many bins, which are a power of two. The kets are columns, and `room` is a first guess.

        A term is left out unless its weight times some ket's amplitude passes `floor`, as in heat-bath CI.
        """
        while (found := self._within(table, kets, floor, number, bins, room)) is None:
            room = 4 * room + 1
        return found

    def partners(self, table: Table, ket: np.ndarray, floor: float, room: int, team: Team) -> np.ndarray | None:
        """The determinants that a term above the floor leads to, by their keys. None if they are more than `room`."""
        ranks = team.ranks
        found: list[np.ndarray] = []
        full_bins: list[int] = []
        bins = min(1 << (team.threads * ranks.size - 1).bit_length(), HASHES)
        numbers = range(ranks.rank, bins, ranks.size)
        most = 4 * (room + len(ket)) // bins + _SPARE_ROOM
        self._in_bins(bins)  # Now, or each thread would sort the integrals for itself.

        def search(worker: int, workers: int) -> None:
            for number in numbers[worker::workers]:
                guess = min(most, _FIRST_GUESS * len(ket) // bins + _SPARE_ROOM)
                while (own := self._within(table, ket[:, None], floor, number, bins, guess)) is None and guess < most:
                    guess = min(most, 4 * guess)
                if own is None:
                    full_bins.append(number)
                else:
                    found.append(own.states)

        in_parallel(search, 2**8 * len(ket))
        own_states = np.vstack([table.states[:0], *found])
        count, full = ranks.total(np.array([len(own_states), len(full_bins)], float))
        # A bin that overflows has at least half of `most`, of which some may be in the table.
        if max(count, count + full * most / 2 - len(ket)) > room:
            return None
        if full:  # The bins were very uneven, and a single one settles it.
            return self.partners(table, ket, floor, room, LONE)
        states = ranks.gathered(own_states)
        return states[np.argsort(keys_of(states, self.qubits))]

    def hashes_of(self, states: np.ndarray) -> np.ndarray:
        return f2.mapped(states, self._hashes.tolist(), 64)[:, 0]

    def _within(
        self, table: Table, kets: np.ndarray, floor: float, number: int, bins: int, room: int
    ) -> Couplings | None:
        """None if the terms reach many more determinants than `room`."""
        sums = np.zeros((1 << (room + room // 2).bit_length(), _SUMS + kets.shape[1]), np.int64)
        reached = _add_terms(table, kets, floor, *self._in_bins(bins), number, self._keys, sums)
        if reached < 0:
            return None
        states, values = np.empty((reached, table.states.shape[1]), np.int64), np.empty((reached, kets.shape[1]))
        count = _list_outside(table, sums, states, values)
        return Couplings(states[:count], values[:count], reached)

    def _sorted_by_hash(self, bins: int) -> tuple[np.ndarray, Singles, Doubles]:
        hashes, every_hash = self._hashes % bins, np.arange(bins + 1)
        rows, starts, weights, qubits = [], [], [], []
        first = 0
        for (members, matrix), by_weight in zip(self._classes, self._by_weight, strict=True):
            of_pairs = hashes[members[0]] ^ hashes[members[1]]
            order = np.take_along_axis(by_weight, np.argsort(of_pairs[by_weight], axis=1, kind="stable"), axis=1)
            rows.append((first, len(matrix)))
            starts.append(np.searchsorted(np.sort(of_pairs), every_hash))
            weights.append(np.take_along_axis(matrix, order, axis=1).ravel())
            qubits.append(members.T.astype(np.uint8)[order.ravel()])
            first += matrix.size
        doubles = Doubles(self._pairs, np.array(rows), np.array(starts), np.hstack(weights), np.vstack(qubits))

        of_targets = np.where(self._is_single, hashes, bins)  # The others come last.
        single_starts = np.array([np.searchsorted(np.sort(row), every_hash) for row in of_targets])
        return hashes.astype(np.int64), Singles(single_starts, np.argsort(of_targets), self._fields), doubles


@inline
def _is_filled(below: np.ndarray, qubit: int) -> bool:
    return below[np.uint64(qubit + 1)] != below[np.uint64(qubit)]


@kernel
def _add_terms(
    table: Table,
    kets: np.ndarray,
    floor: float,
    hashes: np.ndarray,
    singles: Singles,
    doubles: Doubles,
    number: int,
    keys: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Returns the slots that are used, or −1 if they ran out. Unsigned indices spare Numba a check."""
    (states, own_keys, _), (single_starts, targets, fields) = table, singles
    (classes, places), rows, starts, weights, qubits = doubles
    flat, values, used = sums.ravel(), sums.view(np.float64), 0
    filled, below = np.empty(len(keys), np.int64), np.zeros(len(keys) + 1, np.int64)
    electrons = list_ones(states, 0, filled)
    room = electrons * (electrons * rows[:, 1].max() + len(keys))
    term_keys, origins, terms = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)

    for place in range(len(states)):
        largest = 0.0
        for ket in range(kets.shape[1]):
            largest = max(largest, abs(kets[place, ket]))
        if not largest:
            continue
        least_weight = floor / largest

        list_ones(states, place, filled)
        for qubit in range(len(keys)):
            below[qubit + 1] = below[qubit] + (states[place, qubit >> 6] >> (qubit & 63) & 1)
        wanted, count = number, np.uint64(0)
        for k in range(electrons):
            wanted ^= hashes[filled[k]]

        # List the determinant's terms first. Each operator passes the electrons below it, which gives the sign.
        for b in range(electrons):
            q = filled[b]
            for k in range(single_starts[q, wanted ^ hashes[q]], single_starts[q, (wanted ^ hashes[q]) + 1]):
                s, weight = targets[q, k], 0.0
                for a in range(electrons):
                    weight += fields[np.uint64(q), np.uint64(s), np.uint64(filled[a])]
                term_keys[count] = own_keys[place] ^ keys[q] ^ keys[s]
                origins[count] = place << 32 | q << 8 | s  # Qubit 0 flips twice, which does nothing.
                terms[count] = (1 - 2 * (b + below[s] + (q < s) & 1)) * weight
                count += np.uint64((abs(weight) > least_weight) & ~_is_filled(below, s))
            for a in range(b):
                p = filled[a]
                own_class, own_hash = np.uint64(classes[p, q]), wanted ^ hashes[p] ^ hashes[q]
                row = rows[own_class, 0] + places[p, q] * rows[own_class, 1]
                first, stop = row + starts[own_class, own_hash], row + starts[own_class, own_hash + 1]
                for entry in range(np.uint64(first), np.uint64(stop)):
                    if abs(weights[entry]) <= least_weight:
                        break
                    r, s = np.int64(qubits[entry, 0]), np.int64(qubits[entry, 1])
                    passed = a + b + 1 + below[r] + below[s] + (p < r) + (q < r) + (p < s) + (q < s)
                    term_keys[count] = own_keys[place] ^ keys[p] ^ keys[q] ^ keys[r] ^ keys[s]
                    origins[count] = place << 32 | p << 24 | q << 16 | r << 8 | s
                    terms[count] = (1 - 2 * (passed & 1)) * weights[entry]
                    # It is kept only if the count goes up: a branch would be mispredicted.
                    count += np.uint64(~(_is_filled(below, r) | _is_filled(below, s)))

        if used + np.int64(count) > 0.75 * len(sums):
            return -1
        for n in range(count):
            prefetch(flat, np.int64(home_of(sums, term_keys[n])) * sums.shape[1])
        for n in range(count):
            slot = home_of(sums, term_keys[n])
            while (sums[slot, _ORIGIN] != 0) & (sums[slot, _KEY] != term_keys[n]):
                slot = (slot + np.uint64(1)) & np.uint64(len(sums) - 1)
            used += sums[slot, _ORIGIN] == 0
            sums[slot, _KEY], sums[slot, _ORIGIN] = term_keys[n], origins[n]
            for ket in range(kets.shape[1]):
                values[slot, _SUMS + ket] += terms[n] * kets[place, ket]
    return used


@kernel
def _list_outside(table: Table, sums: np.ndarray, outside: np.ndarray, couplings: np.ndarray) -> int:
    """The determinants of the hash table that are not in `table`, and their sums. Returns their number."""
    (states, keys, slots), values, count = table, sums.view(np.float64), 0
    for slot in range(len(sums)):
        origin = sums[slot, _ORIGIN]
        if origin == 0 or slots[slot_of(keys, slots, sums[slot, _KEY])] >= 0:
            continue
        for word in range(states.shape[1]):
            outside[count, word] = states[origin >> 32, word]
        for byte in range(4):
            qubit = origin >> 8 * byte & 0xFF
            outside[count, qubit >> 6] ^= 1 << (qubit & 63)
        for ket in range(couplings.shape[1]):
            couplings[count, ket] = values[slot, _SUMS + ket]
        count += 1
    return count
