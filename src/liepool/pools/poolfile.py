"""Pool files: one Pauli string a line, `#` for comments."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from liepool.algebra.pauli import PauliString
from liepool.problems.reading.words import FACTOR, QUOTES_AND_BRACKETS, Letters, letters_of, of_one_width
from liepool.system.errors import InputError, as_path, quoted, whole_number
from liepool.system.files import read_text, write_atomically
from liepool.system.progress import stage

FORMAT = 1
MAX_STRINGS = 500_000
_HEADER = re.compile(r"^# liepool pool, format ([0-9]{1,9}), ([0-9]{1,9}) qubits", re.MULTILINE)
_REAL = r"[+-]?[0-9.]+(?:e[+-]?[0-9]+)?"
_OPENFERMION_TERM = re.compile(rf"(?:{_REAL}j?|\({_REAL}(?:{_REAL})?j\))\s*(\[[^][]+\])\s*(\+?)", re.IGNORECASE)
# A small i before capitals is a phase, as in Qiskit's labels.
_SIGN = re.compile(r"(?:^|(?<=[,;\[\"']))\s*(?:[+-]?i(?=\s*[IXYZ])|[+-](?=\s*[IXYZixyz]))")


@stage("reading the pool")
def read_pool(path: str | Path, qubits: int | None = None, qiskit_order: bool = False) -> list[PauliString]:
    """Read dense strings (`XYIZ`) or sparse ones (`X0 Y1 Z3`), also signed, quoted or separated by commas.

    Args:
        path: The file.
        qubits: How many sparse strings have; by default as many as they mention.
        qiskit_order: The rightmost letter of a dense string is qubit 0.

    Returns:
        The strings, in the order of the file.
    """
    text, qubits = read_text(as_path("path", path), 2**28), qubits and whole_number("qubits", qubits)
    header = _HEADER.search(text)
    if header and int(header[1]) > FORMAT:
        raise InputError(f"{path}: has format {header[1]}, from a newer liepool; please upgrade")
    entries = [
        (f"{path}, line {number}", entry)
        for number, line in _without_coefficients(text, str(path))
        for entry in _entries(line, f"{path}, line {number}")
    ]
    if len(entries) > MAX_STRINGS or not (entries or header):
        raise InputError(f"{path}: has {len(entries):,} strings; a pool needs between 1 and {MAX_STRINGS:,}")

    return of_one_width(entries, text, str(path), qubits, qiskit_order)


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


def _entries(line: str, place: str) -> list[Letters]:
    cells = [cell.strip() for cell in re.split("[,;]", line.translate(QUOTES_AND_BRACKETS).upper())]
    cells = [cell for cell in cells if cell]
    unquoted = not re.search("[\"'“‘]", line)  # noqa: RUF001
    if unquoted and len(cells) > 1 and all(re.fullmatch(f"{FACTOR}|[IXYZ]", cell) for cell in cells):
        raise InputError(f"{place}: {quoted(line.strip())} may be one string or several; join its factors by spaces")
    return [letters for cell in cells for letters in letters_of(cell, place)]
