"""How a check is written, and how message tables are made of checks."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Concatenate, Literal, NamedTuple, ParamSpec, Self, cast

from harness.mcptt.content import Content
from harness.mcptt.names import Topic
from harness.records.kinds import StoredFinding
from harness.sip.message import Request

P = ParamSpec("P")
DialogKey = tuple[str, ...]

#: Every check by name, with what it looks at.
CHECKS: dict[str, str] = {}

_LONGEST_QUOTE = 300
_CITED = re.compile(r" \((RFC \d+[^()]*)\)")


class KnownDialog(NamedTuple):
    """A subscription's dialog, as it stood when a request came."""

    key: DialogKey
    topic: Topic
    ss_contact: str
    cseq: int


@dataclass(slots=True)
class Received:
    """A request from the UE, with what the SS knew when it came."""

    request: Request
    content: Content
    psi: str
    client_id: str
    confidentiality: bool = False
    integrity: bool = False
    dialog: KnownDialog | None = None
    p_id_reused: bool = False
    entity_tag_known: bool = True


class Outcome(NamedTuple):
    ok: bool
    subject: str
    #: None when the thing is missing.
    received: str | None
    expected: str
    #: Text of the message that finds the offending line.
    mark: str = ""
    #: In place of "<subject> is <received>, expected <expected>".
    sentence: str = ""


class Finding(NamedTuple):
    check: str
    result: Literal["pass", "warning", "fail"]
    text: str
    subject: str
    expected: str
    received: str
    clause: str
    mark: str

    def stored(self) -> StoredFinding:
        return cast("StoredFinding", self._asdict())


def quoted(text: str) -> str:
    """Text from the UE, made short and fit for one line."""
    shown = text[:_LONGEST_QUOTE] + ("..." if len(text) > _LONGEST_QUOTE else "")
    return shown if shown.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in shown)


@dataclass(frozen=True)
class Rule:
    """A check with the clause that it rests on. Only a "shall", a table row or an RFC's MUST fails a UE."""

    check: str
    clause: str = ""
    warning: bool = False

    def by(self, clause: str) -> Self:
        return replace(self, clause=clause, warning=False)

    def warn_by(self, clause: str) -> Self:
        return replace(self, clause=clause, warning=True)

    def finding(self, outcome: Outcome) -> Finding:
        received = "missing" if outcome.received is None else quoted(outcome.received) or "empty"
        sentence, clause = outcome.sentence, self.clause
        if cited := _CITED.search(sentence):  # A parser's error knows the exact clause.
            sentence, clause = sentence.replace(cited[0], "", 1), quoted(cited[1])
        text = quoted(sentence) or f"{outcome.subject} is {received}, expected {outcome.expected}"
        return Finding(
            self.check,
            "pass" if outcome.ok else "warning" if self.warning else "fail",
            "" if outcome.ok else f"{text} ({clause})" if clause else text,
            outcome.subject,
            outcome.expected,
            received,
            clause,
            "" if outcome.ok else outcome.mark[:_LONGEST_QUOTE],
        )


def rule(name: str, looks_at: str, clause: str) -> Rule:
    CHECKS[name] = looks_at
    return Rule(name, clause)


@dataclass(frozen=True, kw_only=True)
class Row(Rule):
    """A row of a message table. A probe gives None where another row covers the matter."""

    probe: Callable[[Received], Outcome | None]

    def when(self, applies: Callable[[Received], bool]) -> "Row":
        return replace(self, probe=lambda seen: self.probe(seen) if applies(seen) else None)


def check(name: str) -> Callable[[Callable[Concatenate[Received, P], Outcome | None]], Callable[P, Row]]:
    """Turns a probe into a maker of rows. Its docstring says what it looks at."""

    def register(probe: Callable[Concatenate[Received, P], Outcome | None]) -> Callable[P, Row]:
        CHECKS[name] = " ".join((probe.__doc__ or "").split())

        def row(*args: P.args, **kwargs: P.kwargs) -> Row:
            return Row(name, probe=lambda seen: probe(seen, *args, **kwargs))

        return row

    return register


@dataclass(frozen=True)
class Table:
    """A request that a step expects: how to tell it from background traffic, and how to judge it."""

    method: str
    summary: str
    rows: tuple[Row, ...]
    topic: Topic | None = None
    #: Whether a SUBSCRIBE ends its subscription.
    ending: bool = False
    #: The dialog that a SUBSCRIBE must be in.
    dialog: DialogKey | None = None

    def derive(self, *rows: Row) -> "Table":
        """A table with more rows. A row takes the place of one with the same check."""
        return replace(self, rows=tuple({row.check: row for row in self.rows + rows}.values()))

    def without(self, check: str) -> "Table":
        return replace(self, rows=tuple(row for row in self.rows if row.check != check))

    def judge(self, seen: Received) -> list[Finding]:
        return [row.finding(outcome) for row in self.rows if (outcome := row.probe(seen)) is not None]
