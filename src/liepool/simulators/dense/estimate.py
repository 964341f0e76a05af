"""What a simulation needs, known before anything is allocated."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from liepool.problems.base import Problem
from liepool.simulators.dense.sector import part_bits
from liepool.system.errors import InputError
from liepool.system.machine import format_bytes

Kind = Literal["csr", "matrix-free"]
Device = Literal["cpu", "cuda"]

MAX_ORBITALS, MAX_SECTOR_QUBITS = 21, 38
MAX_CSR_QUBITS = 30  # Its columns have 32 bits.
MAX_RANKS = 4096
PROCESS_BYTES = 400_000_000
"""Python, its libraries and the compiler; or CUDA's own share of a GPU."""
CSR_ENTRY_BYTES = 12
_TABLE_ENTRY_BYTES, _GPU_TABLE_ENTRY_BYTES = 10, 12
_LEAST_PART_BITS = 15
_CSR_FASTER_BELOW = 5_000_000  # Entries. A matrix that leaves the caches loses to recomputing it.
_POINT_GROUP_GENERATORS = 3
_SMALLER = "freeze core orbitals (--frozen-core), choose an active space (--active) or a smaller basis"


def panel_width(columns: int) -> int:
    """How many columns of a block the ranks gather at a time, for H·ψ without a matrix."""
    return max(1024, -(-columns // 1024) * 32)


@dataclass(frozen=True)
class Estimate:
    qubits: int
    sector_qubits: int
    csr_entries: int
    table_entries: int
    """Of the matrix-free Hamiltonian."""
    electrons: tuple[int, int] | None = None
    """Alpha and beta, if the ansatz keeps them. Without a matrix, only those determinants are then stored."""
    is_molecule: bool = True
    surrogate_bytes: int = 0
    """That rank 0 needs besides, on the host."""

    @classmethod
    def of(cls, problem: Problem, sector_qubits: int) -> "Estimate":
        """From the moves that symmetry allows. Each is possible in a fixed share of the determinants."""
        integrals = problem.integrals
        if integrals is None:
            flips = {string.x for string in problem.terms()}
            return cls(problem.qubits, sector_qubits, len(flips) << sector_qubits, 0, is_molecule=False)
        n = integrals.orbitals
        p, q = np.tril_indices(n, -1)
        kinds = integrals.irreps[p] ^ integrals.irreps[q]
        singles = int((kinds == 0).sum())
        pairs_of_pairs = int((np.unique(kinds, return_counts=True)[1] ** 2).sum())
        # Two pairs of one kind that share an orbital differ in two orbitals of one irrep.
        disjoint = pairs_of_pairs - len(kinds) - 2 * singles * (n - 2)
        one_spin = singles / 2 + disjoint / 16
        a_row = 1 + 2 * one_spin + pairs_of_pairs / 4
        return cls(
            2 * n, sector_qubits, round(16 * a_row) * 2**sector_qubits // 16, round(1 + one_spin + n * n / 4) * 2**n
        )

    @classmethod
    def at_least(cls, qubits: int) -> "Estimate":
        """For any molecule on so many qubits, before its integrals are known."""
        return cls(qubits, max(0, qubits - 2 - _POINT_GROUP_GENERATORS), 0, 0)

    def keeping(self, electrons: tuple[int, int] | None) -> "Estimate":
        return replace(self, electrons=electrons)

    def in_sector(self, sector_qubits: int) -> "Estimate":
        entries = (self.csr_entries << sector_qubits) >> self.sector_qubits
        return replace(self, sector_qubits=sector_qubits, csr_entries=entries)

    def without_point_group(self) -> "Estimate":
        """Each symmetry that is lost doubles the sector, and about doubles the moves from each determinant."""
        lost = max(0, self.qubits - 2 - self.sector_qubits)
        return Estimate(
            self.qubits,
            self.sector_qubits + lost,
            self.csr_entries << 2 * lost,
            self.table_entries << lost,
            self.electrons,
        )

    def share(self, ranks: int) -> int:
        """The bytes of one vector on the fullest rank."""
        bits = max(0, min(part_bits(ranks), self.sector_qubits - _LEAST_PART_BITS))
        return 8 * -(-(2**bits) // ranks) * 2 ** (self.sector_qubits - bits)

    def memory(self, kind: Kind, ranks: int = 1, device: Device = "cpu") -> int:
        """Bytes in the fullest process, or on its GPU."""
        return self._own_memory(kind, ranks, device) + (self.surrogate_bytes if device == "cpu" else 0)

    def _own_memory(self, kind: Kind, ranks: int, device: Device) -> int:
        whole, orbitals = 8 * 2**self.sector_qubits, max(1, self.qubits // 2)
        if not self.is_molecule:
            vectors = self.share(ranks) * (4 + (ranks > 1))  # The simulator's four, and what other ranks send.
            particle_numbers = self.share(ranks) // 2
            matrix = 3 * whole + CSR_ENTRY_BYTES * self.csr_entries // ranks if kind == "csr" else 0
            return PROCESS_BYTES + vectors + particle_numbers + matrix
        if self.electrons and kind == "matrix-free":
            return self._memory_of_counts(self.electrons, ranks, device)
        commonest = min(1.0, 8 / (math.pi * orbitals))  # The share of a sector that one pair of electron counts has.
        # Besides the simulator's four vectors, a GPU holds an image and two visitors, and direct CI two blocks.
        state = PROCESS_BYTES + self.share(ranks) * (4 + (3 if device == "cuda" else 2 * commonest))
        if kind == "csr":
            return round(state + 3 * whole + CSR_ENTRY_BYTES * self.csr_entries / ranks)
        if device == "cuda":
            return round(state + _GPU_TABLE_ENTRY_BYTES * self.table_entries)
        columns = max(1, math.isqrt(round(commonest * whole / 8) * 2**self.sector_qubits >> max(0, self.qubits - 2)))
        panel = commonest * whole * min(1.0, panel_width(columns) / columns) if ranks > 1 else 0
        return round(state + panel + _TABLE_ENTRY_BYTES * self.table_entries)

    def _memory_of_counts(self, electrons: tuple[int, int], ranks: int, device: Device) -> int:
        orbitals = self.qubits // 2
        rows, strings = (math.comb(orbitals, count) for count in electrons)
        columns = max(1, strings >> max(0, self.qubits - 2 - self.sector_qubits))
        stride = 1 << (columns + columns // 8).bit_length()  # Irreps differ in size, and the widest sets the padding.
        vectors = 8 * -(-rows // ranks) * (4 * stride + 2 * columns) + 8 * rows * panel_width(columns) * (ranks > 1)
        if device == "cuda":  # While rows are dealt out anew, two vectors exist twice more.
            vectors = 8 * -(-rows // ranks) * stride * (5 + 3 * (ranks > 1))
        # Some tables have a place for every set of orbitals, and the others for those with these counts.
        tables = 100 * 2**orbitals + _TABLE_ENTRY_BYTES * (self.table_entries * (rows + strings) >> orbitals)
        return PROCESS_BYTES + vectors + tables

    def is_within_limits(self, kind: Kind) -> bool:
        most = MAX_CSR_QUBITS if kind == "csr" else self.qubits if self.electrons else MAX_SECTOR_QUBITS
        return self.sector_qubits <= most and (self.qubits <= 2 * MAX_ORBITALS or not self.is_molecule)

    def ranks_needed(self, kind: Kind, available: float, device: Device = "cpu") -> int | None:
        """The fewest that hold the run with so many bytes each; None if no number does."""
        if not self.is_within_limits(kind) or self.memory(kind, MAX_RANKS, device) > available:
            return None
        return next(ranks for ranks in range(1, MAX_RANKS + 1) if self.memory(kind, ranks, device) <= available)

    def preferred(self, available: float = math.inf, ranks: int = 1, device: Device = "cpu") -> Kind:
        """The faster one, of those that fit."""
        is_small = self.is_molecule and self.csr_entries < (
            _CSR_FASTER_BELOW // 10 if self.electrons else _CSR_FASTER_BELOW
        )
        fits = self.is_within_limits("csr") and self.memory("csr", ranks, device) <= available
        return "csr" if fits and (is_small or (device == "cuda" and not self.electrons)) else "matrix-free"

    def require(self, kind: Kind, available: float, ranks: int = 1, device: Device = "cpu") -> None:
        """Refuse, with what would help, unless it fits in `available` bytes a rank."""
        needed = self.memory(kind, ranks, device)
        if needed <= available and self.is_within_limits(kind):
            return
        remedies, limit = [], ""
        if kind == "csr" and self.ranks_needed("matrix-free", available, device):
            remedies.append(
                f"use --hamiltonian matrix-free ({format_bytes(self.memory('matrix-free', ranks, device))})"
            )
        if more := self.ranks_needed(kind, available, device):
            remedies.append(f"share it among {more} MPI ranks that each have this much")
        if self.surrogate_bytes and self._own_memory(kind, ranks, device) <= available:
            remedies.append(f"use --no-surrogate, which is slower but saves {format_bytes(self.surrogate_bytes)}")
        remedies.append("use a method that runs on --simulator selected")
        if not self.is_within_limits(kind):
            most = f"{MAX_CSR_QUBITS} qubits as CSR" if kind == "csr" else f"{MAX_SECTOR_QUBITS} qubits"
            limit = (
                f"; the simulator's limits are {f'{MAX_ORBITALS} orbitals and ' * self.is_molecule}a sector of {most}"
            )
        raise InputError(
            f"{self.qubits} qubits, with a sector of {self.sector_qubits}{'' if self.csr_entries else ' or more'}, "
            f"need {format_bytes(needed)} of memory{' on the GPU' if device == 'cuda' else ''}"
            f"{' a rank' if ranks > 1 else ''}, and this job has {format_bytes(available)}{limit}. "
            f"To fit, {'; or '.join([*remedies, _SMALLER if self.is_molecule else 'take fewer qubits'])}"
        )
