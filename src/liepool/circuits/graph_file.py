"""The edges of a coupling graph, from JSON, from a printed list, or from lines with an edge each."""

import ast
import contextlib
import json
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from liepool.system.comments import without_comment
from liepool.system.errors import InputError, quoted
from liepool.system.files import is_number

logger = logging.getLogger(__name__)

MAX_QUBITS = 5_000
Edge = tuple[int, int]

_QUBIT = re.compile(r"[0-9]{1,9}")
_FLOAT = re.compile(r"[0-9]{1,9}\.[0-9]*(?:e\+0[0-9])?", re.IGNORECASE)
_NAMED_COUNT = re.compile(
    r"[0-9]+ +(?:qubits|nodes|vertices|edges)|(?:qubits|nodes|vertices|edges)[ :=]+[0-9]+", re.IGNORECASE
)
_QUOTES = re.compile("[\"'“”‘’]")  # noqa: RUF001
# What stands before a printed list: `CouplingMap(`, `EdgeList`, `array(`, `edges = `, `Coupling map: `.
_BEFORE_A_LIST = re.compile(r"\s*(?:[A-Za-z][\w .]*[:=]\s*)?(?:[A-Za-z][\w.]*)?(?=[\[({])")
_NUMPY_INTEGER = re.compile(r"np\.u?int[0-9]+\(([0-9]+)\)")
_ATTRIBUTES = re.compile(r"(?<=[0-9\"])[\s,;]+\"?\{.*\}\"?$")  # As NetworkX writes them after an edge.
_DASH = re.compile(r"(?<=[0-9])(?:-|\s*(?:--|<?->)\s*|\s+-\s+)(?=[0-9])")
_EDGE_KEYS = ("coupling_map", "couplingmap", "coupling", "edges", "edge_list", "links", "connectivitygraph")
_END_OF_AN_EDGE = re.compile(
    r"(?:source|target|control)(?:[ _]?(?:qubit|node))?|src|dst|from|to|u|v|a|b|i|j|(?:q|qubit|node)[ _]?[012ab]",
    re.IGNORECASE,
)
_INDEX = re.compile(r"|unnamed: 0|index|id", re.IGNORECASE)


class _Row(NamedTuple):
    place: str
    text: str
    words: list[str]


class _Columns(NamedTuple):
    ends: list[int]
    size: int


def parse_graph(text: str, source: str) -> list[Edge]:
    """Each edge with its lower qubit first, as often as the text names it."""
    if (data := _data(text, source)) is not None:
        return edges_of_items(_items(data, source), source)
    lines = [(number, without_comment(line).rstrip().lstrip(" ")) for number, line in enumerate(text.split("\n"), 1)]
    rows = [_Row(f"{source}, line {number}", part, _words(part)) for number, line in lines for part in _parts(line)]
    for row in rows:
        if "..." in row.text:
            raise InputError(f"{row.place}: is shortened with '...', so the graph is truncated")
    bare = "\n".join(row.text for row in rows)
    if sum(map(bare.count, "[({")) != sum(map(bare.count, "])}")):
        raise InputError(f"{source}: its brackets do not close, so the graph may be truncated")
    return _edges_of_rows([row for row in rows if row.words])


def edges_of_items(items: Iterable[Any], source: str) -> list[Edge]:
    """From pairs of qubits, each perhaps with NetworkX's attributes or a weight, or from texts such as `0-1`."""
    edges = []
    for number, item in enumerate(items, 1):
        if isinstance(item, Mapping):
            words = [str(qubit) for key, qubit in item.items() if _END_OF_AN_EDGE.fullmatch(str(key))]
        elif isinstance(item, Iterable) and not isinstance(item, str):
            parts = list(item)
            is_row_of_matrix = all(isinstance(part, float) for part in parts)
            has_attributes = len(parts) == 3 and isinstance(parts[2], Mapping | float | None) and not is_row_of_matrix
            words = [str(qubit) for qubit in (parts[:2] if has_attributes else parts)]
        else:
            words = _words(str(item))
        edges.append(_edge(_Row(f"{source}, edge {number}", str(item), words)))
    return edges


def _edge(row: _Row) -> Edge:
    if len(row.words) != 2 or not all(map(_is_qubit, row.words)):
        raise _no_edge(row)
    first, second = sorted(int(float(word)) for word in row.words)
    if first == second:
        raise InputError(f"{row.place}: joins qubit {first} to itself")
    if second >= MAX_QUBITS:
        raise InputError(f"{row.place}: qubit {second} is past the limit of {MAX_QUBITS:,} qubits")
    return first, second


def _is_qubit(word: str) -> bool:
    """Also as `numpy.savetxt` writes a whole number."""
    return bool(_QUBIT.fullmatch(word) or (_FLOAT.fullmatch(word) and float(word).is_integer()))


def _no_edge(row: _Row) -> InputError:
    hint = ""
    if len(row.words) == 3 and all(map(_QUBIT.fullmatch, row.words)):
        hint = "; if one number is a weight or an index, name all columns in a header such as 'source target weight'"
    elif re.search("[A-Za-z]{3}", row.text) and ", line " in row.place:
        hint = "; if it is a remark, put # before it"
    return InputError(f"{row.place}: expected an edge, as two qubit numbers from 0, not {quoted(row.text)}{hint}")


# JSON and printed lists.


def _data(text: str, source: str) -> Any:
    """The list or the dictionary that the text is after its titles, or None."""
    lines = [line for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]
    while lines and not _BEFORE_A_LIST.match(lines[0]):
        words = _words(lines[0])
        if words and not _is_title(_Row(source, lines[0], words)):
            return None
        lines.pop(0)
    start = _BEFORE_A_LIST.match(text := "\n".join(lines))
    if not start or "..." in re.sub(r'"[^"]*"', "", text):
        return None
    text = _NUMPY_INTEGER.sub(r"\1", text[start.end() :]).strip()
    try:
        with warnings.catch_warnings(action="ignore"):  # Python's, about what would be odd in a program.
            tree = ast.parse(text, mode="eval")  # JSON too has Python's syntax.
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        return None
    for node in ast.walk(tree):
        keys = [key.value for key in getattr(node, "keys", ()) if isinstance(key, ast.Constant)]
        if len(set(keys)) < len(keys):
            raise InputError(f"{source}: a dictionary has a key twice, so a part of the graph would be lost")
    for parse in (json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, TypeError, RecursionError), warnings.catch_warnings(action="ignore"):
            return parse(text)
    return None


def _items(data: Any, source: str) -> Iterable[Any]:
    """The edges in a list, in a dictionary of neighbours, or in a device's description."""
    if isinstance(data, list | tuple | set):
        is_one_edge = len(data) == 2 and all(isinstance(end, int) for end in data)
        return [data] if is_one_edge else data
    if isinstance(data, dict):
        if all(_QUBIT.fullmatch(str(key)) and isinstance(others, list | set | dict) for key, others in data.items()):
            return [(qubit, other) for qubit, others in data.items() for other in others]
        if found := list(_edge_lists(data)):
            graphs = [set(edges_of_items(_items(edges, source), source)) for edges in found]
            if any(graph != graphs[0] for graph in graphs):
                raise InputError(f"{source}: holds several different graphs; keep one")
            return graphs[0]
        if isinstance(gates := data.get("gates"), list):  # IBM's properties name the qubits of each calibrated gate.
            return _calibrated_edges([gate for gate in gates if isinstance(gate, dict)], source)
    raise InputError(
        f"{source}: is no coupling graph: expected a list of edges, or one under 'coupling_map' or 'edges'"
    )


def _calibrated_edges(gates: list[dict[Any, Any]], source: str) -> list[list[Any]]:
    """The edge of a gate that is out of order stays, since the graph is a setting of stored runs."""
    on_two = [gate for gate in gates if isinstance(gate.get("qubits"), list) and len(gate["qubits"]) == 2]
    if broken := [gate["qubits"] for gate in on_two if _is_out_of_order(gate)]:
        logger.warning(
            f"{source}: has gates that are out of order, as on the qubits {broken[0]!r:.40}, and their edges "
            "are in the graph; to avoid them, list the working edges alone"
        )
    return [gate["qubits"] for gate in on_two]


def _is_out_of_order(gate: dict[Any, Any]) -> bool:
    """IBM marks that by an error of 1."""
    parameters = gate.get("parameters")
    if not isinstance(parameters, list):
        return False
    errors = [one.get("value") for one in parameters if isinstance(one, dict) and one.get("name") == "gate_error"]
    return 1 in errors


def _edge_lists(data: dict[Any, Any]) -> Iterator[Any]:
    for key, value in data.items():
        if str(key).lower() in _EDGE_KEYS and isinstance(value, list | dict):
            yield value
        elif isinstance(value, dict):
            yield from _edge_lists(value)


# Lines of edges.


def _parts(line: str) -> list[str]:
    """Edges with a dash or in brackets may share a line."""
    pair = r"[0-9]+-[0-9]+|\([0-9]+, *[0-9]+\)|\[[0-9]+, *[0-9]+\]"
    has_only_pairs = not re.sub(pair, "", line).strip(" \t,;") and not re.search("[0-9]-[0-9]+-", line)
    return re.findall(pair, line) if has_only_pairs else [line]


def _words(line: str) -> list[str]:
    line = _DASH.sub(" ", _ATTRIBUTES.sub("", line))
    return re.sub(r"[,;|()[\]]", " ", _QUOTES.sub(" ", line)).split()


def _edges_of_rows(rows: list[_Row]) -> list[Edge]:
    """Titles, counts and the names of the columns may come first."""
    titles: list[_Row] = []
    counts: list[_Row] = []
    columns = None
    while rows and not columns and (_is_title(rows[0]) or _is_count(rows[0])):
        row = rows.pop(0)
        if columns := _named_columns(row):
            rows = [_in_columns(later, columns) for later in rows]
        else:
            (titles if _is_title(row) else counts).append(row)
    for title in titles:
        if any(map(is_number, title.words)):
            logger.warning(f"{title.place}: {quoted(title.text)} is taken as a title, and is not read")
    if not columns and not counts:
        rows = _after_counts_of_both(rows)
    edges = [_edge(_without_weight(row)) for row in rows]
    for count in counts:
        _check_count(count, edges)
    return edges


def _is_count(row: _Row) -> bool:
    return len(row.words) == 1 and bool(_QUBIT.fullmatch(row.words[0]))


def _is_title(row: _Row) -> bool:
    """Not what could be an edge with a label, such as `cx 0 1`, or with a slip, such as `O 1`."""
    if re.fullmatch(r"[,;]0[,;]1", _QUOTES.sub("", row.text)):  # pandas's own names, after those of its index.
        return True
    if _NAMED_COUNT.search(row.text) and not re.search("[0-9]", _NAMED_COUNT.sub("", row.text)):
        return True
    numbers = sum(map(is_number, row.words))
    if len(row.words) == 2 and numbers == 1 and re.fullmatch(r"\w{1,2}", row.words[0]):
        return False
    return row.words[0][0].isalpha() and numbers < 2 and not re.search(r"[\[(]\s*[0-9]|[0-9][-\s,;]+[0-9]", row.text)


def _cells(row: _Row) -> list[str]:
    separator = next((separator for separator in "\t;|," if separator in row.text), None)
    return [cell.strip() for cell in _QUOTES.sub("", row.text).split(separator)]


def _named_columns(header: _Row) -> _Columns | None:
    """None unless it tells which two are an edge's qubits."""
    names = _cells(header)
    ends = [k for k, name in enumerate(names) if _END_OF_AN_EDGE.fullmatch(name)]
    if len(ends) != 2 and len(names) == 3 and _INDEX.fullmatch(names[0]):
        ends = [1, 2]
    return _Columns(ends, len(names)) if len(ends) == 2 else None


def _in_columns(row: _Row, columns: _Columns) -> _Row:
    """A cell without a name may be an index, which shifts the others, as when pandas prints a table."""
    if len(cells := _cells(row)) == columns.size:
        return row._replace(words=[word for k in columns.ends for word in _words(cells[k])])
    if columns.ends != [0, 1]:
        raise _no_edge(row)
    return row


def _without_weight(row: _Row) -> _Row:
    """Three numbers that are written alike could be a list of neighbours, or a row of a matrix."""
    are_plain = [bool(_QUBIT.fullmatch(word)) for word in row.words]
    has_weight = are_plain == [True, True, False] and is_number(row.words[2])
    return row._replace(words=row.words[:2]) if has_weight else row


def _sizes(edges: Sequence[Edge]) -> tuple[set[int], set[int]]:
    """What a header may give as the number of qubits, and as the number of edges."""
    qubits = {qubit for edge in edges for qubit in edge}
    return {len(qubits), max(qubits, default=-1) + 1}, {len(edges), len(set(edges))}


def _check_count(count: _Row, edges: Sequence[Edge]) -> None:
    qubit_counts, edge_counts = _sizes(edges)
    if int(count.words[0]) not in qubit_counts | edge_counts:
        raise InputError(
            f"{count.place}: announces {count.words[0]} qubits or edges, but {min(edge_counts)} edges on "
            f"{min(qubit_counts)} qubits follow; the graph may be truncated"
        )


def _after_counts_of_both(rows: list[_Row]) -> list[_Row]:
    """A first line may count the qubits and the edges that follow, and then looks just like an edge."""
    if len(rows) < 3 or not re.fullmatch(r"[0-9]{1,9}[\s,;]+[0-9]{1,9}[\s,;]*", _QUOTES.sub(" ", rows[0].text).strip()):
        return rows
    first, second = map(int, rows[0].words)
    have_weights = all(len(row.words) == 3 and is_number(row.words[2]) for row in rows[1:])
    rest = [row._replace(words=row.words[:2]) if have_weights else _without_weight(row) for row in rows[1:]]
    edges = [_edge(row) for row in rest]
    qubit_counts, edge_counts = _sizes(edges)
    # A device may have last qubits that no edge reaches.
    counts_fit = any(
        (qubits in qubit_counts or qubits > max(qubit_counts)) and size in edge_counts
        for qubits, size in ((first, second), (second, first))
    )
    if not counts_fit:
        return rows
    joins_the_rest = first != second and any(first in edge or second in edge for edge in edges)
    is_like_the_rest = not have_weights and not _ATTRIBUTES.search(rows[1].text)
    if joins_the_rest and is_like_the_rest:
        raise InputError(
            f"{rows[0].place}: {quoted(rows[0].text)} may be an edge, or the numbers of qubits and of edges; "
            "put # before it if it is a header, or a line 'source target' above it if it is an edge"
        )
    return rest
