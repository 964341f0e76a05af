"""The paper's rank test and the exact verdict, side by side."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from liepool.algebra.anticommutation import gamma, gamma_rank
from liepool.algebra.classification import classify
from liepool.algebra.independence import is_bracket_independent
from liepool.algebra.pauli import PauliString
from liepool.pools.diagnosis import why_incomplete
from liepool.pools.target import Target

FORMAT = 1


@dataclass(frozen=True)
class Certificate:
    """What a pool generates, and whether that is all of its target."""

    qubits: int
    size: int
    gamma_rank: int
    algebra: str
    dimension: int
    """Of the closure on all qubits."""
    sector_qubits: int
    rank_test: bool
    """The paper's criterion: the rank of Γ is 2N − 4."""
    bracket_independent: bool
    complete: bool
    """Inside the sector, the pool generates so(2^m)."""
    minimal: bool
    """Complete, and no complete pool is smaller."""
    reaches_all_states: bool
    """The rotations take any real state of the sector to any other."""
    reason: str
    symmetries: tuple[str, ...]
    """The Z-strings that define the sector."""

    def as_json(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}


def certify(strings: Sequence[PauliString], target: Target) -> Certificate:
    algebra, rank, complete = classify(strings), gamma_rank(strings), target.is_generated_by(strings)
    m = target.sector_qubits
    return Certificate(
        qubits=target.qubits,
        size=len(strings),
        gamma_rank=rank,
        algebra=algebra.name,
        dimension=algebra.dimension,
        sector_qubits=m,
        rank_test=rank == 2 * target.qubits - 4,
        bracket_independent=is_bracket_independent(strings),
        complete=complete,
        minimal=complete and len(strings) == target.least_size,
        reaches_all_states=complete or target.is_reached_by(strings),
        reason=f"in the sector of {m} qubits it generates all of so(2^{m})"
        if complete
        else why_incomplete(strings, target),
        symmetries=tuple(str(PauliString(target.qubits, 0, mask)) for mask in target.symmetries),
    )


def confirm_rank(strings: Sequence[PauliString], certificate: Certificate) -> None:
    """Check our packed-bit rank against galois's elimination of the whole matrix."""
    rank = int(np.linalg.matrix_rank(gamma(strings))) if strings else 0
    if rank != certificate.gamma_rank:
        raise RuntimeError(f"galois finds that Γ has rank {rank}, not {certificate.gamma_rank}")
