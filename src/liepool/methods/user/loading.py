"""Getting hold of a user's function: by running its file, or as an object from Python."""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib
import inspect
import re
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from liepool.methods.user.options import Keywords
from liepool.methods.user.source import MethodSource, literal
from liepool.system.errors import InputError, users_code

Function = Callable[..., Any]


def load_function(source: MethodSource) -> Function:
    """Its file's folder is searched for its imports, as for a script. A module may be in the present folder."""
    folder = str(source.file.path.resolve().parent if source.is_file else Path.cwd())
    sys.path[:] = [folder, *(other for other in sys.path if other != folder)]
    _forget(source.files)
    with users_code(str(source.file.path)), _without_cached_bytecode():
        module = _run_file(source) if source.is_file else importlib.import_module(source.module)
    if not hasattr(module, source.name):
        raise InputError(f"{source.file.path}: has no function {source.name!r} once it has run")
    return getattr(module, source.name)


def with_options(function: Any, options: Mapping[str, Any], method: str) -> Function:
    """A function of the meter alone. Raises `InputError` if it is no method, or has no such options."""
    if not callable(function):
        raise InputError(f"{method}: is a {type(function).__name__}, but a method is a generator function")
    return functools.partial(function, **keywords_of(function, method).applied(options, method))


def keywords_of(function: Function, method: str) -> Keywords:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # Some functions that are written in C have no signature.
        parameters = []
    if not parameters or parameters[0].kind in (parameters[0].KEYWORD_ONLY, parameters[0].VAR_KEYWORD):
        raise InputError(f"{method}: should take the meter as its first argument")
    named = [p for p in parameters[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return Keywords(
        defaults={p.name: None if p.default is p.empty else p.default for p in named},
        required=frozenset(p.name for p in named if p.default is p.empty),
        takes_any=any(p.kind == p.VAR_KEYWORD for p in parameters),
    )


def name_of(function: Function) -> str:
    """As MODULE:NAME, for the run's settings."""
    while isinstance(function, functools.partial):
        function = function.func
    named = function if hasattr(function, "__name__") else type(function)
    return f"{getattr(named, '__module__', None) or '__main__'}:{named.__name__}"


def fingerprint_of(function: Function) -> str:
    """The same as from its file, if it stands at the top of one that has not changed since it was run.

    One from a notebook or a closure is known by its bytecode, and by the functions and constants that it refers to.
    """
    if source := _unchanged_source(function):
        return source.fingerprint
    return hashlib.sha256(repr(list(_described(function, set()))).encode()).hexdigest()


def _run_file(source: MethodSource) -> types.ModuleType:
    """From the very text that was fingerprinted."""
    module = types.ModuleType(f"_liepool_method_{source.file.path.stem}")
    module.__file__ = str(source.file.path.absolute())
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    exec(compile(source.file.tree, module.__file__, "exec"), vars(module))
    return module


def _forget(files: set[Path]) -> None:
    """A module that this process has imported may have been edited since, or be another method's of the same name."""
    resolved = {path.resolve() for path in files}
    names = {path.parent.name if path.stem == "__init__" else path.stem for path in resolved}
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        is_namesake = name.rpartition(".")[2] in names and isinstance(file, str)
        if is_namesake and (
            Path(str(file)).resolve() in resolved or not ("." in name or str(file).startswith(libraries))
        ):
            del sys.modules[name]
    importlib.invalidate_caches()


@contextlib.contextmanager
def _without_cached_bytecode() -> Iterator[None]:
    """Python's cache misses an edit of the same length within the same second."""
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


def _unchanged_source(function: Function) -> MethodSource | None:
    if not isinstance(function, types.FunctionType) or function.__closure__:
        return None
    try:
        source = MethodSource(f"{function.__code__.co_filename}:{function.__name__}")
        compiled = compile(source.file.tree, function.__code__.co_filename, "exec")
        in_file = {code.co_name: code for code in compiled.co_consts if isinstance(code, types.CodeType)}
        running = [function.__globals__.get(name) for name in source.file.function_names()]
        _ = source.fingerprint
    except (InputError, SyntaxError):
        return None
    codes = [f.__code__ for f in [function, *running] if isinstance(f, types.FunctionType) and not f.__closure__]
    is_same = all(code.co_name in in_file and _code(code) == _code(in_file[code.co_name]) for code in codes)
    return source if is_same and _has_constants_of(source, function) else None


def _has_constants_of(source: MethodSource, function: types.FunctionType) -> bool:
    """Whether its defaults, and the plain constants of its module, are still those in the file."""
    keywords = source.keywords()
    running = keywords_of(function, source.name).defaults
    pairs = [(value, running.get(name)) for name, value in (keywords.defaults if keywords else {}).items()]
    rebound = _rebound_names(function.__code__)
    for statement in source.file.used_by([source.name]):
        if isinstance(statement, ast.Assign) and isinstance(target := statement.targets[0], ast.Name):
            is_constant = len(source.file.definitions_of(target.id)) == 1 and target.id not in rebound
            pairs += [(literal(statement.value), function.__globals__.get(target.id))] * is_constant
    return all(stored == value for stored, value in pairs if isinstance(stored, int | float | str | tuple))


def _described(value: Any, seen: set[int]) -> Iterator[Any]:
    """Lists, dictionaries and the variables that it assigns to are left out, since a method may keep notes in them."""
    if isinstance(value, bool | int | float | complex | str | bytes):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _described(item, seen)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.tobytes()
    elif id(value) in seen:
        return
    elif isinstance(value, functools.partial):
        yield from _described(value.func, seen)
        arguments = (*value.args, *sorted(value.keywords.items()))
        yield re.sub(" at 0x[0-9a-f]+", "", repr(arguments))
        yield from _described(arguments, seen)
    elif isinstance(value, types.MethodType):
        yield from _described(value.__func__, seen)
        yield from _described(tuple(sorted(getattr(value.__self__, "__dict__", {}).items())), seen)
    elif isinstance(value, types.FunctionType):
        seen.add(id(value))
        yield _code(value.__code__)
        yield from _described((value.__defaults__, tuple(sorted((value.__kwdefaults__ or {}).items()))), seen)
        rebound = _rebound_names(value.__code__)
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # It is empty.
                yield from _described(None if name in rebound else cell.cell_contents, seen)
        for name in _global_names(value.__code__):
            used = None if name in rebound else value.__globals__.get(name)
            if not callable(used) or getattr(used, "__globals__", None) is value.__globals__:
                yield from _described(used, seen)
    elif callable(value) and not seen and not isinstance(value, type):  # An object with `__call__`.
        seen.add(id(value))
        yield from _described(value.__call__, seen)


def _code(code: types.CodeType) -> tuple[Any, ...]:
    """What it does, without its line numbers."""

    def constant(value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return _code(value)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)

    return code.co_code, code.co_names, [constant(value) for value in code.co_consts]


def _rebound_names(code: types.CodeType) -> set[str]:
    """The variables outside a function that it assigns to."""
    own = {step.argval for step in dis.get_instructions(code) if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    return own.union(*(_rebound_names(inner) for inner in code.co_consts if isinstance(inner, types.CodeType)))


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _global_names(inner)
