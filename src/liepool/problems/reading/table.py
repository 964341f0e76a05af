"""A table of terms with more than two columns: with an index, with real and imaginary parts, or with remarks."""

import csv
import re
from collections.abc import Sequence

from liepool.problems.reading.lines import Line
from liepool.problems.reading.records import check_rows, name_a_term, role_of, term_of_fields
from liepool.problems.reading.words import Term, hint_for, is_coefficient, is_string
from liepool.system.errors import InputError, quoted

_SEPARATORS = "\t;|, "  # By how unlikely they are within a cell.
_MOST_COLUMNS = 100  # A long formula on one line is no table.
_ZERO = re.compile(r"[+-]?(?:0|0\.0*(?:e[+-]?0+)?|[0-9.]+e-(?:09|[1-9][0-9]+))", re.IGNORECASE)  # Or round-off.


def names_an_index(header: Line) -> bool:
    """Whether the only numbers beside the strings are those of the rows, as when pandas saves a pool."""
    roles = [role_of(name) for name in _cells(header, _separator(header))]
    return roles == ["index", "string"] and not header.text.startswith(" ")


def read_table(header: Line | None, lines: Sequence[Line], source: str) -> list[Term] | None:
    """None if the lines are no table, as far as the header and the first row tell."""
    separator = _separator(lines[0])
    first = _cells(lines[0], separator)
    if not 2 <= len(first) <= _MOST_COLUMNS:
        return None
    names = _names_in(header, separator, len(first)) if header else None
    if not names and not (any(map(_is_filled_string, first)) and any(map(is_coefficient, first))):
        return None
    rows = [_cells(line, separator) for line in lines]
    names = names or _names_by_content(rows)
    if not names:
        return None
    roles, terms = [role_of(name) for name in names], []
    for line, row in zip(lines, rows, strict=True):
        place = line.place(source)
        if len(row) < len(names) or any(row[len(names) :]):
            cause = f"expected {len(names)} cells with a coefficient and one Pauli string, not {quoted(line.text)}"
            raise InputError(f"{place}: {cause}{hint_for(line.text)}")
        if not row[roles.index("string")] and "qubits" not in roles:
            raise InputError(f"{place}: has no Pauli string; a constant is written as a multiple of I")
        terms.append(term_of_fields(zip(names, row, strict=False), place))
    first_named = next(k for k, name in enumerate(names) if name)
    for k, name in enumerate(names):
        # After the first name, a cell without one may hold the digits after a decimal comma.
        if not name and k > first_named and any(row[k] for row in rows) and not _counts(rows, k):
            raise InputError(f"{source}: column {k + 1} of the Pauli sum has no name{hint_for(lines[0].text)}")
    check_rows(terms, [(name, row[k]) for k, name in enumerate(names) if not role_of(name) for row in rows], source)
    return terms


def _counts(rows: Sequence[Sequence[str]], column: int) -> bool:
    """Whether a column numbers the rows."""
    cells = [row[column] for row in rows]
    return len(rows) > 1 and any(cells == [str(start + k) for k in range(len(rows))] for start in (0, 1))


def _separator(line: Line) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line.text)
    return next((separator for separator in _SEPARATORS if separator in unquoted), ",")


def _cells(line: Line, separator: str) -> list[str]:
    text = line.text.strip() if separator == " " else line.text
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # Such as a cell of over 128 kB, which a formula would be.
        return [text]
    return [cell.strip(" \t'“”‘’") for cell in cells]  # noqa: RUF001


def _is_filled_string(cell: str) -> bool:
    return bool(cell) and is_string(cell)


def _names_in(header: Line, separator: str, columns: int) -> list[str] | None:
    """Those of the header, if it names a column of strings and one of coefficients."""
    names = _cells(header, separator)
    if separator == " " and len(names) == columns - 1 and header.text.startswith(" "):
        names.insert(0, "index")  # As pandas prints a table.
    return names if name_a_term(names) and (separator != " " or len(names) == columns) else None


def _names_by_content(rows: Sequence[Sequence[str]]) -> list[str] | None:
    """Beside the strings and the coefficients, the first column may count the rows, and the last may be all zeros."""
    first = rows[0]
    names = ["pauli" if _is_filled_string(cell) else "coeff" if is_coefficient(cell) else "?" for cell in first]
    may_have_decimal_commas = all(len(row) > 1 and row[1].isdigit() for row in rows)  # As in `0,5,ZZ` and `1,5,XI`.
    if names[:2] == ["coeff", "coeff"] and all(len(row) > 1 and _ZERO.fullmatch(row[1]) for row in rows):
        names[1] = "imag"
    elif names.count("coeff") > 1 and _counts(rows, 0) and not may_have_decimal_commas:
        names[0] = "index"
    if names[-2:] == ["coeff", "coeff"] and all(_ZERO.fullmatch(row[-1]) for row in rows):
        names[-1] = "imag"
    others = sorted(name for name in names if name not in ("index", "imag"))
    return names if len(names) > 2 and others == ["coeff", "pauli"] else None
