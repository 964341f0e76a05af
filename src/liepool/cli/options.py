"""Options made from the settings classes, so that the command line, the config and the API cannot differ."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from liepool.methods.lookup import builtin_names
from liepool.methods.user.options import parse_options
from liepool.system.settings import Location, Settings, as_option

MoleculePath = Annotated[
    Path, typer.Argument(metavar="MOLECULE", help="An XYZ file, an FCIDUMP, or a file of lines `coefficient STRING`.")
]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Replace = Annotated[bool, typer.Option("--replace", help="Overwrite what other inputs left in DIR.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
_METAVARS = {
    "method": "METHOD",
    "reference": "BITS",
    "coupling": "GRAPH",
    "gate_error": "P",
    "shots": "TOTAL",
    "readout_error": "Q",
    "active": "ELECTRONS ORBITALS",
    "active_orbitals": "NUMBERS",
}


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter whose type is a `Settings` class by one option for each of its fields."""
    parameters, groups = [], {}
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if isinstance(kind, type) and issubclass(kind, Settings):
            groups[name] = kind
            parameters += [_option(key, field) for key, field in kind.model_fields.items()]
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        for name, kind in groups.items():
            given = {key: value for key in kind.model_fields if (value := values.pop(key)) is not None}
            if "options" in given:
                given["options"] = parse_options(given["options"])
            values[name] = kind.checked(given, _as_typed)
        command(**values)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _as_typed(location: Location) -> str:
    return " ".join("--option" if key == "options" else as_option(str(key)) for key in location[:1])


def _option(name: str, field: Any) -> inspect.Parameter:
    """Its default is None, so that a preset can tell what the user chose."""
    if name == "options":
        pairs = typer.Option("--option", help=field.description, metavar="KEY=VALUE", show_default=False)
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[list[str] | None, pairs]
        )
    default = "" if field.is_required() or field.default is None else f"  [default: {str(field.default).lower()}]"
    if name == "method":
        default = f" The built-in ones are {', '.join(builtin_names())}."
    kind, metavar = field.annotation, _METAVARS.get(name)
    if kind in (int, int | None) or name == "active_orbitals":  # The settings read these, in forms such as 1e3 and 3-6.
        kind, metavar = str, metavar or "INTEGER"
    option = typer.Option(help=(field.description or "") + default, show_default=False, metavar=metavar)
    annotation = Annotated[kind if field.is_required() else kind | None, option]  # type: ignore[valid-type]
    value = inspect.Parameter.empty if field.is_required() else None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=annotation)
