"""The model of one client: what it has been asked for, what it has published, and what it has been told.

The model has no socket, thread or clock, so a live run and a capture are judged by the same one. Give it
each request with `examine`, the answer with `answered`, and each request of the network with `told`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from harness.mcptt.checks import DialogKey, Interest, KnownDialog, Received, Selection, Table
from harness.mcptt.content import ENCRYPTED, Content, uri_of
from harness.mcptt.header_checks import event_of
from harness.mcptt.names import (
    ALIAS_REQUEST,
    COMMAND,
    INFO,
    OTHER_SERVICE,
    RESOURCE_LISTS,
    SELECTION_REQUEST,
    SELECTION_RESPONSE,
    Role,
    Topic,
)
from harness.mcptt.services import role_of
from harness.sip.dialog import dialog_key
from harness.sip.headers import known_name_addr, split_params
from harness.sip.message import Request, Response
from harness.sip.uri import same_uri

KeyT = TypeVar("KeyT")
ValueT = TypeVar("ValueT")

MAX_REMEMBERED = 1024  # of each: entity tags, p-ids, dialogs, users and so on. The oldest gives way.
_MAX_SPELLINGS = 32


def remember(table: dict[KeyT, ValueT], key: KeyT, value: ValueT) -> None:
    table[key] = value
    if len(table) > MAX_REMEMBERED:
        del table[next(iter(table))]


@dataclass
class _Listing:
    """One user's groups or aliases, as the client has them."""

    #: What the client last published, or what the user held before it had published anything.
    current: frozenset[str] = frozenset()
    #: Whether the client has named `current` itself.
    published: bool = False
    #: The ID of the client that it named them for.
    client: str = ""
    #: What the user held when the test body began, or has asked for since, and has not left.
    held: frozenset[str] = frozenset()
    asked: frozenset[str] = frozenset()


class _Publication(NamedTuple):
    event: str | None
    topic: Topic | None


class ClientModel:
    def __init__(self, psi: str = "", user: str = "", known_uris: Iterable[str] = ()) -> None:
        """Starts with no history. An unknown identity is empty, and the checks that need it are not made."""
        self.psi = psi
        self.user = user
        self.client_id = ""
        #: Whether the model has seen every message since the client logged in. If it has not, an entity tag
        #: or a dialog that it does not know may still be right.
        self.complete = False
        self._knows_wishes = False
        self._spellings = list(dict.fromkeys(filter(None, (user, *known_uris))))
        self._listings: dict[Topic, _Listing] = {}
        self._publications: dict[str, _Publication] = {}
        self._p_ids: dict[int, None] = {}
        self._dialogs: dict[DialogKey, KnownDialog] = {}
        self._calls: dict[int, tuple[str, int]] = {}
        self._branches: dict[int, None] = {}
        self._unsubscribed: set[Topic] = set()
        self._selection: Selection | None = None

    def canonical(self, uri: str) -> str:
        """Returns the first spelling that was seen of a URI, so that equal URIs are equal keys."""
        if uri in self._spellings:
            return uri
        known = next((known for known in self._spellings if same_uri(uri, known)), None)
        if known is None and len(self._spellings) < _MAX_SPELLINGS:
            self._spellings.append(uri)
        return known or uri

    # What the user asks for. A capture knows none of this.

    def begin_body(self, held: Mapping[Topic, frozenset[str]]) -> None:
        """Starts from what each user holds now. From here on, the model is told all that the user wants."""
        self.complete = self._knows_wishes = True
        for topic, uris in held.items():
            listing = self._listing(topic)
            listing.current = listing.held = uris

    def asked_for(self, table: Table) -> None:
        """Notes that the user, or the network on the user's behalf, has asked for this request."""
        if table.topic and table.method == "SUBSCRIBE":
            (self._unsubscribed.add if table.ending else self._unsubscribed.discard)(table.topic)
        if table.topic and table.wish:
            listing, uri = self._listing(table.topic), {self.canonical(table.wish.uri)}
            if table.wish.joins:
                listing.asked |= uri
            else:
                listing.asked, listing.held = listing.asked - uri, listing.held - uri

    # What the client sends.

    def examine(
        self,
        request: Request,
        open_body: Callable[[Role], Content],
        transport: str | None = None,
        *,
        another_stack: bool = False,
    ) -> Received:
        """Recognises a request, and returns it with all that the checks need. The model stays as it is.

        `open_body` is not called for another service's request or for a location report. `another_stack`
        says that the sender is not the MCPTT client, but VoLTE on the same phone, for example.
        """
        dialog = self._dialog_of(request)
        publication = self._publications.get(_entity_tag(request) or "")
        role = role_of(request, self.psi)
        earlier = dialog or (None if request.body else publication)
        if (earlier and earlier.topic == OTHER_SERVICE) or (another_stack and event_of(request) != "reg"):
            role = "other service"
        elif earlier and role == "other service":
            role = (
                "log-in" if request.method == "PUBLISH" and event_of(request) != "presence" else "procedure"
            )
        content = open_body(role) if role in ("procedure", "log-in") else Content()
        seen = Received(request, content, self.psi, self.client_id, dialog=dialog, role=role)
        seen.user, seen.transport, seen.history_complete = self.user, transport, self.complete
        seen.call_id_used_by = self._earlier_use_of_call_id(request)
        seen.branch_reused = hash(request.vias[-1].branch) in self._branches
        if request.method == "SUBSCRIBE":
            seen.topic = dialog.topic if dialog else self._subscribed_topic(seen)
            seen.unsubscribed = seen.topic in self._unsubscribed
        elif request.method == "PUBLISH":
            self._examine_publish(seen, publication)
        elif request.method == "MESSAGE":
            seen.changes, seen.selection = _asks_for_change(content), self._selection
        return seen

    def answered(self, seen: Received, response: Response) -> None:
        """Takes the network's final response to a request that `examine` has seen."""
        if response.status < 300:
            contacts = [value for value in response.values("Contact") if value != "*"]
            self.accepted(
                seen,
                entity_tag=response.header("SIP-ETag") or "",
                to_tag=response.to.tag or "",
                contact=known_name_addr(contacts[0]).uri if contacts else "",
            )
        elif response.status == 412:
            self.forget_publication(_entity_tag(seen.request) or "")
        elif response.status == 481:
            self.forget_dialog(dialog_key(seen.request))

    def accepted(self, seen: Received, *, entity_tag: str = "", to_tag: str = "", contact: str = "") -> None:
        """Takes in a request that the network has accepted, with what the 2xx response said."""
        request = seen.request
        self.note_call(request)
        if request.method == "SUBSCRIBE" and seen.topic:
            key = request.call_id, to_tag.lower(), (request.from_.tag or "").lower()
            if request.expires == 0:
                self.forget_dialog(key)
                return
            event_id, parties = _event_id(request), (request.from_.uri, request.to.uri)
            known = seen.dialog or KnownDialog(key, seen.topic, contact, request.cseq, event_id, parties)
            remember(
                self._dialogs, key, known._replace(cseq=request.cseq, ss_contact=contact or known.ss_contact)
            )
        elif request.method == "PUBLISH":
            self._accept_publish(seen, entity_tag)

    def note_call(self, request: Request) -> None:
        """Notes that a request, such as a REGISTER, has used its Call-ID and its branch."""
        if branch := request.vias[-1].branch:
            remember(self._branches, hash(branch), None)
        remember(self._calls, hash(request.call_id), (request.method, request.cseq))

    def forget_publication(self, entity_tag: str) -> None:
        self._publications.pop(entity_tag.lower(), None)

    def forget_dialog(self, key: DialogKey) -> None:
        self._dialogs.pop(key, None)

    def messages_missed(self) -> None:
        """Forgets all that a missing message may have changed."""
        self.complete, self._selection = False, None
        self._listings.clear()
        self._dialogs.clear()

    # What the network sends.

    def told(self, request: Request, content: Content) -> None:
        """Takes a NOTIFY or a MESSAGE of the network, with its opened body."""
        if request.method == "MESSAGE":
            self.note_call(request)
            self.told_in_message(content)
            return
        self.told_statuses(content.statuses("affiliation"), content.entity or "")
        standing = split_params(request.header("Subscription-State") or "")[0].lower()
        key = request.call_id, (request.from_.tag or "").lower(), (request.to.tag or "").lower()
        contacts = [value for value in request.values("Contact") if value != "*"]
        if standing == "terminated":
            self.forget_dialog(key)
        elif contacts and key in self._dialogs:  # A NOTIFY refreshes the target (RFC 6665 3.2).
            self._dialogs[key] = self._dialogs[key]._replace(ss_contact=known_name_addr(contacts[0]).uri)

    def told_in_message(self, content: Content) -> None:
        if content.info_text("anyExt", "request-type") == SELECTION_REQUEST:
            self._selection = Selection(
                caller=content.info_text("mcptt-calling-user-id", "mcpttURI") or "",
                group=content.info_text("mcptt-calling-group-id", "mcpttURI") or "",
                needs_affiliation=content.info_text("anyExt", "affiliation-required") in ("true", "1"),
            )

    def told_statuses(self, statuses: Iterable[tuple[str, str]], user: str) -> None:
        """Takes the groups of a NOTIFY about a user, each with its status."""
        selection = self._selection
        if selection and selection.published and _may_be(user, self.user):
            granted = (group for group, status in statuses if status == "affiliated")
            if any(_may_be(group, selection.group) for group in granted):
                self._selection = selection._replace(confirmed=True)

    def _listing(self, topic: Topic) -> _Listing:
        if topic not in self._listings:
            remember(self._listings, topic, _Listing())
        return self._listings[topic]

    def _dialog_of(self, request: Request) -> KnownDialog | None:
        """Finds a request's subscription. Another `id` in Event names another one (RFC 6665 8.2.1)."""
        if request.method != "SUBSCRIBE" or request.to.tag is None:
            return None
        found = self._dialogs.get(dialog_key(request))
        return found if found and found.event_id == _event_id(request) else None

    def _earlier_use_of_call_id(self, request: Request) -> str | None:
        """Names the method that has used this Call-ID. Real clients share one among their PUBLISHes."""
        method, cseq = self._calls.get(hash(request.call_id), (None, 0))
        goes_on = method == request.method == "PUBLISH" and cseq != request.cseq
        return None if goes_on or request.to.tag is not None else method

    def _subscribed_topic(self, seen: Received) -> Topic | None:
        package, user = event_of(seen.request), seen.content.request_uri
        if seen.role == "other service":
            return OTHER_SERVICE
        if seen.role == "log-in":
            return Topic("reg" if package == "reg" else "xcap-diff", self.user)
        if not user or package not in ("poc-settings", "presence"):
            return None
        if package == "poc-settings":
            return Topic("poc-settings", self.canonical(user))
        aliases = seen.content.info_text("anyExt", "request-type") == ALIAS_REQUEST
        return Topic("alias" if aliases else "affiliation", self.canonical(user))

    def _examine_publish(self, seen: Received, publication: _Publication | None) -> None:
        request, content, other = seen.request, seen.content, seen.role == "other service"
        # A tag holds only within its event package and its service (RFC 3903 section 6).
        if publication and (publication.event, publication.topic == OTHER_SERVICE) != (
            event_of(request),
            other,
        ):
            publication = None
        if _entity_tag(request) is not None and publication is None:
            seen.entity_tag_known = False
        if seen.role != "procedure":
            seen.topic = OTHER_SERVICE if other else None
            seen.changes = not other and request.expires == 0  # The client logs off from MCPTT.
            return
        of_tag, kind = publication.topic if publication else None, content.presence_kind
        seen.tagged_topic = of_tag
        if kind or content.has(INFO):
            user = self.canonical(content.request_uri or content.entity or self.user)
            seen.topic = Topic(kind or (of_tag.kind if of_tag else "affiliation"), user)
        else:
            seen.topic = of_tag
        if not request.body and request.expires != 0 and _entity_tag(request) is not None:
            seen.refresh = True
        elif seen.topic:
            self._compare(seen, seen.topic)

    def _compare(self, seen: Received, topic: Topic) -> None:
        """Compares a PUBLISH with what the client itself has published and been asked for."""
        listing = self._listings.get(topic, _Listing())
        seen.listed = frozenset(map(self.canonical, seen.content.listed(topic.kind, self.client_id)))
        wanted = seen.wanted = frozenset() if seen.request.expires == 0 else seen.listed
        seen.published_client = listing.client
        seen.p_id = next(filter(None, seen.content.p_ids(topic.kind)[:1]), None)
        seen.p_id_reused = hash(seen.p_id) in self._p_ids
        seen.repeats = wanted == listing.current and (self._knows_wishes or listing.published)
        if self._knows_wishes:
            wishes = listing.held | listing.asked
            named = listing.current if listing.published else frozenset()
            seen.interest = Interest(may_list=wishes | listing.current, must_list=wishes & named)
            seen.changes = bool(wanted - listing.current - listing.held or listing.current - wanted)
        else:
            seen.changes = not seen.repeats or (ENCRYPTED in wanted and not seen.p_id_reused)
        seen.refresh = not seen.changes

    def _accept_publish(self, seen: Received, entity_tag: str) -> None:
        request = seen.request
        self.forget_publication(_entity_tag(request) or "")
        if entity_tag and request.expires != 0:  # A removed publication's tag names nothing.
            remember(self._publications, entity_tag.lower(), _Publication(event_of(request), seen.topic))
        if seen.p_id:
            remember(self._p_ids, hash(seen.p_id), None)
        if seen.topic and seen.wanted is not None:
            listing = self._listing(seen.topic)
            listing.current, listing.published = seen.wanted, True
            listing.client = uri_of(seen.content.tuples()[0], "id") if seen.wanted else ""
            selection = self._selection
            if selection and any(_may_be(group, selection.group) for group in seen.wanted):
                self._selection = selection._replace(published=True)


def _entity_tag(request: Request) -> str | None:
    tag = request.header("SIP-If-Match")
    return tag and tag.lower()


def _event_id(request: Request) -> str | None:
    return split_params(request.header("Event") or "")[1].get("id")


def _may_be(one: str, other: str) -> bool:
    return not (one and other) or ENCRYPTED in (one, other) or same_uri(one, other)


def _asks_for_change(content: Content) -> bool:
    return (
        content.has(COMMAND)
        or content.has(RESOURCE_LISTS)
        or content.info_text("anyExt", "request-type") == SELECTION_REQUEST
        or content.info_text("anyExt", "response-type") == SELECTION_RESPONSE
        or bool(content.alarms)
    )
