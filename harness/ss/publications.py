"""PUBLISH: entity tags (RFC 3903), and whether a request changes anything."""

import secrets
from typing import NamedTuple, TypeVar

from harness.mcptt.checks import Received
from harness.mcptt.content import uri_of
from harness.mcptt.header_checks import event_of
from harness.mcptt.names import EXTENSIONS, INFO, PIDF, Topic
from harness.security.protection import Protection
from harness.sip.endpoint import ServerTransaction
from harness.ss.authorisation import authorise
from harness.ss.exchange import Arrival
from harness.ss.state import Refusal, State

KeyT = TypeVar("KeyT")
ValueT = TypeVar("ValueT")

MAX_REMEMBERED = 1024  # entity tags, p-ids and users, each; the oldest gives way


def remember(table: dict[KeyT, ValueT], key: KeyT, value: ValueT) -> None:
    table[key] = value
    if len(table) > MAX_REMEMBERED:
        del table[next(iter(table))]


def is_settings(seen: Received) -> bool:
    """A PIDF under this package is a wrong presence PUBLISH, which a step should get to judge."""
    return event_of(seen.request) == "poc-settings" and not seen.content.has(PIDF)


class _Publication(NamedTuple):
    settings: bool
    topic: Topic | None


class Publications:
    def __init__(self, state: State) -> None:
        self._state = state
        self._tags: dict[str, _Publication] = {}
        self._p_ids: dict[int, None] = {}
        #: What the UE last published. It differs from the status only after a wrong request.
        self.published: dict[Topic, frozenset[str]] = {}

    def serve(
        self, transaction: ServerTransaction, arrival: Arrival, seen: Received, key: Protection | None
    ) -> None:
        state, request = self._state, transaction.request
        tag = request.header("SIP-If-Match")
        refresh = tag is not None and not request.body and request.expires != 0
        settings, earlier = is_settings(seen), self._tags.get((tag or "").lower())
        logs_off = settings and request.expires == 0
        arrival.background |= refresh or (settings and not logs_off)
        # A tag holds only within its event package (RFC 3903 section 6).
        if tag is not None and (earlier is None or earlier.settings != settings):
            arrival.topic, seen.entity_tag_known = self._topic(seen, None), False
            raise Refusal(412, "the entity tag is not a current one")
        if tag is None and not request.body:
            raise Refusal(400, "an initial PUBLISH needs a body")
        if settings and request.body and not logs_off:
            authorise(state, seen.content, key)

        self._tags.pop((tag or "").lower(), None)
        tag = secrets.token_hex(8)
        headers = [("SIP-ETag", tag), ("Expires", str(state.granted(request.expires)))]
        arrival.answer_record = transaction.respond(200, headers=headers)

        arrival.topic = None if settings else self._topic(seen, earlier.topic if earlier else None)
        remember(self._tags, tag, _Publication(settings, arrival.topic))
        arrival.changes = logs_off
        if arrival.topic and not refresh:
            self._compare(arrival.topic, arrival, seen)

    def apply(self, topic: Topic, wanted: frozenset[str]) -> None:
        """Grants a request that no step scripted."""
        remember(self._state.statuses, topic, dict.fromkeys(sorted(wanted), EXTENSIONS[topic.kind].granted))

    def _topic(self, seen: Received, of_tag: Topic | None) -> Topic | None:
        """None for a PUBLISH that has nothing of MCPTT, such as ordinary IMS presence."""
        content, state = seen.content, self._state
        kind = content.presence_kind
        if kind is None and not content.has(INFO):
            return of_tag
        pidf = content.root(PIDF)
        user = content.request_uri or (pidf is not None and uri_of(pidf, "entity")) or state.pixit.user_a
        return Topic(kind or (of_tag.kind if of_tag else "affiliation"), state.canonical(user))

    def _compare(self, topic: Topic, arrival: Arrival, seen: Received) -> None:
        state, content = self._state, seen.content
        listed = [] if seen.request.expires == 0 else content.listed(topic.kind, state.client_id)
        arrival.wanted = frozenset(map(state.canonical, listed))
        arrival.changes = arrival.wanted not in (state.holds(topic), self.published.get(topic))
        remember(self.published, topic, arrival.wanted)
        for p_id in filter(None, content.p_ids(topic.kind)[:1]):
            arrival.p_id, seen.p_id_reused = p_id, hash(p_id) in self._p_ids
            remember(self._p_ids, hash(p_id), None)
        if topic.user != state.pixit.user_a:
            for client in filter(None, (uri_of(one, "id") for one in content.tuples()[:1])):
                remember(state.other_clients, topic.user, client)
