"""Verifying, repairing and building pools without any chemistry."""

from collections.abc import Iterable, Sequence
from typing import Literal

from liepool.algebra.pauli import PauliString, Strings
from liepool.pools.certificate import Certificate, certify
from liepool.pools.core import Notion, least_core, repaired
from liepool.pools.target import Target
from liepool.problems.pauli_file import parsed
from liepool.system.errors import InputError, whole_number

Symmetries = Literal["spin", "none", "pool"] | Iterable[PauliString | str]
"""The two spin parities, none, every Z-string that commutes with the pool, or a list of Z-strings."""


def verify(pool: Strings, symmetries: Symmetries = "spin") -> Certificate:
    strings = _pool(pool)
    return certify(strings, named_target(symmetries, strings[0].qubits, strings))


def repair(pool: Strings, symmetries: Symmetries = "spin") -> list[PauliString]:
    strings = _pool(pool)
    return repaired(strings, named_target(symmetries, strings[0].qubits, strings))


def build_core(
    qubits: int, symmetries: Symmetries = (), starters: Strings = (), notion: Notion = "complete", seed: int = 0
) -> list[PauliString]:
    """Build a pool of the least size for any Z symmetries.

    Args:
        qubits: Their number.
        symmetries: "spin", "none" or a list of Z-strings.
        starters: Strings to use where they serve, the most wanted first.
        notion: Whether it must make every real rotation of the sector, or only reach every real state.
        seed: For the strings that are added.

    Returns:
        Its strings.
    """
    preferred, qubits, seed = parsed(starters), whole_number("qubits", qubits), whole_number("seed", seed)
    if qubits < 1 or notion not in ("complete", "reaches_all_states"):
        raise InputError("a core needs at least one qubit, and the notion 'complete' or 'reaches_all_states'")
    target = named_target(symmetries, qubits, preferred)
    for starter in preferred:
        if starter.qubits != qubits or not target.admits(starter):
            raise InputError(
                f"the starter {starter} needs {qubits} qubits and an odd number of Y, and must keep the symmetries"
            )
    return least_core(target, preferred, notion, seed)


def named_target(symmetries: Symmetries, qubits: int, strings: Sequence[PauliString]) -> Target:
    if not isinstance(symmetries, str):
        z_strings = parsed(symmetries)
        for string in z_strings:
            if string.x or string.qubits != qubits:
                raise InputError(f"the symmetry {string} is not a string of {qubits} letters I and Z")
        return Target(qubits, tuple(string.z for string in z_strings))
    if symmetries not in ("spin", "none", "pool"):
        raise InputError(f"symmetries must be 'spin', 'none', 'pool' or a list of Z-strings, not {symmetries!r}")
    if symmetries == "pool":
        return Target.kept_by(strings, qubits)
    return Target.spin(qubits) if symmetries == "spin" else Target(qubits, ())


def _pool(pool: Strings) -> list[PauliString]:
    if not (strings := parsed(pool)):
        raise InputError("the pool has no strings")
    return strings
