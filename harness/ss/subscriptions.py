"""The notifier of every event package (RFC 6665)."""

import asyncio
import time
from dataclasses import dataclass, field

from harness.mcptt import bodies
from harness.mcptt.checks import DialogKey, KnownDialog, Received
from harness.mcptt.header_checks import event_of, is_initial
from harness.mcptt.names import ALIAS_REQUEST, XCAP_DIFF, Kind, Topic
from harness.security.protection import Body, Protection
from harness.sip.dialog import Dialog, dialog_key, new_tag
from harness.sip.endpoint import ServerTransaction
from harness.sip.headers import split_params
from harness.sip.message import Request
from harness.ss.authorisation import access_token, verify_token
from harness.ss.bindings import Binding
from harness.ss.exchange import Arrival, Sent
from harness.ss.outbox import Outbox
from harness.ss.reg_event import registration_state
from harness.ss.state import Refusal, State

MAX_SUBSCRIPTIONS = 64
MAX_QUEUED_NOTIFYS = 1024
#: The packages that belong to the preamble, and never to a step.
BACKGROUND_EVENTS = ("reg", "xcap-diff")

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
        """A NOTIFY gives the time left (RFC 6665 4.2.2). No case tests refreshing, so it never runs out."""
        if not self.expires:
            return "terminated;reason=timeout"
        return f"active;expires={max(1, self.expires - int(time.monotonic() - self.renewed))}"


def _event_id(event: str | None) -> str | None:
    return split_params(event or "")[1].get("id")


class Subscriptions:
    def __init__(self, state: State, outbox: Outbox) -> None:
        self._state = state
        self._outbox = outbox
        self.active: dict[DialogKey, Subscription] = {}

    def find(self, request: Request) -> Subscription | None:
        """Another `id` in Event names another subscription, even in the same dialog (RFC 6665 8.2.1)."""
        found = None if request.to.tag is None else self.active.get(dialog_key(request))
        return found if found and _event_id(found.event) == _event_id(request.header("Event")) else None

    def known_dialog(self, request: Request) -> KnownDialog | None:
        found = self.find(request)
        if found is None:
            return None
        return KnownDialog(found.dialog.key, found.topic, found.contact, found.dialog.remote_cseq)

    def serve(
        self, transaction: ServerTransaction, arrival: Arrival, seen: Received, key: Protection | None
    ) -> None:
        state, request = self._state, transaction.request
        subscription = self.find(request)
        arrival.ending = request.expires == 0
        arrival.topic = subscription.topic if subscription else self._topic(seen)
        if self._backed_up():
            raise Refusal(503, _QUEUE_FULL)
        if subscription:
            if request.cseq < subscription.dialog.remote_cseq:
                raise Refusal(500, "the CSeq is lower than the last one")
            subscription.dialog.update(transaction)
        elif not is_initial(seen):
            raise Refusal(481, _NO_DIALOG)
        elif len(self.active) >= MAX_SUBSCRIPTIONS:
            state.on_limit(_TOO_MANY)
            raise Refusal(503, _TOO_MANY)
        else:
            dialog, contact = Dialog.accept(transaction, new_tag()), state.endpoint.contact(transaction.flow)
            subscription = Subscription(dialog, arrival.topic, request.header("Event") or "", contact)
        if subscription.topic.kind == "xcap-diff":
            self._choose_documents(subscription, seen, key)

        subscription.expires, subscription.renewed = state.granted(request.expires), time.monotonic()
        headers = [("Expires", str(subscription.expires)), ("Contact", f"<{subscription.contact}>")]
        arrival.answer_record = transaction.respond(
            200, headers=headers, to_tag=subscription.dialog.local_tag
        )
        arrival.dialog = subscription.dialog.key
        self.active[arrival.dialog] = subscription
        arrival.notify, _ = self._notify(subscription, None)
        if arrival.ending:
            del self.active[arrival.dialog]

    def notify(self, topic: Topic, p_id: str | None) -> tuple[Sent, asyncio.Task[None]] | None:
        """Tells every subscriber. Returns the NOTIFY to judge: that of the newest that a step took."""
        subscribers = [one for one in self.active.values() if one.topic == topic]
        if not subscribers or self._backed_up():
            return None
        return [self._notify(one, p_id) for one in sorted(subscribers, key=lambda one: one.chosen)][-1]

    def registrations_changed(self, changed: list[Binding]) -> None:
        """Tells the `reg` subscribers of these bindings. A subscription ends with its last registration."""
        for key, one in list(self.active.items()):
            watched = (
                self._state.bindings.reported_to(one.dialog.local_uri) if one.topic.kind == "reg" else []
            )
            if any(binding in changed for binding in watched) and not self._backed_up():
                if not any(binding.active for binding in watched):
                    one.expires = 0
                    del self.active[key]
                self._notify(one, None)

    def _backed_up(self) -> bool:
        if full := len(self._state.tasks) >= MAX_QUEUED_NOTIFYS:
            self._state.on_limit(_QUEUE_FULL)
        return full

    def _topic(self, seen: Received) -> Topic:
        state, package = self._state, event_of(seen.request)
        if package == "reg" or (package == "xcap-diff" and state.http):
            return Topic("reg" if package == "reg" else "xcap-diff", state.pixit.user_a)
        served, user = package in ("poc-settings", "presence"), seen.content.request_uri
        if served and user:
            aliases = seen.content.info_text("anyExt", "request-type") == ALIAS_REQUEST
            kind: Kind = (
                "poc-settings" if package == "poc-settings" else "alias" if aliases else "affiliation"
            )
            return Topic(kind, state.canonical(user))
        if not is_initial(seen):
            raise Refusal(481, _NO_DIALOG)
        if served:
            raise Refusal(400, "there is no mcptt-info body with an mcptt-request-uri")
        raise Refusal(489, "the event package is not served", ("Allow-Events", "presence, poc-settings, reg"))

    def _choose_documents(self, subscription: Subscription, seen: Received, key: Protection | None) -> None:
        selectors = seen.content.resources or subscription.selectors
        groups = any("/byGroup" in selector for selector in selectors)
        if token := access_token(seen.content):
            verify_token(
                self._state, token, "group" if groups else "config", "group key" if groups else "user profile"
            )
        subscription.selectors, subscription.key = selectors, key

    def _notify(self, subscription: Subscription, p_id: str | None) -> tuple[Sent, asyncio.Task[None]]:
        sent = Sent("NOTIFY")
        body = self._body(subscription, p_id)
        subscription.notifications += 1
        return sent, self._state.spawn(self._deliver(sent, subscription, subscription.standing, body))

    async def _deliver(self, sent: Sent, subscription: Subscription, standing: str, body: Body) -> None:
        state, dialog, kind = self._state, subscription.dialog, subscription.topic.kind
        async with subscription.turn:
            uri, headers = dialog.next_request("NOTIFY")
            headers += [
                ("Contact", f"<{subscription.contact}>"),
                (
                    "P-Asserted-Identity",
                    f"<{dialog.local_uri if kind in BACKGROUND_EVENTS else state.pixit.psi}>",
                ),
                ("Event", subscription.event),
                ("Subscription-State", standing),
            ]
            key = subscription.key if kind in BACKGROUND_EVENTS else state.protection
            await self._outbox.deliver(sent, dialog.flow, uri, headers, [body], key)
        if sent.response and sent.response.status == 481:
            self.active.pop(dialog.key, None)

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
