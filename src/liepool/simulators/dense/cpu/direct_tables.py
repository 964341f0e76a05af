"""The tables of direct CI: the state as blocks of alpha strings by beta strings.

A *string* is the set of orbitals that one spin fills. A *class* is the strings with one electron count and one
irrep, and a *block* is a matrix of two classes. Pairs of orbitals `p ≥ q` are sorted into *kinds* by irrep. The
columns of a wide block are cut into *panels*, so that ranks can gather one at a time.

In a block all alpha electrons come before the beta ones. A *task* is a few rows of one block, and adds to them in a
fixed order, so neither threads nor ranks change a sum.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.simulators.dense.cpu.csr import build_blocks, count_entries
from liepool.simulators.dense.estimate import panel_width
from liepool.simulators.dense.sector import Space
from liepool.simulators.dense.terms import one_spin_terms
from liepool.simulators.kernels.intrinsics import LANES, fma, load, popcount, prefetch, sign_of, splat, total
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import first_ticket, next_ticket

TILE = 4
"""Vectors. A task has as many rows as these have lanes, and a row is padded to a multiple of that."""
_AHEAD = 24  # Columns between a prefetch and its use.
_STRINGS_AT_ONCE = 2048
_FIELDS = "offset", "stride", "alpha", "rows", "beta", "columns", "beta_class", "flags", "first_row"
BLOCK = np.dtype([(name, np.int64) for name in _FIELDS])
"""This rank's rows of a block. `alpha` and `beta` are where its rows and its columns start among the strings.

`flags` is where the block starts in a list of all ranks' rows, and `first_row` is the first of ours within the block.
"""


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


def tile_size(dtype: type) -> int:
    """The numbers of this type in `TILE` vectors."""
    return TILE * LANES * 8 // np.dtype(dtype).itemsize


class DirectTables:
    def __init__(self, integrals: Integrals, space: Space) -> None:
        self._integrals, n = integrals, integrals.orbitals
        self._irreps, everything = integrals.irreps.astype(np.int64), np.arange(1 << n)
        keys = np.bitwise_count(everything).astype(np.int64) << n | f2.xor_table(self._irreps)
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
        self.strings = Strings(
            bits, ranks, alpha_codes[bits], beta_codes[bits], f2.xor_table((1 << np.arange(n)) - 1)[bits]
        )

        self.kinds = np.unique(self._irreps[:, None] ^ self._irreps)
        widest = int(np.diff(self.class_starts).max())
        width = panel_width(widest)
        self.panel_width = width + -width % tile_size(np.float32)  # Whole tiles in either precision.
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
        signs = f2.signs(results & chains[pair])
        return string, pair, self.strings.ranks[results].astype(np.uint32), signs


class Panel(NamedTuple):
    """All ranks' rows of each block, but only the columns `first:first + width`."""

    number: int
    among: int
    first: int
    width: int
    amplitudes: np.ndarray
    offsets: np.ndarray
    strides: np.ndarray
    live: np.ndarray
    """For each row of each block, whether it holds anything."""


@inline
def rows_of(task: np.ndarray) -> range:
    return range(task[1], task[2])


@kernel
def arrange(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    first_index: int,
    ket: np.ndarray,
    own: np.ndarray,
    product: np.ndarray,
    least: float,
    weights: np.ndarray,
) -> None:
    """Copy ψ into the blocks, with the sign of putting alpha electrons first, and clear the product.

    Amplitudes below `least` become zero, and each row gets its squared norm.
    """
    task = first_ticket(tickets)
    while task < len(tasks):
        block = blocks[tasks[task, 0]]
        codes, bits = strings.beta_codes[block["beta"] :], strings.bits[block["beta"] :]
        for row in rows_of(tasks[task]):
            code, crossings = strings.alpha_codes[block["alpha"] + row], strings.crossings[block["alpha"] + row]
            start = block["offset"] + row * block["stride"]
            line, weight, last = own[start : start + block["stride"]], 0.0, block["columns"] - 1
            for column in range(np.uint64(block["columns"])):
                prefetch(ket, (code ^ codes[np.uint64(min(np.int64(column) + _AHEAD, last))]) - first_index)
                amplitude = ket[np.uint64((code ^ codes[column]) - first_index)]
                line[column] = sign_of(crossings & bits[column]) * (amplitude if abs(amplitude) > least else 0.0)
                weight += amplitude * amplitude
            line[block["columns"] :] = 0.0
            product[start : start + block["stride"]] = 0.0
            weights[block["flags"] + block["first_row"] + row] = weight
        task = next_ticket(tickets)


@kernel
def write(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    first_index: int,
    product: np.ndarray,
    out: np.ndarray,
    adding: bool,
) -> None:
    """The way back from the blocks to a vector."""
    task = first_ticket(tickets)
    while task < len(tasks):
        block = blocks[tasks[task, 0]]
        codes, bits = strings.beta_codes[block["beta"] :], strings.bits[block["beta"] :]
        for row in rows_of(tasks[task]):
            code, crossings = strings.alpha_codes[block["alpha"] + row], strings.crossings[block["alpha"] + row]
            line = product[block["offset"] + row * block["stride"] :]
            for column in range(np.uint64(block["columns"])):
                at = np.uint64((code ^ codes[column]) - first_index)
                value = sign_of(crossings & bits[column]) * line[column]
                out[at] = out[at] + value if adding else value
        task = next_ticket(tickets)


@kernel
def sum_rows(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    own: np.ndarray,
    product: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For each row, its weight times its electrons, and its dot with the product."""
    for task in range(worker, len(tasks), workers):
        block = blocks[tasks[task, 0]]
        electrons = popcount(strings.bits[block["alpha"]]) + popcount(strings.bits[block["beta"]])
        for row in rows_of(tasks[task]):
            weight = dot = splat(own, 0.0)
            start = block["offset"] + row * block["stride"]
            for at in range(start, start + block["stride"], LANES):
                weight, dot = fma(load(own, at), load(own, at), weight), fma(load(own, at), load(product, at), dot)
            number = block["flags"] + block["first_row"] + row
            sums[number, 0], sums[number, 1] = electrons * total(weight), total(dot)
