"""The requests that the cases expect. Tables derive from one another as those of the specification do."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from harness.mcptt import body_checks as body
from harness.mcptt import header_checks as header
from harness.mcptt import pidf_checks as pidf
from harness.mcptt.checks import DialogKey, Received, Table, Wish
from harness.mcptt.header_checks import is_initial
from harness.mcptt.names import (
    ALIAS_REQUEST,
    COMMAND,
    FOREVER,
    INFO,
    PIDF,
    POC_SETTINGS,
    SELECTION_REQUEST,
    SELECTION_RESPONSE,
    Kind,
    Topic,
)

_SUBSCRIBE_CLAUSES = {"affiliation": "9.2.1.3", "alias": "9A.2.1.3", "poc-settings": "7.2.4"}
_PUBLISH_CLAUSES = {"affiliation": "9.2.1.2", "alias": "9A.2.1.2"}


_AS_ASKED = "TS 36.579-2, main behaviour"
# A capture asks for the same few tables again and again.
_cached = lru_cache(64)


@_cached
def any_request(method: str, topic: Topic | None = None) -> Table:
    """Returns what SIP itself demands of every request."""
    table = Table(
        method,
        method,
        (
            body.mime_syntax().by("RFC 2046 5.1"),
            body.signature().by("TS 24.379 6.6.3"),
            body.decryption().by("TS 24.379 6.6.2"),
            body.xml_syntax().by("XML 1.0"),
            header.via_branch().by("RFC 3261 8.1.1.7"),
            header.via_transport().by("RFC 3261 8.1.1.7 and 18.1.1"),
            header.from_tag().by("RFC 3261 8.1.1.3"),
            header.call_id().by("RFC 3261 8.1.1.4"),
            header.max_forwards().warn_by("RFC 3261 8.1.1.6"),
        ),
    )
    if method == "SUBSCRIBE":
        return table.derive(
            header.dialog(topic, None).by("RFC 3261 12.2.1.1"),
            header.dialog_target().by("RFC 3261 12.2.1.1"),
            header.dialog_contact().warn_by("RFC 3261 12.2.1.1"),
            header.dialog_cseq().by("RFC 3261 12.2.1.1"),
            header.dialog_parties().by("RFC 3261 12.2.1.1"),
            header.contact().when(is_initial).by("RFC 3261 8.1.1.8"),
        )
    table = table.derive(header.no_to_tag().by("RFC 3261 8.1.1.2"))
    return table.derive(header.entity_tag().by("RFC 3903 4.1")) if method == "PUBLISH" else table


@_cached
def _request(method: str, summary: str, clause: str, target: str) -> Table:
    """Returns what every MCPTT request has. `target` is the value of mcptt-request-uri."""
    return replace(any_request(method), summary=f"{method} {summary}").derive(
        header.request_uri().by(clause),
        header.preferred_service().by(clause),
        body.mcptt_info().by(clause),
        body.mcptt_request_uri(target).by(clause),
        body.encrypted().by("TS 36.579-1 table 5.5.3.2.1-1A"),
        body.others_encrypted().warn_by("TS 24.379 6.6.2"),
    )


def _subscribe(topic: Topic, dialog: DialogKey | None, ending: bool) -> Table:
    """Expects a SUBSCRIBE (TS 36.579-1 table 5.5.2.14-1). Without `dialog`, it may be new or in a dialog."""
    clause = f"TS 24.379 {_SUBSCRIBE_CLAUSES[topic.kind]}"
    package, accepted = ("poc-settings", POC_SETTINGS) if topic.kind == "poc-settings" else ("presence", PIDF)
    verb = (
        "that ends the subscription to" if ending else "that renews the subscription to" if dialog else "to"
    )
    table = _request("SUBSCRIBE", f"{verb} {topic}", clause, topic.user)
    return replace(table, topic=topic, dialog=dialog, ending=ending).derive(
        header.request_uri().when(is_initial).by(clause),
        header.preferred_service().when(is_initial).by(clause),
        header.dialog(topic, dialog).by(f"{clause}; RFC 3261 12.2.1.1"),
        header.event(package).by(f"{clause}; RFC 6665 3.1.2"),
        header.event_case(package).warn_by("RFC 6665 8.2.1"),
        header.accept(accepted.content_type).by(clause),
        header.expires(0 if ending else FOREVER).by(clause),
    )


def fetch(table: Table) -> Table:
    """Returns the table of a new SUBSCRIBE that only fetches the current state."""
    clause = next(row.clause for row in table.rows if row.check == "expires")
    return replace(table, summary=f"SUBSCRIBE that fetches {table.topic}").derive(
        header.expires(0).by(clause)
    )


def _initial_or_with_info(seen: Received) -> bool:
    return is_initial(seen) or seen.content.has(INFO)


@_cached
def affiliation_subscribe(user: str, *, own: bool | None) -> Table:
    table = _subscribe(Topic("affiliation", user), None, ending=False).derive(
        body.mcptt_info().when(_initial_or_with_info).by("TS 24.379 9.2.1.3"),
        body.no_alias_request().by("TS 24.379 9.2.1.3 and 9A.2.1.3"),
    )
    if own is None:
        return table
    if not own:
        return table.derive(body.filter_for_other_user().warn_by("TS 24.379 9.2.1.3, item 7"))
    return table.derive(
        body.has_filter().when(is_initial).warn_by("TS 24.379 9.2.1.3, item 7"),
        body.filter_client().by("TS 24.379 9.2.1.3, item 7"),
    )


def affiliation_unsubscribe(user: str, dialog: DialogKey) -> Table:
    later_edition = "TS 37.579-2 table 5.3.3.3-7"
    return _subscribe(Topic("affiliation", user), dialog, ending=True).derive(
        body.mcptt_info().warn_by(later_edition),
        body.mcptt_request_uri(user).warn_by(later_edition),
    )


@_cached
def settings_subscribe(user: str, dialog: DialogKey | None = None, *, ending: bool = False) -> Table:
    """Expects a SUBSCRIBE to the service settings (TS 36.579-2 tables 5.5.3.3-1, -1A and -7)."""
    # In a dialog only the tables ask for the body; TS 24.379 does not.
    table = f"TS 36.579-2 table 5.5.3.3-{'7' if ending else '1A' if dialog else '1'}"
    return _subscribe(Topic("poc-settings", user), dialog, ending).derive(
        body.mcptt_info().by(table if dialog else "TS 24.379 7.2.4"),
        body.mcptt_request_uri(user).by("TS 36.579-2 table 5.5.3.3-2"),
        body.absent_elements().by("TS 36.579-2 table 5.5.3.3-2"),
        body.no_filter().by("TS 36.579-2 table 5.5.3.3-1"),
    )


@_cached
def alias_subscribe(user: str) -> Table:
    """Expects a SUBSCRIBE to the alias status (TS 36.579-1 table 5.3.36.4-1)."""
    return _subscribe(Topic("alias", user), None, ending=False).derive(
        body.mcptt_info().when(_initial_or_with_info).by("TS 24.379 9A.2.1.3"),
        body.request_type(ALIAS_REQUEST).when(is_initial).by("TS 24.379 9A.2.1.3, item 2b"),
    )


def alias_unsubscribe(user: str, dialog: DialogKey) -> Table:
    return _subscribe(Topic("alias", user), dialog, ending=True).derive(
        body.mcptt_info().by("TS 36.579-2 table 5.8.3.3-4"),
        body.mcptt_request_uri(user).by("TS 36.579-2 table 5.8.3.3-4"),
    )


def _publish(kind: Kind, user: str, summary: str, wish: Wish | None, *, own: bool | None) -> Table:
    """Expects a PUBLISH of groups or aliases (TS 36.579-1 table 5.5.2.11-1, condition PRESENCE-EVENT)."""
    clause = f"TS 24.379 {_PUBLISH_CLAUSES[kind]}"
    p_id_item = f"{clause}, item {'6e' if kind == 'alias' else '6d'}"
    return replace(_request("PUBLISH", summary, clause, user), topic=Topic(kind, user), wish=wish).derive(
        header.event("presence").by(f"{clause}; RFC 3903 section 4"),
        header.event_case("presence").warn_by("RFC 6665 8.2.1"),
        header.expires(FOREVER).by(f"{clause}, item 4"),
        pidf.pidf().by(f"{clause}, item 6"),
        pidf.entity(user).by(f"{clause}, item 6"),
        pidf.adds_nothing_unasked(Topic(kind, user)).by(f"{clause}, item 6a"),
        pidf.drops_nothing_unasked(Topic(kind, user)).by(f"{clause}, item 6a"),
        pidf.client_tuple(own).by(f"{clause}, item 6b"),
        pidf.same_client().when(lambda _: own is False).warn_by(f"{clause}, item 6b"),
        header.entity_tag_topic().warn_by("RFC 3903 4.4"),
        pidf.no_server_attributes(kind).by(f"{clause}, item 6c"),
        pidf.p_id(kind).by(p_id_item),
        pidf.p_id_unique(kind).by(p_id_item),
        body.nothing_more(PIDF).by(_AS_ASKED),
        header.accept(PIDF.content_type).warn_by("TS 36.579-1 table 5.5.2.11-1"),
    )


@_cached
def any_publication(topic: Topic, *, own: bool | None, removes: bool) -> Table:
    """Returns the table of a PUBLISH with a body, whatever it lists."""
    table = _publish(topic.kind, topic.user, f"of {topic}", None, own=own)
    if topic.kind == "alias":
        return table.derive(header.expires(0).by("TS 24.379 9A.2.1.2, item 5")) if removes else table
    return table.without("expires").derive(pidf.expires_fits_list().by("TS 24.379 9.2.1.2, items 4 and 5"))


@_cached
def publication_refresh() -> Table:
    """Returns the table of a PUBLISH that has SIP-If-Match and no body."""
    clause = "TS 24.379 9.2.1.2 and 9A.2.1.2"
    return replace(any_request("PUBLISH"), summary="PUBLISH that refreshes a publication").derive(
        header.request_uri().by(clause),
        header.preferred_service().by(clause),
        header.event("presence").by("RFC 3903 section 4"),
        header.expires(FOREVER).by(f"{clause}, item 4"),
    )


def affiliation(user: str, group: str, *, own: bool, kept: Sequence[str] = ()) -> Table:
    """Expects a PUBLISH that joins a group. `kept` are the groups that the user already has."""
    summary = f"that affiliates {user} to {group}"
    return _publish("affiliation", user, summary, Wish(group, joins=True), own=own).derive(
        pidf.lists("affiliation", group).by("TS 24.379 9.2.1.2, item 6a"),
        pidf.rest("affiliation", kept).warn_by("TS 24.379 9.2.1.2, item 6a"),
    )


def deaffiliation(user: str, group: str, *, own: bool, kept: Sequence[str] = ()) -> Table:
    summary = f"that de-affiliates {user} from {group}"
    table = _publish("affiliation", user, summary, Wish(group, joins=False), own=own).derive(
        pidf.omits("affiliation", group).by("TS 24.379 9.2.1.2, item 6a"),
        pidf.rest("affiliation", kept).warn_by("TS 24.379 9.2.1.2, item 6a"),
    )
    if kept:
        return table.without("expires").derive(
            pidf.expires_fits_list().by("TS 24.379 9.2.1.2, items 4 and 5")
        )
    return table.derive(header.expires(0).by("TS 24.379 9.2.1.2, item 5"))


def last_deaffiliation(user: str, group: str) -> Table:
    """Expects the PUBLISH with which the UE's own user leaves their only group."""
    table = deaffiliation(user, group, own=True).without("pidf-rest")
    return table.derive(
        pidf.omits("affiliation", None).by("TS 36.579-2 table 6.1.4.2.3.3-7"),
        pidf.no_status().warn_by("TS 36.579-2 table 6.1.4.2.3.3-7"),
    )


def alias_activation(user: str, alias: str) -> Table:
    """Expects a PUBLISH that activates an alias (TS 36.579-1 table 5.3.37.4-1)."""
    return _publish("alias", user, f"that activates {alias}", Wish(alias, joins=True), own=True).derive(
        pidf.lists("alias", alias).by("TS 24.379 9A.2.1.2, item 6a"),
    )


def alias_deactivation(user: str, alias: str) -> Table:
    """Expects a PUBLISH that deactivates an alias. Tables 5.8.3.3-1 and 5.9.3.3-1 change only Expires."""
    return _publish("alias", user, f"that deactivates {alias}", Wish(alias, joins=False), own=True).derive(
        header.expires(0).by("TS 24.379 9A.2.1.2"),
        pidf.omits("alias", None).warn_by("TS 24.379 9A.2.1.2, item 6a"),
    )


@_cached
def affiliation_request(user: str, group: str | None) -> Table:
    """Returns the table of negotiated mode. Without `group`, any command will do."""
    summary = (
        f"that asks {user} to affiliate to {group}" if group else f"with an affiliation command for {user}"
    )
    return _request("MESSAGE", summary, "TS 24.379 9.2.1.4", user).derive(
        body.affiliation_command(group).by("TS 24.379 9.2.1.4, item 4"),
        body.nothing_more(COMMAND).by(_AS_ASKED),
        body.command_namespace().warn_by("TS 24.379 F.4"),
        header.accept_contact().warn_by("TS 36.579-1 table 5.5.2.7.1-1"),
    )


def _selection(summary: str, clause: str, user: str, group: str) -> Table:
    return _request("MESSAGE", summary, clause, group).derive(
        header.accept_contact().by(clause),
        body.resource_list(user).by(clause),
        body.nothing_more().by(_AS_ASKED),
    )


@_cached
def selection_request(user: str, group: str) -> Table:
    """Expects a MESSAGE that selects a group for another user (TS 36.579-2 tables 6.1.4.1.3.3-1 to -3)."""
    clause = "TS 24.379 10.1.4.2.1"
    return _selection(f"that selects {group} for {user}", clause, user, group).derive(
        body.request_type(SELECTION_REQUEST).by(clause)
    )


@_cached
def selection_response(user: str, group: str, outcome: str = "success") -> Table:
    """Expects a MESSAGE with the result of a selection (TS 36.579-2 tables 6.1.4.2.3.3-19 and -20)."""
    clause, done = "TS 24.379 10.1.4.2.2", "is selected" if outcome == "success" else "is not selected"
    table = _selection(f"that tells {user} that {group} {done}", clause, user, group).derive(
        body.response_type(SELECTION_RESPONSE).by(clause), body.selection_outcome(outcome).by(clause)
    )
    return table.derive(body.awaits_notify().by(f"{clause}, item 1c")) if outcome == "success" else table
