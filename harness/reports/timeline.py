"""Which attempt and which step a record belongs to, and the bytes that it holds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from harness.engine.journal import Record, payload

AttemptKey = tuple[str, int]
#: The key of what happened outside any case, such as making the bench safe.
OUTSIDE: AttemptKey = ("", 0)


def attempt_of(record: Record) -> AttemptKey:
    return (record["case"], record.get("attempt") or 0) if record.get("case") else OUTSIDE


def by_attempt(records: Iterable[Record]) -> dict[AttemptKey, list[Record]]:
    attempts = defaultdict(list)
    for record in records:
        attempts[attempt_of(record)].append(record)
    return attempts


def owners(records: Sequence[Record]) -> dict[int, str]:
    """The step of each message that one has claimed. A record's own `step` is only where the run was."""
    judged = {r["message"]: r["step"] for r in records if r["kind"] == "check" and r.get("message")}
    return judged | {
        number: r["step"] for r in reversed(records) if r["kind"] == "step_end" for number in r["messages"]
    }


def content(record: Record) -> bytes:
    try:
        return payload(record)
    except UnicodeEncodeError:  # JSON can spell a lone surrogate, and UTF-8 cannot
        return str(record["text"]).encode(errors="backslashreplace")
