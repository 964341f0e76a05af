"""The basis states that are stored, and how they are numbered: a whole sector, or one pair of electron counts."""

import itertools
import random
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import determinants, givens_rotations
from liepool.algebra.tapering import Tapering
from liepool.problems.base import Problem
from liepool.simulators.dense.sweep import ACTION, IDLE

LINE_BITS = 3
"""A cache line holds the 8 amplitudes that differ in the lowest index bits."""


class Sector(Tapering):
    """Amplitude `i` belongs to the determinant `reference ⊕ (the flips that the bits of i select)`."""

    def __init__(self, qubits: int, flips: Sequence[int], reference: int) -> None:
        super().__init__(qubits, flips)
        self.reference = reference

    @classmethod
    def shared_by(cls, problem: Problem, flips: Collection[int]) -> "Sector":
        """The sector of the symmetries that the Hamiltonian and all these flips keep."""
        used = set(flips)
        allowed = f2.null_space(problem.symmetries, problem.qubits)
        flips = f2.null_space(f2.null_space([*allowed, *used], problem.qubits), problem.qubits)
        return cls(problem.qubits, _with_idle_lanes(_beta_first(flips), used), problem.reference)

    @property
    def size(self) -> int:
        return 1 << self.sector_qubits

    @property
    def grain(self) -> int:
        """Sums are taken over so many amplitudes at a time, which no rank's share cuts through."""
        return min(self.size, 2**8)

    @cached_property
    def qubit_codes(self) -> np.ndarray:
        """A flip that keeps the symmetries changes the index by the XOR of its qubits' codes."""
        span = f2.Span(self.flips)
        for qubit in (*range(1, self.qubits, 2), *range(0, self.qubits, 2)):  # So no beta qubit has a high bit.
            span.add(1 << qubit)
        return np.array([(span.solve(1 << q) or 0) % self.size for q in range(self.qubits)], np.int64)

    @property
    def qubit_syndromes(self) -> np.ndarray:
        """Which of the sector's symmetries each qubit takes part in, one bit each."""
        return np.array(f2.transpose(self.symmetries, self.qubits), np.int64)

    @cached_property
    def string_codes(self) -> tuple[np.ndarray, np.ndarray]:
        """For alpha and for beta, by the bits of the orbitals that the spin fills. An index is the XOR of the two."""
        codes, (alpha, beta) = self.qubit_codes, spin_strings(self.reference)
        everything = np.arange(1 << self.qubits // 2)
        return f2.xor_table(codes[0::2])[everything ^ alpha], f2.xor_table(codes[1::2])[everything ^ beta]

    def holds(self, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """Whether the determinants with these strings of orbitals are in the sector."""
        syndromes, own = self.qubit_syndromes, spin_strings(self.reference)
        return f2.xor_table(syndromes[0::2])[alpha ^ own[0]] == f2.xor_table(syndromes[1::2])[beta ^ own[1]]

    def indices_of(self, states: np.ndarray) -> np.ndarray:
        """Of basis states as rows of `f2.words`; −1 for those outside."""
        flips = states ^ f2.words([self.reference], self.qubits)
        syndromes = f2.mapped(flips, f2.transpose(self.symmetries, self.qubits), len(self.symmetries))
        return np.where(syndromes.any(axis=1), -1, f2.mapped(flips, self.qubit_codes.tolist(), 64)[:, 0])

    def states_at(self, indices: np.ndarray) -> np.ndarray:
        return f2.mapped(indices[:, None], self.flips, self.qubits) ^ f2.words([self.reference], self.qubits)

    def cuts(self, ranks: int, least_bits: int) -> list[int]:
        """Where each rank's amplitudes start. A rank holds whole alpha strings, in parts of at least so many bits."""
        by_alpha = self.sector_qubits - int(self.qubit_codes[1::2].max(initial=0)).bit_length()
        bits = max(0, min(part_bits(ranks), by_alpha, self.sector_qubits - least_bits))
        return [-(-(rank << bits) // ranks) << self.sector_qubits - bits for rank in range(ranks + 1)]

    def orbital_pairs(self) -> list[tuple[int, int]]:
        """Those that can be turned into each other without leaving the sector."""
        pairs = itertools.combinations(range(self.qubits // 2), 2)
        return [(p, q) for p, q in pairs if all(self.keeps(g.string.x) for g in givens_rotations(self.qubits, p, q))]

    def determinants(self) -> np.ndarray:
        """The determinant of every index."""
        return f2.xor_table(np.array(self.flips, np.int64)) ^ self.reference

    def action(self, block: Block) -> bytes:
        """A row of `sweep.ACTION`, whose angles count from the block's first."""
        string, row = block.string, np.zeros((), ACTION)
        row["flip"], row["z"] = self.taper_x(string.x), self.taper_z(string.z)
        # iP|d⟩ = i^(Y count + 1) (−1)^(z·d) |d ⊕ x⟩, and z·x is odd.
        row["sign"] = (string.y_count + 1) // 2 + 1 + f2.parity(string.z & self.reference) & 1
        row["masks"][: len(block.masks)] = [self.taper_z(mask) for mask in block.masks]
        row["angles"] = IDLE
        row["angles"][[c ^ block.class_of(self.reference) for c in block.classes]] = range(len(block.classes))
        return row.tobytes()


def part_bits(ranks: int) -> int:
    """The ranks share two to this many parts. More parts than ranks even out a count that is no power of two."""
    return (ranks - 1).bit_length() + (0 if ranks.bit_count() == 1 else 3)


def spin_strings(qubits: int) -> tuple[int, int]:
    """The orbitals whose alpha qubit is in the mask, and those whose beta qubit is."""
    alpha, beta = (f2.mask(q // 2 for q in f2.set_bits(qubits) if q % 2 == spin) for spin in range(2))
    return alpha, beta


def _beta_first(flips: list[int]) -> list[int]:
    """Another basis, in which the high bits of an index depend on the alpha string alone."""
    of_alpha = f2.Span(spin_strings(flip)[0] for flip in flips)
    return [*(f2.combine(flips, k) for k in of_alpha.dependencies), *(flips[k] for k in of_alpha.independent)]


def _with_idle_lanes(flips: list[int], used: set[int]) -> list[int]:
    """Another basis, in which no rotation pairs two amplitudes of one cache line.

    Fused sweeps need that, since they use a line's amplitudes as SIMD lanes. Dense random flips serve best:
    they also lie outside the span of most runs of rotations.
    """
    if len(flips) <= LINE_BITS:
        return flips
    generator = random.Random(0)
    for _ in range(1000):
        lanes = [f2.combine(flips, generator.getrandbits(len(flips))) for _ in range(LINE_BITS)]
        within_line = {f2.combine(lanes, selection) for selection in range(1, 1 << LINE_BITS)}
        if 0 not in within_line and within_line.isdisjoint(used):
            return [(lanes + flips)[i] for i in f2.Span(lanes + flips).independent]
    return flips


class CountSpace:
    """A matrix with a row for each alpha string, whose columns are the beta strings that the symmetries pair it with.

    A *string* is the set of orbitals that one spin fills. Strings of one *kind* have the same symmetry, and kind `k`
    of alpha pairs with kind `k` of beta. Rows are padded to a power of two, and the reference has index 0.
    """

    def __init__(self, sector: Sector) -> None:
        self.sector, self.orbitals = sector, sector.qubits // 2
        self.counts = tuple(string.bit_count() for string in spin_strings(sector.reference))
        (alpha, alpha_kinds), (beta, beta_kinds) = map(self._strings, range(2))
        kinds = np.intersect1d(alpha_kinds, beta_kinds)
        self.alpha, self.beta = alpha[np.isin(alpha_kinds, kinds)], beta[np.isin(beta_kinds, kinds)]
        """The strings, sorted by kind."""
        self.kind_of_row = np.searchsorted(kinds, alpha_kinds[np.isin(alpha_kinds, kinds)])
        widths = np.unique(beta_kinds[np.isin(beta_kinds, kinds)], return_counts=True)[1]
        self.beta_starts = np.concatenate([[0], np.cumsum(widths)])
        """Of each kind."""
        self.stride = 1 << max(LINE_BITS, int(widths.max() - 1).bit_length())
        self.size, self.grain = len(self.alpha) * self.stride, self.stride

    @cached_property
    def string_codes(self) -> tuple[np.ndarray, np.ndarray]:
        """As a sector's: by the bits of a string, where its row starts and which column it is."""
        rows, columns = np.zeros((2, 1 << self.orbitals), np.int64)
        rows[self.alpha] = np.arange(0, self.size, self.stride)
        columns[self.beta] = np.arange(len(self.beta)) - np.repeat(self.beta_starts[:-1], np.diff(self.beta_starts))
        return rows, columns

    def holds(self, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        has_counts = (np.bitwise_count(alpha) == self.counts[0]) & (np.bitwise_count(beta) == self.counts[1])
        return has_counts & self.sector.holds(alpha, beta)

    def indices_of(self, states: np.ndarray) -> np.ndarray:
        qubits = range(2 * self.orbitals)
        alpha, beta = (f2.mapped(states, [(q % 2 == spin) << q // 2 for q in qubits], 64)[:, 0] for spin in range(2))
        return np.where(self.holds(alpha, beta), self.string_codes[0][alpha] ^ self.string_codes[1][beta], -1)

    def states_at(self, indices: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(indices, self.stride)
        return determinants(
            self.orbitals, self.alpha[rows], self.beta[self.beta_starts[self.kind_of_row[rows]] + columns]
        )

    def cuts(self, ranks: int, least_bits: int) -> list[int]:
        """Whole rows, unless the sector is too small to share."""
        sharing = ranks if self.sector.sector_qubits > least_bits else 1
        return [-(-len(self.alpha) * min(rank, sharing) // sharing) * self.stride for rank in range(ranks + 1)]

    def _strings(self, spin: int) -> tuple[np.ndarray, np.ndarray]:
        """With their kinds. Both count from the reference's, so that it comes first."""
        own = spin_strings(self.sector.reference)[spin]
        strings = np.arange(1 << self.orbitals) ^ own
        has_count = np.bitwise_count(strings) == self.counts[spin]
        kinds = f2.xor_table(self.sector.qubit_syndromes[spin::2])[has_count]
        order = np.argsort(kinds, kind="stable")
        return strings[has_count][order], kinds[order]


Space = Sector | CountSpace
