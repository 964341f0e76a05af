"""A term from named fields, as in a row of a table or an object of JSON."""

import functools
import logging
import re
from collections.abc import Iterable, Sequence
from typing import Any

from liepool.problems.reading.words import Letters, Term, refuse_accountants_minus, string_of, value_of
from liepool.system.errors import InputError, quoted

logger = logging.getLogger(__name__)

_COEFFICIENT = r"(?:coef+(?:icient)?|weight|value|amplitude|c)s?"
# What a field holds, by its name in small letters without spaces, marks or a unit in brackets.
_ROLES = {
    "string": r"(?:pauli)?(?:pauli|string|str|word|label|term|operator|op|observable)s?(?:list)?",
    "coefficient": rf"(?:pauli)?{_COEFFICIENT}(?:list)?",
    "real": rf"(?:{_COEFFICIENT})?(?:re|real)(?:part|{_COEFFICIENT})?",
    "imaginary": rf"(?:{_COEFFICIENT})?(?:im|imag|imaginary)(?:part|{_COEFFICIENT})?",
    "qubits": r"qubits?|wires?|sites?|(?:qubit)?indices|targets|support|positions?",
    "index": r"|unnamed0|index|idx|id|no|number|row",
}
CONSTANT = re.compile(r"const|offset|shift|identity|repulsion|nuc|(?:\b|_|e)core", re.IGNORECASE)
"""In the name of a number that may belong to the energy."""
_SCALE = re.compile(r"sign|negative|phase|scale|(?:pre)?factor|multiplier", re.IGNORECASE)
_ONE_QUBIT = re.compile(r"j|(?:q|qubit|wire|site|spin)[ _]?[0-9abij]", re.IGNORECASE)
_ORDER = re.compile(r"endian|(?:bit|qubit)[ _]?order", re.IGNORECASE)


class Fields(list[tuple[Any, Any]]):
    """A dictionary's keys and values in their order. Unlike a `dict`, it keeps a key that comes twice."""


@functools.lru_cache(256)
def _role_of_name(name: str) -> str | None:
    bare = re.sub(r"(?<=\w)\s*[(\[](?!coef|c\)).*|[\W_]", "", name.lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, bare)), None)


def role_of(name: Any) -> str | None:
    """What a field of this name holds, or None if the name is unknown."""
    return _role_of_name(name) if isinstance(name, str) else None


def name_a_term(names: Iterable[Any]) -> bool:
    """Whether they have a field for a string, and one for its coefficient."""
    roles = set(map(role_of, names))
    return "string" in roles and bool(roles & {"coefficient", "real"})


def term_of_fields(fields: Iterable[tuple[Any, Any]], place: str) -> Term:
    found: dict[str, Any] = {}
    for name, value in fields:
        role = role_of(name)
        if role in found:
            raise InputError(f"{place}: {name!r} is the second field that may be the term's {role}; keep one")
        if role and role != "index":
            found[role] = value
    if "string" not in found or ("coefficient" in found) == ("real" in found):
        raise InputError(f"{place}: expected a coefficient and one Pauli string, in fields such as 'coeff' and 'pauli'")
    value = number_of(found.get("coefficient", found.get("real")), place)
    if found.get("imaginary", "") != "":
        value += 1j * number_of(found["imaginary"], place)
    if "qubits" in found:
        return Term(place, letters_on(found["string"], found["qubits"], place), value)
    return Term(place, letters_in(found["string"], place), value)


def report_unread(fields: Iterable[tuple[Any, Any]], place: str) -> None:
    """Refuse the fields that may change the sum, and name the other ones with numbers."""
    unread = {}
    for name, value in fields:
        _refuse_part_of_sum(name, value, place)
        if not isinstance(value, str) or re.search("[0-9]", value) or _ORDER.search(str(name)):
            unread[repr(name)] = True
    if unread:
        names = ", ".join(unread)
        hint = "; the leftmost letter is qubit 0, unless you give --qiskit-order" if _ORDER.search(names) else ""
        logger.warning(f"{place}: only the Pauli strings and their coefficients are read, not {names:.200}{hint}")


def _refuse_part_of_sum(name: Any, value: Any, place: str) -> None:
    may_count = CONSTANT.search(str(name)) or _SCALE.fullmatch(str(name))
    if may_count and not isinstance(value, bool) and value not in (0, None, ""):
        raise InputError(f"{place}: {name!r} may belong to the Pauli sum; put it into the terms, or else remove it")
    if isinstance(value, Fields):
        for field in value:
            _refuse_part_of_sum(*field, place)


def check_rows(terms: Sequence[Term], unread: Sequence[tuple[Any, Any]], source: str) -> None:
    """Where each term has more fields, those may say on which qubits it acts, or to which sum of a scan it belongs."""
    names = list(dict.fromkeys(name for name, _ in unread))
    for name in names:
        if _ONE_QUBIT.fullmatch(str(name)):
            raise InputError(f"{source}: {name!r} may be a qubit of each Pauli string; list them in one field 'qubits'")
    seen = set()
    for term in terms if names else ():
        string = term.letters if isinstance(term.letters, str) else frozenset(term.letters.items())
        if string in seen:
            raise InputError(
                f"{term.place}: its Pauli string comes a second time, so {names[0]!r} may tell several sums apart; "
                "keep one sum, and only its strings and coefficients"
            )
        seen.add(string)
    report_unread(unread, source)


def number_of(value: Any, place: str) -> complex:
    """From a number, its text, or its real and imaginary parts as a pair or by name."""
    if isinstance(value, str):
        refuse_accountants_minus(value, place)
        return value_of(value, place)
    if is_plain_number(value):
        return complex(value) if abs(value) < 1e100 else complex("inf")  # A whole number can be too large for a float.
    if isinstance(value, Fields):
        parts = [(role_of(name), part) for name, part in value if name not in ("cirq_type", "__complex__", "type")]
        if sorted(str(role) for role, _ in parts) in (["real"], ["imaginary", "real"]):
            return sum(number_of(part, place) * (1 if role == "real" else 1j) for role, part in parts)
    elif isinstance(value, list | tuple) and len(value) == 2 and all(map(is_plain_number, value)):
        return number_of(value[0], place) + 1j * number_of(value[1], place)
    raise InputError(f"{place}: the coefficient {quoted(str(value))} is not a number")


def is_plain_number(value: Any) -> bool:
    return isinstance(value, int | float | complex) and not isinstance(value, bool)


def letters_in(value: Any, place: str) -> Letters:
    """From a string's text, or from pairs of a qubit and a letter, as in OpenFermion's `terms`."""
    if isinstance(value, str):
        return string_of(value, place)
    if isinstance(value, list | tuple) and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in value):
        pairs = [pair[::-1] if str(pair[0]).isalpha() else pair for pair in value]
        return letters_on([letter for _, letter in pairs], [qubit for qubit, _ in pairs], place)
    raise InputError(f"{place}: {quoted(str(value))} is not a Pauli string such as XYIZ or X0 Y1 Z3")


def letters_on(letters: Any, qubits: Any, place: str) -> Letters:
    """From letters and the qubit of each, as in Qiskit's sparse lists."""
    if isinstance(qubits, str):
        qubits = re.sub(r"[][(),;]", " ", qubits).split()
    elif isinstance(qubits, int):
        qubits = [qubits]
    if letters in ("", "I") and not qubits:
        return {}
    if not isinstance(letters, Sequence) or not isinstance(qubits, Sequence) or len(letters) != len(qubits):
        raise InputError(f"{place}: the Pauli string {quoted(str(letters))} needs a qubit for each letter")
    factors = [f"{letter}_{qubit}" for letter, qubit in zip(letters, qubits, strict=True)]
    if not all(re.fullmatch("[IXYZixyz]_[0-9]+", factor) for factor in factors):
        raise InputError(f"{place}: {quoted(' '.join(factors))} is not a Pauli string such as XYIZ or X0 Y1 Z3")
    return string_of(" ".join(factors), place)
