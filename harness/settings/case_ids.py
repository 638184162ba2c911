"""Reads the ids of test cases and test purposes in the ways that people write them."""

import re
from collections.abc import Iterable

_ID = re.compile(
    r"(?:(?:test\s*case|case|tc)[\s_:-]*)?(?P<case>\d+(?:\.\w+?)+)"
    r"(?:[\s/_:-]*tp[\s_-]*(?P<purpose>\d{1,4}))?",
    re.IGNORECASE | re.ASCII,
)
_SEPARATOR = re.compile(r"[,;]|(?<=\d)\s+(?=\d+\.|tc)", re.IGNORECASE)


def case_ids(typed: Iterable[str]) -> tuple[str, ...]:
    """Turns `TC 5.8, 5.3 tp 3` into `5.8` and `5.3/TP3`. What is no id is returned as it was typed."""
    parts = (" ".join(part.split()) for text in typed for part in _SEPARATOR.split(text))
    return tuple(_normal(part) for part in parts if part)


def split_purpose(entry: str) -> tuple[str, int | None]:
    """Returns the case of an entry such as `5.3/TP3`, and its test purpose if it names one."""
    found = re.fullmatch(r"(.+)/TP([0-9]{1,4})", entry)
    return (found[1], int(found[2])) if found else (entry, None)


def _normal(text: str) -> str:
    if not (found := _ID.fullmatch(text)):
        return text
    return f"{found['case']}/TP{int(found['purpose'])}" if found["purpose"] else found["case"]
