"""Pool files: one Pauli string a line, `#` for comments."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from liepool.algebra.pauli import PauliString
from liepool.system.errors import InputError, quoted
from liepool.system.files import read_text, write_atomically
from liepool.system.progress import stage

FORMAT = 1
MAX_QUBITS = 5_000
MAX_STRINGS = 500_000
_HEADER = re.compile(r"^# liepool pool, format ([0-9]{1,9}), ([0-9]{1,9}) qubits", re.MULTILINE)
_DECLARED_QUBITS = re.compile(r"^\s*#\s*qubits\s*[:=]\s*([0-9]{1,9})\s*$", re.MULTILINE | re.IGNORECASE)
_QUOTES_AND_BRACKETS = str.maketrans(dict.fromkeys("\"'“”‘’[]()", " "))  # noqa: RUF001
_FACTOR = r"([IXYZ])\s*_?\s*([0-9]{1,9})(?![0-9])"
_REAL = r"[+-]?[0-9.]+(?:e[+-]?[0-9]+)?"
_OPENFERMION_TERM = re.compile(rf"(?:{_REAL}j?|\({_REAL}(?:{_REAL})?j\))\s*(\[[^][]+\])\s*(\+?)", re.IGNORECASE)
# A small i before capitals is a phase, as in Qiskit's labels.
_SIGN = re.compile(r"(?:^|(?<=[,;\[\"']))\s*(?:[+-]?i(?=\s*[IXYZ])|[+-](?=\s*[IXYZixyz]))")


@stage("reading the pool")
def read_pool(path: str | Path, qubits: int | None = None, qiskit_order: bool = False) -> list[PauliString]:
    """Dense strings (`XYIZ`) or sparse ones (`X0 Y1 Z3`), also signed, quoted or separated by commas.

    Sparse strings get `qubits` qubits, or else as many as they mention. With `qiskit_order`, the rightmost
    letter of a dense string is qubit 0.
    """
    text = read_text(Path(path), 2**28)
    header, declared = _HEADER.search(text), _DECLARED_QUBITS.search(text)
    if header and int(header[1]) > FORMAT:
        raise InputError(f"{path}: has format {header[1]}, from a newer liepool; please upgrade")
    entries = [
        (f"{path}, line {number}", entry)
        for number, line in _without_coefficients(text, str(path))
        for entry in _entries(line, f"{path}, line {number}")
    ]
    if len(entries) > MAX_STRINGS or not (entries or header):
        raise InputError(f"{path}: has {len(entries):,} strings; a pool needs between 1 and {MAX_STRINGS:,}")

    dense = [len(entry) for _, entry in entries if isinstance(entry, str)]
    mentioned = max((max(entry) + 1 for _, entry in entries if isinstance(entry, dict)), default=0)
    width = qubits or (dense[0] if dense else int(declared[1]) if declared else mentioned)
    if width > MAX_QUBITS:
        raise InputError(f"{path}: has {width:,} qubits, above the limit of {MAX_QUBITS:,}")
    strings = []
    for place, entry in entries:
        if isinstance(entry, dict):
            if max(entry) >= width:
                raise InputError(f"{place}: qubit {max(entry)} is beyond the {width} qubits, which count from 0")
            strings.append(PauliString.parse("".join(entry.get(qubit, "I") for qubit in range(width))))
        elif len(entry) != width:
            expected = f"{width} qubits are expected" if qubits else f"the first string has {width}"
            raise InputError(f"{place}: {quoted(entry)} has a length of {len(entry)}, but {expected}")
        else:
            strings.append(PauliString.parse(entry[::-1] if qiskit_order else entry))
    return strings


def declared_qubits(path: Path) -> int:
    """From the header of a file that we wrote, which is all there is when the sector has one state."""
    header = _HEADER.search(read_text(path))
    return int(header[2]) if header else 0


def write_pool(path: Path, strings: Sequence[PauliString], qubits: int) -> None:
    header = f"# liepool pool, format {FORMAT}, {qubits} qubits, the leftmost letter on qubit 0\n"
    write_atomically(path, header + "".join(f"{string}\n" for string in strings))


def _without_coefficients(text: str, source: str) -> Iterator[tuple[int, str]]:
    """The numbered lines. A sign or a factor does not change what a string generates, but a sum does."""
    lines = [(number, line.split("#")[0].strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line]
    terms = [_OPENFERMION_TERM.fullmatch(line) for _, line in lines]
    # OpenFermion prints an operator as one term a line, each but the last with a plus.
    is_one_operator = all(term and term[2] for term in terms[:-1])
    for (number, line), term in zip(lines, terms, strict=True):
        bare = term[1] + term[2] * (not is_one_operator) if term else _SIGN.sub("", line)
        goes_on = re.match(r"[+-]\s", line) and lines[0][1][0] not in "+-"
        if goes_on or re.search(r"[IXYZ][0-9]*[])]?\s*[+-]", bare, re.IGNORECASE):
            raise InputError(
                f"{source}, line {number}: {quoted(line)} is a sum of strings, but each generator of a pool is one "
                "string; put each on a line of its own"
            )
        if term and number == lines[-1][0] and term[2]:
            raise InputError(f"{source}, line {number}: ends with a plus; the file may be truncated")
        yield number, bare


def _entries(line: str, place: str) -> list[str | dict[int, str]]:
    """Dense strings as their letters, and sparse ones as a letter by qubit."""
    cells = [cell.strip() for cell in re.split("[,;]", line.translate(_QUOTES_AND_BRACKETS).upper())]
    cells = [cell for cell in cells if cell]
    unquoted = not re.search("[\"'“‘]", line)  # noqa: RUF001
    if unquoted and len(cells) > 1 and all(re.fullmatch(f"{_FACTOR}|[IXYZ]", cell) for cell in cells):
        raise InputError(f"{place}: {quoted(line.strip())} may be one string or several; join its factors by spaces")
    entries: list[str | dict[int, str]] = []
    for cell in cells:
        words = cell.split()
        if re.fullmatch(r"[IXYZ\s]+", cell):
            entries += ["".join(words)] if all(len(word) == 1 for word in words) else words
        elif not re.sub(_FACTOR, "", cell).strip(" \t*@") and (factors := re.findall(_FACTOR, cell)):
            letters = {int(qubit): letter for letter, qubit in factors}
            if len(letters) < len(factors):
                raise InputError(f"{place}: {quoted(cell)} names a qubit twice")
            entries.append(letters)
        else:
            raise InputError(f"{place}: {quoted(cell)} is not a Pauli string such as XYIZ or X0 Y1 Z3")
    return entries
