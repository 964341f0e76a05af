"""Pauli strings as text: one string in the forms that people write, and files of lines `coefficient STRING`."""

import re
from collections.abc import Iterator, Sequence

from liepool.algebra.pauli import PauliString, Strings, as_strings
from liepool.problems.pauli_sum import FORMAT, PauliSum, Stored
from liepool.system.errors import InputError, quoted
from liepool.system.files import parse_number
from liepool.system.progress import stage

MAX_QUBITS = 5_000
MAX_TERMS = 1_000_000
FACTOR = r"([IXYZ])\s*_?\s*([0-9]{1,9})(?![0-9])"
QUOTES_AND_BRACKETS = str.maketrans(dict.fromkeys("\"'“”‘’[]()", " "))  # noqa: RUF001
Letters = str | dict[int, str]
"""A dense string as its letters, or a sparse one as a letter by qubit."""

_DECLARED_QUBITS = re.compile(r"^\s*#\s*qubits\s*[:=]\s*([0-9]{1,9})\s*$", re.MULTILINE | re.IGNORECASE)
_HEADER = re.compile(r"^# liepool Hamiltonian, format ([0-9]{1,9}), reference ([01]+)( \(chosen\))?", re.MULTILINE)
_UNSIGNED = r"(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:(?:[EDQ]|\*\^)[+-]?[0-9]+)?|NAN|INF)"
_VALUE = rf"[+-]?{_UNSIGNED}(?:J|\s*[+-]\s*{_UNSIGNED}J)?"
_COEFFICIENT = rf"(?P<signs>[+\s-]*?)(?P<value>{_VALUE}|\(\s*{_VALUE}\s*\))"
_STRING = r"(?P<string>\[[^][]*\]|\(?[IXYZ][IXYZ0-9_()@*\s]*?)"
_TERM_FORMS = [re.compile(rf"{_COEFFICIENT}[\s,;*]*{_STRING}"), re.compile(rf"\(?{_STRING}[\s,;:]+{_COEFFICIENT}\)?")]
_QUOTES = str.maketrans(dict.fromkeys("\"'“”‘’", ""))  # noqa: RUF001


def parsed(strings: Strings) -> list[PauliString]:
    """Of an argument of the Python API."""
    try:
        return as_strings(strings)
    except ValueError as error:
        raise InputError(str(error)) from None


def letters_of(text: str, place: str) -> list[Letters]:
    """Of capitals without quotes or brackets. Dense strings may stand several in a row."""
    words = text.split()
    if re.fullmatch(r"[IXYZ\s]+", text):
        return ["".join(words)] if all(len(word) == 1 for word in words) else [*words]
    if re.sub(FACTOR, "", text).strip(" \t*@") or not (factors := re.findall(FACTOR, text)):
        raise InputError(f"{place}: {quoted(text)} is not a Pauli string such as XYIZ or X0 Y1 Z3")
    letters = {int(qubit): letter for letter, qubit in factors}
    if len(letters) < len(factors):
        raise InputError(f"{place}: {quoted(text)} names a qubit twice")
    return [letters]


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


def is_pauli_sum(text: str) -> bool:
    """By its first lines. No line of an XYZ file or an FCIDUMP ends in a Pauli string, or is one with one number."""
    lines = [line for _, line in _content(text[:20_000])][:12]
    ends_in_a_string = r"(?:.*[\s,;*])?(?:[IXYZ]{2,}|[IXYZ][0-9]+|\[.*\])"
    is_term = [
        any(form.fullmatch(line) for form in _TERM_FORMS) or re.fullmatch(ends_in_a_string, line) for line in lines
    ]
    has_atoms = any(re.fullmatch(r"\w{1,4}(?:[\s,;]+[-+.0-9EDQ]+){3}", line) for line in lines)
    return any(is_term) and (not has_atoms or 2 * sum(map(bool, is_term)) > len(lines))


@stage("reading the Hamiltonian")
def parse_pauli_sum(
    text: str, source: str, reference: str | None = None, qiskit_order: bool = False, qubits: int | None = None
) -> PauliSum:
    """A term a line, with the coefficient first or last, also as OpenFermion and PennyLane print a sum."""
    header = _HEADER.search(text)
    if header and int(header[1]) > FORMAT:
        raise InputError(f"{source}: has format {header[1]}, from a newer liepool; please upgrade")
    if re.search(r"\+\s*\Z", re.sub("#.*", "", text[-1000:])):
        raise InputError(f"{source}: ends with a plus; the file may be truncated")
    entries: list[tuple[str, Letters]] = []
    values = []
    for number, line in _content(text):
        if not entries and re.match(r"[A-Z]*[A-HJ-W][A-Z]*[A-Z]\b(?!.*\.[0-9])", line):
            continue  # A title, or the names of the columns.
        place = f"{source}, line {number}"
        value, letters = _term(line, place)
        entries.append((place, letters))
        values.append(value)
    if not 1 <= len(entries) <= MAX_TERMS:
        raise InputError(f"{source}: has {len(entries):,} terms; a Hamiltonian needs between 1 and {MAX_TERMS:,}")
    strings = of_one_width(entries, text, source, qubits, qiskit_order and not header, least=len(reference or ""))
    terms = [(place, string, value) for (place, _), string, value in zip(entries, strings, values, strict=True)]
    return PauliSum.checked(source, terms, reference=reference, stored=header and Stored(header[2], bool(header[3])))


def _content(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines in capitals, without comments, quotes and what only joins a term to the next."""
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.split("#")[0].translate(_QUOTES).upper().strip(" \t,;").rstrip("+ \t")
        if bare not in ("", "(", ")"):
            yield number, bare


def _term(line: str, place: str) -> tuple[complex, Letters]:
    match = next(filter(None, (form.fullmatch(line) for form in _TERM_FORMS)), None)
    found = letters_of(match["string"].translate(QUOTES_AND_BRACKETS).strip() or "I", place) if match else []
    if not match or len(found) > 1:
        hint = "; write decimals with a point" if re.search("[0-9],[0-9]", line) else ""
        raise InputError(f"{place}: expected a coefficient and one Pauli string, not {quoted(line)}{hint}")
    parts = re.findall(rf"([+-]?{_UNSIGNED})(J?)", match["value"].replace(" ", ""))
    value = sum(parse_number(word, place) * (1j if imaginary else 1) for word, imaginary in parts)
    return value * (-1) ** match["signs"].count("-"), {} if found[0] == "I" else found[0]
