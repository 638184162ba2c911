"""The MCPTT server of one case. It answers every request at once, and then offers it to the steps."""

import asyncio
from collections.abc import Callable

from harness.mcptt.checks import Received
from harness.mcptt.header_checks import event_of
from harness.mcptt.names import (
    COMMAND,
    ICSI,
    INFO,
    Topic,
)
from harness.security.protection import Protection
from harness.sip.endpoint import Malformed, ServerTransaction
from harness.sip.message import Request, Response
from harness.sip.responses import warning
from harness.sip.uri import same_uri
from harness.ss.authentication import Authenticator
from harness.ss.exchange import Arrival, Change, Exchange, Script, Sent
from harness.ss.expectations import Expectations, nearest_miss
from harness.ss.handlers import allow_header, handlers
from harness.ss.outbox import Outbox
from harness.ss.publications import Publications
from harness.ss.registrar import Registrar
from harness.ss.state import Refusal, State
from harness.ss.subscriptions import BACKGROUND_EVENTS, Subscriptions
from harness.ss.unwrap import refusal, unwrap

#: Answers a request whose body has been opened, or raises `Refusal`.
Answer = Callable[[ServerTransaction, Arrival, Received, Protection | None], None]


class McpttServer:
    def __init__(self, state: State, authenticator: Authenticator) -> None:
        self.state = state
        self.outbox = Outbox(state)
        self.subscriptions = Subscriptions(state, self.outbox)
        self.expectations = Expectations()
        #: Gives the simulated position, while a GNSS scenario plays.
        self._locate: Callable[[], tuple[float, float]] | None = None
        #: The SUBSCRIBE with which the UE, unprompted, subscribed to its own affiliations.
        self.own_subscribe: Arrival | None = None
        self.registrar = Registrar(state, authenticator)
        self.publications = Publications(state)

    def on_request(self, transaction: ServerTransaction) -> None:
        method = transaction.request.method
        try:
            if handler := handlers().get(method):
                handler(self, transaction)
            elif method in ("CANCEL", "BYE", "NOTIFY"):
                transaction.respond(481)
            else:
                transaction.respond(405, headers=[allow_header()])
        except Refusal as refused:
            _refuse(transaction, refused)

    def serve(self, transaction: ServerTransaction, answer: Answer) -> None:
        """Opens a request of the registered UE, has `answer` answer it, and offers it to the steps."""
        another_stack = self.registrar.admit(transaction) is not self.state.binding
        arrival = self._serve(transaction, answer)
        if not another_stack:
            self._offer(arrival)

    def on_malformed(self, malformed: Malformed) -> None:
        state, why = self.state, f"a malformed message came: {malformed.error}"
        if not state.registered:
            state.observer.refused("SIP registration", why)
        if not state.is_ue(malformed.flow):
            return
        if state.registered and not state.client_id:
            state.observer.refused("service authorisation", why)
        arrival = Arrival(malformed.method, malformed.record, malformed=malformed)
        if not malformed.is_response:
            self._offer(arrival)
        elif not ((sent := self.outbox.spoil(malformed)) and sent.judged):
            self.expectations.offend(arrival)

    def on_extra_response(self, response: Response, record: int, first: Response | None) -> None:
        """Takes a final response that no request of the SS awaits. `first` has already answered it."""

    def begin_body(self) -> str:
        """Checks the initial state and turns strict at once, so that no request falls between the two."""
        state, pixit = self.state, self.state.pixit
        groups = state.holds(Topic("affiliation", pixit.user_a))
        if pixit.group_a not in groups or pixit.group_d in groups:
            return f"it published the groups {', '.join(sorted(groups)) or 'none'}, expected {pixit.group_a}"
        for topic in (Topic("alias", pixit.user_a), Topic("affiliation", pixit.user_b)):
            if held := state.holds(topic):
                return f"it published {', '.join(sorted(held))} as {topic}, expected none"
        self.expectations.strict = True
        return ""

    def end_body(self) -> None:
        self.expectations.strict, self._locate = False, None
        self.expectations.disarm()

    def follow_position(self, locate: Callable[[], tuple[float, float]]) -> None:
        self._locate = locate

    def adopt_own_subscription(self, exchange: Exchange) -> None:
        if exchange.arrival is None and self.own_subscribe:
            self.expectations.disarm(exchange)
            self.take(exchange, self.own_subscribe)

    def take(self, exchange: Exchange, arrival: Arrival) -> None:
        """Gives a request to a step, and plays that step's script."""
        if arrival.received:
            arrival.received.client_id = self.state.client_id
        if arrival.notify:
            arrival.notify.judged = True
            exchange.sent.append(arrival.notify)
        if subscription := self.subscriptions.active.get(arrival.dialog or ()):
            subscription.chosen = True
        if arrival.status == 200:
            self._play(exchange, arrival, exchange.script)
        exchange.arrival = arrival

    def give_up(self, exchange: Exchange) -> None:
        """The time is up: the step gets an incomplete message, or the nearest miss, if there is one."""
        if exchange.arrival:
            return
        self.expectations.disarm(exchange)
        # An incomplete response counts too: it has swallowed whatever followed it on its connection.
        if fragment := min(self.fragments(), key=lambda one: one.is_response, default=None):
            self.take(exchange, Arrival(fragment.method, fragment.record, malformed=fragment))
        elif arrival := nearest_miss(exchange):
            exchange.nearest = True
            self.take(exchange, arrival)

    def fragments(self) -> list[Malformed]:
        return [fragment for fragment in self.state.endpoint.fragments() if self.state.is_ue(fragment.flow)]

    def _serve(self, transaction: ServerTransaction, answer: Answer) -> Arrival:
        state, request = self.state, transaction.request
        package = event_of(request)
        background = request.method == "SUBSCRIBE" and package in BACKGROUND_EVENTS
        # Each server of the preamble may be given a CSK of its own.
        subscription = self.subscriptions.find(request) if background else None
        key = subscription.key if subscription else state.protection
        foreign = package != "poc-settings" and not _addresses_mcptt(request, state.pixit.psi)
        content, key = unwrap(state, transaction, key, must_sign=not (background or foreign))
        # A phone's other services, such as presence or messaging, share the registration.
        other_service = foreign and not (content.has(INFO) or content.has(COMMAND) or content.presence_kind)
        switches = state.device.protection
        seen = Received(
            request, content, state.pixit.psi, state.client_id, switches.confidentiality, switches.integrity
        )
        arrival = Arrival(request.method, 0, seen, status=200, background=background or other_service)
        seen.dialog = self.subscriptions.known_dialog(request)
        try:
            if content.damage:
                raise refusal(content.damage)
            answer(transaction, arrival, seen, key)
        except Refusal as refused:
            arrival.status, arrival.answer_record = refused.status, _refuse(transaction, refused)
            if content.damage and (background or package == "poc-settings"):
                state.observer.refused(
                    "user profile" if background else "service authorisation", content.damage.cause
                )
        arrival.record = transaction.record()
        return arrival

    def _offer(self, arrival: Arrival) -> None:
        if self._locate and arrival.method == "PUBLISH" and not arrival.background:
            arrival.position = self._locate()
            self.state.observer.record("position", message=arrival.record, point=arrival.position)
        if exchange := self.expectations.offer(arrival):
            self.take(exchange, arrival)
        elif arrival.topic and arrival.wanted is not None:
            if arrival.changes:
                self.publications.apply(arrival.topic, arrival.wanted)
            if arrival.changes or not (arrival.received and arrival.received.p_id_reused):
                self.subscriptions.notify(arrival.topic, arrival.p_id)
        elif (
            arrival.notify
            and not arrival.ending
            and arrival.topic == Topic("affiliation", self.state.pixit.user_a)
        ):
            self.own_subscribe = self.own_subscribe or arrival

    def _play(self, exchange: Exchange, arrival: Arrival, script: Script) -> None:
        """The first change is made at once, so that the UE's very next request is compared with it."""
        for played, action in enumerate(script, 1):
            if isinstance(action, Change):
                self._change(action, by_publish=arrival.method == "PUBLISH")
                started = self.subscriptions.notify(action.topic, arrival.p_id)
            else:
                started = self.outbox.message(action)
            if started is None:
                exchange.sent.append(Sent("NOTIFY", done=True, failure="there is no subscription"))
                self.state.wake()
                continue
            sent, delivery = started
            sent.judged = True
            exchange.sent.append(sent)
            self.state.spawn(self._play_after(delivery, exchange, arrival, script[played:]))
            return

    async def _play_after(
        self, delivery: asyncio.Task[None], exchange: Exchange, arrival: Arrival, script: Script
    ) -> None:
        await delivery
        self._play(exchange, arrival, script)

    def _change(self, change: Change, *, by_publish: bool) -> None:
        statuses = self.state.statuses.setdefault(change.topic, {})
        if change.status:
            statuses[change.uri] = change.status
        else:
            statuses.pop(change.uri, None)
        if not by_publish:
            self.publications.published.pop(change.topic, None)


def _addresses_mcptt(request: Request, psi: str) -> bool:
    return (
        request.to.tag is not None
        or same_uri(request.uri, psi)
        or ICSI in map(str.lower, request.values("P-Preferred-Service"))
    )


def _refuse(transaction: ServerTransaction, refused: Refusal) -> int:
    why = [] if refused.status == 401 else [warning(str(refused))]
    return transaction.respond(refused.status, headers=[*refused.headers, *why])
