"""The tables of direct CI: the state as blocks of alpha strings by beta strings.

A *string* is the set of orbitals that one spin fills. A *class* is the strings with one electron count and one
irrep, and a *block* is a matrix of two classes. Pairs of orbitals `p ≥ q` are sorted into *kinds* by irrep. The
columns of a wide block are cut into *panels*, so that ranks can gather one at a time.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.count_space import Space
from liepool.simulator.cpu.csr import build_blocks, count_entries
from liepool.simulator.cpu.intrinsics import LANES
from liepool.simulator.estimate import panel_width
from liepool.simulator.sector import crossing_table, xor_table
from liepool.simulator.terms import one_spin_terms

TILE = 4 * LANES
"""Rows of a block are handled this many at a time, and padded to a multiple of it."""
_STRINGS_AT_ONCE = 2048


class Strings(NamedTuple):
    """Sorted by class, and within it so that the rows of a rank are neighbours."""

    bits: np.ndarray
    ranks: np.ndarray
    """The place of each string within its class, by the string's bits."""
    alpha_codes: np.ndarray
    beta_codes: np.ndarray
    """A determinant's index is the XOR of its two codes."""
    crossings: np.ndarray
    """The beta orbitals that an odd number of this alpha string's electrons pass, when put first."""


class OneSpin(NamedTuple):
    """The Hamiltonian of one spin as CSR, with a row for each string. Its columns are ranks."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Pairs(NamedTuple):
    """Sorted by kind."""

    kind_starts: np.ndarray
    orbitals: np.ndarray
    """The mask of the pair's one or two orbitals."""
    chains: np.ndarray
    integrals: np.ndarray


class Links(NamedTuple):
    """Where `E_pq + E_qp` takes each string."""

    starts: np.ndarray
    """By kind and by string."""
    pairs: np.ndarray
    """Counted within the kind."""
    ranks: np.ndarray
    signs: np.ndarray


class Exchanges(NamedTuple):
    """`E_pq` for p ≠ q, as the ranks of a target and of its source."""

    starts: np.ndarray
    """By the target's class, the source's panel, and `2·pair + (the target has the higher orbital)`."""
    targets: np.ndarray
    sources: np.ndarray
    """Counted within the panel."""
    signs: np.ndarray


class DirectTables:
    def __init__(self, integrals: Integrals, space: Space) -> None:
        self._integrals, n = integrals, integrals.orbitals
        self._irreps, everything = integrals.irreps.astype(np.int64), np.arange(1 << n)
        keys = np.bitwise_count(everything).astype(np.int64) << n | xor_table(self._irreps)
        # The space keeps some of the Hamiltonian's symmetries, so it holds a block whole or not at all.
        class_keys, examples = np.unique(keys, return_index=True)
        alpha, beta = np.nonzero(space.holds(examples[:, None], examples))
        self.class_keys = class_keys[np.union1d(alpha, beta)]
        self.blocks = np.searchsorted(self.class_keys, class_keys[np.column_stack([alpha, beta])])
        """The alpha and the beta class of each."""

        alpha_codes, beta_codes = space.string_codes
        bits = everything[np.isin(keys, self.class_keys)]
        bits = bits[np.lexsort((alpha_codes[bits], keys[bits]))]
        self.class_starts = np.append(np.searchsorted(keys[bits], self.class_keys), len(bits))
        ranks = np.zeros(1 << n, np.int64)
        ranks[bits] = np.arange(len(bits)) - np.repeat(self.class_starts[:-1], np.diff(self.class_starts))
        self.strings = Strings(bits, ranks, alpha_codes[bits], beta_codes[bits], crossing_table(n)[bits])

        self.kinds = np.unique(self._irreps[:, None] ^ self._irreps)
        widest = int(np.diff(self.class_starts).max())
        self.panel_width = panel_width(widest)
        self.panels = -(-widest // self.panel_width)

    @cached_property
    def one_spin(self) -> OneSpin:
        terms, bits = one_spin_terms(self._integrals), self.strings.bits
        counts = count_entries(terms, bits)
        starts = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        table = OneSpin(starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1]))
        for first in range(0, len(bits), _STRINGS_AT_ONCE):
            some = slice(first, first + _STRINGS_AT_ONCE)
            for block in build_blocks(terms, bits[some], counts[some], first):
                rows = block.first_row + np.repeat(np.arange(len(block.starts) - 1), np.diff(block.starts))
                own = slice(starts[block.first_row], starts[block.first_row] + len(rows))
                # A column comes as the row's number XOR the orbitals that moved.
                table.columns[own], table.values[own] = (
                    self.strings.ranks[block.columns ^ rows ^ bits[rows]],
                    block.values,
                )
        return table

    @cached_property
    def pairs(self) -> Pairs:
        p, q = np.tril_indices(self._integrals.orbitals)
        kinds = self._irreps[p] ^ self._irreps[q]
        order = np.argsort(kinds, kind="stable")
        p, q, starts = p[order], q[order], np.append(np.searchsorted(kinds[order], self.kinds), len(order))
        integrals = np.ascontiguousarray(self._integrals.two_body[p, q][:, p, q])
        return Pairs(starts, 1 << p | 1 << q, (1 << p) - 1 & ~((2 << q) - 1), integrals)

    @cached_property
    def links(self) -> Links:
        counts, columns = [], []
        for first, stop in itertools.pairwise(self.pairs.kind_starts):
            for start in range(0, len(self.strings.bits), _STRINGS_AT_ONCE):
                some = self.strings.bits[start : start + _STRINGS_AT_ONCE]
                string, pair, ranks, signs = self._moved(some, slice(first, stop))
                counts.append(np.bincount(string, minlength=len(some)))
                columns.append((pair.astype(np.uint8), ranks, signs))
        starts = np.cumsum(np.concatenate([[0], *counts]))
        return Links(starts, *map(np.concatenate, zip(*columns, strict=True)))

    @cached_property
    def exchanges(self) -> Exchanges:
        orbitals, counts, columns = self.pairs.orbitals, [], []
        for first, stop in itertools.pairwise(self.class_starts):
            rank, pair, sources, signs = self._moved(self.strings.bits[first:stop], slice(None))
            filled = self.strings.bits[first + rank] & orbitals[pair]
            lists = 2 * (sources // self.panel_width * len(orbitals) + pair) + (filled > orbitals[pair] ^ filled)
            order = np.argsort(lists, kind="stable")
            counts.append(np.bincount(lists, minlength=2 * self.panels * len(orbitals)))
            columns.append((rank.astype(np.uint32)[order], sources[order] % self.panel_width, signs[order]))
        starts = np.cumsum(np.concatenate([[0], *counts]))
        return Exchanges(starts, *map(np.concatenate, zip(*columns, strict=True)))

    def _moved(self, strings: np.ndarray, pairs: slice) -> tuple[np.ndarray, ...]:
        """For each string and pair with one electron: their numbers, the rank of the result, and its sign."""
        orbitals, chains = self.pairs.orbitals[pairs], self.pairs.chains[pairs]
        string, pair = np.nonzero(np.bitwise_count(strings[:, None] & orbitals) == 1)
        results = strings[string] ^ (orbitals * (np.bitwise_count(orbitals) == 2))[pair]
        signs = 1.0 - 2.0 * (np.bitwise_count(results & chains[pair]) & 1)
        return string, pair, self.strings.ranks[results].astype(np.uint32), signs
