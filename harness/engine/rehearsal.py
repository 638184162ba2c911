"""Runs a test case without a bench, to find its steps, its checks and its mistakes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from drivers.mmi.vocabulary import ACTIONS, INDICATIONS, placeholders, wording
from harness.engine.case_error import CaseError
from harness.engine.test import StepPlan, Test
from harness.mcptt import conduct
from harness.mcptt.checks import Rule, Table
from harness.mcptt.messages import SsMessage
from harness.mcptt.names import Topic
from harness.settings.errors import suggest
from harness.settings.pixit import Pixit
from harness.ss.exchange import Change, Exchange, Sent


class Rehearsal(Test):
    """Notes what each step would do, and touches nothing. It raises `CaseError` at a mistake."""

    def __init__(self, pixit: Pixit) -> None:
        super().__init__(pixit)
        self.steps: list[StepPlan] = []
        self._open: StepPlan | None = None
        self._armed_in: dict[Exchange, str] = {}
        self._subscribed_in: dict[Topic, str] = {}

    def starts_with_groups(self, *groups: str) -> None:
        if self.steps:
            raise CaseError("`starts_with_groups` must come before the first step")

    @contextmanager
    def step(self, number: str, text: str, *, tp: int | None = None) -> Iterator[None]:
        if self._open:
            yield
            return
        if any(step.id == number for step in self.steps):
            raise CaseError(f"the step number {number} is used twice")
        self._open = StepPlan(number, text, tp)
        self.steps.append(self._open)
        yield
        self._open = None

    def expect(self, table: Table, *script: Change | SsMessage) -> Exchange:
        exchange, step = Exchange(table, script), self._plan(expects=table.summary)
        self._armed_in[exchange] = step.id
        for change in script:
            if isinstance(change, Change):
                step.changes[change.topic, change.uri] = not (change.status or "de").startswith("de")
        return exchange

    def user(self, action: str, **values: str) -> None:
        self._use_mmi("action", ACTIONS, action, values)
        self._plan(drives=True)

    def user_subscribes(self, exchange: Exchange, action: str, **values: str) -> None:
        self.user(action, **values)
        self._plan().own_subscription = True

    def hesitate(self) -> None:
        self._plan(conduct.UNASKED, expects="nothing from the UE until the user has acted")

    def look(self, indication: str, **values: str) -> None:
        self._use_mmi("indication", INDICATIONS, indication, values)
        if indication == "affiliated":
            self._plan(conduct.EARLY_INDICATION)
        self._plan(conduct.INDICATION, expects=f"the MMI shows {wording(indication, values)}")

    def set_up(self, exchange: Exchange | None = None) -> None:
        pass

    def receive(self, exchange: Exchange) -> None:
        table = exchange.table
        step = self._plan(*conduct.REQUEST_RULES, *table.rows, expects=table.summary)
        step.builds_on[self._armed_in[exchange]] = "which causes the request that it judges"
        if table.method == "SUBSCRIBE" and table.topic:
            self._use_subscription(table.topic)
            self._subscribed_in.setdefault(table.topic, step.id)
        if exchange.effect:
            self._plan(conduct.ORDER, expects=f"no {exchange.effect.table.method} before it")

    def accepted(self, exchange: Exchange) -> None:
        pass

    def follow_up(self, exchange: Exchange, index: int) -> Sent:
        if exchange.table.method != "SUBSCRIBE" and isinstance(change := exchange.script[index], Change):
            self._use_subscription(change.topic)
            self._plan(conduct.SUBSCRIPTION_KEPT)
        return Sent(exchange.follow_up_methods[index])

    def unlisted(self, exchange: Exchange, index: int) -> None:
        self._plan(conduct.UNLISTED_NOTIFY)

    def send(self, message: SsMessage) -> Sent:
        self._plan(drives=True)
        return Sent("MESSAGE")

    def answered(self, sent: Sent) -> None:
        self._plan(*conduct.RESPONSE_RULES, expects=f"200 to the {sent.method}")

    def wait(self, seconds: float) -> None:
        self._plan(conduct.UNASKED)

    def release(self) -> None:
        pass

    def reset_time_and_location(self) -> None:
        self._plan(conduct.UNASKED, drives=True).gnss = True

    def move(self, leg: int, table: Table, *script: Change | SsMessage) -> Exchange:
        self._plan(drives=True).gnss = True
        return self.expect(table, *script)

    def arrive(self, leg: int) -> None:
        self._plan(drives=True)

    def crossed_edge(self, exchange: Exchange, *, inwards: bool) -> None:
        self._plan(conduct.IN_AREA)

    def _plan(self, *rules: Rule, expects: str = "", drives: bool = False) -> StepPlan:
        if self._open is None:
            raise CaseError("a test case may act only inside `with t.step(...)`")
        self._open.rules += rules
        self._open.expects += [expects] if expects else []
        self._open.drives |= drives
        return self._open

    def _use_subscription(self, topic: Topic | None) -> None:
        if topic in self._subscribed_in:
            self._plan().builds_on[self._subscribed_in[topic]] = "which makes the subscription that it uses"

    def _use_mmi(self, kind: str, known: Mapping[str, str], name: str, values: Mapping[str, str]) -> None:
        self._plan().mmi.append(name)
        if name not in known:
            raise CaseError(f"'{name}' is not an {kind} of the MMI vocabulary. {suggest(name, known)}")
        if values.keys() != (wanted := placeholders(name)):
            taken, given = (", ".join(sorted(names)) or "no placeholder" for names in (wanted, values))
            raise CaseError(f"the {kind} '{name}' takes {taken}, and is given {given}")
