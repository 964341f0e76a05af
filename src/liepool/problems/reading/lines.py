"""A term on each line, with the coefficient first or last, or a term on each two lines."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from liepool.problems.reading.words import (
    MAX_QUBITS,
    NO_QUOTES,
    NUMBER,
    Term,
    hint_for,
    is_coefficient,
    is_string,
    refuse_accountants_minus,
    string_of,
    value_of,
    with_plain_factors,
)
from liepool.system.errors import InputError, quoted

_LONGEST_TERM = 100 * MAX_QUBITS  # In letters. A longer line is a whole sum.
_COEFFICIENT = rf"(?P<signs>[+\s-]*?)(?P<value>{NUMBER})"
_STRING = r"(?P<string>\[[IXYZ0-9_()@*\s]*\]|\(?[IXYZ][IXYZ0-9_()@*\s]*?)"
_FORMS = [
    re.compile(rf"{_COEFFICIENT}(?P<between>[\s,;*]*){_STRING}", re.IGNORECASE),
    re.compile(rf"\(?{_STRING}(?P<between>[\s,;:]+){_COEFFICIENT}\)??", re.IGNORECASE),
]


class Line(NamedTuple):
    number: int
    text: str
    """Without its comment."""

    def place(self, source: str) -> str:
        return f"{source}, line {self.number}"

    @property
    def bare(self) -> str:
        """Without quotes, empty cells at its ends, and a plus that joins it to the next."""
        return self.text.translate(NO_QUOTES).strip(" \t,;").rstrip("+ \t")

    def complaint(self, source: str) -> InputError:
        cause = f"expected a coefficient and one Pauli string, not {quoted(self.text.strip())}"
        return InputError(f"{self.place(source)}: {cause}{hint_for(self.text)}")


def match_term(line: Line) -> re.Match[str] | None:
    """Its parts, if the line is one whole term."""
    if len(line.text) > _LONGEST_TERM:
        return None
    if line.text.count("(") != line.text.count(")"):
        return None  # Such as `2 * (X0`, whose factor also holds for the next line.
    text = with_plain_factors(line.bare).rstrip()
    match = _FORMS[0].fullmatch(text) or _FORMS[1].fullmatch(text)
    is_row_of_table = match and re.fullmatch(r"[IXYZ]{2,}\s+[0-9]+", match["string"], re.IGNORECASE)
    return None if is_row_of_table else match


def leading_matches(lines: Sequence[Line]) -> list[re.Match[str]]:
    """Of the lines before the first that is not one whole term."""
    matches = []
    for line in lines:
        if not (match := match_term(line)):
            break
        matches.append(match)
    return matches


def terms_of_lines(lines: Sequence[Line], matches: Sequence[re.Match[str]], source: str) -> list[Term]:
    brackets_are_plain = _brackets_are_plain(matches)
    terms = []
    for line, match in zip(lines, matches, strict=True):
        place = line.place(source)
        if not brackets_are_plain and "*" not in match["between"]:
            refuse_accountants_minus(match["value"], place)
        value = value_of(match["value"], place) * (-1) ** match["signs"].count("-")
        terms.append(Term(place, string_of(match["string"], place), value))
    return terms


def _brackets_are_plain(matches: Sequence[re.Match[str]]) -> bool:
    """Whether `(0.5)` is surely positive: in PennyLane's older `(0.5) [X0]`, or beside a `(-1)` or a `+ (1)`."""
    bracketed = [match for match in matches if match["value"].startswith("(")]
    real = [match for match in bracketed if not re.search("[ij]", match["value"], re.IGNORECASE)]
    if any(re.match(r"\s*[+-]|\s*\(\s*[+-]", match["signs"] + match["value"]) for match in real):
        return True
    return len(bracketed) == len(matches) and all(
        match["string"].startswith("[") and not match["between"].strip(" ") for match in matches
    )


def has_two_lines_a_term(lines: Sequence[Line]) -> bool:
    """By the first two: one is a number, and the other a string."""
    if len(lines) < 2:
        return False
    first, second = lines[0].bare, lines[1].bare
    return (is_coefficient(first) and is_string(second)) or (is_string(first) and is_coefficient(second))


def terms_of_line_pairs(lines: Sequence[Line], source: str) -> list[Term]:
    strings, coefficients = lines[::2], lines[1::2]
    if is_coefficient(lines[0].bare):
        strings, coefficients = coefficients, strings
    terms = []
    for string, coefficient in zip(strings, coefficients, strict=False):
        refuse_accountants_minus(coefficient.bare, coefficient.place(source))
        value = value_of(coefficient.bare, coefficient.place(source))
        terms.append(Term(string.place(source), string_of(string.bare, string.place(source)), value))
    if len(lines) % 2:
        raise InputError(f"{lines[-1].place(source)}: is only half of a term; the file may be truncated")
    return terms
