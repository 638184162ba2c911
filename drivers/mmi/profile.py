"""Checks the names and placeholders of Android and console profiles when a device file is loaded."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field, ValidationError
from pydantic_core import InitErrorDetails

from drivers.mmi.text import pattern
from drivers.mmi.vocabulary import PLACEHOLDER, RUN_PLACEHOLDERS, placeholders

Where = tuple[str | int, ...]

Text = Annotated[str, Field(min_length=1)]
Seconds = Annotated[float, Field(gt=0, le=600)]


def _regular_expression(template: str) -> str:
    try:
        re.compile(PLACEHOLDER.sub(lambda found: "x" * len(found[0]), template))
        pattern(template, defaultdict(lambda: "x"))
    except re.error as error:
        raise ValueError(
            f"not a regular expression: see near character {min(error.pos or 0, len(template)) + 1}. "
            "Put a backslash before a bracket or another sign that is meant as it stands"
        ) from None
    return template


Regex = Annotated[Text, AfterValidator(_regular_expression)]


def _texts(value: object, where: Where = ()) -> Iterator[tuple[Where, str]]:
    """Yields every piece of text in a section of a profile, with its path."""
    if isinstance(value, str):
        yield where, value
    elif isinstance(value, BaseModel):
        yield from _texts(dict(value), where)
    elif isinstance(value, dict | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, (*where, key))


def _unknown(what: str, name: str, known: Collection[str]) -> str:
    if nearest := difflib.get_close_matches(name, known, n=1):
        return f"unknown {what} {name}; did you mean {nearest[0]}?"
    return f"unknown {what} {name}; choose from {', '.join(sorted(known))}"


def _stray(section: object, allowed: frozenset[str], where: Where = ()) -> Iterator[tuple[Where, str]]:
    known = [f"{{{name}}}" for name in allowed | RUN_PLACEHOLDERS]
    for path, text in _texts(section, where):
        for found in PLACEHOLDER.finditer(text):
            if found[0] not in known:
                yield path, _unknown("placeholder", found[0], known)


def _refuse(problems: Iterable[tuple[Where, str]]) -> None:
    """Raises the problems with their paths, so that the message can name the very line."""
    details = [
        InitErrorDetails(type="value_error", loc=where, input=where, ctx={"error": ValueError(problem)})
        for where, problem in problems
    ]
    if details:
        raise ValidationError.from_exception_data("profile", details)


def _run_placeholders_only(section: object) -> object:
    _refuse(_stray(section, frozenset()))
    return section


RUN_PLACEHOLDERS_ONLY = AfterValidator(_run_placeholders_only)


def named_from(vocabulary: Collection[str], what: str) -> AfterValidator:
    """Holds the keys of a section to the vocabulary, and each entry to its own placeholders."""

    def check(section: dict[str, object]) -> dict[str, object]:
        problems: list[tuple[Where, str]] = []
        for name, entry in section.items():
            if name in vocabulary:
                problems += _stray(entry, placeholders(name), (name,))
            else:
                problems.append(((name,), _unknown(what, name, vocabulary)))
        _refuse(problems)
        return section

    return AfterValidator(check)
