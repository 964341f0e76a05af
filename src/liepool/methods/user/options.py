"""The options of a user's function: its keywords. They are stored with a run, so they must be plain data."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from liepool.system.errors import InputError, quoted, suggestion

WARM_START = "warm_start"
"""The keyword that liepool itself fills, if the function has it."""


class Keywords(NamedTuple):
    """Those that a function takes after its meter."""

    defaults: Mapping[str, Any]
    """With None for a default that is not known."""
    required: frozenset[str]
    takes_any: bool

    def applied(self, options: Mapping[str, Any], method: str) -> dict[str, Any]:
        """The options, each of the same type as its default. Raises `InputError` if they do not fit."""
        known = [name for name in self.defaults if name != WARM_START]
        for name in options:
            if name not in known and (name == WARM_START or not self.takes_any):
                others = f"it has {', '.join(known)}" if known else "it has none"
                raise InputError(f"{method}: has no option {quoted(name)}{suggestion(name, known)}; {others}")
        for name in sorted(self.required - options.keys() - {WARM_START}):
            raise InputError(f"{method}: needs the option {name}, which has no default")
        return {name: _like(self.defaults.get(name), value, f"{method}: {name}") for name, value in options.items()}


def checked_options(given: Any) -> dict[str, Any]:
    """As JSON gives them back. Raises `ValueError` for what it cannot hold."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ValueError(f"should be a mapping from names to values, not {given!r:.60}")
    return {name: _plain(name, given[name]) for name in sorted(given)}


def parse_options(pairs: Iterable[str]) -> dict[str, Any]:
    """From the command line's `KEY=VALUE`."""
    options: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or not name:
            raise InputError(f"--option: should be KEY=VALUE, not {quoted(pair)}")
        if name in options:
            raise InputError(f"--option: {name} is given twice")
        options[name] = parse_value(text)
    return options


def parse_value(text: str) -> Any:
    """A number, true, false, None or a JSON list if it reads as one, and otherwise the text itself."""
    word = text.strip()
    if word in ("None", "null"):  # But "none" is a usual choice among words.
        return None
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    if re.fullmatch("0[0-9]+", word):  # A string of bits.
        return word
    if re.fullmatch(r"[+-]?[0-9]{1,100}", word):
        return int(word)
    if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", word, re.IGNORECASE):
        return float(word)
    if word.startswith(("[", "{", '"')):
        try:
            return json.loads(word)
        except (ValueError, RecursionError):
            return text
    return text


def parse_nested(value: Any) -> Any:
    """From a configuration, whose YAML is read as text."""
    if isinstance(value, list):
        return [parse_nested(item) for item in value]
    if isinstance(value, dict):
        return {key: parse_nested(item) for key, item in value.items()}
    return parse_value(value) if isinstance(value, str) else value


def as_label(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in options.items())


def _plain(name: str, value: Any) -> Any:
    if type(value).__module__ == "numpy":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(name, item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{name} should be a finite number, not {value}")
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise ValueError(f"{name} is a {type(value).__name__}, but an option is a number, a text, or a list of those")


def _like(default: Any, value: Any, place: str) -> Any:
    """So that `no` does not pass for true, nor `0,3` reach the function as a text."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if value is None:
        return None
    if isinstance(default, bool):
        if value not in (0, 1):
            raise InputError(f"{place}: should be true or false, not {value!r:.60}")
        return bool(value)
    if isinstance(default, int | float):
        if not is_number:
            raise InputError(f"{place}: should be a number, not {value!r:.60}")
        is_whole = isinstance(default, int) and value == int(value)
        return int(value) if is_whole else float(value)
    if isinstance(default, str) and not isinstance(value, str):
        raise InputError(f"""{place}: should be a text, not {value!r:.60}; to make it one, write it as '"…"'""")
    if isinstance(default, tuple | list):
        if not isinstance(value, list):
            raise InputError(f"{place}: should be a list such as [1, 2], and in a campaign [[1, 2]], not {value!r:.60}")
        return type(default)(value) if type(default) in (tuple, list) else value
    return value
