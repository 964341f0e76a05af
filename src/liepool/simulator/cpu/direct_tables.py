"""The tables of direct CI: the sector as blocks of alpha strings by beta strings.

A *string* is the set of orbitals that one spin fills. A *class* is the strings with one electron count and one
irrep, and a *block* is a matrix of two classes. Pairs of orbitals `p ≥ q` are sorted into *kinds* by irrep.
"""

from typing import NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.cpu.csr import build_blocks, count_entries
from liepool.simulator.sector import Sector, xor_table
from liepool.simulator.terms import one_spin_terms

TILE = 16
"""Rows of a block are handled this many at a time, and padded to a multiple of it."""
PAIR_TILE = 4


class Strings(NamedTuple):
    """Sorted by class."""

    bits: np.ndarray
    ranks: np.ndarray
    """The place of each string within its class, by the string's bits."""
    alpha_codes: np.ndarray
    beta_codes: np.ndarray
    """A determinant's index is the XOR of its two codes."""
    crossings: np.ndarray
    """The beta orbitals that an odd number of this alpha string's electrons pass, when put first."""
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    """With `starts` and `columns`: the one-spin Hamiltonian, whose columns are ranks."""


class Pairs(NamedTuple):
    """Sorted by kind, each kind padded to a multiple of `PAIR_TILE`."""

    kind_starts: np.ndarray
    orbitals: np.ndarray
    """The mask of the pair's one or two orbitals; zero for padding."""
    chains: np.ndarray
    integrals: np.ndarray
    link_starts: np.ndarray
    links: np.ndarray
    """`E_pq + E_qp` on the strings of a class: (target rank, source rank), by class, pair and sign."""


BLOCK = np.dtype([(name, np.int64) for name in ("offset", "stride", "alpha", "rows", "beta", "columns", "beta_class")])
"""`alpha` and `beta` are where the two classes start among the strings."""


class DirectTables(NamedTuple):
    strings: Strings
    pairs: Pairs
    blocks: np.ndarray
    sources: np.ndarray
    """For each block and kind of pair, the block that the kind's alpha-beta terms read, or −1."""


def direct_tables(integrals: Integrals, sector: Sector) -> DirectTables:
    n = integrals.orbitals
    irreps = integrals.irreps.astype(np.int64)
    everything = np.arange(1 << n)
    keys = np.bitwise_count(everything).astype(np.int64) << n | xor_table(irreps)
    bits = np.argsort(keys, kind="stable")
    class_keys, class_starts, class_sizes = np.unique(keys[bits], return_index=True, return_counts=True)
    ranks = np.empty(1 << n, np.int64)
    ranks[bits] = everything - np.repeat(class_starts, class_sizes)

    p, q = np.tril_indices(n)
    kinds = np.unique(irreps[p] ^ irreps[q])
    pairs = _pairs(
        integrals, [(p[of], q[of]) for of in (irreps[p] ^ irreps[q]) == kinds[:, None]], bits, class_starts, ranks
    )

    # The sector keeps some of the Hamiltonian's symmetries, so it holds a block whole or not at all.
    syndromes = sector.qubit_syndromes
    wanted = np.bitwise_xor.reduce(syndromes[integrals.occupations > 0])
    of_alpha, of_beta = (xor_table(syndromes[spin::2])[bits[class_starts]] for spin in range(2))
    alpha, beta = np.nonzero(of_alpha[:, None] ^ of_beta == wanted)
    blocks = np.zeros(len(alpha), BLOCK)
    blocks["alpha"], blocks["rows"] = class_starts[alpha], class_sizes[alpha]
    blocks["beta"], blocks["columns"], blocks["beta_class"] = class_starts[beta], class_sizes[beta], beta
    blocks["stride"] = -(-blocks["columns"] // TILE) * TILE
    blocks["offset"][1:] = np.cumsum(blocks["rows"] * blocks["stride"])[:-1]
    numbered = {key: k for k, key in enumerate(zip(class_keys[alpha].tolist(), class_keys[beta].tolist(), strict=True))}
    sources = np.array([[numbered.get((a ^ kind, b ^ kind), -1) for kind in kinds.tolist()] for a, b in numbered])
    return DirectTables(_strings(integrals, sector, bits, ranks), pairs, blocks, sources)


def _strings(integrals: Integrals, sector: Sector, bits: np.ndarray, ranks: np.ndarray) -> Strings:
    terms = one_spin_terms(integrals)
    counts = count_entries(terms, bits)
    blocks = list(build_blocks(terms, bits, counts, 0))
    # A column comes as the row's number XOR the orbitals that moved.
    rows = np.repeat(np.arange(len(bits), dtype=np.int32), counts)
    targets = np.concatenate([block.columns for block in blocks]) ^ rows ^ bits.astype(np.int32)[rows]
    alpha_codes, beta_codes, crossings = sector.string_tables()
    return Strings(
        bits,
        ranks,
        alpha_codes[bits],
        beta_codes[bits],
        crossings[bits],
        np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]),
        ranks.astype(np.uint32)[targets],
        np.concatenate([block.values for block in blocks]),
    )


def _pairs(
    integrals: Integrals,
    kinds: list[tuple[np.ndarray, np.ndarray]],
    bits: np.ndarray,
    class_starts: np.ndarray,
    ranks: np.ndarray,
) -> Pairs:
    padded = [np.pad(np.array([p, q, np.ones_like(p)]), [(0, 0), (0, -len(p) % PAIR_TILE)]) for p, q in kinds]
    p, q, real = np.concatenate(padded, axis=1)
    orbitals = real * (1 << p | 1 << q)
    chains = (1 << p) - 1 & ~((2 << q) - 1)

    string, pair = np.nonzero(np.bitwise_count(bits[:, None] & orbitals) == 1)
    target = bits[string]
    source = target ^ orbitals[pair] * (p != q)[pair]
    classes = np.searchsorted(class_starts, string, "right") - 1
    lists = (classes * len(p) + pair) * 2 + (np.bitwise_count(target & chains[pair]) & 1)
    order = np.argsort(lists, kind="stable")
    return Pairs(
        np.cumsum([0] + [kind.shape[1] for kind in padded]),
        orbitals,
        chains,
        np.ascontiguousarray(integrals.two_body[p, q][:, p, q] * np.outer(real, real)),
        np.searchsorted(lists[order], np.arange(2 * len(class_starts) * len(p) + 1)),
        np.column_stack([ranks[target], ranks[source]])[order].astype(np.uint32),
    )
