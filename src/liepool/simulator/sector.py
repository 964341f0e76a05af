"""The 2^m determinants that share the reference's symmetries, and how they are numbered."""

import itertools
import random
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.fermions import givens_rotations
from liepool.algebra.tapering import Tapering
from liepool.chemistry.integrals import Integrals
from liepool.simulator.sweep import ACTION, IDLE

LINE_BITS = 3
"""A cache line holds the 8 amplitudes that differ in the lowest index bits."""


class Sector(Tapering):
    """Amplitude `i` belongs to the determinant `reference ⊕ (the flips that the bits of i select)`."""

    def __init__(self, qubits: int, flips: Sequence[int], reference: int) -> None:
        super().__init__(qubits, flips)
        self.reference = reference

    @classmethod
    def shared_by(cls, integrals: Integrals, generators: Collection[Block]) -> "Sector":
        """The sector of the symmetries that the Hamiltonian and all the generators keep."""
        used = {generator.string.x for generator in generators}
        allowed = f2.null_space(integrals.symmetries, integrals.qubits)
        flips = f2.null_space(f2.null_space([*allowed, *used], integrals.qubits), integrals.qubits)
        return cls(integrals.qubits, _with_idle_lanes(_beta_first(flips), used), integrals.reference)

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
        return np.array(f2.pack(f2.unpack(self.symmetries, self.qubits).T), np.int64)

    @cached_property
    def string_codes(self) -> tuple[np.ndarray, np.ndarray]:
        """For alpha and for beta, by the bits of the orbitals that the spin fills. An index is the XOR of the two."""
        codes, (alpha, beta) = self.qubit_codes, spin_strings(self.reference)
        everything = np.arange(1 << self.qubits // 2)
        return xor_table(codes[0::2])[everything ^ alpha], xor_table(codes[1::2])[everything ^ beta]

    def holds(self, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """Whether the determinants with these strings of orbitals are in the sector."""
        syndromes, own = self.qubit_syndromes, spin_strings(self.reference)
        return xor_table(syndromes[0::2])[alpha ^ own[0]] == xor_table(syndromes[1::2])[beta ^ own[1]]

    def cuts(self, ranks: int, least_bits: int) -> list[int]:
        """Where each rank's amplitudes start. A rank holds whole alpha strings, in parts of at least so many bits."""
        by_alpha = self.sector_qubits - int(self.qubit_codes[1::2].max()).bit_length()
        bits = max(0, min(part_bits(ranks), by_alpha, self.sector_qubits - least_bits))
        return [-(-(rank << bits) // ranks) << self.sector_qubits - bits for rank in range(ranks + 1)]

    def orbital_pairs(self) -> list[tuple[int, int]]:
        """Those that can be turned into each other without leaving the sector."""
        pairs = itertools.combinations(range(self.qubits // 2), 2)
        return [(p, q) for p, q in pairs if all(self.keeps(g.string.x) for g in givens_rotations(self.qubits, p, q))]

    def determinants(self) -> np.ndarray:
        """The determinant of every index."""
        return xor_table(np.array(self.flips, np.int64)) ^ self.reference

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


def xor_table(values: np.ndarray) -> np.ndarray:
    """For each selection of the values, by its bits, their XOR."""
    table = np.zeros(1, np.int64)
    for value in values:
        table = np.concatenate([table, table ^ value])
    return table


def part_bits(ranks: int) -> int:
    """The ranks share two to this many parts. More parts than ranks even out a count that is no power of two."""
    return (ranks - 1).bit_length() + (0 if ranks.bit_count() == 1 else 3)


def spin_strings(qubits: int) -> tuple[int, int]:
    """The orbitals whose alpha qubit is in the mask, and those whose beta qubit is."""
    alpha, beta = (f2.mask(q // 2 for q in f2.set_bits(qubits) if q % 2 == spin) for spin in range(2))
    return alpha, beta


def crossing_table(orbitals: int) -> np.ndarray:
    """By alpha string. Putting a determinant's alpha electrons first gives the parity of this `& beta` as a sign."""
    return xor_table((1 << np.arange(orbitals)) - 1)


def alpha_first_signs(orbitals: int, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """What takes the amplitudes of the determinants with these strings to PySCF's convention, and back."""
    return 1.0 - 2.0 * (np.bitwise_count(crossing_table(orbitals)[alpha] & beta) & 1)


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
