"""The fields that reports need of each kind of record, so that damage is named before it is used."""

import base64
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, get_args

from harness.engine.journal import NotAJournal, Record
from harness.engine.verdict import Verdict


def _between(low: float, high: float) -> Any:
    return lambda value: isinstance(value, int | float) and low <= value <= high


def _one_of(*words: str) -> Any:
    return lambda value: value in words


def _is_base64(value: object) -> bool:
    with suppress(ValueError):
        return isinstance(value, str) and base64.b64decode(value) is not None
    return False


# A shape is a type; a test; [the shape of each item]; (those of the first items); or {field: shape},
# where "field?" may be absent or null and "*" stands for every field.
_SECONDS = _between(0, 1e10)
_VERDICT = _one_of(*get_args(Verdict))
_DIRECTION = _one_of("rx", "tx")
_POINT = (_between(-90, 90), _between(-180, 180))
_ADDRESS = (str, lambda port: isinstance(port, int) and 0 <= port < 1 << 16)
_TEXT = {"text": str}
_BYTES = {"text?": str, "base64?": _is_base64}
_TRAFFIC = {"direction": _DIRECTION, "local": _ADDRESS, "remote": _ADDRESS, **_BYTES}
_IN_CASE = {"case": str, "attempt": int}
_IN_STEP = {**_IN_CASE, "step": str}
_FINDING = {
    "result": _one_of("pass", "warning", "fail"),
    **dict.fromkeys(("check", "text", "subject", "expected", "received", "clause", "mark"), str),
}
_EVERY = {"n": int, "time": _SECONDS, "kind": str, "case?": str, "attempt?": int, "step?": str}
_WRONG = " has a value that it cannot have"

SHAPES: dict[str, dict[str, Any]] = {
    "run": {
        **dict.fromkeys(("version", "id", "plan", "station", "device", "test_model"), str),
        "repeat": int,
        "faults": [str],
        "files": {"*": str},
        "settings": {"*": dict},
        "cases": [
            {"id": str, "title": str, "purposes": {"*": str}, "steps": [{"id": str, "tp?": int, **_TEXT}]}
        ],
    },
    "resume": _TEXT,
    "end": {"reason": str},
    "case": _IN_CASE,
    "phase": {**_IN_CASE, "phase": _one_of("preamble", "body", "postamble")},
    "stage": {"stage": str},
    "step": _IN_STEP,
    "row": {**_IN_STEP, "row": str, **_TEXT},
    "check": {**_IN_STEP, "summary": str, "message?": int, "findings": [_FINDING]},
    "step_end": {**_IN_STEP, "tp?": int, "verdict": _VERDICT, "reason": str, "messages": [int]},
    "verdict": {
        **_IN_CASE,
        "verdict": _VERDICT,
        "reason": str,
        "test_purposes": {"*": _one_of("pass", "fail", "inconc", "error", "not_run")},
        "interrupted": bool,
    },
    "wait": {"mandated": _SECONDS, "seconds": _SECONDS},
    "sip": {**_TRAFFIC, "transport": str, "note": str},
    "http": {**_TRAFFIC, "server": str, "summary": str},
    "decrypted": {"message": int, "parts": [{"content_type": str, **_TEXT}]},
    "wire": {"role": str, "direction": _DIRECTION, **_TEXT},
    "attachment": {"name": str, **_BYTES},
    "identity": {"role": str, "driver": str, "identity": dict},
    "route": {"points": [_POINT], "area": [_POINT], "stand_in": bool},
    "position": {"message": int, "point?": _POINT},
    **dict.fromkeys(("deviation", "note", "prompt", "answer", "intervention", "unsafe", "bug"), _TEXT),
}


class Damaged(NotAJournal):
    """Its text does not say which journal."""


class _Checked(list[Record]):
    """Records that need no second look."""


def checked(records: Iterable[Record]) -> list[Record]:
    """The records of the kinds that reports know. Raises `NotAJournal` at one that is damaged."""
    return records if isinstance(records, _Checked) else _Checked(checking(records))


def checking(records: Iterable[Record]) -> Iterator[Record]:
    """As `checked`, but each record is given before the next is taken."""
    if isinstance(records, _Checked):
        yield from records
        return
    cases = None
    for line, record in enumerate(records, 1):
        kind = record.get("kind")
        if isinstance(kind, str) and kind not in SHAPES:
            continue
        fault = _fault(record, _EVERY) or _fault(record, SHAPES[record["kind"]])
        if not fault and cases is None:
            cases = {None, *(case["id"] for case in record["cases"])} if kind == "run" else set()
        if not fault and record.get("case") not in (cases or ()):
            fault = ".case is not one of the run's"
        if not fault and kind in ("sip", "http", "attachment") and not _has_bytes(record):
            fault = ".text is missing"
        if fault:
            raise Damaged(f"the journal is damaged at line {line} ({kind}): {fault.lstrip('.')}")
        yield record


def _has_bytes(record: Record) -> bool:
    return isinstance(record.get("base64", record.get("text")), str)


def _fault(value: Any, shape: Any) -> str:
    """The path to the first thing that does not fit, with what is wrong. Empty when all fits."""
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
                    if key == name:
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
