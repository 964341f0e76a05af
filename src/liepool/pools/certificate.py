"""The paper's rank test and the exact verdict side by side, and why a pool is not complete, in a chemist's words."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.anticommutation import gamma_rank
from liepool.algebra.classification import classify, generating_subset
from liepool.algebra.independence import is_bracket_independent
from liepool.algebra.pauli import PauliString
from liepool.algebra.tapering import spin_parities
from liepool.pools.target import Target
from liepool.system.progress import stage

FORMAT = 1


@dataclass(frozen=True)
class Certificate:
    """What a pool generates, and whether that is all of its target. It has the keys of `liepool verify --json`."""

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
    """The rotations take any real state of the sector to any other. Some of them may also leave it."""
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
    reaches = complete or target.is_reached_by(few)
    if complete:
        reason = f"in the sector of {m} qubits it generates all of so(2^{m})"
    else:
        remarks = [why_incomplete(strings, target), narrower_target(few, target)]
        if reaches:
            remarks.append(_reach_despite_trespassers(strings, target))
        reason = "; ".join(filter(None, remarks))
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
        reaches_all_states=reaches,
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


def why_incomplete(strings: Sequence[PauliString], target: Target) -> str:
    admitted = generating_subset([string for string in strings if target.admits(string)])
    reasons = list(_trespassers(strings, target))
    if not target.is_generated_by(admitted):
        reasons += _shortfalls(admitted, target) if admitted else ["no string acts inside the sector"]
    return "; ".join(reasons)


def narrower_target(strings: Sequence[PauliString], target: Target) -> str | None:
    """A hint, if the pool falls short only because it keeps more symmetries than the target does."""
    own = Target.kept_by(strings, target.qubits)
    if not strings or not all(map(target.admits, strings)) or not own.is_generated_by(strings):
        return None
    return (
        f"but it is complete for the symmetries that it keeps, in a sector of {own.sector_qubits} qubits: "
        "verify it with --symmetries pool, or with --molecule if they are the molecule's"
    )


def _reach_despite_trespassers(strings: Sequence[PauliString], target: Target) -> str | None:
    """For a pool that reaches all states: how many of its strings are outside the target, and if it needs them."""
    admitted = [string for string in strings if target.admits(string)]
    outside = len(strings) - len(admitted)
    if not outside:
        return None
    leaving = "1 string also leaves" if outside == 1 else f"{outside:,} strings also leave"
    keeps_symmetries = all(target.tapering.keeps(string.x) for string in strings)
    remark = f"it reaches all states, but {leaving} the sector" + "'s real states" * keeps_symmetries
    if target.is_reached_by(admitted):
        return remark
    return f"{remark}, and the rest do not reach them all, so ADAPT may stall"


def _trespassers(strings: Sequence[PauliString], target: Target) -> Iterator[str]:
    def naming(offenders: list[int]) -> str:
        more = f", like {len(offenders) - 1} more," if len(offenders) > 1 else ""
        return f"string {offenders[0] + 1} ({_short(strings[offenders[0]])}){more}"

    if even := [k for k, string in enumerate(strings) if not string.has_odd_y]:
        yield f"{naming(even)} has an even number of Y, so it makes amplitudes complex and has no gradient"
    for symmetry in target.symmetries:
        if breaking := [k for k, string in enumerate(strings) if f2.parity(string.x & symmetry)]:
            yield f"{naming(breaking)} breaks {_describe(symmetry, target.qubits)}"


def _describe(symmetry: int, qubits: int) -> str:
    for spin, mask in zip(("alpha", "beta"), spin_parities(qubits), strict=False):
        if symmetry == mask:
            return f"the {spin} spin parity: it changes the number of {spin} electrons by an odd amount"
    orbitals = {q // 2 for q in f2.set_bits(symmetry)}
    name = f"symmetry {_short(PauliString(qubits, 0, symmetry))}"
    if 2 * len(orbitals) == symmetry.bit_count():
        return (
            f"the spatial {name}: it moves an odd number of electrons in or out of orbitals {_list(sorted(orbitals))}"
        )
    return f"the {name}: it flips an odd number of its qubits"


def _shortfalls(strings: Sequence[PauliString], target: Target) -> Iterator[str]:
    m, taper = target.sector_qubits, target.tapering.taper
    algebra = target.algebra_of(strings)
    flips = f2.Span(string.x for string in strings)
    if unreached := next((flip for flip in target.tapering.flips if flip not in flips), None):
        yield (
            f"a direction is missing: no product of the strings flips exactly qubits {_list(f2.set_bits(unreached))}, "
            f"so the state stays in 1/{_power_of_two(m - flips.rank)} of the sector's determinants"
        )
    elif (span := f2.Span(taper(string).vector for string in strings)).rank < 2 * m and m > 1:
        examples = itertools.chain(target.light_strings(), target.random_strings(0))
        missing = next(string for string in examples if taper(string).vector not in span)
        yield (
            f"a direction is missing: the strings span {span.rank} of {2 * m}, "
            f"and no product of them acts as {_short(missing)}"
        )
    if len(algebra.summands) > 1:
        yield f"the anticommutation graph falls apart into {len(algebra.summands)} components that never mix"
    elif algebra.summands[0].free_fermionic:
        modes = algebra.summands[0].degree
        yield f"it is free-fermionic: like orbital rotations, the strings only mix {modes} Majorana modes"
    yield f"in the sector of {m} qubits it generates {algebra.name}, not so({_power_of_two(m)})"


def _power_of_two(exponent: int) -> str:
    return str(2**exponent) if exponent <= 20 else f"2^{exponent}"


def _short(string: PauliString) -> str:
    text = str(string)
    if string.qubits <= 40:
        return text
    factors = [f"{letter}{qubit}" for qubit, letter in enumerate(text) if letter != "I"]
    return " ".join(factors[:12]) + (" ..." if len(factors) > 12 else "") or "the identity"


def _list(numbers: Iterable[int]) -> str:
    return ", ".join(map(str, numbers))
