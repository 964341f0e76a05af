"""The paper's rank test and the exact verdict, side by side."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.anticommutation import gamma_rank
from liepool.algebra.classification import classify, generating_subset
from liepool.algebra.independence import is_bracket_independent
from liepool.algebra.pauli import PauliString
from liepool.pools.diagnosis import narrower_target, why_incomplete
from liepool.pools.target import Target
from liepool.system.progress import stage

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


@stage("certifying the pool")
def certify(strings: Sequence[PauliString], target: Target) -> Certificate:
    # Brackets of admitted strings are admitted, so these few stand for all.
    few, m = generating_subset(strings), target.sector_qubits
    algebra, rank, complete = classify(few), gamma_rank(few), target.is_generated_by(few)
    if complete:
        reason = f"in the sector of {m} qubits it generates all of so(2^{m})"
    else:
        reason = "; ".join(filter(None, [why_incomplete(strings, target), narrower_target(few, target)]))
    return Certificate(
        qubits=target.qubits,
        size=len(strings),
        gamma_rank=rank,
        algebra=algebra.name,
        dimension=algebra.dimension,
        sector_qubits=m,
        rank_test=rank == 2 * target.qubits - 4,
        bracket_independent=len(few) == len(strings) and is_bracket_independent(few),
        complete=complete,
        minimal=complete and len(strings) == target.least_size,
        reaches_all_states=complete or target.is_reached_by(few),
        reason=reason,
        symmetries=tuple(str(PauliString(target.qubits, 0, mask)) for mask in target.symmetries),
    )


@stage("confirming the rank")
def confirm_rank(strings: Sequence[PauliString], certificate: Certificate) -> None:
    """Check our packed-bit rank against galois's elimination. Γ has the same rank on any basis of the strings."""
    import galois

    rank, n = 0, certificate.qubits
    if strings:
        basis = galois.GF2(f2.unpack([string.vector for string in strings], 2 * n)).row_space()
        x, z = (half.view(np.ndarray).astype(int) for half in (basis[:, :n], basis[:, n:]))
        rank = int(np.linalg.matrix_rank(galois.GF2((x @ z.T + z @ x.T) % 2))) if len(basis) else 0
    if rank != certificate.gamma_rank:
        raise RuntimeError(f"galois finds that Γ has rank {rank}, not {certificate.gamma_rank}")
