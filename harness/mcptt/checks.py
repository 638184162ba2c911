"""How a check is written, and how message tables are made of checks."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Concatenate, Literal, NamedTuple, ParamSpec, Self, cast

from harness.mcptt.content import ENCRYPTED, Content
from harness.mcptt.names import Role, Topic
from harness.records.kinds import StoredFinding
from harness.sip.message import Request
from harness.sip.uri import same_uri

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
    event_id: str | None
    #: The URIs in From and To of the SUBSCRIBE that began it.
    parties: tuple[str, str]


class Interest(NamedTuple):
    """What a PUBLISH may list, and what it must, given the user's wishes and the UE's last PUBLISH."""

    may_list: frozenset[str]
    must_list: frozenset[str]


class Selection(NamedTuple):
    """The network's request to change the selected group, and how far the UE has got with it."""

    caller: str
    group: str
    needs_affiliation: bool
    published: bool = False
    #: Whether a NOTIFY has since said that the user is affiliated to the group.
    confirmed: bool = False


class Wish(NamedTuple):
    """A group or alias that the user wants to have, or to leave."""

    uri: str
    joins: bool


@dataclass(slots=True)
class Received:
    """A request from the UE, with what was known of the UE when it came. An unknown identity is empty."""

    request: Request
    content: Content
    psi: str
    client_id: str
    confidentiality: bool = False
    integrity: bool = False
    dialog: KnownDialog | None = None
    p_id_reused: bool = False
    entity_tag_known: bool = True
    #: The MCPTT ID of the UE's own user.
    user: str = ""
    role: Role = "procedure"
    topic: Topic | None = None
    #: The transport that carried it, in lower case.
    transport: str | None = None
    #: Whether every earlier message of the UE is known.
    history_complete: bool = True
    #: The method of an earlier request that had the same Call-ID.
    call_id_used_by: str | None = None
    branch_reused: bool = False
    #: Whether it is a PUBLISH or a MESSAGE that changes state.
    changes: bool = False
    # Of a SUBSCRIBE: whether the user has asked to end the subscription to its topic.
    unsubscribed: bool = False
    # Of a PUBLISH: what its PIDF lists, and what the user has once it is granted.
    listed: frozenset[str] = frozenset()
    wanted: frozenset[str] | None = None
    p_id: str | None = None
    #: Whether `wanted` is just what the UE had published or held.
    repeats: bool = False
    refresh: bool = False
    interest: Interest | None = None
    #: What the publication that SIP-If-Match names is about.
    tagged_topic: Topic | None = None
    #: The client for which the UE has published what this user now has.
    published_client: str = ""
    # Of a MESSAGE:
    selection: Selection | None = None

    @property
    def proxied(self) -> bool:
        """Whether it came through a proxy, which has added a second Via."""
        return len(self.request.vias) > 1

    def is_own(self, user: str) -> bool | None:
        """Tells whether a user is the UE's own. None means that this is not known."""
        return same_uri(user, self.user) if self.user and ENCRYPTED not in (user, self.user) else None


class Unchecked(NamedTuple):
    """The result of a check that lacks a fact, as it may in a capture."""

    why: str


NO_WISHES = Unchecked("what the user asked for is not known")
NO_HISTORY = Unchecked("earlier messages are missing")
NO_CLIENT_ID = Unchecked("the client ID is not known")
NO_KEY = Unchecked("the value is encrypted")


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


Result = Outcome | Unchecked | None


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
    """Makes text from the UE short, and fit for one line."""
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

    def lenient(self) -> Self:
        """Returns the rule as it applies to a message that no test purpose covers."""
        return replace(self, warning=True)

    @cached_property
    def held(self) -> Finding:
        """The finding that says only that the check holds."""
        return Finding(self.check, "pass", "", "", "", "", self.clause, "")

    def finding(self, outcome: Outcome) -> Finding:
        received = "missing" if outcome.received is None else quoted(outcome.received) or "empty"
        subject, expected, sentence, clause = outcome.subject, outcome.expected, outcome.sentence, self.clause
        if outcome.ok:
            return Finding(self.check, "pass", "", subject, expected, received, clause, "")
        if cited := _CITED.search(sentence):  # A parser's error knows the exact clause.
            sentence, clause = sentence.replace(cited[0], "", 1), quoted(cited[1])
        text = quoted(sentence) or f"{subject} is {received}, expected {expected}"
        text += f" ({clause})" if clause else ""
        mark = outcome.mark[:_LONGEST_QUOTE]
        return Finding(
            self.check, "warning" if self.warning else "fail", text, subject, expected, received, clause, mark
        )


def rule(name: str, looks_at: str, clause: str) -> Rule:
    CHECKS[name] = looks_at
    return Rule(name, clause)


@dataclass(frozen=True, kw_only=True)
class Row(Rule):
    """A row of a message table. A probe gives None where another row covers the matter."""

    probe: Callable[[Received], Result]

    def when(self, applies: Callable[[Received], bool]) -> "Row":
        return replace(self, probe=lambda seen: self.probe(seen) if applies(seen) else None)


def check(name: str) -> Callable[[Callable[Concatenate[Received, P], Result]], Callable[P, Row]]:
    """Turns a probe into a maker of rows. Its docstring says what it looks at."""

    def register(probe: Callable[Concatenate[Received, P], Result]) -> Callable[P, Row]:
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
    #: What the user wants a PUBLISH to change.
    wish: Wish | None = None

    def derive(self, *rows: Row) -> "Table":
        """Returns a table with more rows. A row takes the place of one with the same check."""
        return replace(self, rows=tuple({row.check: row for row in self.rows + rows}.values()))

    def without(self, check: str) -> "Table":
        return replace(self, rows=tuple(row for row in self.rows if row.check != check))

    def in_background(self) -> "Table":
        """Returns the table for a message that no test purpose covers. A broken "shall" there only warns."""
        return self._in_background

    @cached_property
    def _in_background(self) -> "Table":
        binding = (row for row in self.rows if not (row.warning or row.clause.startswith("TS 36.579-2")))
        return replace(self, rows=tuple(row.lenient() for row in binding))

    def judge(self, seen: Received) -> list[Finding]:
        return self.assess(seen)[0]

    def assess(self, seen: Received, *, brief: bool = False) -> tuple[list[Finding], dict[str, str]]:
        """Returns the findings, and for each check that could not be made, the reason.

        With `brief`, a check that holds does not say what it saw.
        """
        findings, unchecked, masked = [], {}, seen.content.masked
        for row in self.rows:
            if (result := row.probe(seen)) is None:
                continue
            if isinstance(result, Unchecked):
                unchecked[row.check] = result.why
            # The outcome may hang on an encrypted value. A live UE that sends the mask gains nothing.
            elif result.received is not None and (
                ENCRYPTED in result.expected or (masked and ENCRYPTED in result.received)
            ):
                unchecked[row.check] = NO_KEY.why
            else:
                findings.append(row.held if brief and result.ok else row.finding(result))
        return findings, unchecked
