"""Tells which attempt and which step a record belongs to, and gives the bytes that it holds."""

import base64
from collections.abc import Iterable

from harness.records.kinds import Payload, Record

AttemptKey = tuple[str, int]
#: The key of what happened outside any case, such as making the bench safe.
OUTSIDE: AttemptKey = ("", 0)


def attempt_of(record: Record) -> AttemptKey:
    return (record["case"], record.get("attempt") or 0) if record.get("case") else OUTSIDE


class Owners:
    """The step that has claimed each message. A record's own `step` tells only where the run was."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._judged: dict[int, str] = {}
        self._listed: dict[int, str] = {}
        for record in records:
            self.add(record)

    def add(self, record: Record) -> None:
        if record["kind"] == "check" and (message := record.get("message")) and "step" in record:
            self._judged[message] = record["step"]
        elif record["kind"] == "step_end":
            for number in record["messages"]:
                self._listed.setdefault(number, record["step"])

    def of(self, number: int) -> str:
        """Gives the step that owns the record with this number, or "" if none does."""
        return self._listed.get(number) or self._judged.get(number, "")


def content(record: Payload) -> bytes:
    if "base64" in record:
        return base64.b64decode(record["base64"])
    return record["text"].encode(errors="backslashreplace")  # JSON can spell a lone surrogate
