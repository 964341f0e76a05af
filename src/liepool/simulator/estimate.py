"""What a simulation needs, known before anything is allocated."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.system.errors import InputError
from liepool.system.machine import format_bytes

Kind = Literal["csr", "matrix-free"]

MAX_SECTOR_QUBITS = 30
PROCESS_BYTES = 400_000_000
"""Python, its libraries and the compiler."""
CSR_ENTRY_BYTES = 12
_CSR_FASTER_BELOW = 5_000_000  # Entries. A matrix that leaves the caches loses to recomputing it.
_POINT_GROUP_GENERATORS = 3
_SMALLER = "freeze core orbitals (--frozen-core), choose an active space (--active) or a smaller basis"


@dataclass(frozen=True)
class Estimate:
    qubits: int
    sector_qubits: int
    csr_entries: int
    table_entries: int
    """Of the matrix-free Hamiltonian."""

    @classmethod
    def of(cls, integrals: Integrals, sector_qubits: int) -> "Estimate":
        """From the moves that symmetry allows. Each is possible in a fixed share of the determinants."""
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

    def in_sector(self, sector_qubits: int) -> "Estimate":
        entries = (self.csr_entries << sector_qubits) >> self.sector_qubits
        return Estimate(self.qubits, sector_qubits, entries, self.table_entries)

    def without_point_group(self) -> "Estimate":
        """Each symmetry that is lost doubles the sector, and about doubles the moves from each determinant."""
        lost = max(0, self.qubits - 2 - self.sector_qubits)
        return Estimate(
            self.qubits, self.sector_qubits + lost, self.csr_entries << 2 * lost, self.table_entries << lost
        )

    def memory(self, kind: Kind, ranks: int = 1) -> int:
        """Bytes in the fullest process."""
        vector = 8 * 2**self.sector_qubits
        # Four for the simulator, the number penalty, and two while the Hamiltonian is built or applied.
        common = PROCESS_BYTES + 7 * vector
        if kind == "csr":
            return common + vector + CSR_ENTRY_BYTES * self.csr_entries // ranks
        return common + 40 * self.table_entries

    def ranks_needed(self, available: float) -> int | None:
        """To share the CSR matrix, with so many bytes each; None if the rest alone is too much."""
        matrix = CSR_ENTRY_BYTES * self.csr_entries
        room = available - (self.memory("csr") - matrix)
        return max(1, math.ceil(matrix / room)) if room > 0 else None

    def preferred(self, available: float = math.inf, keeps_counts: bool = False) -> Kind:
        """The faster one on a CPU, of those that fit. Direct CI skips the electron counts that a state lacks."""
        limit = _CSR_FASTER_BELOW // 10 if keeps_counts else _CSR_FASTER_BELOW
        return "csr" if self.csr_entries < limit and self.memory("csr") <= available else "matrix-free"

    def require(self, kind: Kind, available: int, ranks: int = 1, where: str = "") -> None:
        """Refuse, with what would help, unless it fits in `available` bytes a rank."""
        needed = self.memory(kind, ranks)
        beyond_limit = self.sector_qubits > MAX_SECTOR_QUBITS
        if needed <= available and not beyond_limit:
            return
        remedies = []
        if kind == "csr" and not beyond_limit:
            if not where and self.memory("matrix-free") <= available:
                remedies.append(f"use --hamiltonian matrix-free ({format_bytes(self.memory('matrix-free'))})")
            if more := self.ranks_needed(available):
                remedies.append(f"share the matrix among {more} MPI ranks that each have this much")
        limit = f"; the simulator's limit is a sector of {MAX_SECTOR_QUBITS} qubits" if beyond_limit else ""
        raise InputError(
            f"{self.qubits} qubits, with a sector of {self.sector_qubits}"
            f"{'' if self.csr_entries else ' or more'}, need {format_bytes(needed)} of memory{where}"
            f"{' a rank' if ranks > 1 else ''}, and this job has {format_bytes(available)}{limit}. "
            f"To fit, {'; or '.join([*remedies, _SMALLER])}"
        )
