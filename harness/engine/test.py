"""What a test case may do. A case is a plain function of a `Test`, and reads like its table."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from harness.mcptt import conduct
from harness.mcptt.checks import Rule, Table
from harness.mcptt.messages import SsMessage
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

    @property
    def decides(self) -> bool:
        """Whether a UE that does nothing would fail it."""
        return any(
            rule in self.rules for rule in (conduct.IN_TIME, conduct.RESPONSE_IN_TIME, conduct.INDICATION)
        )


class Test:
    """This class only rehearses: it notes what each step would do, and touches nothing.

    So a case must run straight through, without looking at results. `LiveTest` does the real thing.
    """

    __test__ = False

    def __init__(self, pixit: Pixit) -> None:
        self.pixit = pixit
        self.steps: list[StepPlan] = []
        self._open: StepPlan | None = None

    @contextmanager
    def step(self, number: str, text: str, *, tp: int | None = None) -> Iterator[None]:
        """A step of the table. Inside another step, it is a row of the procedure which that step runs."""
        if self._open:
            yield
            return
        self._open = StepPlan(number, text, tp)
        self.steps.append(self._open)
        yield
        self._open = None

    def expect(self, table: Table, *script: Change | SsMessage) -> Exchange:
        """Arm for a request, before its trigger. The SS answers it at once, and then sends `script`."""
        self._plan(expects=table.summary)
        return Exchange(table, script)

    def user(self, action: str, **values: str) -> None:
        """Do an action of the MMI vocabulary."""
        self._plan(drives=True).mmi.append(action)

    def user_subscribes(self, exchange: Exchange, action: str, **values: str) -> None:
        """As `user`, unless the device `subscribes_by_itself`: then its own SUBSCRIBE is judged."""
        self.user(action, **values)
        self._plan().own_subscription = True

    def hesitate(self) -> None:
        """Give a UE that would act without the user the time to do so."""
        self._plan(conduct.UNASKED, expects="nothing from the UE until the user has acted")

    def look(self, indication: str, **values: str) -> None:
        """Check that the MMI shows an indication of the vocabulary."""
        from drivers.mmi.vocabulary import wording

        self._plan(conduct.INDICATION, expects=f"the MMI shows {wording(indication, values)}").mmi.append(
            indication
        )

    def set_up(self, exchange: Exchange | None = None) -> None:
        """If the UE was idle, set up the dedicated bearer: for its request, or, without one, after paging."""

    def receive(self, exchange: Exchange) -> None:
        """Wait for the expected request and judge it."""
        self._plan(*conduct.REQUEST_RULES, *exchange.table.rows, expects=exchange.table.summary)
        if exchange.effect:
            self._plan(conduct.ORDER, expects=f"no {exchange.effect.table.method} before it")
        if exchange.cause:
            self._plan(conduct.AWAITS_NOTIFY)

    def accepted(self, exchange: Exchange) -> None:
        """The SS's 200 to the request."""

    def follow_up(self, exchange: Exchange, index: int) -> Sent:
        """The SS's next request of the exchange."""
        if exchange.table.method != "SUBSCRIBE" and isinstance(exchange.script[index], Change):
            self._plan(conduct.SUBSCRIPTION_KEPT)
        return Sent(exchange.follow_ups[index].partition(" ")[0])

    def unlisted(self, exchange: Exchange, index: int) -> None:
        """A NOTIFY that RFC 6665 requires and the table omits. A bad answer to it is only a warning."""
        self._plan(conduct.UNLISTED_NOTIFY)

    def send(self, message: SsMessage) -> Sent:
        self._plan(drives=True)
        return Sent("MESSAGE")

    def answered(self, sent: Sent) -> None:
        """Check that the UE answers the SS's request with 200."""
        self._plan(*conduct.RESPONSE_RULES, expects=f"200 to the {sent.method}")

    def wait(self, seconds: float) -> None:
        """A wait that the specification orders."""
        self._plan(conduct.UNASKED)

    def release(self) -> None:
        """Deactivate the dedicated bearer, and release the RRC connection."""

    def reset_time_and_location(self) -> None:
        """By AT command or MMI. The UE is then given time to fix its position."""
        self._plan(conduct.UNASKED, drives=True).gnss = True

    def move(self, leg: int, table: Table, *script: Change | SsMessage) -> Exchange:
        """Start a leg of the GNSS scenario (0 is the first), armed for the request that it should cause."""
        self._plan(drives=True).gnss = True
        return self.expect(table, *script)

    def arrive(self, leg: int) -> None:
        """Let the simulated position reach the end of the leg."""
        self._plan(drives=True)

    def crossed_edge(self, exchange: Exchange, *, inwards: bool) -> None:
        """Warn if the request came well before the position had reached the edge of the alias area."""
        self._plan(conduct.IN_AREA)

    def _plan(self, *rules: Rule, expects: str = "", drives: bool = False) -> StepPlan:
        if self._open is None:
            raise RuntimeError("a test case may act only inside `with t.step(...)`")
        self._open.rules += rules
        self._open.expects += [expects] if expects else []
        self._open.drives |= drives
        return self._open
