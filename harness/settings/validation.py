"""Checks a document against a model, and words each problem for the person who typed it."""

import re
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from harness.settings.document import Document, Location
from harness.settings.errors import SettingsError, suggest

ModelT = TypeVar("ModelT", bound=BaseModel)

_EXPECTED = {
    "bool": "true or false",
    "dict": "a section of 'key: value' lines",
    "float": "a number",
    "int": "a whole number",
    "list": "a list, such as [a, b]",
    "model": "a section of 'key: value' lines",
    "string": "text",
    "tuple": "a list, such as [a, b]",
}
_SECRET_KEYS = ("password", "k", "opc")


def validate(document: Document, model: type[ModelT], data: object, at: Location = ()) -> ModelT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = (_describe(document, model, at, details) for details in error.errors())
        raise SettingsError(*dict.fromkeys(problems)) from None


def _describe(document: Document, model: type[BaseModel], at: Location, error: ErrorDetails) -> str:
    inside = tuple(part for part in error["loc"] if part != "[key]")
    location = at + inside
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    typed = error["input"]
    kind, _, failure = error["type"].rpartition("_")
    if error["type"] == "extra_forbidden":
        valid = _keys(model, inside[:-1]) + (["driver"] if at and len(inside) == 1 else [])
        cause = f"unknown key '{key}'. {suggest(str(inside[-1]), valid)}"
    elif error["type"] == "missing":
        cause = f"'{key}' is missing"
    elif error["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        cause = f"{key}: '{typed}' is not allowed. {suggest(str(typed), choices)}"
    else:
        if failure in ("type", "parsing") and kind in _EXPECTED:
            cause = f"must be {_EXPECTED[kind]}"
        else:
            cause = re.sub(r"^Value error, ", "", error["msg"])
            cause = re.sub(r"^(Input|String|Tuple|List) should", "must", cause)
        if typed is None:
            cause += ", but is empty"
        elif isinstance(typed, str) and location[-1] not in _SECRET_KEYS and typed not in cause:
            cause += f" (found {typed[:80]!r})"
        cause = f"{key}: {cause}" if key else cause
    return f"{document.where(*location)}: {cause}"


def _keys(annotation: Any, location: Location) -> list[str]:
    """The valid keys of the section at `location`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not location:
            return list(fields)
        return _keys(fields[str(location[0])].annotation, location[1:]) if location[0] in fields else []
    # A container takes one part of the location; a union or Annotated takes none.
    rest = location if get_origin(annotation) not in (dict, list, tuple) else location[1:]
    return [key for argument in get_args(annotation) for key in _keys(argument, rest)]
