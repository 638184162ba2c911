"""What a test case may do. A case is a plain function of a `Test`, and reads like its table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from harness.mcptt import conduct
from harness.mcptt.checks import Rule, Table
from harness.mcptt.messages import SsMessage
from harness.mcptt.names import Topic
from harness.ss.exchange import Change, Exchange, Sent

if TYPE_CHECKING:
    from harness.settings.pixit import Pixit


@dataclass
class StepPlan:
    """A step of the table, as a rehearsal found it."""

    id: str
    text: str
    #: The test purpose that the table gives.
    tp: int | None
    expects: list[str] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    #: The MMI actions and indications that it uses.
    mmi: list[str] = field(default_factory=list)
    #: Whether it makes the UE do something, rather than looking at what the UE did.
    drives: bool = False
    gnss: bool = False
    #: Whether a UE that subscribes by itself makes its action needless.
    own_subscription: bool = False
    #: The test purpose that depends on it.
    owner: int = 0
    #: The earlier steps without which it cannot run, each with the reason.
    builds_on: dict[str, str] = field(default_factory=dict)
    #: The groups and aliases that it has a user join (True) or leave (False).
    changes: dict[tuple[Topic, str], bool] = field(default_factory=dict)
    #: Whether it belongs to a test purpose that does not apply to the device.
    left_out: bool = False

    @property
    def looks(self) -> bool:
        """Whether it only checks what the MMI shows."""
        return conduct.INDICATION in self.rules and not self.drives and conduct.IN_TIME not in self.rules

    @property
    def decides(self) -> bool:
        """Whether a UE that does nothing would fail it."""
        return any(
            rule in self.rules for rule in (conduct.IN_TIME, conduct.RESPONSE_IN_TIME, conduct.INDICATION)
        )


class Test(ABC):
    """The actions of a test case. `Rehearsal` only notes them, and `LiveTest` does them on the bench.

    Every case is rehearsed first, so it must run straight through, without looking at results.
    """

    __test__ = False

    def __init__(self, pixit: Pixit) -> None:
        self.pixit = pixit

    @abstractmethod
    def starts_with_groups(self, *groups: str) -> None:
        """Makes the case `inconc` if the user has other groups after the preamble. It precedes step 1."""

    @abstractmethod
    def step(self, number: str, text: str, *, tp: int | None = None) -> AbstractContextManager[None]:
        """Opens a step of the table. Inside another step, it opens a row of that step's procedure."""

    @abstractmethod
    def expect(self, table: Table, *script: Change | SsMessage) -> Exchange:
        """Arms for a request, before its trigger. The SS answers it at once, and then sends `script`."""

    @abstractmethod
    def user(self, action: str, **values: str) -> None:
        """Does an action of the MMI vocabulary."""

    @abstractmethod
    def user_subscribes(self, exchange: Exchange, action: str, **values: str) -> None:
        """Acts as `user` does, unless the device `subscribes_by_itself`: then its own SUBSCRIBE is judged."""

    @abstractmethod
    def hesitate(self) -> None:
        """Gives a UE that would act without the user the time to do so."""

    @abstractmethod
    def look(self, indication: str, **values: str) -> None:
        """Checks that the MMI shows an indication of the vocabulary."""

    @abstractmethod
    def set_up(self, exchange: Exchange | None = None) -> None:
        """Sets up the dedicated bearer if the UE was idle: for its request, or else after paging."""

    @abstractmethod
    def receive(self, exchange: Exchange) -> None:
        """Waits for the expected request, and judges it."""

    @abstractmethod
    def accepted(self, exchange: Exchange) -> None:
        """Notes the SS's 200 to the request."""

    @abstractmethod
    def follow_up(self, exchange: Exchange, index: int) -> Sent:
        """Waits for the SS's next request of the exchange."""

    @abstractmethod
    def unlisted(self, exchange: Exchange, index: int) -> None:
        """Allows for a NOTIFY that RFC 6665 requires and the table omits. A bad answer only warns."""

    @abstractmethod
    def send(self, message: SsMessage) -> Sent:
        """Sends a MESSAGE to the UE."""

    @abstractmethod
    def answered(self, sent: Sent) -> None:
        """Checks that the UE answers the SS's request with 200."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Makes a wait that the specification orders."""

    @abstractmethod
    def release(self) -> None:
        """Deactivates the dedicated bearer, and releases the RRC connection."""

    @abstractmethod
    def reset_time_and_location(self) -> None:
        """Resets the UE's time and location, by AT command or MMI, and awaits a fix."""

    @abstractmethod
    def move(self, leg: int, table: Table, *script: Change | SsMessage) -> Exchange:
        """Starts a leg of the GNSS scenario (0 is the first), armed for the request that it should cause."""

    @abstractmethod
    def arrive(self, leg: int) -> None:
        """Lets the simulated position reach the end of the leg."""

    @abstractmethod
    def crossed_edge(self, exchange: Exchange, *, inwards: bool) -> None:
        """Fails a request that came well before the position reached the edge of the alias area."""
