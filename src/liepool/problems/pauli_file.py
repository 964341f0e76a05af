"""A file of a Pauli sum: whether a text is one, and which of the forms in `reading` it has."""

import itertools
import re
from collections.abc import Iterator, Sequence

from liepool.algebra.pauli import PauliString, Strings, as_strings
from liepool.chemistry.xyz import ELEMENTS
from liepool.problems.pauli_sum import FORMAT, PauliSum, Stored
from liepool.problems.reading import formula, literals, table
from liepool.problems.reading.lines import (
    Line,
    has_two_lines_a_term,
    leading_matches,
    match_term,
    terms_of_line_pairs,
    terms_of_lines,
)
from liepool.problems.reading.structures import read_structure
from liepool.problems.reading.titles import SPARSE_FACTOR, check_titles, split_titles
from liepool.problems.reading.words import MAX_TERMS, SHORTENED, Reading, of_one_width
from liepool.system.comments import without_comment
from liepool.system.errors import InputError
from liepool.system.progress import stage

_HEADER = re.compile(
    r"^# liepool Hamiltonian, format ([0-9]{1,9}), reference ([01]+)"
    r"(?:( \(chosen\))| \(given\))?(?:, root ([0-9]{1,2}))?",
    re.MULTILINE,
)
_LINES_TO_JUDGE, _LETTERS_TO_JUDGE = 200, 20_000
_COORDINATE = r"[\s,;]+[-+]?\.?[0-9][-+.0-9edq*^]*"
# Iodine and yttrium are also Pauli letters, so they need all their coordinates, as an atomic number does.
_ATOM = re.compile(
    rf"(?:{'|'.join(element for element in ELEMENTS if element not in ('I', 'Y'))})[0-9]*(?:{_COORDINATE}){{2}}"
    rf"|(?:[IY][0-9]*|[0-9]+)(?:{_COORDINATE}){{3}}",
    re.IGNORECASE,
)
_SIGN_OF_A_SUM = re.compile(
    rf"{SPARSE_FACTOR}|(?i:\b[IXYZ]{{2,}}\b|pauli|\bcoeff|cirq|SpinOperator|SparseObservable|<Hamiltonian)"
    r"""|["'*\[]\s*[XYZ]\b|\b[XZ]\b|\b[XYZ]_\{|[0-9]\^[ \]]"""
)


def parsed(strings: Strings) -> list[PauliString]:
    """Of an argument of the Python API."""
    try:
        return as_strings(strings)
    except ValueError as error:
        raise InputError(str(error)) from None


def is_pauli_sum(text: str) -> bool:
    """Whether more of its first lines speak for one than have an atom. So a faulty sum is refused as a sum."""
    first_lines = itertools.islice(_lines(text), _LINES_TO_JUDGE)
    lines = [Line(line.number, line.text[:_LETTERS_TO_JUDGE]) for line in first_lines]
    if len(lines) > 2 and lines[0].bare.isdigit() and lines[1].number == lines[0].number + 1:
        del lines[1]  # An XYZ file's comment may say anything.
    others = [line for line in lines if not _ATOM.match(line.bare)]
    terms = [line for line in others if _SIGN_OF_A_SUM.search(line.text) or match_term(line)]
    return len(terms) > len(lines) - len(others)


@stage("reading the Hamiltonian")
def parse_pauli_sum(
    text: str, source: str, reference: str | None = None, qiskit_order: bool = False, qubits: int | None = None
) -> PauliSum:
    """In any form. Every line is read, or is a comment or a title, or else the file is refused."""
    header = _HEADER.search(text)
    if header and int(header[1]) > FORMAT:
        raise InputError(f"{source}: has format {header[1]}, from a newer liepool; please upgrade")
    titles, lines = split_titles(list(_lines(text)))
    reading = _read(text, titles, lines, source) if lines else Reading([])
    if not 1 <= len(reading.terms) <= MAX_TERMS:
        raise InputError(f"{source}: has {len(reading.terms):,} terms; a Pauli sum needs between 1 and {MAX_TERMS:,}")
    entries = [(term.place, term.letters) for term in reading.terms]
    is_reversed = (qiskit_order or reading.is_qiskits) and not header
    strings = of_one_width(entries, text, source, qubits or reading.qubits, is_reversed, least=len(reference or ""))
    check_titles(titles, strings[0].qubits, source)
    terms = [(term.place, string, term.value) for term, string in zip(reading.terms, strings, strict=True)]
    stored = Stored(header[2], bool(header[3])) if header else None
    root = int(header[4] or 0) if header else 0
    return PauliSum.checked(source, terms, reference=reference, stored=stored, root=root)


def _lines(text: str) -> Iterator[Line]:
    """Without comments, blank lines and a spreadsheet's empty rows."""
    for number, line in enumerate(text.split("\n"), 1):
        data = without_comment(line)
        if data.strip(" \t,;\"'"):
            yield Line(number, data)


def _read(text: str, titles: Sequence[Line], lines: Sequence[Line], source: str) -> Reading:
    if lines[-1].text.rstrip().endswith("+"):
        raise InputError(f"{source}: the Pauli sum ends with a plus; the file may be truncated")
    header = titles[-1] if titles else None
    term_lines = _without_mere_joints(lines)
    matches = leading_matches(term_lines)
    if len(matches) == len(term_lines):
        if header and table.names_an_index(header):
            raise InputError(f"{header.place(source)}: the Pauli strings have an index, but no coefficients")
        return Reading(terms_of_lines(term_lines, matches, source))
    if formula.is_sparse_observable(lines):
        return formula.read_sparse_observable(lines, source)
    if literals.START.match("\n".join(line.text for line in lines[:2])):
        return read_structure(literals.parse_literal(_from(lines[0], text), source), source)
    for line in lines:
        if SHORTENED.search(line.text):
            raise line.complaint(source)
    if has_two_lines_a_term(lines):
        return Reading(terms_of_line_pairs(lines, source))
    if terms := table.read_table(header, lines, source):
        return Reading(terms)
    try:
        return formula.read_formula(lines, source)
    except formula.FormulaError as error:
        odd_one = term_lines[len(matches)]
        if matches and error.line < odd_one.number:
            raise odd_one.complaint(source) from None  # It is a term a line, in a form that no formula has.
        may_be_title = error.line == lines[0].number and re.match(r"\w*[a-hj-w]{2}", lines[0].bare)
        raise InputError(f"{error}{'; if it is a title, put # before it' if may_be_title else ''}") from None


def _without_mere_joints(lines: Sequence[Line]) -> list[Line]:
    """A plus may have a line to itself, and so may brackets around the whole sum, if they close."""
    bare = [line.bare for line in lines]
    joints = ("", "(", ")") if bare.count("(") == bare.count(")") else ("",)
    return [line for line, text in zip(lines, bare, strict=True) if text not in joints]


def _from(first: Line, text: str) -> str:
    """The text from a line on, as it is: in JSON a `#` begins no comment. Blank lines keep the lines' numbers."""
    *_, rest = text.split("\n", first.number - 1)
    return "\n" * (first.number - 1) + rest[rest.index(first.text) :]
