"""Reads values as people type them: numbers with units, words in any case, and one item in place of a list.

It works from a model's annotations, so it serves a lab's own drivers too. What it cannot read it leaves as
it is, for the model to refuse.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import product
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

#: By a field's unit, the factor of each way to write it.
_UNITS: dict[str, dict[str, str]] = {
    "seconds": {"s|secs?|seconds?": "1", "ms": "0.001", "m|mins?|minutes?": "60", "h|hours?": "3600"},
    "dBm": {"dbm(/15khz)?": "1"},
    "dB": {"db": "1"},
    "MHz": {"mhz": "1", "khz": "0.001"},
    "metres": {"m|met(re|er)s?": "1", "km": "1000"},
    "bits per second": {"bps|bit/s|baud|bd": "1"},
}
# A comma before three digits may separate thousands, so it is not taken for a decimal comma.
_QUANTITY = re.compile(r"([+-]?(?:\d{0,20}\.\d{1,20}|\d{1,20}(?:,\d\d?)?))([a-z][a-z/0-9]*)?", re.ASCII)
_COMPACT_TIMES = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_UNIX_TIME_DIGITS = (9, 10, 13)
#: Only dates whose day cannot be taken for the month.
_SPELT_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y")
_PREFIXES = {"band": r"(?i)^(band|o?b)\s*", "release": r"(?i)^r(el(ease)?)?[\s.-]*"}
#: Ends a number that is no time, so that the model refuses it.
NOT_A_TIME = "\0"


def same_word(typed: str, words: Iterable[str]) -> str:
    """Returns the word that differs from the typed one only in case, spaces and dashes, or the typed one."""
    words = list(words)
    return typed if typed in words else next((word for word in words if _bare(word) == _bare(typed)), typed)


def unit_of(name: str, field: FieldInfo) -> str:
    """Returns the unit that a field's description names, or nothing."""
    description = field.description or ""
    named = (unit for unit in _UNITS if re.search(rf"\b{unit}\b", description, re.IGNORECASE))
    is_time = name.endswith("timeout") or description.startswith("How long")
    return next(named, "seconds" if is_time else "")


def fields_of(annotation: Any) -> dict[str, FieldInfo]:
    """Returns a model's fields by their keys in a file, or nothing if the annotation is no model."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return {}
    annotation.model_rebuild(raise_errors=False)  # A model that refers to itself has its types only then.
    return {field.alias or name: field for name, field in annotation.model_fields.items()}


def bare_type(annotation: Any, *, listed: bool = False) -> Any:
    """Strips `Annotated` and `| None`. Of "one or a list" it keeps the list if `listed`, and else the one."""
    origin, arguments = get_origin(annotation), [one for one in get_args(annotation) if one is not NoneType]
    if origin is Annotated:
        return bare_type(arguments[0], listed=listed)
    if origin in (Union, UnionType):
        members = [bare_type(one, listed=listed) for one in arguments]
        fitting = [one for one in members if (get_origin(one) in (list, tuple)) == listed] or members
        return fitting[0] if len(fitting) == 1 else annotation
    return annotation


def as_meant(annotation: Any, value: Any, name: str = "", unit: str = "") -> Any:
    """Returns a copy of a file's data, in the spelling that the model takes."""
    kind = bare_type(annotation, listed=isinstance(value, list))
    origin, arguments = get_origin(kind), get_args(kind)
    if isinstance(value, dict) and (fields := fields_of(kind)):
        return {
            key: as_meant(fields[key].annotation, item, key, unit_of(key, fields[key]))
            if key in fields
            else item
            for key, item in value.items()
        }
    if isinstance(value, dict) and origin is dict:
        return {key: as_meant(arguments[1], item) for key, item in value.items()}
    if origin is list or (origin is tuple and arguments[-1] is ...):
        # A command line in one piece would be taken for the name of a program.
        if isinstance(value, str) and name != "command" and not fields_of(bare_type(arguments[0])):
            value = [item.strip() for item in value.split(",")]
        if isinstance(value, list):
            return [as_meant(arguments[0], item, name, unit) for item in value]
    if not isinstance(value, str):
        return value
    if origin is Literal:
        return same_word(value, (word for word in arguments if isinstance(word, str)))
    if kind in (int, float):
        return _number(re.sub(_PREFIXES.get(name, ""), "", value), unit)
    return _time(value) if kind is datetime else value


def plain_signs(text: str) -> str:
    """Replaces the minus signs and dashes that come with text copied from a manual."""
    return re.sub("[\u2010-\u2014\u2212]", "-", text)


def _bare(word: str) -> str:
    return re.sub(r"[\s_-]", "", word).casefold().replace("iz", "is")


def _number(typed: str, unit: str) -> str:
    text = re.sub(r"(?<![\d.,\s])\s+|\s+(?![\d.,\s])", "", plain_signs(typed).lower())
    if re.fullmatch("0x[0-9a-f]{1,16}", text):
        return str(int(text, 16))
    if found := _QUANTITY.fullmatch(text):
        for spelling, factor in {"": "1", **_UNITS.get(unit, {})}.items():
            if re.fullmatch(spelling, found[2] or ""):
                return f"{(Decimal(found[1].replace(',', '.')) * Decimal(factor)).normalize():f}"
    return typed


def _time(typed: str) -> str:
    """Reads the compact form of ISO 8601, which the model would take for a count of seconds since 1970."""
    text = re.sub(r"(?i)\s*(UTC|GMT)$", "Z", typed.strip())
    if not (found := re.fullmatch(r"([+-]?\d+)(?:[T _-](\d{4}|\d{6}))?(\.\d*)?Z?", text)):
        return _spelt_time(text)
    digits = found[1] + (found[2] or "")
    if len(digits) in _UNIX_TIME_DIGITS:
        return text
    with suppress(KeyError, ValueError):
        return datetime.strptime(digits, _COMPACT_TIMES[len(digits)]).isoformat()
    return typed + NOT_A_TIME


def _spelt_time(text: str) -> str:
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b|,|Z$", "", text)
    for date, time in product(_SPELT_DATES, (" %H:%M:%S", " %H:%M", "")):
        with suppress(ValueError):
            return datetime.strptime(plain, date + time).isoformat()
    return text
