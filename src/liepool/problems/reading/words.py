"""The words of every form: one Pauli string, and one coefficient, as people and libraries write them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from liepool.algebra.pauli import PauliString
from liepool.system.errors import InputError, quoted
from liepool.system.files import parse_number

MAX_QUBITS = 5_000
MAX_TERMS = 1_000_000
FACTOR = r"([IXYZ])\s*_?\s*([0-9]{1,9})(?![0-9])"
QUOTES_AND_BRACKETS = str.maketrans(dict.fromkeys("\"'“”‘’[]()", " "))  # noqa: RUF001
NO_QUOTES = str.maketrans(dict.fromkeys("\"'“”‘’", ""))  # noqa: RUF001

# The patterns of numbers are for re.IGNORECASE. Only a small i is imaginary, as in CUDA-Q's `(1+0i)`.
UNSIGNED = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:(?:[EDQ]|\*\^)[+-]?[0-9]+)?|NAN|INF)"
COMPLEX = rf"[+-]?{UNSIGNED}\s*[+-]\s*{UNSIGNED}(?:J|(?-i:im?)\b)"
VALUE = rf"(?:{COMPLEX}|[+-]?{UNSIGNED}J?)"
NUMBER = rf"(?:{VALUE}|\(\s*{VALUE}\s*\)|\[\s*{VALUE}\s*\])"

Letters = str | dict[int, str]
"""A dense string as its letters, or a sparse one as a letter by qubit."""

_DECLARED_QUBITS = re.compile(r"^\s*#\s*qubits\s*[:=]\s*([0-9]{1,9})\s*$", re.MULTILINE | re.IGNORECASE)
_DENSE = re.compile(r"[IXYZ\s]+")
_FACTOR = re.compile(FACTOR)
_NUMBER = re.compile(NUMBER, re.IGNORECASE)
_PART = re.compile(rf"([+-]?{UNSIGNED})([IJ]?)", re.IGNORECASE)
_BRACKETED_POSITIVE = re.compile(rf"\(\s*{UNSIGNED}\s*\)", re.IGNORECASE)
_LONG_NAMES = re.compile(r"\b(?:cirq|qml|qp|spin)\.|\bPauli(?=[XYZ]\()|(?<=\bI)dentity(?=\()|(?<=\()wires=")
_CALLED_FACTOR = re.compile(r"\b([IXYZixyz])\((?:([0-9]+)|\[([0-9]+)\]|(?:q|LineQubit)\(([0-9]+)\))\)")
_WIDE_IDENTITY = re.compile(r"I\(\[[0-9, ]*\]\)|I\(\)|PauliString\(\)|\[I[0-9]+(?:,[0-9]+)+\]")
_NAMED_QUBIT = re.compile(r"\b[XYZ]\((?:q?\([0-9]+, *[0-9]+\)|(?![0-9]))|GridQubit|NamedQubit")
SHORTENED = re.compile(r"\.\.\.|…")


class Term(NamedTuple):
    place: str
    letters: Letters
    value: complex


class Reading(NamedTuple):
    """The terms of a file, and what its form says about them."""

    terms: list[Term]
    qubits: int | None = None
    is_qiskits: bool = False
    """Whether the rightmost letter of its dense strings is known to be qubit 0."""


def with_plain_factors(text: str) -> str:
    """With `X0` for PennyLane's `X(0)` and `PauliX(wires=[0])`, and for Cirq's `X(q(0))`."""
    if "(" in text:
        text = _LONG_NAMES.sub("", text)
        text = _CALLED_FACTOR.sub(lambda found: f"{found[1]}{found[2] or found[3] or found[4]} ", text)
    return _WIDE_IDENTITY.sub(_identities, text)


def _identities(found: re.Match[str]) -> str:
    """`I0 I1` for `I([0, 1])`, since its wires count as qubits of the sum."""
    factors = " ".join(f"I{qubit}" for qubit in re.findall("[0-9]+", found[0])) or "I"
    return f"[{factors}]" if found[0].startswith("[") else f"{factors} "


def letters_of(text: str, place: str) -> list[Letters]:
    """Of capitals without quotes or brackets. Dense strings may stand several in a row."""
    if _DENSE.fullmatch(text):
        words = text.split()
        return ["".join(words)] if all(len(word) == 1 for word in words) else [*words]
    factors = _FACTOR.findall(text)
    if not factors or _FACTOR.sub("", text).strip(" \t\n*@"):
        raise InputError(f"{place}: {quoted(text)} is not a Pauli string such as XYIZ or X0 Y1 Z3")
    letters = {int(qubit): letter for letter, qubit in factors}
    if len(letters) < len(factors):
        raise InputError(f"{place}: {quoted(text)} names a qubit twice")
    return [letters]


def string_of(text: str, place: str) -> Letters:
    """The one string of a term. `I`, and no letter at all, are the identity on any number of qubits."""
    bare = with_plain_factors(text).upper().translate(QUOTES_AND_BRACKETS).strip()
    if bare in ("", "I"):
        return {}
    first, *others = letters_of(bare, place)
    if others:
        raise InputError(f"{place}: expected a coefficient and one Pauli string, not {quoted(text)}")
    return first


def is_string(text: str) -> bool:
    try:
        string_of(text, "")
    except InputError:
        return False
    return True


def is_coefficient(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.strip()))


def value_of(text: str, place: str) -> complex:
    """Of a real or a complex number, perhaps in brackets."""
    if not is_coefficient(text):
        raise InputError(f"{place}: the coefficient {quoted(text)} is not a number{hint_for(text)}")
    parts = _PART.findall("".join(text.split()))
    return sum(parse_number(word, place) * (1j if imaginary else 1) for word, imaginary in parts)


def refuse_accountants_minus(text: str, place: str) -> None:
    """For a coefficient of which nothing else tells what its brackets mean."""
    if _BRACKETED_POSITIVE.fullmatch(text := text.strip()):
        number = text.strip("() \t")
        raise InputError(
            f"{place}: the coefficient {text} may be {number} or, as spreadsheets write it, -{number}; "
            "write it without brackets"
        )


def hint_for(text: str) -> str:
    """What may be wrong with a text that could not be read, to follow a message."""
    if SHORTENED.search(text):
        return "; '...' means that the sum is truncated, so save all its terms, as Qiskit's to_list() does"
    if re.search(r"[\[ ][0-9]+\^[ \]]", text):
        return "; a fermionic operator must be mapped to qubits first, as by OpenFermion's jordan_wigner"
    if _NAMED_QUBIT.search(text):
        return "; qubits must be numbers from 0, as with Cirq's LineQubit or PennyLane's map_wires"
    if re.search("[0-9],[0-9]", text):
        return "; write decimals with a point"
    return ""


def of_one_width(
    entries: Sequence[tuple[str, Letters]],
    text: str,
    source: str,
    qubits: int | None,
    qiskit_order: bool,
    least: int = 0,
) -> list[PauliString]:
    """Sparse strings get `qubits` qubits, or as many as a dense one has, the `text` declares, or they mention."""
    dense, declared = [len(entry) for _, entry in entries if isinstance(entry, str)], _DECLARED_QUBITS.search(text)
    mentioned = max((max(entry, default=0) + 1 for _, entry in entries if isinstance(entry, dict)), default=0)
    width = qubits or (dense[0] if dense else int(declared[1]) if declared else max(mentioned, least))
    if width > MAX_QUBITS:
        raise InputError(f"{source}: has {width:,} qubits, above the limit of {MAX_QUBITS:,}")
    strings = []
    for place, entry in entries:
        if isinstance(entry, dict):
            if max(entry, default=0) >= width:
                raise InputError(f"{place}: qubit {max(entry)} is beyond the {width} qubits, which count from 0")
            strings.append(PauliString.from_letters(width, entry))
        elif len(entry) != width:
            expected = f"{width} qubits are expected" if qubits else f"the first string has {width}"
            raise InputError(f"{place}: {quoted(entry)} has a length of {len(entry)}, but {expected}")
        else:
            strings.append(PauliString.parse(entry[::-1] if qiskit_order else entry))
    return strings
