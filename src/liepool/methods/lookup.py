"""From the name of a method to its class. No user's code is imported here."""

import functools
import importlib
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING

from liepool.system.errors import quoted, suggestion

if TYPE_CHECKING:  # `--help` must not wait for NumPy.
    from liepool.methods.base import Method


@functools.cache
def builtin_names() -> list[str]:
    modules = pkgutil.iter_modules([str(Path(__file__).with_name("builtin"))])
    return sorted(module.name.replace("_", "-") for module in modules)


def is_users(name: str) -> bool:
    """Whether it names a function, as FILE.py:NAME or MODULE:NAME."""
    return ":" in name


def short_name(name: str) -> str:
    """For labels: a function's name without its file."""
    return name.rpartition(":")[2]


def checked_name(given: object) -> str:
    """Raises `ValueError` unless it names a method. That of a built-in one may be in any case."""
    if not isinstance(given, str):
        raise ValueError(f"should be the name of a method or a generator function, not {given!r:.60}")
    if is_users(given):
        place, _, function = given.rpartition(":")
        if not place or not function:
            raise ValueError(f"{quoted(given)} should be FILE.py:NAME or MODULE:NAME")
        return given
    if given.lower() in builtin_names():
        return given.lower()
    if given.endswith(".py"):
        raise ValueError(f"{quoted(given)} needs the name of its function too, as in {given}:NAME")
    choices = f"{', '.join(builtin_names())}, FILE.py:NAME or MODULE:NAME"
    raise ValueError(f"should be {choices}, not {quoted(given)}{suggestion(given, builtin_names())}")


@functools.cache
def method_class(name: str) -> "type[Method]":
    """All users' functions have the same one, which loads the function only when a run needs it."""
    module = "user.method" if is_users(name) else f"builtin.{name.replace('-', '_')}"
    return importlib.import_module(f"liepool.methods.{module}").METHOD
