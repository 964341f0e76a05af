"""Running the file of a user's method, and giving the function its options."""

import contextlib
import functools
import importlib
import inspect
import logging
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from liepool.methods.user.options import Keywords
from liepool.methods.user.source import MethodSource, file_of_module, is_library
from liepool.system.errors import InputError, users_code

logger = logging.getLogger(__name__)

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


@contextlib.contextmanager
def watching_imports(source: MethodSource) -> Iterator[None]:
    """Around a run. Warn of the user's modules that only running the method shows, such as those on another path."""
    before = set(sys.modules)
    yield
    known = {path.resolve() for path in source.files}
    for name in sorted(sys.modules.keys() - before):
        file = file_of_module(sys.modules[name])
        if file is None or is_library(file):
            continue
        path = Path(file)
        if path.is_file() and path.stat().st_size and path.resolve() not in known:
            logger.warning(f"{file}: no import statement finds it beside the method, so editing it outdates no run")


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
    for name, module in list(sys.modules.items()):
        file = file_of_module(module)
        if file is None or name.rpartition(".")[2] not in names:
            continue
        is_same_file = Path(file).resolve() in resolved
        is_users_namesake = "." not in name and not is_library(file)
        if is_same_file or is_users_namesake:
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
