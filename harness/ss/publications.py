"""Answers PUBLISH, and keeps the life of each entity tag (RFC 3903 section 6)."""

import secrets
import time

from harness.mcptt.checks import Received
from harness.mcptt.client_model import remember
from harness.mcptt.content import uri_of
from harness.mcptt.header_checks import event_of
from harness.sip.endpoint import ServerTransaction
from harness.sip.message import Request
from harness.ss.authorisation import authorise
from harness.ss.exchange import Arrival
from harness.ss.state import EXPIRY_GRACE_S, Refusal, State

_PACKAGES = ("presence", "poc-settings")


class Publications:
    def __init__(self, state: State) -> None:
        self._state = state
        self._deadlines: dict[str, float] = {}

    def end_lapsed(self, request: Request) -> None:
        """Forgets the publication that a request names, if its time has run out."""
        tag = (request.header("SIP-If-Match") or "").lower()
        if tag in self._deadlines and self._deadlines[tag] < time.monotonic():
            self._state.client.forget_publication(tag)

    def serve(self, transaction: ServerTransaction, arrival: Arrival, seen: Received) -> None:
        state, request = self._state, transaction.request
        if seen.role != "other service" and event_of(request) not in _PACKAGES:
            raise Refusal(489, "the event package is not served", ("Allow-Events", ", ".join(_PACKAGES)))
        if not seen.entity_tag_known:
            raise Refusal(412, "the entity tag is not a current one")
        if request.header("SIP-If-Match") is None and not request.body:
            raise Refusal(400, "an initial PUBLISH needs a body")
        if seen.role == "log-in" and request.body and request.expires != 0:
            authorise(state, seen.content, seen.content.key)

        tag, seconds = secrets.token_hex(8), state.granted(request.expires)
        arrival.answer_record = transaction.respond(
            200, headers=[("SIP-ETag", tag), ("Expires", str(seconds))]
        )
        state.client.accepted(seen, entity_tag=tag)
        remember(self._deadlines, tag, time.monotonic() + seconds + EXPIRY_GRACE_S)
        if seen.topic and seen.topic.user != state.pixit.user_a:
            for client in filter(None, (uri_of(one, "id") for one in seen.content.tuples()[:1])):
                remember(state.other_clients, seen.topic.user, client)
