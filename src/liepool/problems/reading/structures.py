"""Where the terms are in the lists and dictionaries of JSON, and in those that Python's libraries print."""

import logging
import re
from typing import Any

from liepool.problems.reading.lines import Line, match_term, terms_of_lines
from liepool.problems.reading.literals import Call
from liepool.problems.reading.records import (
    Fields,
    check_rows,
    is_plain_number,
    letters_in,
    letters_on,
    name_a_term,
    number_of,
    report_unread,
    role_of,
    term_of_fields,
)
from liepool.problems.reading.words import Reading, Term, is_coefficient, is_string
from liepool.system.errors import InputError, quoted

logger = logging.getLogger(__name__)

_QUBIT_COUNT = re.compile(r"(?:n|num|number_?of)?[_ ]?qubits", re.IGNORECASE)
_MENTIONS_A_STRING = re.compile(r"[\s\[(]*(?:[IXYZ]+[\s\])]*$|[IXYZ][_(]?[0-9])|[-+(0-9.].*[\s*\[][IXYZ]+(?![a-z])")


def read_structure(data: Any, source: str) -> Reading:
    if isinstance(data, Call):
        return _of_qiskit(data, source)
    if isinstance(data, Fields):
        return _of_fields(data, source)
    if isinstance(data, list | tuple):
        return _of_list(data, source)
    raise InputError(f"{source}: expected a list or a dictionary of Pauli strings, not {quoted(str(data))}")


def _place(source: str, number: int) -> str:
    return f"{source}, term {number}"


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and not isinstance(value, Fields | Call)


def _holds_strings(value: Any) -> bool:
    """Whether there is a Pauli string anywhere in it."""
    if isinstance(value, str):
        return bool(_MENTIONS_A_STRING.match(value))
    return isinstance(value, list | tuple) and any(map(_holds_strings, value))


# Qiskit's operators.


def _of_qiskit(call: Call, source: str) -> Reading:
    arguments = [*call.arguments, *call.keywords.values()]
    name, keywords = call.name.rpartition(".")[2], set(call.keywords)
    if name == "PauliSumOp" and len(arguments) == 2:
        reading, factor = read_structure(arguments[0], source), number_of(arguments[1], source)
        return reading._replace(terms=[term._replace(value=factor * term.value) for term in reading.terms])
    if name == "SparsePauliOp" and len(arguments) == 2 and keywords <= {"coeffs"}:
        return Reading(_of_columns([("pauli", arguments[0]), ("coeff", arguments[1])], source), is_qiskits=True)
    if name in ("from_list", "from_sparse_list") and call.arguments and keywords <= {"num_qubits"}:
        qubits = arguments[1] if len(arguments) > 1 and isinstance(arguments[1], int) else None
        return Reading(read_structure(arguments[0], source).terms, qubits, is_qiskits=True)
    raise InputError(f"{source}: expected Pauli strings and their coeffs in {call.name}, as print() gives them")


# Lists.


def _of_list(items: list[Any] | tuple[Any, ...], source: str) -> Reading:
    if items and all(isinstance(item, Call) for item in items):
        raise InputError(f"{source}: is a list of operators, not one Pauli sum; print their sum")
    if len(items) == 2 and all(map(_is_list, items)):
        for strings, values in (items, items[::-1]):
            if all(isinstance(string, str) for string in strings) and not _holds_strings(values) and strings:
                return Reading(_of_columns([("pauli", strings), ("coeff", values)], source))
    terms = [_of_item(item, _place(source, number)) for number, item in enumerate(items, 1)]
    records = [item for item in items if isinstance(item, Fields)]
    check_rows(terms, [field for record in records for field in record if not role_of(field[0])], source)
    # No other library prints a list of such tuples, with every coefficient complex.
    is_to_list = all(isinstance(item, tuple) and [*map(type, item)] == [str, complex] for item in items)
    if is_to_list and items:
        logger.info(f"{source}: is read as Qiskit's to_list(), so the rightmost letter is qubit 0")
    return Reading(terms, is_qiskits=is_to_list)


def _of_item(item: Any, place: str) -> Term:
    if isinstance(item, Fields):
        if len(item) == 1:
            return Term(place, letters_in(item[0][0], place), number_of(item[0][1], place))
        return term_of_fields(item, place)
    if isinstance(item, str) and (match := match_term(line := Line(1, item))):
        return terms_of_lines([line], [match], place)[0]._replace(place=place)
    if _is_list(item) and len(item) == 2:
        is_first = is_coefficient(item[0]) if isinstance(item[0], str) else item[0] and not _holds_strings(item[0])
        value, string = item if is_first or is_plain_number(item[0]) else item[::-1]
        return Term(place, letters_in(string, place), number_of(value, place))
    if _is_list(item) and len(item) == 3 and isinstance(item[0], str):
        if _is_list(item[1]):
            return Term(place, letters_on(item[0], item[1], place), number_of(item[2], place))
        if len(item[0]) > 1 or isinstance(item[1], float):  # ("X", 1, 0) may as well name a qubit.
            return Term(place, letters_in(item[0], place), number_of(item[1:], place))
    raise InputError(f"{place}: expected a coefficient and one Pauli string, not {quoted(str(item))}")


def _of_columns(columns: list[tuple[Any, Any]], source: str) -> list[Term]:
    """From a list for each field, or from pandas's dictionaries by the number of the row."""
    names, lists = [name for name, _ in columns], [column for _, column in columns]
    if all(isinstance(column, Fields) for column in lists):
        if any([row for row, _ in column] != [row for row, _ in lists[0]] for column in lists):
            raise InputError(f"{source}: its Pauli strings and coefficients are not for the same rows")
        lists = [[value for _, value in column] for column in lists]
    if not all(map(_is_list, lists)):
        return [term_of_fields(columns, source)]
    if len({*map(len, lists)}) > 1:
        sizes = " and ".join(f"{len(column):,} in {name!r}" for name, column in zip(names, lists, strict=True))
        raise InputError(f"{source}: needs as many coefficients as Pauli strings, but has {sizes}")
    rows = enumerate(zip(*lists, strict=True), 1)
    return [term_of_fields(zip(names, row, strict=True), _place(source, number)) for number, row in rows]


# Dictionaries.


def _of_fields(fields: Fields, source: str) -> Reading:
    if ("cirq_type", "PauliSum") in fields:
        return Reading(_of_cirqs_json(dict(field for field in fields if field[0] == "items").get("items"), source))
    counts = [field for field in fields if _QUBIT_COUNT.fullmatch(str(field[0])) and type(field[1]) is int]
    fields = Fields(field for field in fields if field not in counts)
    reading = _of_other_fields(fields, source)
    return reading._replace(qubits=counts[0][1]) if counts else reading


def _of_other_fields(fields: Fields, source: str) -> Reading:
    names = [name for name, _ in fields]
    if any(isinstance(name, tuple) or (name and is_string(str(name))) for name in names):
        places = [f"{source}, key {quoted(str(name))}" for name in names]
        pairs = zip(places, fields, strict=True)
        return Reading([Term(place, letters_in(key, place), number_of(value, place)) for place, (key, value) in pairs])
    if all(str(name).isdigit() for name in names):  # pandas's rows by their numbers.
        return _of_list([value for _, value in fields], source)
    if names == ["columns", "index", "data"] and all(_is_list(value) for _, value in fields):  # pandas's "split".
        header, _, rows = (value for _, value in fields)
        if all(_is_list(row) and len(row) == len(header) for row in rows):
            return _of_list([Fields(zip(header, row, strict=True)) for row in rows], source)

    if name_a_term(names):
        read = [field for field in fields if role_of(field[0]) not in (None, "index")]
        reading = Reading(_of_columns(read, source))
    else:
        read = [field for field in fields if not isinstance(field[1], str) and _holds_strings(field[1])]
        if not read:
            raise InputError(f"{source}: has no list or dictionary of Pauli strings with their coefficients")
        if len(read) > 1:
            raise InputError(f"{source}: has Pauli strings under both {read[0][0]!r} and {read[1][0]!r}; keep one sum")
        reading = read_structure(read[0][1], source)
    unread = [field for field in fields if not any(field is own for own in read)]
    for name, value in unread:
        if not isinstance(value, str) and _holds_strings(value):
            raise InputError(f"{source}: has more Pauli strings under {name!r}; keep one sum")
    columns = [field for field in unread if len(read) > 1 and _is_column(field[1], len(reading.terms))]
    check_rows(reading.terms, columns, source)
    report_unread([field for field in unread if field not in columns], source)
    return reading


def _is_column(value: Any, rows: int) -> bool:
    return isinstance(value, list) and len(value) == rows


def _of_cirqs_json(items: Any, source: str) -> list[Term]:
    """Of `cirq.to_json`. An item is a list of qubits with their gates, and a coefficient."""
    terms = []
    try:
        for number, (factors, value) in enumerate(items, 1):
            place = _place(source, number)
            qubits = [dict(qubit) for qubit, _ in factors]
            if any(qubit["cirq_type"] != "LineQubit" for qubit in qubits):
                raise InputError(f"{place}: the qubits of a Pauli sum must be numbers from 0, as with Cirq's LineQubit")
            letters = [str(dict(gate)["cirq_type"]).removeprefix("_Pauli") for _, gate in factors]
            string = letters_on(letters, [qubit["x"] for qubit in qubits], place)
            terms.append(Term(place, string, number_of(value, place)))
    except InputError:
        raise
    except (TypeError, ValueError, KeyError):
        raise InputError(f"{source}: is not a PauliSum as cirq.to_json writes it") from None
    return terms
