"""A molecule's Hamiltonian among selected determinants, by their residues.

Two determinants are coupled only if taking two electrons from each leaves the same *residue*. So the entries
(determinant, pair of its electrons) are sorted into *groups* by residue, and H·ψ is a small dense product in each:

    H = Σ_{p<q, r<s} W[rs, pq] a†_r a†_s a_q a_p,    W = ⟨rs||pq⟩ + (the one-body part) / (N − 1)

Pairs of one *class* have the same spin and symmetry, and W couples no others. A *kind* is a class with an electron
count N. Groups are independent, so each *share* of them can be built and multiplied by another thread or rank.
"""

import functools
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.simulators.kernels.intrinsics import (
    LANES,
    highest_bit,
    lowest_bit,
    popcount,
)
from liepool.simulators.kernels.jit import kernel
from liepool.simulators.kernels.threads import in_parallel, portion
from liepool.simulators.selected.grouping import Pairs, grouped
from liepool.simulators.selected.groups import Groups, Share
from liepool.simulators.selected.table import Table, list_ones, qubit_keys, slot_of
from liepool.simulators.selected.tape import FLIP, MASKS, Gates, Z

_ALPHA = 0x5555555555555555


class Residues:
    """`symmetries` are those that the Hamiltonian and all the determinants keep."""

    def __init__(self, integrals: Integrals, symmetries: list[int]) -> None:
        self.integrals, n = integrals, integrals.qubits
        labels = f2.transpose(symmetries, n)
        members: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for p in range(n):
            for q in range(p + 1, n):
                members.setdefault((p % 2 + q % 2, labels[p] ^ labels[q]), []).append((p, q))
        self._members = [np.array(pairs).T for pairs in members.values()]
        self.pairs = Pairs(*np.zeros((2, n, n), np.int16))
        for number, (p, q) in enumerate(self._members):
            self.pairs.classes[p, q], self.pairs.places[p, q] = number, np.arange(len(p))
        self._widths = np.array([-(-len(p) // (4 * LANES)) * 4 * LANES for p, _ in self._members])
        self._offsets = np.append(0, np.cumsum(self._widths**2))
        self._one_body = np.kron(integrals.one_body, np.eye(2))
        self._weights = functools.lru_cache(2)(self._weights_for)

    def diagonal(self, states: np.ndarray) -> np.ndarray:
        found, integrals = np.empty(len(states)), self.integrals
        bare = np.diag(self._one_body).copy()
        in_parallel(_diagonal, 64 * len(found), states, bare, integrals.qubit_repulsion, found)
        return found + integrals.constant

    def share(self, table: Table, number: int, shares: int) -> Share:
        electrons = electron_counts(table)
        counts = np.flatnonzero(np.bincount(electrons))
        first_kinds = np.zeros(counts[-1] + 1, np.int64)
        first_kinds[counts] = len(self._members) * np.arange(len(counts))
        widths, weights = np.tile(self._widths, len(counts)), self._weights(tuple(counts.tolist()))
        entries = int((electrons * (electrons - 1)).sum()) // 2
        slices = grouped(table.states, self.pairs, first_kinds, len(widths), entries // shares, number, shares)
        offsets = np.cumsum(widths**2) - widths**2
        return Share((Groups(*fields, widths, offsets, weights) for fields in slices), len(weights))

    def double_excitations(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each class: the two qubits of its pairs as rows, and its W without the single excitations."""
        weights = self._weights((self.integrals.alpha + self.integrals.beta,))
        found = []
        for (p, q), matrix in zip(self._members, self._matrices(weights), strict=True):
            shares_a_qubit = np.any([is_shared for *_, is_shared in _one_body_terms(p, q)], axis=0)
            found.append((np.array([p, q]), np.where(shares_a_qubit, 0.0, matrix)))
        return found

    def lone_electrons(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """The determinants of one electron, which have no residue, and its qubit in each."""
        places = np.flatnonzero(electron_counts(table) == 1)
        bits = np.unpackbits(table.states[places].view(np.uint8), axis=1, bitorder="little")
        return places, bits.argmax(axis=1) if len(places) else places

    def add_lone_product(self, table: Table, ket: np.ndarray, out: np.ndarray) -> None:
        places, qubits = self.lone_electrons(table)
        hopping = self._one_body[np.ix_(qubits, qubits)]
        out[places] += (hopping - np.diag(np.diag(hopping))) @ ket[places]

    def densities(
        self, table: Table, bra: np.ndarray, ket: np.ndarray, transitions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the sum of all shares' `transitions`: `⟨a†_r a_p⟩` for r ≠ p, and those of pairs."""
        by_count, n = transitions.reshape(-1, self._offsets[-1]), self.integrals.qubits
        counts = np.flatnonzero(np.bincount(electron_counts(table)))
        for_each_spectator = (1 / np.maximum(counts - 1, 1)) @ by_count
        entries, moves, signs = self._single_moves
        one = np.bincount(moves, signs * for_each_spectator[entries], n * n).reshape(n, n)
        places, qubits = self.lone_electrons(table)
        one[np.ix_(qubits, qubits)] += np.outer(bra[places], ket[places])
        np.fill_diagonal(one, 0.0)
        return one, by_count.sum(axis=0)

    def density_matrices(self, table: Table, ket: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spin-summed, as PySCF's `make_rdm12` gives them."""
        n, (one, of_pairs) = self.integrals.orbitals, self.densities(table, ket, ket, transitions)
        together = np.zeros((2 * n, 2 * n))
        _add_occupations(table.states, ket, together)
        one, two = one + np.diag(np.diag(together)), np.zeros((n,) * 4)
        for (p, q), matrix in zip(self._members, self._matrices(of_pairs), strict=True):
            np.fill_diagonal(matrix, together[p, q])
            for r, s, sign in ((p, q, 1), (q, p, -1)):
                for t, u, other_sign in ((p, q, 1), (q, p, -1)):
                    rows, columns = np.nonzero((r[:, None] % 2 == t % 2) & (s[:, None] % 2 == u % 2))
                    orbitals = r[rows] // 2, t[columns] // 2, s[rows] // 2, u[columns] // 2
                    np.add.at(two, orbitals, sign * other_sign * matrix[rows, columns])
        return one[::2, ::2] + one[1::2, 1::2], two

    def excitations(self, gates: Gates) -> "Excitations | None":
        """None unless every gate is a fermionic single or double excitation that keeps the spin and the symmetries."""
        qubits, signs = np.zeros((len(gates.keys), 4), np.int64), np.zeros(len(gates.keys))
        if not _recognise(gates, qubits, signs):
            return None
        (p, q, r, s), (classes, places) = qubits.T, self.pairs
        is_double = p != q
        if np.where(is_double, classes[p, q] != classes[r, s], p % 2 != r % 2).any():
            return None
        offsets, widths = self._offsets[classes[p, q]], self._widths[classes[p, q]]
        forth, back = (
            (offsets + a * widths + b) * is_double
            for a, b in ((places[r, s], places[p, q]), (places[p, q], places[r, s]))
        )
        return Excitations(p, r, is_double, forth, back, signs)

    @functools.cached_property
    def _single_moves(self) -> np.ndarray:
        """A column for each entry of W whose pairs share a qubit: its place, that of its one-body term, and a sign."""
        found = []
        for (p, q), offset, width in zip(self._members, self._offsets, self._widths, strict=False):
            for to, start, sign, is_shared in _one_body_terms(p, q):
                rows, columns = np.nonzero(is_shared)
                moves = to[rows] * self.integrals.qubits + start[columns]
                found.append([offset + rows * width + columns, moves, np.full(len(rows), sign)])
        return np.hstack(found)

    def _matrices(self, flat: np.ndarray) -> list[np.ndarray]:
        """Views of each class's matrix, without its padding."""
        shapes = zip(self._members, self._offsets, self._widths, strict=False)
        return [flat[offset:][: width**2].reshape(width, width)[: len(p), : len(p)] for (p, _), offset, width in shapes]

    def _weights_for(self, counts: tuple[int, ...]) -> np.ndarray:
        """W for each of these electron counts in turn, with zeros on the diagonal."""
        two_body, of_two = self.integrals.two_body, np.zeros(self._offsets[-1])
        entries, moves, signs = self._single_moves
        of_one = np.bincount(entries, signs * self._one_body.ravel()[moves], len(of_two))

        def integrals(r: np.ndarray, p: np.ndarray, s: np.ndarray, q: np.ndarray) -> np.ndarray:
            r, s = r[:, None], s[:, None]
            return two_body[r // 2, p // 2, s // 2, q // 2] * ((r % 2 == p % 2) & (s % 2 == q % 2))

        for (p, q), two, one in zip(self._members, self._matrices(of_two), self._matrices(of_one), strict=True):
            two[:] = integrals(p, p, q, q) - integrals(p, q, q, p)
            np.fill_diagonal(two, 0.0)
            np.fill_diagonal(one, 0.0)
        return np.concatenate([of_two + of_one / max(1, count - 1) for count in counts])


class Excitations(NamedTuple):
    """Gates that are `sign · (T − T†)`, and where the densities hold `⟨T⟩` and `⟨T†⟩`."""

    emptied: np.ndarray
    filled: np.ndarray
    """These two are for the singles."""
    is_double: np.ndarray
    forth: np.ndarray
    back: np.ndarray
    signs: np.ndarray

    def overlaps(self, one: np.ndarray, of_pairs: np.ndarray) -> np.ndarray:
        singles = one[self.filled, self.emptied] - one[self.emptied, self.filled]
        return self.signs * np.where(self.is_double, of_pairs[self.forth] - of_pairs[self.back], singles)


def electron_counts(table: Table) -> np.ndarray:
    return _ones_in_rows(table.states)


def spin_counts(table: Table) -> tuple[np.ndarray, np.ndarray]:
    alpha, beta = (_ones_in_rows(table.states >> spin & _ALPHA) for spin in range(2))
    return alpha, beta


def spin_squared_diagonal(table: Table) -> np.ndarray:
    alpha, beta = spin_counts(table)
    lone = _ones_in_rows((table.states ^ table.states >> 1) & _ALPHA)
    return (alpha - beta) ** 2 / 4 + lone / 2


def times_spin_squared(table: Table, qubits: int, ket: np.ndarray) -> np.ndarray:
    """S² = Sz² + (lone electrons)/2 + each exchange of a lone alpha and a lone beta electron, without a sign."""
    keys, out = f2.words(qubit_keys(qubits), 64)[:, 0], np.empty(len(ket))
    in_parallel(_spin_squared, 256 * len(ket), table, keys[0::2] ^ keys[1::2], ket, out)
    return out


def _one_body_terms(p: np.ndarray, q: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, int, np.ndarray]]:
    """The ways in which two pairs share a qubit: the other qubit of the row and of the column, a sign, and where."""
    ways = ((p, q, p, q, 1), (q, p, q, p, 1), (p, q, q, p, -1), (q, p, p, q, -1))
    return [(to, start, sign, kept[:, None] == same) for to, kept, start, same, sign in ways]


@kernel
def _ones_in_rows(words: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(words), np.int64)
    for row in range(len(words)):
        for word in range(words.shape[1]):
            counts[row] += popcount(words[row, word])
    return counts


@kernel
def _diagonal(
    worker: int, workers: int, states: np.ndarray, bare: np.ndarray, repulsion: np.ndarray, out: np.ndarray
) -> None:
    filled = np.empty(len(bare), np.uint64)
    for place in portion(worker, workers, len(out)):
        energy = 0.0
        for b in range(list_ones(states, place, filled)):
            own = bare[filled[b]]
            for a in range(b):
                own += repulsion[filled[b], filled[a]]
            energy += own
        out[place] = energy


@kernel
def _add_occupations(states: np.ndarray, ket: np.ndarray, together: np.ndarray) -> None:
    filled = np.empty(len(together), np.uint64)
    for place in range(len(ket)):
        for b in range(list_ones(states, place, filled)):
            for a in range(b + 1):
                together[filled[a], filled[b]] += ket[place] ** 2


@kernel
def _spin_squared(worker: int, workers: int, table: Table, turns: np.ndarray, ket: np.ndarray, out: np.ndarray) -> None:
    states, keys, slots = table
    lone, ups, downs = (
        np.empty((2, states.shape[1]), np.int64),
        np.empty(len(turns), np.int64),
        np.empty(len(turns), np.int64),
    )
    for place in portion(worker, workers, len(ket)):
        for word in range(states.shape[1]):
            bits = states[place, word]
            lone[0, word], lone[1, word] = bits & ~(bits >> 1) & _ALPHA, bits >> 1 & ~bits & _ALPHA
        alpha, beta = list_ones(lone, 0, ups), list_ones(lone, 1, downs)
        total = ((alpha - beta) ** 2 / 4 + (alpha + beta) / 2) * ket[place]
        for a in range(alpha):
            for b in range(beta):
                other = slots[slot_of(keys, slots, keys[place] ^ turns[ups[a] >> 1] ^ turns[downs[b] >> 1])]
                total += ket[other] if other >= 0 else 0.0
        out[place] = total


@kernel
def _recognise(gates: Gates, qubits: np.ndarray, signs: np.ndarray) -> bool:
    """Fill in the emptied and the filled qubits of each gate, a single's twice each. False if one is no excitation."""
    words, flipped = gates.words, np.empty(64 * gates.words.shape[2], np.int64)
    for g in range(len(signs)):
        count, matches = list_ones(words[g], FLIP, flipped), 0
        if count != 2 and count != 4:
            return False
        chain = 0  # Whether an odd number of flipped qubits came before this word.
        for word in range(words.shape[2]):
            flip, between = words[g, FLIP, word], -chain
            for k in range(count):
                between ^= -1 << (flipped[k] & 63) if flipped[k] >> 6 == word else 0
            chain ^= popcount(flip) & 1
            masks = words[g, MASKS, word] | words[g, MASKS + 1, word] | words[g, MASKS + 2, word]
            if (words[g, Z, word] ^ between | masks) & ~flip:
                return False
        for pattern in range(1, 1 << count, 2):  # The patterns in which the first flipped qubit is full.
            parities = 0
            for k in range(count):
                for row in range(Z, words.shape[1]):
                    parities ^= (pattern >> k & words[g, row, flipped[k] >> 6] >> (flipped[k] & 63) & 1) << row
            if parities >> MASKS != gates.classes[g]:
                continue
            if matches or 2 * popcount(pattern) != count:
                return False
            matches, empty = 1, ~pattern & (1 << count) - 1
            qubits[g, 0], qubits[g, 1] = flipped[0], flipped[highest_bit(pattern)]
            qubits[g, 2], qubits[g, 3] = flipped[lowest_bit(empty)], flipped[highest_bit(empty)]
            signs[g] = 1.0 - 2.0 * (parities >> Z & 1 ^ gates.signs[g])
        if not matches:
            return False
    return True
