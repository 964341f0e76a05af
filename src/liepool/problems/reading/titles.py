"""What may stand before the terms: titles, the names of columns, and a label such as `H =`. None of it may be data."""

import logging
import re
from collections.abc import Sequence

from liepool.problems.reading import literals
from liepool.problems.reading.lines import Line, match_term
from liepool.problems.reading.records import CONSTANT
from liepool.problems.reading.words import NUMBER, is_string
from liepool.system.errors import InputError, quoted

logger = logging.getLogger(__name__)

SPARSE_FACTOR = r"(?<![A-Za-z_])(?:Pauli)?[IXYZ](?:_?[0-9]+(?![0-9a-z])|\((?:[0-9]|q\(|wires=|\[))"
_THEN_PROSE = r"[ -]+[A-Za-z]*[a-hj-w][a-z]{2}"  # As after the first word of "XXZ chain" or "Z2 symmetry".
_LABEL = re.compile(r"\s*([^\W0-9][\w .()-]*?)\s*[:=]\s*(?=\S)")
_PANDAS_NAMES = re.compile(r"[,;\t]0[,;\t]1(?:[,;\t]2)?")
_FRACTION = r"[+-]?[0-9]*\.[0-9]+(?:[eEdD][+-]?[0-9]+)?"
_SIGNS_OF_DATA = re.compile(
    rf"""
      ^{SPARSE_FACTOR} | {SPARSE_FACTOR}(?!{_THEN_PROSE}) | \b[xyz][_(]?[0-9]  # A factor such as Z0.
    | \[\s*\]                                                                # OpenFermion's identity.
    | \b[IXYZ]+\s*[+*@] | [0-9)]\s*\*?\s*[IXYZ]$                            # A piece of a formula.
    | [\s,;:=]\(?{_FRACTION}\)?$ | ^[\w ]+[:=]\s*\(?(?:{_FRACTION}|[+-][0-9])  # A number by name.
    """,
    re.VERBOSE,
)
_WORD_AND_NUMBER = re.compile(rf"(\S+?)[\s,;:=]+({NUMBER})", re.IGNORECASE)
_OPERATORS_NAME = re.compile(r"(?i:id|eye|one|(?:s|sigma)_?[xyz]\w*)|[a-z]_?[0-9]+")
_WORD_BEFORE_NUMBER = re.compile(r"\b([A-Za-z]\w+)[\s,;:=\])]+[-+(]*\.?[0-9]")
_WORD_AFTER_NUMBER = re.compile(rf"[0-9]j?[\s*,;:.()\[]*([A-Za-z]\w+)\b(?!{_THEN_PROSE})")


def split_titles(lines: Sequence[Line]) -> tuple[list[Line], list[Line]]:
    """The titles, and the lines from the first that may hold a term, without its label."""
    for count, line in enumerate(lines):
        if not _is_title(line):
            return list(lines[:count]), [_without_label(line), *lines[count + 1 :]]
    return list(lines), []


def check_titles(titles: Sequence[Line], qubits: int, source: str) -> None:
    """Once the sum's width is known: `J ZZI` is a term of three qubits, but "Heisenberg XXZ" is none of eight."""
    for line in titles:
        string = rf"(?<![A-Za-z])[IXYZ]{{{qubits}}}(?![A-Za-z])"
        if qubits > 1 and re.search(rf"^{string}|{string}(?!{_THEN_PROSE})", line.bare):
            raise InputError(f"{line.complaint(source)}; if it is a title, put # before it")
        if re.search(r"\b[0-9]", line.text) and not _PANDAS_NAMES.fullmatch(line.text.rstrip()):
            logger.warning(f"{line.place(source)}: {quoted(line.text.strip())} is taken as a title, and is not read")


def _without_label(line: Line) -> Line:
    label = _LABEL.match(line.text)
    if not label or _resembles_a_string(label[1]) or re.search(SPARSE_FACTOR, label[1]):
        return line
    rest = line.text[label.end() :]
    is_sum = rest.strip() == "(" or literals.START.match(rest) or re.search(r"[IXYZixyz]|\[\s*\]", rest)
    return line._replace(text=rest) if is_sum else line


def _is_title(line: Line) -> bool:
    text, unlabelled = line.bare, _without_label(line)
    if _PANDAS_NAMES.fullmatch(line.text.replace('"', "").rstrip()) or re.fullmatch(r"[-=_*~\s]{3,}", text):
        return True
    if not text[:1].isalpha() or is_string(text) or match_term(unlabelled):
        return False
    rest = unlabelled.text.strip()
    if rest == "(" or rest.startswith("<SparseObservable") or literals.START.match(rest):
        return False
    return not _may_be_a_term(text)


def _may_be_a_term(text: str) -> bool:
    """Also a mistyped one, or a constant by name."""
    if _SIGNS_OF_DATA.search(text):
        return True
    beside_numbers = [*_WORD_BEFORE_NUMBER.findall(text), *_WORD_AFTER_NUMBER.findall(text)]
    if any(map(_resembles_a_string, beside_numbers)):
        return True
    if CONSTANT.search(text) and re.search(rf"{_FRACTION}|[0-9]$", text):
        return True
    if pair := _WORD_AND_NUMBER.fullmatch(text):
        return not pair[2].isdigit() or _resembles_a_string(pair[1]) or bool(_OPERATORS_NAME.fullmatch(pair[1]))
    return _resembles_a_string(re.split(r"[\s,;:]", text)[0]) and not re.match(rf"\S+{_THEN_PROSE}", text)


def _resembles_a_string(word: str) -> bool:
    """Whether half of it is the capitals of Pauli strings, or more than half is their small letters."""
    capitals = sum(letter in "IXYZ" for letter in word)
    alike = sum(letter in "IXYZixyzl1" for letter in word)  # An l or a 1 passes for an I.
    return 2 * capitals >= len(word) or 2 * alike > len(word)
