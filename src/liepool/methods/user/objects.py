"""The fingerprints of a method that is handed over as an object, which may have no file, or one that has changed since.

It is known by all of the user's own that it can reach: functions, classes and modules by their bytecode, and data by
value. One hash is of the code alone, and one of the data too.
"""

import contextlib
import dis
import functools
import hashlib
import re
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from liepool.methods.user.source import SourceFile, file_of_module, is_library, module_file
from liepool.system.errors import InputError

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_MAX_DEPTH = 100
"""Of objects within objects, which keeps the walk far from Python's limit on recursion."""
_NOT_OF_A_CLASS = ("_abc_impl", "__firstlineno__")
"""Members that Python adds, and that change without an edit to the class."""

_before_its_run: dict[str, str] = {}
"""From the hash of a method's data as a run left them, to the hash that this run is stored under."""


class Fingerprints(NamedTuple):
    code: str
    values: str


def name_of(function: Callable[..., Any]) -> str:
    """As MODULE:NAME, for the run's settings."""
    while isinstance(function, functools.partial):
        function = function.func
    named = function if hasattr(function, "__name__") else type(function)
    return f"{getattr(named, '__module__', None) or '__main__'}:{named.__name__}"


def fingerprints_of(function: Callable[..., Any]) -> Fingerprints:
    code, values = _Walk(function).hashes()
    return Fingerprints(code, _before_its_run.get(values, values))


@contextlib.contextmanager
def ignoring_own_writes(function: Callable[..., Any], before: str) -> Iterator[None]:
    """Around a run. What the method itself writes meanwhile, such as a list of its energies, is no edit.

    `before` is the hash of its values that the run is stored under.
    """
    try:
        yield
    finally:
        _before_its_run[_Walk(function).hashes().values] = before


class _Walk:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._own_package = name_of(function).partition(":")[0].partition(".")[0]
        self._code: set[str] = set()
        self._values = hashlib.sha256()
        self._seen: dict[Any, Any] = {}

    def hashes(self) -> Fingerprints:
        self._visit(self._function, frozenset(), 0)
        code = hashlib.sha256("\n".join(sorted(self._code)).encode())
        return Fingerprints(code.hexdigest(), self._values.hexdigest())

    def _visit(self, value: Any, names: frozenset[str], depth: int) -> None:
        """`names` are those in the code that refers to it. Of a module, only they can matter."""
        if isinstance(value, _PLAIN):
            self._note(f"{value:x}" if type(value) is int else repr(value))
            return
        # Other code may use other names of a module, so it may need a second visit.
        key = id(value), names if isinstance(value, types.ModuleType) else None
        if key in self._seen or depth > _MAX_DEPTH:
            return
        self._seen[key] = value  # So that no other object gets its id.
        if isinstance(value, types.FunctionType):
            names = _names_in(value.__code__)
        for part in self._parts(value, names):
            self._visit(part, names, depth + 1)

    def _parts(self, value: Any, names: frozenset[str]) -> list[Any]:
        """All that decides what it is, or what it does."""
        if isinstance(value, np.ndarray):
            return [value.shape, value.tolist() if value.dtype == object else value.tobytes()]
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, Mapping):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, set | frozenset):
            return sorted(value, key=_without_addresses)
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, types.ModuleType):
            used = _used(vars(value), names, "getattr") if self._is_own(value.__name__) else []
            return [value.__name__, *(vars(value)[name] for name in used)]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, types.FunctionType) and self._is_own(value.__globals__.get("__name__")):
            return self._parts_of_function(value)
        if isinstance(value, type) and self._is_own(value.__module__):
            members = {name: member for name, member in vars(value).items() if name not in _NOT_OF_A_CLASS}
            return [value.__name__, value.__bases__, members, type.__subclasses__(value)]
        if self._is_own(type(value).__module__):
            slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
            return [type(value), getattr(value, "__dict__", None), slots]

        # It is a library's. It may wrap the user's own, as a cache or `singledispatch` does.
        held = [getattr(value, name, None) for name in ("__wrapped__", "func", "registry", "fingerprint")]
        if isinstance(value, types.SimpleNamespace):
            held.append(vars(value))
        return [_without_addresses(value), *held]

    def _parts_of_function(self, function: types.FunctionType) -> list[Any]:
        self._code.add(description := repr(_what_it_does(function.__code__)))
        names, space = _names_in(function.__code__), function.__globals__
        used = _used(space, names, "globals")
        parts = [description, function.__defaults__, function.__kwdefaults__, *(space[name] for name in used)]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # It is empty.
                parts.append(cell.cell_contents)
        return parts + [_text_if_own(module) for module in _imported_by(function.__code__)]

    def _is_own(self, module: str | None) -> bool:
        if module in sys.builtin_module_names:
            return False
        if module is None or module not in sys.modules or module.partition(".")[0] in ("__main__", self._own_package):
            return True
        file = file_of_module(sys.modules[module])
        return file is not None and not is_library(file)

    def _note(self, text: str) -> None:
        self._values.update(text.encode(errors="backslashreplace") + b"\0")


def _used(space: Mapping[str, Any], names: frozenset[str], lookup: str) -> list[str]:
    """Those of a module's names that some code may use: all, if it calls this function that looks one up."""
    return sorted(name for name in space if name in names or (lookup in names and not name.startswith("__")))


def _imported_by(code: types.CodeType) -> list[str]:
    """The modules that it imports only once it runs."""
    modules = [step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]
    if "import_module" in code.co_names:
        modules += [value for value in code.co_consts if isinstance(value, str)]
    return modules + [module for nested in _nested_in(code) for module in _imported_by(nested)]


def _text_if_own(module: str) -> str:
    try:
        file = module_file(module)
        return "" if is_library(str(file)) else SourceFile(file).text
    except (InputError, ImportError):
        return ""


def _without_addresses(value: Any) -> str:
    return re.sub(r"0x[0-9a-fA-F]{6,}", "", repr(value))


def _what_it_does(code: types.CodeType) -> tuple[Any, ...]:
    """Without its line numbers."""

    def constant(value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return _what_it_does(value)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)

    return code.co_code, code.co_names, [constant(value) for value in code.co_consts]


def _names_in(code: types.CodeType) -> frozenset[str]:
    """Of its globals and of the attributes that it reads."""
    return frozenset(code.co_names).union(*map(_names_in, _nested_in(code)))


def _nested_in(code: types.CodeType) -> list[types.CodeType]:
    """Its inner functions, lambdas and comprehensions."""
    return [value for value in code.co_consts if isinstance(value, types.CodeType)]
