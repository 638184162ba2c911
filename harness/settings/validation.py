"""Checks a document against a model, and words each problem for the person who typed it."""

import re
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from harness.settings.document import Document, Location
from harness.settings.errors import SettingsError, first_few, suggest
from harness.settings.typed_values import NOT_A_TIME, as_meant, bare_type, fields_of, unit_of
from harness.settings.yaml_problems import is_secret

ModelT = TypeVar("ModelT", bound=BaseModel)

_SECTION, _LIST = "be a section of 'key: value' lines", "be a list, such as [a, b]"
#: What a value must do, by the start of the name of pydantic's error.
_DEMANDS = {
    "bool": "be true or false",
    "date": "be a date and a time, such as 2020-09-17 23:40:00",
    "dict": _SECTION,
    "model": _SECTION,
    "list": _LIST,
    "tuple": _LIST,
    "float": "be a number",
    "finite_number": "be a finite number",
    "int": "be a whole number",
    "greater_than_equal": "be at least {ge:.10g}",
    "greater_than": "be more than {gt:.10g}",
    "less_than_equal": "be at most {le:.10g}",
    "less_than": "be less than {lt:.10g}",
    "too_short": "list at least {min_length}",
    "too_long": "list at most {max_length}",
    "string_too_short": "have at least {min_length} characters",
    "string_too_long": "have at most {max_length} characters",
    "string_type": "be text",
}


def validate(document: Document, model: type[ModelT], data: object, at: Location = ()) -> ModelT:
    try:
        return model.model_validate(as_meant(model, data))
    except ValidationError as error:
        errors = error.errors(include_url=False)
        # A list whose items were all refused is also reported as too short.
        parents = {details["loc"][:-1] for details in errors}
        errors = [one for one in errors if not (one["type"] == "too_short" and one["loc"] in parents)]
        problems = first_few(errors, lambda details: _describe(document, model, at, details))
        raise SettingsError(*dict.fromkeys(problems)) from None


def _describe(document: Document, model: type[BaseModel], at: Location, error: ErrorDetails) -> str:
    inside = tuple(part for part in error["loc"] if part != "[key]")
    location = at + inside
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part:.60}" for part in location)[1:]
    typed = error["input"]
    if error["type"] == "extra_forbidden":
        valid = [
            *fields_of(_look_up(model, inside[:-1])[0]),
            *(["driver"] if at and len(inside) == 1 else []),
        ]
        hint = _misplaced(model, inside) or suggest(str(inside[-1]), valid)
        cause = f"unknown key '{key}'. {hint}"
    elif error["type"] == "missing":
        cause = f"'{key}' is missing"
    elif error["type"] == "literal_error":
        choices = [str(choice) for choice in get_args(_look_up(model, inside)[0])]
        cause = f"{key}: '{typed!s:.80}' is not allowed. {suggest(str(typed), choices)}"
    else:
        cause = _demand(error, str(inside[-1]) if inside else "", _look_up(model, inside)[1])
        if typed is None:
            cause += ", but is empty"
        elif error["type"] == "string_type":
            cause += ". Put quotes around a value that begins with [ or {"
        elif _SECTION in cause and isinstance(typed, str) and re.search("[:=\uff1a]", typed):
            cause += ", each with a colon and then a space"
        elif isinstance(typed, str) and not any(map(is_secret, location)) and "(found " not in cause:
            cause += "" if repr(typed[:80]) in cause else f" (found {typed.rstrip(NOT_A_TIME)[:80]!r})"
        cause = f"{key}: {cause}" if key else cause
    return f"{document.where(*location)}: {cause}"


def _misplaced(model: type[BaseModel], inside: Location) -> str:
    """Names the section that has an unknown key, if it lies one level in or out."""
    name, above = str(inside[-1]), inside[:-1]
    for section, field in fields_of(_look_up(model, above)[0]).items():
        if name in fields_of(bare_type(field.annotation)):
            return f"If it is meant for '{section}', indent it under that key"
    if above and name in fields_of(_look_up(model, above[:-1])[0]):
        return f"It does not belong under '{above[-1]}', so check its indentation"
    return ""


def _demand(error: ErrorDetails, name: str, field: FieldInfo | None) -> str:
    context = error.get("ctx", {})
    if error["type"] in ("value_error", "assertion_error"):
        return str(context["error"])
    if error["type"] == "string_too_short" and not error["input"]:
        return "must not be empty"
    demand = next((text for start, text in _DEMANDS.items() if error["type"].startswith(start)), None)
    if demand is None:
        return "is not in the right form" + (f". {field.description}" if field and field.description else "")
    if field and (unit := unit_of(name, field)) and re.match("float|int|greater|less", error["type"]):
        demand += f" of {unit}" if demand.endswith("number") else f" {unit}"
    return f"must {demand.format_map(context)}"


def _look_up(annotation: Any, location: Location) -> tuple[Any, FieldInfo | None]:
    """Returns the type of the value at `location`, and the last field on the way to it."""
    field = None
    for part in location:
        kind = bare_type(annotation, listed=isinstance(part, int))
        if found := fields_of(kind).get(str(part)):
            annotation, field = found.annotation, found
        elif get_origin(kind) in (dict, list, tuple):
            annotation = get_args(kind)[get_origin(kind) is dict]
    return bare_type(annotation), field
