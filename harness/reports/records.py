"""Checks each record against its type in `harness.records.kinds`, so that damage is named before use."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

from harness.engine.journal import NotAJournal
from harness.records.kinds import Address, Position, Record


def _between(low: float, high: float) -> Any:
    return lambda value: isinstance(value, int | float) and low <= value <= high


def _is_base64(value: object) -> bool:
    with suppress(ValueError):
        return isinstance(value, str) and base64.b64decode(value) is not None
    return False


# A shape is a type; a test; [the shape of each item]; (those of the first items); or {field: shape}, where
# "field?" may be absent, "field??" may also be null, and "*" stands for every field.
# These shapes say what a type cannot: by the field's name, or else by its type.
_NARROWER: dict[object, Any] = {
    **dict.fromkeys(("time", "mandated", "seconds"), _between(0, 1e10)),
    "base64": _is_base64,
    "identity": dict,
    "settings": {"*": dict},
    "test_purposes": {"*": ("pass", "fail", "inconc", "error", "skipped", "not_run").__contains__},
    float: _between(-1e300, 1e300),
    Any: object,
    Position: (_between(-90, 90), _between(-180, 180)),
    Address: (str, lambda port: isinstance(port, int) and 0 <= port < 1 << 16),
}
# No report needs these fields, so a journal that lacks one can still be read.
_UNREAD = frozenset(("real_time", "cases_chosen", "secrets", "expects", "to_run", "prompt", "key"))
_IN_CASE, _IN_STEP = ("case", "attempt"), ("case", "attempt", "step")
_PLACES = {
    **dict.fromkeys(("case", "phase", "check", "verdict"), _IN_CASE),
    **dict.fromkeys(("step", "row", "step_end"), _IN_STEP),
}
_WRONG = " has a value that it cannot have"


class Damaged(NotAJournal):
    """A record does not fit its type. The text does not say which journal."""


@cache
def shapes() -> dict[str, dict[str, Any]]:
    """The shape of each kind of record."""
    found = {}
    for record in get_args(Record):
        hints = get_type_hints(record)
        for kind in get_args(hints["kind"]):
            stamps = ("n", "time", *_PLACES.get(kind, ()))
            optional = _UNREAD | ({"version", "station"} if kind == "resume" else set())
            found[kind] = _fields(hints, {*record.__required_keys__, *stamps} - optional)
    return found


def _fields(hints: Mapping[str, Any], required: set[str]) -> dict[str, Any]:
    fields = {}
    for name, hint in hints.items():
        mark = "" if name in required else "?"
        if get_origin(hint) in (Union, UnionType):
            mark, (hint,) = "??", (one for one in get_args(hint) if one is not NoneType)
        if name not in ("kind", "data"):
            fields[name + mark] = _NARROWER.get(name) or _shape(hint)
    return fields


def _shape(hint: Any) -> Any:
    origin, inner = get_origin(hint), get_args(hint)
    if hint in _NARROWER:
        return _NARROWER[hint]
    if is_typeddict(hint):
        return _fields(get_type_hints(hint), hint.__required_keys__ - _UNREAD)
    if origin is Literal:
        return inner.__contains__
    if origin in (list, Sequence):
        return [_shape(inner[0])]
    return {"*": _shape(inner[1])} if origin in (dict, Mapping) else origin or hint


class RecordChecker:
    """Checks the records of one journal, in their order."""

    def __init__(self) -> None:
        self._line = 0
        self._cases: set[str | None] = set()

    def known(self, record: Mapping[str, Any]) -> bool:
        """Tells whether this release knows the record's kind. Raises `Damaged` if the record is not sound."""
        self._line += 1
        kind = record.get("kind")
        if not isinstance(kind, str):
            fault = f"kind{_WRONG}"
        elif kind in shapes():
            fault = _fault(record, shapes()[kind]) or self._misfit(record)
        else:
            return False
        if fault:
            raise Damaged(f"the journal is damaged at line {self._line} ({kind}): {fault.lstrip('.')}")
        return True

    def _misfit(self, record: Mapping[str, Any]) -> str:
        if not self._cases and record["kind"] == "run":
            self._cases = {None, *(case["id"] for case in record["cases"])}
        if record.get("case") not in self._cases:
            return "case is not one of the run's"
        if record["kind"] in ("sip", "http", "attachment") and not ("base64" in record or "text" in record):
            return "text is missing"
        return ""


def _fault(value: Any, shape: Any) -> str:
    """Gives the path to the first thing that does not fit, with what is wrong. It is empty when all fits."""
    if callable(shape):
        return "" if (isinstance(value, shape) if isinstance(shape, type) else shape(value)) else _WRONG
    parts: Iterable[tuple[object, Any, Any]]
    if isinstance(shape, dict) and isinstance(value, dict):
        if "*" in shape:
            parts = ((key, item, shape["*"]) for key, item in value.items())
        else:
            for name, inner in shape.items():
                key = name.rstrip("?")
                if (item := value.get(key)) is None:
                    if key == name or (key in value and not name.endswith("??")):
                        return f".{key} is missing"
                elif type(item) is not inner and (fault := _fault(item, inner)):
                    return f".{key}{fault}"
            return ""
    elif isinstance(shape, list) and isinstance(value, list | tuple):
        parts = ((index, item, shape[0]) for index, item in enumerate(value))
    elif isinstance(shape, tuple) and isinstance(value, list | tuple) and len(value) >= len(shape):
        parts = zip(range(len(shape)), value, shape, strict=False)
    else:
        return _WRONG
    return next((f".{key}{fault}" for key, item, inner in parts if (fault := _fault(item, inner))), "")
