"""The MCPTT server of one case. It answers every request at once, and then offers it to the steps."""

from collections.abc import Callable

from harness.mcptt import conduct
from harness.mcptt.checks import Received
from harness.mcptt.content import Content
from harness.mcptt.names import Role, Topic
from harness.mcptt.services import only_names_other_service, role_of
from harness.sip.endpoint import Malformed, ServerTransaction
from harness.sip.message import Response
from harness.sip.responses import warning
from harness.ss.authentication import Authenticator
from harness.ss.exchange import Arrival, Exchange, Remark
from harness.ss.expectations import Expectations, nearest_miss
from harness.ss.handlers import allow_header, handlers
from harness.ss.outbox import Outbox
from harness.ss.publications import Publications
from harness.ss.registrar import Registrar
from harness.ss.state import Refusal, State
from harness.ss.status_changes import StatusChanges
from harness.ss.subscriptions import Subscriptions
from harness.ss.unwrap import refusal, unwrap

#: Answers a request whose body has been opened, or raises `Refusal`.
Answer = Callable[[ServerTransaction, Arrival, Received], None]

_IN_A_CALL = ("CANCEL", "BYE", "NOTIFY")
_UNSERVED = ("INVITE", "ACK", "PRACK", "UPDATE", "INFO", "REFER")


class McpttServer:
    def __init__(self, state: State, authenticator: Authenticator) -> None:
        self.state = state
        self.registrar = Registrar(state, authenticator)
        self.expectations = Expectations()
        self.outbox = Outbox(state)
        self.publications = Publications(state)
        self.subscriptions = Subscriptions(state, self.outbox, self.expectations.leave_unjudged)
        self.changes = StatusChanges(state, self.subscriptions, self.outbox)
        #: The SUBSCRIBE with which the UE, unprompted, subscribed to its own affiliations.
        self.own_subscribe: Arrival | None = None
        #: Gives the simulated position, while a GNSS scenario plays.
        self._locate: Callable[[], tuple[float, float]] | None = None

    # What the UE sends.

    def on_request(self, transaction: ServerTransaction) -> None:
        state, method = self.state, transaction.request.method
        was_registered = state.registered
        try:
            if handler := handlers().get(method):
                handler(self, transaction)
            elif method in _IN_A_CALL:
                transaction.respond(481)
            else:
                self._note_unserved(transaction)
                raise Refusal(
                    405, f"the {method} got 405, since the SS does not serve that method", allow_header()
                )
        except Refusal as refused:
            _refuse(transaction, refused)
            self.expectations.note_passed_over(_known(method), str(refused))
        if method == "REGISTER" and state.is_ue(transaction.flow):
            state.client.note_call(transaction.request)
        if was_registered and not state.registered and self.expectations.strict:
            remark = Remark("De-registration", conduct.deregistration(), transaction.record())
            self.expectations.leave_unjudged(remark)

    def serve(self, transaction: ServerTransaction, answer: Answer) -> None:
        """Opens a request of the registered UE, has `answer` answer it, and offers it to the steps."""
        seen = self._examine(transaction, self.registrar.admit(transaction) is not self.state.binding)
        arrival = Arrival(seen.request.method, 0, seen, status=200)
        try:
            if seen.content.damage:
                raise refusal(seen.content.damage)
            answer(transaction, arrival, seen)
        except Refusal as refused:
            arrival.status, arrival.refusal = refused.status, str(refused)
            arrival.answer_record = _refuse(transaction, refused)
            if seen.content.damage and seen.role == "log-in":
                self.state.observer.refused(
                    "user profile" if arrival.method == "SUBSCRIBE" else "service authorisation",
                    seen.content.damage.cause,
                    setting="protection" if seen.content.damage.check in ("signature", "decryption") else "",
                    final=True,
                )
        arrival.record = transaction.record()
        self._offer(arrival)

    def on_malformed(self, malformed: Malformed) -> None:
        state, why = self.state, f"a malformed message came: {malformed.error}"
        if not state.registered:
            state.observer.refused("SIP registration", why)
        if only_names_other_service(malformed.raw):
            return
        if not state.is_ue(malformed.flow):
            if not malformed.is_response:
                why = f"from {malformed.flow.remote[0]}, which is not the UE's address, {why}"
                self.expectations.note_passed_over(_known(malformed.method), why)
            return
        if state.registered and not state.client_id:
            state.observer.refused("service authorisation", why)
        arrival = Arrival(_known(malformed.method), malformed.record, malformed=malformed)
        if not malformed.is_response:
            self._offer(arrival)
        elif not self.outbox.spoil(malformed):
            self.expectations.leave_unjudged(arrival)

    def on_extra_response(self, response: Response, record: int, first: Response | None) -> None:
        """Takes a final response that no request awaits. `first` has already answered that request."""
        if first:
            remark = Remark("Second final response", conduct.second_response(first, response), record)
            self.expectations.leave_unjudged(remark)

    # What the engine asks for.

    def begin_body(self) -> str:
        """Checks the initial state and turns strict at once, so that no request falls between the two."""
        state, pixit = self.state, self.state.pixit
        groups = self.own_groups()
        if pixit.group_a not in groups or pixit.group_d in groups:
            return f"it published the groups {', '.join(sorted(groups)) or 'none'}, expected {pixit.group_a}"
        for topic in (Topic("alias", pixit.user_a), Topic("affiliation", pixit.user_b)):
            if held := state.holds(topic):
                return f"it published {', '.join(sorted(held))} as {topic}, expected none"
        state.client.begin_body({topic: state.holds(topic) for topic in state.statuses})
        self.expectations.strict = True
        return ""

    def end_body(self) -> None:
        self.expectations.strict, self._locate = False, None
        self.expectations.disarm()

    def own_groups(self) -> frozenset[str]:
        return self.state.holds(Topic("affiliation", self.state.pixit.user_a))

    def follow_position(self, locate: Callable[[], tuple[float, float]]) -> None:
        self._locate = locate

    def arm(self, exchange: Exchange, *, alone: bool = False) -> None:
        self.state.client.asked_for(exchange.table)
        self.expectations.arm(exchange, alone=alone)

    def adopt_own_subscription(self, exchange: Exchange) -> None:
        if exchange.arrival is None and (arrival := self.own_subscribe) and arrival.received:
            self.expectations.disarm(exchange)
            arrival.received.client_id = self.state.client_id  # It may have subscribed before it had one.
            self._take(exchange, arrival)

    def give_up(self, exchange: Exchange) -> None:
        """Ends a step's wait. The step gets an incomplete message, or the nearest miss, if there is one."""
        if exchange.arrival:
            return
        self.expectations.disarm(exchange)
        # An incomplete response counts too: it has swallowed whatever followed it on its connection.
        if fragment := min(self.fragments(), key=lambda one: one.is_response, default=None):
            self._take(exchange, Arrival(fragment.method, fragment.record, malformed=fragment))
        elif arrival := nearest_miss(exchange):
            exchange.nearest = True
            self._take(exchange, arrival)

    def fragments(self) -> list[Malformed]:
        return [fragment for fragment in self.state.endpoint.fragments() if self.state.is_ue(fragment.flow)]

    def _note_unserved(self, transaction: ServerTransaction) -> None:
        """Warns of an MCPTT INVITE, for example. It fails nothing: a client may pre-establish a session."""
        request, state = transaction.request, self.state
        if (
            request.method != "ACK"
            and state.is_ue(transaction.flow)
            and role_of(request, state.pixit.psi) == "procedure"
        ):
            finding = conduct.unasked_method(request.method)
            self.expectations.leave_unjudged(
                Remark(f"Unasked-for {request.method}", finding, transaction.record())
            )

    def _examine(self, transaction: ServerTransaction, another_stack: bool) -> Received:
        state, request = self.state, transaction.request

        def open_body(role: Role) -> Content:
            # Each server of the preamble may be given a CSK of its own.
            for_documents = role == "log-in" and request.method == "SUBSCRIBE"
            subscription = self.subscriptions.find(request) if for_documents else None
            key = subscription.key if subscription else state.protection
            return unwrap(state, transaction, key, must_sign=not for_documents)[0]

        self.subscriptions.end_lapsed()
        self.publications.end_lapsed(request)
        state.client.client_id = state.client_id
        if (
            sent := self.changes.last_message
        ) and sent.request:  # Its Call-ID is known only once it has left.
            state.client.note_call(sent.request)
        seen = state.client.examine(
            request, open_body, transaction.flow.transport, another_stack=another_stack
        )
        switches = state.device.protection
        seen.confidentiality, seen.integrity = switches.confidentiality, switches.integrity
        return seen

    def _offer(self, arrival: Arrival) -> None:
        seen = arrival.received
        if self._locate and arrival.method == "PUBLISH" and not arrival.background:
            arrival.position = self._locate()
            self.state.observer.record("position", message=arrival.record, point=arrival.position)
        if exchange := self.expectations.offer(arrival):
            self._take(exchange, arrival)
        elif seen and arrival.status == 200:
            # In the test body, a refresh must not undo what a script has changed.
            self.changes.grant(seen, apply=not (seen.repeats and self.expectations.strict))
            own = Topic("affiliation", self.state.pixit.user_a)
            if arrival.notify and seen.topic == own and seen.request.expires != 0:
                self.own_subscribe = self.own_subscribe or arrival

    def _take(self, exchange: Exchange, arrival: Arrival) -> None:
        """Gives a request to a step, and plays that step's script."""
        arrival.taken, seen = True, arrival.received
        if arrival.notify:
            exchange.sent.append(arrival.notify)
        if subscription := self.subscriptions.active.get(arrival.dialog or ()):
            subscription.chosen = True
        if seen and arrival.status == 200 and not (exchange.nearest and seen.refresh):
            self.changes.play(exchange, seen)
        exchange.arrival = arrival


def _known(method: str | None) -> str | None:
    """Gives None for a garbled method, which may be that of any awaited request."""
    return method if method in (*handlers(), *_IN_A_CALL, *_UNSERVED) else None


def _refuse(transaction: ServerTransaction, refused: Refusal) -> int:
    why = [] if refused.status == 401 else [warning(str(refused))]
    return transaction.respond(refused.status, headers=[*refused.headers, *why])
