"""What passes between a step and the SS. The SS's thread writes these, and the case's thread reads them."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from harness.mcptt.checks import DialogKey, Finding, Received, Table
from harness.mcptt.messages import SsMessage
from harness.mcptt.names import Topic

if TYPE_CHECKING:
    from harness.sip.message import Request, Response
    from harness.sip.salvage import Malformed


NO_SUBSCRIPTION = "there is no subscription"


@dataclass(frozen=True)
class Change:
    """A scripted change of one group's or alias's status, which the SS reports in a NOTIFY."""

    topic: Topic
    uri: str
    #: None takes it off the list.
    status: str | None
    #: Whether the UE must wait for this NOTIFY before it sends its next request.
    held: bool = False

    @property
    def indication(self) -> str | None:
        """The MMI indication that this NOTIFY reports."""
        if self.topic.kind != "affiliation" or self.status == "affiliating":
            return None
        return "affiliated" if self.status == "affiliated" else "not_affiliated"

    @property
    def summary(self) -> str:
        return f"NOTIFY with {self.uri} {self.status or 'no longer listed'}"


#: What the SS sends after its 200. It plays this at once, so that a pause of the test keeps no UE waiting.
Script = tuple[Change | SsMessage, ...]


@dataclass(eq=False)
class Hold:
    """A pause before one NOTIFY of a script. The SS ends it at `limit`, if no step has released it."""

    limit: float
    #: Called on the SS's thread, just before the NOTIFY leaves.
    before_sending: Callable[[], None] = lambda: None
    released: Future[None] = field(default_factory=Future)
    #: When it began, by the monotonic clock.
    began: float | None = None
    over: bool = False


@dataclass(eq=False)
class Sent:
    """A request of the SS, and what became of it."""

    method: str
    headers: dict[str, str] = field(default_factory=dict)
    #: The request as it left, with its Via.
    request: Request | None = None
    #: Its number in the journal, once it has left.
    record: int | None = None
    done: bool = False
    response: Response | None = None
    response_record: int | None = None
    malformed: Malformed | None = None
    #: Why there is no response.
    failure: str = ""
    #: Whether a step has judged the response.
    judged: bool = False


@dataclass(eq=False)
class Arrival:
    """A request of the UE, once the SS has answered it."""

    method: str | None
    record: int
    received: Received | None = None
    malformed: Malformed | None = None
    status: int = 400
    answer_record: int | None = None
    #: Why the SS did not accept it.
    refusal: str = ""
    #: Whether it is a step's.
    taken: bool = False
    # Of a SUBSCRIBE:
    dialog: DialogKey | None = None
    notify: Sent | None = None
    #: The simulated latitude and longitude when it came.
    position: tuple[float, float] | None = None

    @property
    def unreadable(self) -> bool:
        return self.received is None or self.received.content.damage is not None

    @property
    def background(self) -> bool:
        """Whether it can be no step's request, however wrong: a refresh without a body, for example."""
        seen = self.received
        return seen is not None and (seen.role != "procedure" or (seen.refresh and not seen.request.body))


class Remark(NamedTuple):
    """A warning that the SS has found by itself."""

    subject: str
    finding: Finding
    record: int


Unjudged = Arrival | Sent | Remark


@dataclass(eq=False)
class Exchange:
    """An expected request of the UE, with all that follows from it."""

    table: Table
    script: Script = ()
    arrival: Arrival | None = None
    #: Requests of the right method that did not fit. The nearest is judged if nothing better comes.
    near_misses: list[Arrival] = field(default_factory=list)
    #: Whether `arrival` is one of those.
    nearest: bool = False
    #: The SS's requests so far: the NOTIFY that a SUBSCRIBE causes, then those of the script.
    sent: list[Sent] = field(default_factory=list)
    #: The holds, by the place of their request in `sent`.
    holds: dict[int, Hold] = field(default_factory=dict)
    #: Why the last request of this method that the SS did not even offer was turned away.
    passed_over: str = ""
    effect: Exchange | None = None

    def must_follow(self, cause: Exchange) -> None:
        """Says that this request reports the result of the other, and so must not come first."""
        cause.effect = self

    @property
    def dialog(self) -> DialogKey:
        """The dialog of this SUBSCRIBE, for a later step's table."""
        return (self.arrival and self.arrival.dialog) or ("", "", "")

    @property
    def follow_up_methods(self) -> list[str]:
        """The method of each request that the SS sends after its 200."""
        first = ["NOTIFY"] if self.table.method == "SUBSCRIBE" else []
        return first + ["NOTIFY" if isinstance(action, Change) else "MESSAGE" for action in self.script]

    @property
    def follow_ups(self) -> list[str]:
        """What the SS sends after its 200, in words."""
        first = [f"NOTIFY with {self.table.topic}"] if self.table.method == "SUBSCRIBE" else []
        return first + [action.summary for action in self.script]
