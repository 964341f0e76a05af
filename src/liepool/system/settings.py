"""The base of every group of settings, and plain words for what is wrong with one."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationError, model_validator

from liepool.system.errors import DamagedFile, InputError, suggestion
from liepool.system.files import is_number

Location = Sequence[str | int]
_Model = TypeVar("_Model", bound=BaseModel)


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @classmethod
    def implied_by(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The defaults that follow from other choices, such as a preset."""
        return {}

    @model_validator(mode="wrap")
    @classmethod
    def _with_implied(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return validate(given)
        implied = cls.implied_by(given)
        settings = validate(implied | given)
        # Only what the user gave counts as chosen, so that an implied default can change like any other.
        settings.model_fields_set.difference_update(implied.keys() - given.keys())
        return settings

    @property
    def ignored(self) -> frozenset[str]:
        """The settings that have no effect, given the others."""
        return frozenset()

    @classmethod
    def checked(cls, values: Any, place: Callable[[Location], str] | None = None) -> Self:
        """`place` names where a value came from; by default, as the option that sets it."""
        try:
            return cls.model_validate(_normalised(cls, values))
        except ValidationError as failure:
            # A mistyped key also makes the right one missing, and the typo is the cause.
            error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        location = error["loc"]
        if error["type"] == "extra_forbidden":
            cause = f"is unknown{suggestion(str(location[-1]), _keys(cls, location[:-1]))}"
        elif error["type"] == "value_error":
            cause = str(error["ctx"]["error"])
        elif error["type"] == "missing":
            cause = "is missing"
        else:
            wanted = error["msg"].replace("Input should", "should").split(" or instance of")[0].split(", unable")[0]
            cause = f"{wanted}, not {error['input']!r:.80}"
        where = place(location) if place else " ".join(as_option(str(part)) for part in location[:1])
        raise InputError(f"{where}: {cause}" if where else cause)


def as_option(key: str) -> str:
    return f"--{key}".replace("_", "-")


def validated(model: type[_Model], stored: Any, path: Path) -> _Model:
    """The content of one of our own files, which is damaged if it does not fit its model."""
    try:
        return model.model_validate(stored)
    except ValidationError as error:
        key = " ".join(map(str, error.errors()[0]["loc"])) or "content"
        raise DamagedFile(f"{path}: lacks a valid {key}") from None


def _is_settings(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Settings)


def _fields(settings: type[Settings]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in settings.model_fields.items()}


def _normalised(annotation: Any, value: Any) -> Any:
    """Keys and keywords mean the same in any case, and a count may be `1e3`. Names and paths stay as they are."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if type(value).__module__ == "numpy":
        value = value.tolist()
    if _is_settings(annotation) and isinstance(value, dict):
        fields = _fields(annotation)
        keys = {key: lower if (lower := str(key).lower()) in fields and lower not in value else key for key in value}
        return {keys[key]: _normalised(fields.get(keys[key]), item) for key, item in value.items()}
    if origin is dict and isinstance(value, dict):
        return {key: _normalised(arguments[1], item) for key, item in value.items()}
    if origin is list and isinstance(value, list):
        return [_normalised(arguments[0], item) for item in value]
    if (
        annotation is int
        and isinstance(value, str)
        and re.fullmatch(r"[0-9.]{1,9}e\+?[0-9]{1,2}", value, re.IGNORECASE)
    ):
        return float(value) if is_number(value) else value
    if origin is Literal:
        return value.lower() if isinstance(value, str) else value
    return _normalised(arguments[0], value) if arguments and origin is not dict else value


def _keys(annotation: Any, location: Location) -> Iterator[str]:
    """The keys that are valid at a location."""
    if not _is_settings(annotation):
        inside = location[1:] if get_origin(annotation) in (list, dict) else location
        for argument in get_args(annotation):
            yield from _keys(argument, inside)
    elif location:
        yield from _keys(_fields(annotation)[str(location[0])], location[1:])
    else:
        yield from _fields(annotation)
