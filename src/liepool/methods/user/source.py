"""The source of a user's method, read and never run.

A method's *fingerprint* is a hash of its file, and of the user's modules that the file imports. It leaves out what
cannot affect the method: plain functions and constants that nothing there mentions. So an edit outdates the runs of
this method, and not those of its neighbours in the file.
"""

import ast
import functools
import hashlib
import importlib.machinery
import importlib.util
import io
import site
import sysconfig
import tokenize
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from liepool.methods.user.options import Keywords
from liepool.system.errors import InputError, suggestion

_MAX_BYTES = 2**24
_EVERYTHING = "*"
_DYNAMIC_LOOKUPS = {"globals", "vars", "locals", "eval", "exec", "modules"}


class SourceFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                raw = file.read(_MAX_BYTES + 1)
            if len(raw) > _MAX_BYTES:
                raise InputError(f"{path}: is larger than {_MAX_BYTES // 2**20} MB")
            # Windows may write UTF-16, which Python itself would refuse.
            is_utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
            encoding = "utf-16" if is_utf16 else tokenize.detect_encoding(io.BytesIO(raw).readline)[0]
            self.text = raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
            self.tree = ast.parse(self.text, str(path))
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except SyntaxError as error:
            line = f", line {error.lineno}" if error.lineno else ""
            raise InputError(f"{path}{line}: is not valid Python: {error.msg}") from None
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid Python: {error}") from None

    def definitions_of(self, name: str) -> list[ast.stmt]:
        """The top-level statements that bind this name."""
        return [statement for statement, names in self._statements if name in names]

    def used_by(self, names: Iterable[str]) -> list[ast.stmt]:
        """The top-level statements that may affect these names, in the order of the file."""
        wanted = set(names)
        used: set[ast.stmt] = set()
        while True:
            takes_all = _EVERYTHING in wanted or wanted & _DYNAMIC_LOOKUPS
            new = [
                statement
                for statement, bound in self._statements
                if statement not in used and (takes_all or bound & wanted or not self._is_inert(statement))
            ]
            if not new:
                return [statement for statement, _ in self._statements if statement in used]
            used.update(new)
            for node in (node for statement in new for node in ast.walk(statement)):
                if isinstance(node, ast.Name):
                    wanted.add(node.id)
                elif isinstance(node, ast.Attribute) and node.attr == "modules":  # As in `sys.modules[__name__]`.
                    wanted.add(node.attr)

    def text_of(self, statement: ast.stmt) -> str:
        """Without blank lines and trailing spaces, which editors change unasked."""
        first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())])
        lines = self._lines[first - 1 : statement.end_lineno]
        return "\n".join(line.rstrip() for line in lines if line.strip())

    def function_names(self) -> list[str]:
        return [statement.name for statement in self.tree.body if isinstance(statement, ast.FunctionDef)]

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def _statements(self) -> list[tuple[ast.stmt, set[str]]]:
        """Each with the names that it binds."""
        body = [statement for statement in self.tree.body if not _is_main_guard(statement)]
        return [
            (statement, {name for node in _at_top_level(statement) for name in _bound_by(node)}) for statement in body
        ]

    def _is_inert(self, statement: ast.stmt) -> bool:
        """Whether it does nothing but bind its names. A decorator or a call may register or change anything."""
        if isinstance(statement, ast.Import | ast.ImportFrom):
            is_star = statement.names[0].name == _EVERYTHING
            return not is_star and not any(_own_imports(statement, self.path))
        if isinstance(statement, ast.FunctionDef):
            return not statement.decorator_list
        if isinstance(statement, ast.Assign):
            has_call = any(isinstance(node, ast.Call) for node in ast.walk(statement))
            return not has_call and all(isinstance(target, ast.Name) for target in statement.targets)
        return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)  # A docstring.


class MethodSource:
    """Of a method that is named as FILE.py:NAME or MODULE:NAME. Raises `InputError` if there is no such thing."""

    def __init__(self, method: str) -> None:
        self._method = method
        place, _, self.name = method.rpartition(":")
        self.is_file = names_a_file(place)
        self.module = "" if self.is_file else place
        self.file = SourceFile(Path(place) if self.is_file else module_file(place))
        if not self.file.definitions_of(self.name) and not self.file.definitions_of(_EVERYTHING):
            known = self.file.function_names()
            others = f"; it has {', '.join(known)}" if known else ""
            raise InputError(f"{self.file.path}: has no function {self.name!r}{suggestion(self.name, known)}{others}")

    @cached_property
    def fingerprint(self) -> str:
        texts = [self.name, *(text for _, text in self._parts)]
        return hashlib.sha256("\n".join(texts).encode()).hexdigest()

    @property
    def files(self) -> set[Path]:
        return {path for path, _ in self._parts}

    def check(self, options: Mapping[str, Any]) -> None:
        """Raise `InputError` for what is seen to be wrong without running it: in its files, or in these options."""
        _ = self.fingerprint  # It reads the modules beside it too.
        if keywords := self._keywords():
            keywords.applied(options, self._method)

    def _keywords(self) -> Keywords | None:
        """None where only running the file would tell."""
        definitions = self.file.definitions_of(self.name)
        function = definitions[0] if len(definitions) == 1 else None
        if not isinstance(function, ast.FunctionDef) or function.decorator_list:
            return None
        arguments = function.args
        positional = [*arguments.posonlyargs, *arguments.args]
        padding = [None] * (len(positional) - len(arguments.defaults))
        after_meter = list(zip(positional, [*padding, *arguments.defaults], strict=True))[1:]
        pairs = [*after_meter, *zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)]
        defaults = {argument.arg: _literal(default) for argument, default in pairs}
        required = frozenset(argument.arg for argument, default in pairs if default is None)
        return Keywords(defaults, required, takes_any=arguments.kwarg is not None)

    @cached_property
    def _parts(self) -> list[tuple[Path, str]]:
        """Each statement that the method depends on, with its file."""
        parts = []
        waiting: list[tuple[SourceFile, tuple[str, ...]]] = [(self.file, (self.name,))]
        seen = {(file.path.resolve(), names) for file, names in waiting}
        while waiting:
            file, names = waiting.pop(0)
            parts.append((file.path, ""))  # So that `files` has it, even if none of it is used.
            for statement in file.used_by(names):
                parts.append((file.path, file.text_of(statement)))
                for path, imported in _own_imports(statement, file.path):
                    if (path.resolve(), imported) not in seen:
                        seen.add((path.resolve(), imported))
                        waiting.append((SourceFile(path), imported))
        return parts


def file_of_module(module: object) -> str | None:
    """Of one that is imported. Its `__dict__` is asked, since a lazy module would load itself for an attribute."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return file if isinstance(file, str) else None


def is_library(file: str) -> bool:
    """Whether it belongs to Python, to an installed package or to liepool."""
    return Path(file).absolute().is_relative_to(Path(__file__).parents[2]) or file.startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()


def names_a_file(place: str) -> bool:
    return place.lower().endswith(".py") or not all(part.isidentifier() for part in place.split("."))


def module_file(module: str) -> Path:
    """In the present folder, or else wherever Python would find it. No package on the way is imported."""
    top, *others = module.split(".")
    spec = importlib.machinery.PathFinder.find_spec(top, [str(Path.cwd())])
    if spec is None or not spec.origin:  # A plain folder must not hide an installed package.
        try:
            spec = importlib.util.find_spec(top) or spec
        except ValueError:  # As for `__main__`.
            spec = None
    folders = [Path(folder) for folder in (spec and spec.submodule_search_locations) or ()]
    if others:
        found = next(filter(None, (_file_of(folder, others) for folder in folders)), None)
    else:
        found = Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None
    if found is None:
        raise InputError(f"{module}: there is no such Python module; a file is named as FILE.py:NAME")
    return found


def _file_of(folder: Path, parts: Sequence[str]) -> Path | None:
    place = folder.joinpath(*parts)
    options = [place / "__init__.py", place.with_name(f"{place.name}.py")] if parts else [place / "__init__.py"]
    return next((path for path in options if path.is_file()), None)


def _own_imports(statement: ast.stmt, file: Path) -> Iterator[tuple[Path, tuple[str, ...]]]:
    """The user's own modules that a statement imports, each with the names that it takes. Libraries are left out."""
    for node in map(_as_import, ast.walk(statement)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                parts = alias.name.split(".")
                for length in range(1, len(parts) + 1):
                    paths = (_file_of(folder, parts[:length]) for folder in _own_folders(file, parts[0]))
                    yield from ((path, (_EVERYTHING,)) for path in paths if path)
        elif isinstance(node, ast.ImportFrom):
            parts = node.module.split(".") if node.module else []
            names = tuple(alias.name for alias in node.names)
            folders = (
                file.absolute().parents[node.level - 1 : node.level] if node.level else _own_folders(file, parts[0])
            )
            for folder in folders:
                if path := _file_of(folder, parts):
                    yield path, names
                submodules = (_file_of(folder, [*parts, name]) for name in names)
                yield from ((path, (_EVERYTHING,)) for path in submodules if path)


def _own_folders(file: Path, package: str) -> list[Path]:
    """Where an absolute import of this top-level name finds the user's own code."""
    if package == "liepool":
        return []
    file = file.absolute()
    enclosing = [folder.parent for folder in file.parents if folder.name == package][:1]
    if "site-packages" in file.parts or "dist-packages" in file.parts:  # Only the method's own package counts.
        return enclosing
    return list(dict.fromkeys([file.parent, *enclosing, Path.cwd()]))


def _at_top_level(node: ast.AST) -> Iterator[ast.AST]:
    """The node and all inside it that runs when the file does, and so not the bodies of functions and classes."""
    yield node
    if not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.Lambda | ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from _at_top_level(child)


def _bound_by(node: ast.AST) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.Import | ast.ImportFrom):
        return [alias.asname or alias.name.split(".")[0] for alias in node.names]
    return [node.id] if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) else []


def _as_import(node: ast.AST) -> ast.AST:
    """`import_module("name")` as `import name`, and any other node as it is."""
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module") and node.args:
        module = _literal(node.args[0])
        if isinstance(module, str) and module.replace(".", "_").isidentifier() and not module.startswith("."):
            return ast.Import([ast.alias(module)])
    return node


def _is_main_guard(statement: ast.stmt) -> bool:
    is_plain_if = isinstance(statement, ast.If) and not statement.orelse
    return is_plain_if and ast.unparse(statement.test) == "__name__ == '__main__'"  # type: ignore[attr-defined]


def _literal(node: ast.expr | None) -> object:
    """None unless it is a plain value."""
    try:
        return ast.literal_eval(node) if node else None
    except (ValueError, TypeError):
        return None
