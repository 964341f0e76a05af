"""Why a pool is not complete, in a chemist's words."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from liepool.algebra import f2
from liepool.algebra.classification import generating_subset
from liepool.algebra.pauli import PauliString
from liepool.algebra.tapering import spin_parities
from liepool.pools.target import Target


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
