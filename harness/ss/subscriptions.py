"""The notifier of every event package (RFC 6665)."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from harness.mcptt import bodies
from harness.mcptt.checks import DialogKey, Received
from harness.mcptt.header_checks import event_of, is_initial
from harness.mcptt.names import OTHER_SERVICE, XCAP_DIFF, Topic
from harness.mcptt.services import LOG_IN_EVENTS
from harness.security.protection import Body, Protection
from harness.sip.dialog import Dialog, dialog_key, new_tag
from harness.sip.endpoint import ServerTransaction
from harness.sip.message import Request
from harness.ss.authorisation import access_token, verify_token
from harness.ss.bindings import Binding
from harness.ss.exchange import Arrival, Sent
from harness.ss.outbox import Outbox
from harness.ss.reg_event import registration_state
from harness.ss.state import EXPIRY_GRACE_S, Refusal, State

MAX_SUBSCRIPTIONS = 64
MAX_QUEUED_NOTIFYS = 1024
# The answers to a NOTIFY that end its subscription (RFC 6665 4.2.2).
_FATAL = frozenset({404, 405, 410, 416, *range(480, 486), 489, 501, 604})

_TOO_MANY = f"the limit of {MAX_SUBSCRIPTIONS} subscriptions is reached"
_QUEUE_FULL = f"the limit of {MAX_QUEUED_NOTIFYS} unanswered NOTIFY requests is reached"
_NO_DIALOG = "no subscription has this Call-ID, these tags and this Event id"


@dataclass(eq=False)
class Subscription:
    dialog: Dialog
    topic: Topic
    #: The Event header as the UE spelt it, since a NOTIFY must match that byte for byte.
    event: str
    contact: str
    key: Protection | None = None
    selectors: list[str] = field(default_factory=list)
    expires: int = 0
    renewed: float = 0
    #: Whether a step took its SUBSCRIBE.
    chosen: bool = False
    notifications: int = 0
    #: One NOTIFY at a time, so that none overtakes another.
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def standing(self) -> str:
        """The Subscription-State of a NOTIFY, with the time left (RFC 6665 4.2.2)."""
        if not self.expires:
            return "terminated;reason=timeout"
        return f"active;expires={max(1, self.expires - int(time.monotonic() - self.renewed))}"


class Subscriptions:
    def __init__(self, state: State, outbox: Outbox, on_notify: Callable[[Sent], None]) -> None:
        """Starts without subscriptions. `on_notify` gets each NOTIFY of MCPTT, to check its answer."""
        self._on_notify = on_notify
        self._state = state
        self._outbox = outbox
        self.active: dict[DialogKey, Subscription] = {}

    def find(self, request: Request) -> Subscription | None:
        return None if request.to.tag is None else self.active.get(dialog_key(request))

    def end_lapsed(self) -> None:
        """Ends the subscriptions that were not refreshed in time. No timer is needed until one is used."""
        now = time.monotonic() - EXPIRY_GRACE_S
        for lapsed in [one for one in self.active.values() if one.renewed + one.expires < now]:
            lapsed.expires = 0
            self._notify(lapsed, None)
            self._remove(lapsed)

    def serve(self, transaction: ServerTransaction, arrival: Arrival, seen: Received) -> None:
        state, request = self._state, transaction.request
        subscription = self.find(request) if seen.dialog else None
        if self._backed_up():
            raise Refusal(503, _QUEUE_FULL)
        if subscription:
            if request.cseq < subscription.dialog.remote_cseq:
                raise Refusal(500, "the CSeq is lower than the last one")
            subscription.dialog.update(transaction)
        elif not is_initial(seen):
            raise Refusal(481, _NO_DIALOG)
        elif seen.topic is None and event_of(request) in ("poc-settings", "presence"):
            raise Refusal(400, "there is no mcptt-info body with an mcptt-request-uri")
        elif seen.topic is None or (seen.topic.kind == "xcap-diff" and not state.http):
            raise Refusal(
                489, "the event package is not served", ("Allow-Events", "presence, poc-settings, reg")
            )
        elif len(self.active) >= MAX_SUBSCRIPTIONS:
            state.on_limit(_TOO_MANY)
            raise Refusal(503, _TOO_MANY)
        else:
            dialog, contact = Dialog.accept(transaction, new_tag()), state.endpoint.contact(transaction.flow)
            subscription = Subscription(dialog, seen.topic, request.header("Event") or "", contact)
        if subscription.topic.kind == "xcap-diff":
            self._choose_documents(subscription, seen)

        subscription.expires, subscription.renewed = state.granted(request.expires), time.monotonic()
        headers = [("Expires", str(subscription.expires)), ("Contact", f"<{subscription.contact}>")]
        arrival.answer_record = transaction.respond(
            200, headers=headers, to_tag=subscription.dialog.local_tag
        )
        state.client.accepted(seen, to_tag=subscription.dialog.local_tag, contact=subscription.contact)
        arrival.dialog = subscription.dialog.key
        self.active[arrival.dialog] = subscription
        arrival.notify, _ = self._notify(subscription, None)
        if not subscription.expires:
            self._remove(subscription)

    def notify(self, topic: Topic, p_id: str | None) -> tuple[Sent, asyncio.Task[None]] | None:
        """Tells every subscriber. Returns the NOTIFY to judge: that of the newest that a step took."""
        self.end_lapsed()
        subscribers = [one for one in self.active.values() if one.topic == topic]
        if not subscribers or self._backed_up():
            return None
        return [self._notify(one, p_id) for one in sorted(subscribers, key=lambda one: one.chosen)][-1]

    def registrations_changed(self, changed: list[Binding]) -> None:
        """Tells the `reg` subscribers of these bindings. A subscription ends with its last registration."""
        for one in list(self.active.values()):
            watched = (
                self._state.bindings.reported_to(one.dialog.local_uri) if one.topic.kind == "reg" else []
            )
            if any(binding in changed for binding in watched) and not self._backed_up():
                if not any(binding.active for binding in watched):
                    one.expires = 0
                    self._remove(one)
                self._notify(one, None)

    def _backed_up(self) -> bool:
        if full := len(self._state.tasks) >= MAX_QUEUED_NOTIFYS:
            self._state.on_limit(_QUEUE_FULL)
        return full

    def _remove(self, subscription: Subscription) -> None:
        self.active.pop(subscription.dialog.key, None)
        self._state.client.forget_dialog(subscription.dialog.key)

    def _choose_documents(self, subscription: Subscription, seen: Received) -> None:
        selectors = seen.content.resources or subscription.selectors
        groups = any("/byGroup" in selector for selector in selectors)
        if token := access_token(seen.content):
            verify_token(
                self._state, token, "group" if groups else "config", "group key" if groups else "user profile"
            )
        subscription.selectors, subscription.key = selectors, seen.content.key

    def _notify(self, subscription: Subscription, p_id: str | None) -> tuple[Sent, asyncio.Task[None]]:
        sent, topic = Sent("NOTIFY"), subscription.topic
        bodies = [] if topic == OTHER_SERVICE else [self._body(subscription, p_id)]
        subscription.notifications += 1
        if topic.kind not in ("reg", "other"):
            self._on_notify(sent)
        statuses = dict(self._state.statuses.get(topic, {}))
        return sent, self._state.spawn(
            self._deliver(sent, subscription, subscription.standing, bodies, statuses)
        )

    async def _deliver(
        self,
        sent: Sent,
        subscription: Subscription,
        standing: str,
        bodies: list[Body],
        statuses: dict[str, str],
    ) -> None:
        state, dialog, kind = self._state, subscription.dialog, subscription.topic.kind
        other_server = kind in (*LOG_IN_EVENTS, "other")
        async with subscription.turn:
            uri, headers = dialog.next_request("NOTIFY")
            headers += [
                ("Contact", f"<{subscription.contact}>"),
                ("P-Asserted-Identity", f"<{dialog.local_uri if other_server else state.pixit.psi}>"),
                ("Event", subscription.event),
                ("Subscription-State", standing),
            ]
            key = subscription.key if other_server else state.protection
            state.client.told_statuses(statuses.items(), subscription.topic.user)
            await self._outbox.deliver(sent, dialog.flow, uri, headers, bodies, key)
        if sent.response and sent.response.status in _FATAL:
            self._remove(subscription)

    def _body(self, subscription: Subscription, p_id: str | None) -> Body:
        state, topic = self._state, subscription.topic
        if topic.kind == "xcap-diff" and state.http:
            return Body(XCAP_DIFF, state.http.xcap_diff(subscription.selectors))
        if topic.kind == "reg":
            watched = state.bindings.reported_to(subscription.dialog.local_uri)
            return registration_state(watched, subscription.notifications)
        if topic.kind == "poc-settings":
            return bodies.poc_settings(state.client_of(topic.user), state.profile_index)
        return bodies.presence(topic, state.client_of(topic.user), state.statuses.get(topic, {}), p_id)
