"""The requests that the cases expect. Tables derive from one another as those of the specification do."""

from collections.abc import Sequence
from dataclasses import replace

from harness.mcptt import body_checks as body
from harness.mcptt import header_checks as header
from harness.mcptt import pidf_checks as pidf
from harness.mcptt.checks import DialogKey, Received, Table
from harness.mcptt.header_checks import is_initial
from harness.mcptt.names import (
    ALIAS_REQUEST,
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


def _request(method: str, summary: str, clause: str, target: str) -> Table:
    """What every request has. `target` is the value of mcptt-request-uri."""
    return Table(
        method,
        f"{method} {summary}",
        (
            body.mime_syntax().by("RFC 2046 5.1"),
            body.signature().by("TS 24.379 6.6.3"),
            body.decryption().by("TS 24.379 6.6.2"),
            body.xml_syntax().by("XML 1.0"),
            header.via_branch().by("RFC 3261 8.1.1.7"),
            header.from_tag().by("RFC 3261 8.1.1.3"),
            header.no_to_tag().by("RFC 3261 8.1.1.2"),
            header.max_forwards().warn_by("RFC 3261 8.1.1.6"),
            header.request_uri().by(clause),
            header.preferred_service().by(clause),
            body.mcptt_info().by(clause),
            body.mcptt_request_uri(target).by(clause),
            body.encrypted().by("TS 36.579-1 table 5.5.3.2.1-1A"),
            body.others_encrypted().warn_by("TS 24.379 6.6.2"),
        ),
    )


def _subscribe(topic: Topic, dialog: DialogKey | None, ending: bool) -> Table:
    """TS 36.579-1 table 5.5.2.14-1. Without `dialog`, a new and an in-dialog request both count."""
    clause = f"TS 24.379 {_SUBSCRIBE_CLAUSES[topic.kind]}"
    package, accepted = ("poc-settings", POC_SETTINGS) if topic.kind == "poc-settings" else ("presence", PIDF)
    verb = (
        "that ends the subscription to" if ending else "that renews the subscription to" if dialog else "to"
    )
    table = _request("SUBSCRIBE", f"{verb} {topic}", clause, topic.user).without("no-to-tag")
    return replace(table, topic=topic, dialog=dialog, ending=ending).derive(
        header.request_uri().when(is_initial).by(clause),
        header.preferred_service().when(is_initial).by(clause),
        header.dialog(topic, dialog).by(f"{clause}; RFC 3261 12.2.1.1"),
        header.dialog_target().by("RFC 3261 12.2.1.1"),
        header.dialog_cseq().by("RFC 3261 12.2.1.1"),
        header.contact().when(is_initial).by("RFC 3261 8.1.1.8"),
        header.event(package).by(f"{clause}; RFC 6665 3.1.2"),
        header.event_case(package).warn_by("RFC 6665 8.2.1"),
        header.accept(accepted.content_type).by(clause),
        header.expires(0 if ending else FOREVER).by(clause),
    )


def _initial_or_with_info(seen: Received) -> bool:
    return is_initial(seen) or seen.content.has(INFO)


def affiliation_subscribe(user: str, *, own: bool) -> Table:
    table = _subscribe(Topic("affiliation", user), None, ending=False).derive(
        body.mcptt_info().when(_initial_or_with_info).by("TS 24.379 9.2.1.3"),
        body.no_alias_request().by("TS 24.379 9.2.1.3 and 9A.2.1.3"),
    )
    if not own:
        return table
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


def settings_subscribe(user: str, dialog: DialogKey | None = None, *, ending: bool = False) -> Table:
    """TS 36.579-2 tables 5.5.3.3-1, -1A and -7."""
    # In a dialog only the tables ask for the body; TS 24.379 does not.
    table = f"TS 36.579-2 table 5.5.3.3-{'7' if ending else '1A' if dialog else '1'}"
    return _subscribe(Topic("poc-settings", user), dialog, ending).derive(
        body.mcptt_info().by(table if dialog else "TS 24.379 7.2.4"),
        body.mcptt_request_uri(user).by("TS 36.579-2 table 5.5.3.3-2"),
        body.absent_elements().by("TS 36.579-2 table 5.5.3.3-2"),
        body.no_filter().by("TS 36.579-2 table 5.5.3.3-1"),
    )


def alias_subscribe(user: str) -> Table:
    """TS 36.579-1 table 5.3.36.4-1."""
    return _subscribe(Topic("alias", user), None, ending=False).derive(
        body.request_type(ALIAS_REQUEST).when(is_initial).by("TS 24.379 9A.2.1.3, item 2b")
    )


def alias_unsubscribe(user: str, dialog: DialogKey) -> Table:
    return _subscribe(Topic("alias", user), dialog, ending=True).derive(
        body.mcptt_info().by("TS 36.579-2 table 5.8.3.3-4"),
        body.mcptt_request_uri(user).by("TS 36.579-2 table 5.8.3.3-4"),
    )


def _publish(kind: Kind, user: str, summary: str, *, own: bool) -> Table:
    """TS 36.579-1 table 5.5.2.11-1 with condition PRESENCE-EVENT."""
    clause = f"TS 24.379 {_PUBLISH_CLAUSES[kind]}"
    p_id_item = f"{clause}, item {'6e' if kind == 'alias' else '6d'}"
    return replace(_request("PUBLISH", summary, clause, user), topic=Topic(kind, user)).derive(
        header.event("presence").by(f"{clause}; RFC 3903 section 4"),
        header.event_case("presence").warn_by("RFC 6665 8.2.1"),
        header.entity_tag().by("RFC 3903 4.1"),
        header.expires(FOREVER).by(f"{clause}, item 4"),
        pidf.pidf().by(f"{clause}, item 6"),
        pidf.entity(user).by(f"{clause}, item 6"),
        pidf.client_tuple(own).by(f"{clause}, item 6b"),
        pidf.no_server_attributes(kind).by(f"{clause}, item 6c"),
        pidf.p_id(kind).by(p_id_item),
        pidf.p_id_unique(kind).by(p_id_item),
        header.accept(PIDF.content_type).warn_by("TS 36.579-1 table 5.5.2.11-1"),
    )


def affiliation(user: str, group: str, *, own: bool, kept: Sequence[str] = ()) -> Table:
    """`kept` are the groups that the user already has."""
    return _publish("affiliation", user, f"that affiliates {user} to {group}", own=own).derive(
        pidf.lists("affiliation", group).by("TS 24.379 9.2.1.2, item 6a"),
        pidf.rest("affiliation", group, kept).warn_by("TS 24.379 9.2.1.2, item 6a"),
    )


def deaffiliation(user: str, group: str, *, own: bool, kept: Sequence[str] = ()) -> Table:
    table = _publish("affiliation", user, f"that de-affiliates {user} from {group}", own=own).derive(
        pidf.omits("affiliation", group).by("TS 24.379 9.2.1.2, item 6a"),
        pidf.rest("affiliation", group, kept).warn_by("TS 24.379 9.2.1.2, item 6a"),
    )
    if kept:
        return table.without("expires").derive(
            pidf.expires_fits_list().by("TS 24.379 9.2.1.2, items 4 and 5")
        )
    return table.derive(header.expires(0).by("TS 24.379 9.2.1.2, item 5"))


def last_deaffiliation(user: str, group: str) -> Table:
    """The own user leaves the only group."""
    table = deaffiliation(user, group, own=True).without("pidf-rest")
    return table.derive(
        pidf.omits("affiliation", None).by("TS 36.579-2 table 6.1.4.2.3.3-7"),
        pidf.no_status().warn_by("TS 36.579-2 table 6.1.4.2.3.3-7"),
    )


def alias_activation(user: str, alias: str) -> Table:
    """TS 36.579-1 table 5.3.37.4-1."""
    return _publish("alias", user, f"that activates {alias}", own=True).derive(
        pidf.lists("alias", alias).by("TS 24.379 9A.2.1.2, item 6a"),
        pidf.rest("alias", alias, ()).warn_by("TS 24.379 9A.2.1.2, item 6a"),
    )


def alias_deactivation(user: str, alias: str) -> Table:
    """TS 36.579-2 tables 5.8.3.3-1 and 5.9.3.3-1, which change nothing but Expires."""
    return _publish("alias", user, f"that deactivates {alias}", own=True).derive(
        header.expires(0).by("TS 24.379 9A.2.1.2"),
        pidf.omits("alias", None).warn_by("TS 24.379 9A.2.1.2, item 6a"),
    )


def affiliation_request(user: str, group: str) -> Table:
    """Negotiated mode."""
    return _request("MESSAGE", f"that asks {user} to affiliate to {group}", "TS 24.379 9.2.1.4", user).derive(
        body.affiliation_command(group).by("TS 24.379 9.2.1.4, item 4"),
        body.command_namespace().warn_by("TS 24.379 F.4"),
        header.accept_contact().warn_by("TS 36.579-1 table 5.5.2.7.1-1"),
    )


def _selection(summary: str, clause: str, user: str, group: str) -> Table:
    return _request("MESSAGE", summary, clause, group).derive(
        header.accept_contact().by(clause), body.resource_list(user).by(clause)
    )


def selection_request(user: str, group: str) -> Table:
    """TS 36.579-2 tables 6.1.4.1.3.3-1 to -3."""
    clause = "TS 24.379 10.1.4.2.1"
    return _selection(f"that selects {group} for {user}", clause, user, group).derive(
        body.request_type(SELECTION_REQUEST).by(clause)
    )


def selection_response(user: str, group: str) -> Table:
    """TS 36.579-2 tables 6.1.4.2.3.3-19 and -20."""
    clause = "TS 24.379 10.1.4.2.2"
    return _selection(f"that tells {user} that {group} is selected", clause, user, group).derive(
        body.response_type(SELECTION_RESPONSE).by(clause), body.selection_outcome("success").by(clause)
    )
