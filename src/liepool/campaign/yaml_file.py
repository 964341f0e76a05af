"""YAML as plain text values, which the schema then converts, with the line that each came from.

YAML's own guesses would read the molecule `NO` as false, and would let a repeated key hide the first.
"""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from liepool.system.errors import InputError
from liepool.system.files import read_text
from liepool.system.settings import Location

_MAX_BYTES = 2**22
_MAX_VALUES = 200_000  # Aliases and merges can make a small file endless.


def read_yaml(path: Path) -> tuple[dict[str, Any], Callable[[Location], str]]:
    """The top-level mapping, and a function that names the place of a value."""
    text = read_text(path, _MAX_BYTES)
    # YAML forbids indenting with tabs, and an editor means one level by each.
    text = text.replace("\t", min(re.findall("^( +)[^ #\n]", text, re.MULTILINE), key=len, default="  "))
    lines: dict[tuple[str | int, ...], int] = {}
    visits = itertools.count()

    def convert(node: yaml.Node, location: tuple[str | int, ...]) -> Any:
        lines.setdefault(location, node.start_mark.line + 1)
        if next(visits) > _MAX_VALUES:
            raise InputError(f"{path}: has more than {_MAX_VALUES:,} values")
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, (*location, k)) for k, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and re.fullmatch("|~|null", node.value, re.IGNORECASE) else node.value
        merged: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            name = key.value if isinstance(key, yaml.ScalarNode) else "?"
            if name in mapping:
                raise InputError(f"{path}, line {key.start_mark.line + 1}: {name} is given twice")
            sources = value.value if isinstance(value, yaml.SequenceNode) else [value]
            if name == "<<" and all(isinstance(source, yaml.MappingNode) for source in sources):
                for source in reversed(sources):  # In a list, the earlier wins.
                    merged.update(convert(source, location))
                continue
            lines[*location, name] = key.start_mark.line + 1
            mapping[name] = convert(value, (*location, name))
        return merged | mapping

    def place(location: Location) -> str:
        known = max((k for k in range(len(location) + 1) if tuple(location[:k]) in lines), default=0)
        keys = ".".join(part[:40] for part in location if isinstance(part, str))
        return f"{path}, line {lines[tuple(location[:known])]}: {keys}" if known else f"{path}: {keys}".rstrip(": ")

    try:
        root = yaml.compose(text, yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path}: should hold lines of the form `key: value`")
        return convert(root, ()), place
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: is not valid YAML: {str(error).splitlines()[0]}") from None
