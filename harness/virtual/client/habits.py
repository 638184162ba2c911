"""Habits: the quirks of real clients. A device file names them. One may draw a warning, but never a fail."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from harness.virtual.client import names
from harness.virtual.client.edits import (
    add_client_filter,
    add_element,
    detach,
    drop_header,
    drop_part,
    each_part,
    name_own_user,
    rewrite_head,
    rewrite_header,
    rewrite_xml,
    set_attribute,
    set_header,
    set_message,
    set_part,
    set_parts,
    set_status,
)
from harness.virtual.client.hooks import (
    Values,
    on_bytes,
    on_event,
    on_packets,
    on_position,
    on_request,
    on_response,
    on_screen,
    with_traits,
)
from harness.virtual.client.seams import Hook, look_up

if TYPE_CHECKING:
    from harness.virtual.client.message import Outgoing
    from harness.virtual.client.session import Session

#: Each habit's name, with its description.
HABITS: dict[str, str] = {}
#: The checks that a habit draws a warning from.
WARNINGS: dict[str, list[str]] = {}
_HOOKS: dict[str, tuple[Hook, ...]] = {}

_USER_REQUESTS = "*subscribe_* affiliate deaffiliate *_affiliation change_selected_group *activate_alias"
_CLASHES = {
    "answers-twice": {"large-datagrams", "duplicated-datagrams", "lost-datagrams"},
    "bytewise-tcp": {"large-datagrams", "duplicated-datagrams", "lost-datagrams"},
    "xml-latin-1": {"xml-utf-16", "xml-utf-8-bom", "no-xml-declaration"},
    "xml-utf-16": {"xml-utf-8-bom"},
}
_COMPACT = {
    "Via": "v",
    "From": "f",
    "To": "t",
    "Call-ID": "i",
    "Contact": "m",
    "Content-Type": "c",
    "Content-Length": "l",
    "Supported": "k",
    "Event": "o",
    "Accept-Contact": "a",
}


def habit_hooks(chosen: Iterable[str]) -> tuple[Hook, ...]:
    """Returns the habits' hooks in this file's order, which keeps them legal together."""
    wanted = {name: look_up("habit", name, _HOOKS) for name in chosen}
    for name, others in _CLASHES.items():
        if name in wanted and (both := sorted(others & wanted.keys())):
            raise ValueError(f"the habits {name!r} and {both[0]!r} exclude each other")
    return tuple(hook for name in _HOOKS for hook in wanted.get(name, ()))


def _habit(name: str, description: str, *hooks: Hook, warns: str = "") -> None:
    HABITS[name], _HOOKS[name], WARNINGS[name] = description, hooks, warns.split()


def _head(pattern: str, replacement: str) -> Hook:
    return on_bytes("*", rewrite_head(lambda lines: re.sub(pattern, replacement, lines)))


def _on_datagrams(copies: Callable[[int], int]) -> Hook:
    """Leaves alone the answer to a request that was too long for UDP, and came by TCP."""
    return on_packets("*", lambda data, attempt: [data] * (1 if b"SIP/2.0/TCP" in data else copies(attempt)))


async def _storm(session: Session, values: Values) -> None:
    for _ in range(8 if values["publication"].lease.granted >= 2**31 else 0):
        await values["publication"].refresh()


async def _subscribe_to_own(session: Session, values: Values) -> None:
    await session.subscriptions.start(session.affiliation.topic(session.account.mcptt_id))


async def _fetch_aliases(session: Session, values: Values) -> None:
    await session.subscriptions.start(replace(session.aliases.topic, expires=0))


async def _await_p_id(session: Session, values: Values) -> None:
    if session.subscriptions.active(session.affiliation.topic(values["user"])):
        await session.affiliation.confirmed(values["user"])


async def _background(session: Session, values: Values) -> None:
    await session.agent.request("options", "OPTIONS", session.agent.call(), {})
    await session.registration.refresh()
    for publication in session.publications.values():
        await publication.refresh()
    await session.subscriptions.refresh()


async def _repeat(session: Session, values: Values) -> None:
    await values["publication"].repeat()


async def _keep_removed_tag(session: Session, values: Values) -> None:
    values["publication"].entity_tag = values["publication"].issued_tag


async def _borrow_own_tag(session: Session, values: Values) -> None:
    own = session.publication("presence", session.account.mcptt_id)
    session.publication("presence", values["user"]).entity_tag = own.entity_tag


async def _invite(session: Session, values: Values) -> None:
    await session.agent.request("invite", "INVITE", session.agent.call(), session.agent.service_headers)


async def _unsubscribe_own(session: Session, values: Values) -> None:
    await session.subscriptions.unsubscribe(session.affiliation.topic(session.account.mcptt_id))


async def _report_own_leaving(session: Session, values: Values) -> None:
    await session.affiliation.confirmed(values["user"])
    session.display.notice(f"{session.account.mcptt_id} is no longer affiliated to {values['group']}")


async def _register_anew(session: Session, values: Values) -> None:
    await session.registration.deregister()
    await session.registration.register()


async def _subscribe_again(session: Session, values: Values) -> None:
    await session.subscriptions.start(session.affiliation.topic(values["user"]))


async def _report_location(session: Session, values: Values) -> None:
    from harness.virtual.client.bodies import info, parse
    from harness.virtual.client.message import Part

    report = b'<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report/></location-info>'
    parts = [info(session.account.mcptt_id), Part(names.LOCATION, parse(report))]
    await session.agent.message("location-report", parts)


async def _leave_mcvideo(session: Session, values: Values) -> None:
    from harness.virtual.client.bodies import parse
    from harness.virtual.client.message import Part

    agent, kind = session.agent, names.INFO.replace("mcptt", "mcvideo")
    headers = {
        "Event": "poc-settings",
        "Expires": "0",
        "P-Preferred-Service": names.ICSI.replace("mcptt", "mcvideo"),
    }
    info = Part(kind, parse(b'<mcvideoinfo xmlns="urn:3gpp:ns:mcvideoInfo:1.0"/>'))
    await agent.request(
        "leave-mcvideo", "PUBLISH", agent.call(f"sip:mcvideo@{session.account.domain}"), headers, [info]
    )


async def _report_at_once(session: Session, values: Values) -> None:
    from asyncio import gather

    affiliation, selection = session.affiliation, values["selection"]
    await gather(
        affiliation.change(session.account.mcptt_id, selection.group, join=True, cause="selected"),
        affiliation.report_selection(selection, success=True),
    )


def _newest_group_only(message: Outgoing) -> None:
    for entry in message.elements("affiliation")[:-1]:
        detach(entry)


def _keep_alias(message: Outgoing) -> None:
    for status in message.elements("status"):
        alias = {"functionalAliasID": message.account.profile.aliases[0].uri}
        status.append(status.makeelement(f"{{{names.NS['mcpttPIFA10']}}}functionalAlias", alias))


def _expires_in_contact(message: Outgoing) -> None:
    rewrite_header("Contact", "$", f";expires={message.sip.get_header('Expires')}")(message)
    message.sip.remove_header("Expires")


def _two_accept_contacts(message: Outgoing) -> None:
    icsi = message.sip.get_header("Accept-Contact") or ""
    message.sip.set_header("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
    message.sip.add_header("Accept-Contact", icsi)


def _no_new_to_tag(message: Outgoing) -> None:
    assert message.request
    message.sip.set_header("To", message.request.sip.get_header("To") or "")


def _only_from_psi(message: Outgoing) -> None:
    assert message.request
    sip, psi = message.request.sip, f"<{message.account.psi}>"
    if not all(psi in (sip.get_header(name) or "") for name in ("From", "P-Asserted-Identity")):
        set_status(403, "Forbidden")(message)


def _only_unprefixed(message: Outgoing) -> None:
    assert message.request
    if b"<affiliate>" not in message.request.sip.body:
        set_status(400, "Bad Request")(message)


def _pad_identities(message: Outgoing) -> None:
    for name in ("mcpttURI", "mcpttString"):
        for value in message.elements(name):
            value.tail = "\n   "
            if (identity := value.getparent()) is not None:
                identity.text = "\n      "


def _p_id_first(message: Outgoing) -> None:
    for p_id in message.elements("p-id-fa"):
        message.elements("presence")[0].insert(0, p_id)


def _respell_namespaces(prefixed: bool) -> Hook:
    return on_request("*", each_part(lambda part: part.respell(prefixed=prefixed)))


# fmt: off
_habit("refresh-storm", "Reads a granted 4294967295 as -1, and refreshes each PUBLISH eight times at once",
       on_event("after", "published", _storm))
_habit("refresh-storm-with-body", "The same storm, with the body repeated in each refresh",
       on_event("after", "published", _storm), with_traits(refreshes_with_body=True))
_habit("final-notify-481", "Answers 481 to the NOTIFY that ends a subscription",
       on_response("answer-final-notify-*", set_status(481, "Call/Transaction Does Not Exist")),
       warns="unlisted-notify")
_habit("expires-in-contact", "REGISTER has no Expires header, only the Contact's parameter",
       on_request("REGISTER", _expires_in_contact))
_habit("tight-digest", "No spaces between the digest parameters",
       on_request("REGISTER", rewrite_header("Authorization", ", ", ",")))
_habit("token-in-register", "The access token comes in a REGISTER", with_traits(authorisation="register"))
_habit("reversed-parts", "The PIDF comes before the mcptt-info, and so on",
       on_request("*", lambda message: message.parts.reverse()))
_habit("no-content-id", "Parts have no Content-ID unless they are signed",
       on_request("*", set_parts(content_id="")))
_habit("unquoted-boundary", "The MIME boundary has no quotes",
       on_request("*", set_message(quote_boundary=False)))
_habit("lone-part-in-multipart", "A single body is wrapped in multipart/mixed",
       on_request("*", set_message(always_multipart=True)))
_habit("no-xml-declaration", "XML bodies have no declaration", on_request("*", set_parts(declaration=False)))
_habit("xml-white-space", "XML has CRLF between tags, and white space inside identity elements",
       on_request("*", _pad_identities), on_request("*", rewrite_xml("><(?!/)", ">\r\n  <")))
_habit("xml-prefixes", "Every XML element has a prefix, the root too", _respell_namespaces(prefixed=True))
_habit("xml-default-namespaces", "No XML prefixes: an extension element declares its own default namespace",
       _respell_namespaces(prefixed=False))
_habit("xml-utf-16", "XML bodies are UTF-16 with a byte order mark",
       on_request("*", set_parts(encoding="UTF-16")))
_habit("xml-utf-8-bom", "XML bodies are UTF-8 with a byte order mark",
       on_request("*", rewrite_xml("^", "\ufeff")))
_habit("xml-latin-1", "XML bodies are ISO-8859-1, with a comment that is not ASCII",
       on_request("*", set_parts(encoding="ISO-8859-1")),
       on_request("*", rewrite_xml(r"\Z", "<!-- café -->")))
_habit("p-id-first", "p-id-fa stands before the tuple", on_request("PUBLISH", _p_id_first))
_habit("publish-in-one-call", "Later PUBLISH requests reuse the Call-ID and From tag, and have no Route",
       with_traits(publishes_in_one_call=True),
       on_request("PUBLISH", lambda m: "SIP-If-Match" in m.sip.headers and drop_header("Route")(m)))
_habit("no-accept-on-publish", "PUBLISH has no Accept", on_request("PUBLISH", drop_header("Accept")),
       warns="accept")
_habit("no-filter", "SUBSCRIBE has no simple-filter", on_request("SUBSCRIBE", drop_part(names.FILTER)),
       warns="filter")
_habit("sip-uri-client-id", "The client ID is a SIP URI, not a urn:uuid",
       with_traits(client_id_is_sip_uri=True))
_habit("two-accept-contact-lines", "Accept-Contact comes as two lines",
       on_request("MESSAGE", _two_accept_contacts))
_habit("no-accept-contact-on-command", "An affiliation command has no Accept-Contact",
       on_request("request-affiliation", drop_header("Accept-Contact")), warns="accept-contact")
_habit("command-without-namespace", "An affiliation command declares no namespace",
       on_request("request-affiliation", rewrite_xml(f' xmlns="{names.NS["command"]}"', "")),
       warns="command-namespace")
_habit("bare-unsubscribe", "Ends the subscription to another user's affiliations without a body",
       on_request("unsubscribe-other", drop_part(names.INFO)), warns="mcptt-info")
_habit("unsubscribe-as-own-user", "Ends that subscription with its own user in the mcptt-info",
       on_request("unsubscribe-other", name_own_user), warns="mcptt-request-uri")
_habit("newest-group-only", "On joining a group, lists only that one",
       on_request("affiliate-own", _newest_group_only), warns="pidf-rest")
_habit("empty-status", "On leaving the last group, keeps an empty status element",
       on_request("deaffiliate-own", lambda m: m.elements("status") or add_element("tuple", "status")(m)),
       warns="pidf-no-status")
_habit("lists-deactivated-alias", "Names the alias in the PUBLISH that deactivates it",
       on_request("deactivate-alias*", _keep_alias), warns="pidf-omits")
_habit("clear-pidf", "With confidentiality on, leaves the URIs of the PIDF in the clear",
       on_request("PUBLISH", set_part(names.PIDF, may_encrypt=False)), warns="encrypted-others")
_habit("capital-event", "PUBLISH has Event: Presence",
       on_request("PUBLISH", rewrite_header("Event", "^presence", "Presence")), warns="event-case")
_habit("no-hops-left", "MESSAGE has Max-Forwards 0",
       on_request("MESSAGE", set_header("Max-Forwards", "0")), warns="max-forwards")
_habit("fetches-first", "Fetches the alias status once before it subscribes to it",
       on_event("before", "subscribe_alias", _fetch_aliases))
_habit("fix-to-the-east", "Its position is some 10 m east of the simulated one",
       on_position(lambda fix: fix and (fix[0], fix[1] + 0.00011)))
_habit("no-to-tag", "Responses add no To tag", on_response("*", _no_new_to_tag), warns="response-to-tag")
_habit("answers-twice", "Answers each MESSAGE twice",
       on_bytes("answer-affiliation-command answer-selection-*", lambda data: data * 2),
       with_traits(transport="tcp"), warns="second-response")
_habit("repeats-publish", "Sends each PUBLISH a second time, with the same p-id",
       on_event("after", "published", _repeat), warns="p-id-unique")
_habit("keeps-removed-tag", "Names a publication that it has removed, and starts afresh on the 412",
       on_event("after", "published", _keep_removed_tag), warns="entity-tag")
_habit("one-entity-tag", "Names its own publication when it changes another user's groups",
       on_event("before", "affiliate", _borrow_own_tag), warns="entity-tag-topic entity-tag")
_habit("forgets-target-client", "De-affiliates another user under a client ID that it has not used before",
       on_request("deaffiliate-other", set_attribute("tuple", "id", "urn:uuid:0")), warns="pidf-same-client")
_habit("no-contact-in-dialog", "An in-dialog SUBSCRIBE has no Contact",
       on_request("resubscribe-* unsubscribe-*", drop_header("Contact")), warns="dialog-contact")
_habit("pre-establishes", "Sends an MCPTT INVITE of its own accord before it changes a selected group",
       on_event("before", "change_selected_group", _invite), warns="unasked-method")
_habit("unsubscribes-when-done", "Ends its own subscription once it has reported a group selection",
       on_event("after", "selection-request", _unsubscribe_own), warns="subscription-kept")
_habit("merges-users", "Also reports the end of another user's affiliation as its own user's",
       on_event("after", "deaffiliate", _report_own_leaving, nth=1), warns="indication-kept")
_habit("registers-anew", "Ends its registration and registers again before it renews a subscription",
       on_event("before", "resubscribe_settings", _register_anew), warns="stays-registered")
_habit("subscribes-again", "Subscribes to a user's affiliations again as soon as it has unsubscribed",
       on_event("after", "unsubscribe_affiliation", _subscribe_again), warns="stays-unsubscribed")
_habit("filters-target", "Filters another user's affiliations down to its own client",
       on_request("subscribe-other", add_client_filter), warns="filter-other-user")
_habit("hopeful-screen", "Shows a user as affiliated while the affiliation is still under way",
       on_screen(lambda line: line.replace(" is affiliating to ", " is affiliated to ")),
       warns="early-indication")
_habit("reports-location", "Sends a location report just before each user request",
       on_event("before", _USER_REQUESTS, _report_location))
_habit("leaves-mcvideo", "Logs off from MCVideo just before each user request",
       on_event("before", _USER_REQUESTS, _leave_mcvideo))
_habit("answers-everything", "Answers 200 to requests that it does not implement",
       on_response("answer-unknown", set_status(200, "OK")))
_habit("subscribes-at-start", "Subscribes to its own affiliation unprompted, as soon as it is logged in",
       on_event("after", "logged-in", _subscribe_to_own))
_habit("notify-only-from-psi", "Answers 403 to a NOTIFY unless From and P-Asserted-Identity are the PSI",
       on_response("*notify-own *notify-other *notify-alias *notify-settings", _only_from_psi))
_habit("waits-for-p-id", "Does nothing after a PUBLISH until a NOTIFY echoes its p-id",
       on_event("after", "affiliate deaffiliate", _await_p_id))
_habit("unprefixed-command-only", "Refuses an affiliation command whose elements have a prefix",
       on_response("answer-affiliation-command", _only_unprefixed))
_habit("invalid-contact", "Has a .invalid Contact host, never listens, and sends CRLF pings",
       with_traits(contact_host="ue.invalid"), on_packets("*", lambda data, attempt: [b"\r\n\r\n", data]))
_habit("closes-connections", "Closes its TCP connection at each final response, and listens at its Contact",
       with_traits(transport="tcp", closes_connections=True))
_habit("large-datagrams", "Sends requests of over 2 kB by UDP",
       with_traits(transport="udp"),
       on_request("*", set_header("User-Agent", " ".join(["module/1.0"] * 180))))
_habit("content-length-first", "Content-Length is not the last header",
       _head(r"(?s)\A(.*\r\n)(Content-Length: \d+\r\n)", r"\2\1"))
_habit("compact-headers", "Header names are in compact form",
       *(_head(f"(?m)^{name}:", f"{letter}:") for name, letter in _COMPACT.items()))
_habit("folded-headers", "Header values are folded, and colons have white space before them",
       _head(r"(?m)^([\w-]+): ", "\\1 :\r\n\t"), _head(";(?=branch=|tag=|require|boundary=)", "\r\n ; "))
_habit("odd-case-headers", "Header names are in odd case",
       on_bytes("*", rewrite_head(lambda lines: re.sub(r"(?m)^[\w-]+", lambda m: m[0].swapcase(), lines))))
_habit("bytewise-tcp", "Sends each byte in a TCP segment of its own",
       with_traits(transport="tcp"), on_packets("*", lambda data, attempt: [bytes([byte]) for byte in data]))
_habit("duplicated-datagrams", "Every UDP datagram arrives twice",
       with_traits(transport="udp"), _on_datagrams(lambda attempt: 2))
_habit("lost-datagrams", "The first UDP datagram of every request and response is lost",
       with_traits(transport="udp"), _on_datagrams(lambda attempt: int(attempt > 1)))
_habit("background-requests", "OPTIONS, a re-REGISTER and all refreshes come just before each user request",
       on_event("before", _USER_REQUESTS, _background))
_habit("publish-before-200", "On a group selection request, the PUBLISH leaves before the 200",
       on_response("answer-selection-request", set_message(held_for="affiliate-selected")))
# fmt: on

# Device files may name this as a habit. It fails 6.1.4.2, as the fault `result-after-200` does.
_HOOKS["result-without-waiting"] = (on_event("instead", "selection-request", _report_at_once),)
