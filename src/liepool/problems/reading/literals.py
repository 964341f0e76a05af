"""JSON, and the lists, dictionaries and operators that Python prints, as plain data. Nothing is ever run."""

import ast
import json
import re
import warnings
from typing import Any, NamedTuple

from liepool.problems.reading.records import Fields
from liepool.problems.reading.words import hint_for
from liepool.system.errors import InputError, quoted

START = re.compile(
    r"""\s*(?:
      \{ | \[\s*(?:[\[({"'“‘]|\Z) | \(\s*\[\s*(?:["']|[^][]*\]\s*,)
    | \[?\s*(?:SparsePauliOp|SparseObservable\.|PauliSumOp|cirq\.PauliSum|(?:np\.)?array\()
    )""",  # noqa: RUF001
    re.VERBOSE,
)
"""How such a text begins."""
_PLAIN_QUOTES = str.maketrans("“”‘’", "\"\"''")  # noqa: RUF001
_WRAPPERS = re.compile(r"array|tensor|str_|(?:complex|float|u?int)[0-9]+|LinearDict|PauliSum|PauliList")
_JSON_WORDS = {"true": True, "false": False, "null": None}
_CIRQS_FACTOR = re.compile(r"\(cirq\.LineQubit\(([0-9]+)\),\s*cirq\.([XYZ])\),?")
_CIRQS_STRING = re.compile(r"frozenset\(\{?([XYZ0-9\s]*)\}?\)")


class Call(NamedTuple):
    """Such as `SparsePauliOp(labels, coeffs=values)`."""

    name: str
    arguments: list[Any]
    keywords: dict[str, Any]


def parse_literal(text: str, source: str) -> Any:
    """Dictionaries become `Fields`. Several lines with a whole value each, as in JSON Lines, become a list."""
    try:
        return _parsed(text, source)
    except (RecursionError, MemoryError):
        raise InputError(f"{source}: is nested too deeply for a Pauli sum") from None


def _parsed(text: str, source: str) -> Any:
    lines = [line.strip().rstrip(",") for line in text.split("\n") if line.strip()]
    is_one_a_line = len(lines) > 1 and all(line[0] + line[-1] in ("{}", "[]") for line in lines)
    if is_one_a_line:
        text = "[" + re.sub(r"(?<=[]}])[ \t]*$", ",", text.rstrip(), flags=re.MULTILINE).rstrip(",") + "]"
    try:
        return json.loads(text, object_pairs_hook=Fields)
    except ValueError:
        pass  # Python's syntax has more, and its parser says as well where a text goes wrong.
    if "cirq." in text:
        text = _CIRQS_STRING.sub(lambda found: repr(found[1]), _CIRQS_FACTOR.sub(r"\2\1", text))
    try:
        with warnings.catch_warnings(action="ignore"):  # Python's, about what would be odd in a program.
            tree = ast.parse(f"({text.translate(_PLAIN_QUOTES)}\n)", mode="eval")  # The brackets allow any indentation.
    except SyntaxError as error:
        _refuse_what_follows(text, source)
        line = min(error.lineno or 1, text.rstrip().count("\n") + 1)
        is_open = sum(map(text.count, "([{")) > sum(map(text.count, ")]}"))
        cause = "its brackets do not close, so the file may be truncated" if is_open else error.msg
        hint = hint_for("..." if "..." in text else "")
        raise InputError(
            f"{source}, line {line}: is no Pauli sum in JSON or as Python prints one: {cause}{hint}"
        ) from None
    return _data(tree.body, source)


def _refuse_what_follows(text: str, source: str) -> None:
    """Python's parser would blame the first line for a second operator, or for a remark after the only one."""
    depth, has_ended = 0, False
    for number, line in enumerate(text.split("\n"), 1):
        if not (data := line.partition("#")[0].strip()):
            continue
        if has_ended:
            raise InputError(f"{source}, line {number}: {quoted(data)} follows the end of the Pauli sum; keep one sum")
        depth += sum(map(data.count, "([{")) - sum(map(data.count, ")]}"))
        has_ended = depth == 0


def _data(node: ast.expr, source: str) -> Any:
    """As `ast.literal_eval`, which would drop a key that comes twice, and which refuses NumPy's numbers."""
    if isinstance(node, ast.Constant) and node.value is not Ellipsis:
        return node.value
    if isinstance(node, ast.List):
        return [_data(item, source) for item in node.elts]
    if isinstance(node, ast.Tuple):
        return tuple(_data(item, source) for item in node.elts)
    if isinstance(node, ast.Dict) and None not in node.keys:
        pairs = zip(node.keys, node.values, strict=True)
        return Fields((_data(key, source), _data(value, source)) for key, value in pairs if key)
    if isinstance(node, ast.Name) and node.id in _JSON_WORDS:
        return _JSON_WORDS[node.id]
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        if _WRAPPERS.fullmatch(name.rpartition(".")[2]) and len(node.args) == 1:
            return _data(node.args[0], source)
        if name.startswith(("SparsePauliOp", "SparseObservable", "PauliSumOp")):
            keywords = {str(keyword.arg): _data(keyword.value, source) for keyword in node.keywords}
            return Call(name, [_data(argument, source) for argument in node.args], keywords)
    if isinstance(node, ast.UnaryOp | ast.BinOp):
        try:
            return ast.literal_eval(node)
        except (ValueError, TypeError, OverflowError):
            pass
    text = ast.unparse(node)
    raise InputError(f"{source}, line {node.lineno}: {quoted(text)} is no number and no Pauli string{hint_for(text)}")
