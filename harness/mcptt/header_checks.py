"""Checks of a request's start line and headers."""

from urllib.parse import unquote

from harness.mcptt.checks import NO_HISTORY, DialogKey, Outcome, Received, Result, Unchecked, check
from harness.mcptt.names import ICSI, Topic
from harness.sip.dialog import dialog_key
from harness.sip.headers import known_name_addr, split_params
from harness.sip.message import Request
from harness.sip.uri import same_uri


def event_of(request: Request) -> str | None:
    header = request.header("Event")
    return None if header is None else split_params(header)[0].lower()


def is_initial(seen: Received) -> bool:
    return seen.request.to.tag is None


def _header(seen: Received, name: str, ok: bool, expected: str) -> Outcome:
    lines = seen.request.lines(name)
    return Outcome(ok, name, ", ".join(lines) if lines else None, expected, mark=f"{name}:")


@check("request-uri")
def request_uri(seen: Received) -> Result:
    """The Request-URI of an initial request is the PSI."""
    if not seen.psi:
        return Unchecked("the PSI is not known")
    uri = seen.request.uri
    return Outcome(same_uri(uri, seen.psi), "Request-URI", uri, seen.psi, mark=f"{seen.request.method} {uri}")


@check("via-branch")
def via_branch(seen: Received) -> Outcome:
    """The UE's Via has a new branch that begins with the magic cookie."""
    via, cookie = seen.request.vias[-1], "z9hG4bK"
    ok = via.branch.startswith(cookie.lower()) and not seen.branch_reused
    received = f"{via.params['branch']} again" if seen.branch_reused else via.params.get("branch")
    return Outcome(ok, "The Via branch", received, f"a new one that begins with {cookie}", "Via:")


@check("via-transport")
def via_transport(seen: Received) -> Outcome | None:
    """The UE's Via names the transport that carried the request."""
    if seen.transport is None or seen.proxied:
        return None
    named, used = seen.request.via.transport.upper(), seen.transport.upper()
    return Outcome(named == used, "The transport in Via", named, f"{used}, which carried it", mark="Via:")


@check("call-id")
def call_id(seen: Received) -> Outcome | None:
    """A request outside a dialog has a new Call-ID. A series of PUBLISH requests may share one."""
    if not is_initial(seen):
        return None
    earlier, value = seen.call_id_used_by, seen.request.call_id
    received = f"{value}, as in an earlier {earlier}" if earlier else value
    return Outcome(earlier is None, "Call-ID", received, "a value not used before", mark="Call-ID:")


@check("from-tag")
def from_tag(seen: Received) -> Outcome:
    """From has a tag."""
    tag = seen.request.from_.tag
    return Outcome(bool(tag), "The From tag", tag, "a tag", mark="From:")


@check("no-to-tag")
def no_to_tag(seen: Received) -> Outcome:
    """A PUBLISH or a MESSAGE belongs to no dialog, so To has no tag."""
    return Outcome(is_initial(seen), "The To tag", seen.request.to.tag, "none outside a dialog", mark="To:")


@check("max-forwards")
def max_forwards(seen: Received) -> Outcome:
    """Max-Forwards lets the request pass a proxy."""
    return _header(
        seen, "Max-Forwards", bool((seen.request.header("Max-Forwards") or "").strip("0")), "above 0"
    )


@check("preferred-service")
def preferred_service(seen: Received) -> Outcome:
    """P-Preferred-Service holds the MCPTT ICSI. Behind a proxy, P-Asserted-Service may stand in for it."""
    replaced = seen.proxied and not seen.request.lines("P-Preferred-Service")
    name = (
        "P-Asserted-Service"
        if replaced and seen.request.lines("P-Asserted-Service")
        else "P-Preferred-Service"
    )
    return _header(seen, name, ICSI in map(str.lower, seen.request.values(name)), ICSI)


@check("event")
def event(seen: Received, package: str) -> Outcome:
    """Event names the package."""
    return _header(seen, "Event", event_of(seen.request) == package, package)


@check("event-case")
def event_case(seen: Received, package: str) -> Outcome | None:
    """Event spells the package in lower case."""
    if event_of(seen.request) != package:
        return None
    return _header(seen, "Event", split_params(seen.request.header("Event") or "")[0] == package, package)


@check("accept")
def accept(seen: Received, media_type: str) -> Outcome:
    """Accept lists the type of the notifications."""
    ranges = map(split_params, filter(None, seen.request.values("Accept")))
    accepted = [
        "".join(name.lower().split()) for name, params in ranges if (params.get("q") or "1").strip("0.")
    ]
    return _header(seen, "Accept", media_type in accepted, media_type)


@check("expires")
def expires(seen: Received, seconds: int) -> Outcome:
    """Expires is 4294967295 to start or keep, and 0 to end."""
    return _header(seen, "Expires", seen.request.expires == seconds, str(seconds))


@check("contact")
def contact(seen: Received) -> Outcome:
    """A SUBSCRIBE that starts a dialog has one Contact, with a SIP or SIPS URI."""
    contacts = seen.request.values("Contact")
    one = len(contacts) == 1 and contacts != ["*"]
    ok = one and known_name_addr(contacts[0]).uri.lower().startswith(("sip:", "sips:"))
    return _header(seen, "Contact", ok, "one SIP address")


@check("accept-contact")
def accept_contact(seen: Received) -> Outcome:
    """Accept-Contact has the MCPTT ICSI with `require` and `explicit`."""
    ok = any(
        {"require", "explicit"} <= params.keys()
        and ICSI in map(str.strip, unquote(params.get("+g.3gpp.icsi-ref") or "").lower().split(","))
        for _, params in map(split_params, seen.request.values("Accept-Contact"))
    )
    return _header(seen, "Accept-Contact", ok, f"+g.3gpp.icsi-ref with {ICSI}, require and explicit")


@check("entity-tag")
def entity_tag(seen: Received) -> Result:
    """SIP-If-Match, if there is one, is a current entity tag."""
    if not (seen.entity_tag_known or seen.history_complete):
        return NO_HISTORY
    expected = "the latest SIP-ETag of a publication that has not been removed, or none"
    return _header(seen, "SIP-If-Match", seen.entity_tag_known, expected)


@check("entity-tag-topic")
def entity_tag_topic(seen: Received) -> Outcome | None:
    """SIP-If-Match names a publication about the same user and the same kind of status."""
    if seen.tagged_topic is None or seen.content.masked:
        return None
    received, expected = f"the tag of {seen.tagged_topic}", f"that of {seen.topic}, or none"
    return Outcome(seen.tagged_topic == seen.topic, "SIP-If-Match", received, expected, "SIP-If-Match:")


@check("dialog")
def dialog(seen: Received, topic: Topic | None, key: DialogKey | None) -> Result:
    """An in-dialog SUBSCRIBE has the Call-ID and the tags of its subscription."""
    request = seen.request
    if key is None and is_initial(seen):
        return None
    if seen.dialog is None and not seen.history_complete:
        return NO_HISTORY
    ok = seen.dialog is not None and topic in (None, seen.dialog.topic) and key in (None, seen.dialog.key)
    tags = f"Call-ID {request.call_id}, From tag {request.from_.tag}, To tag {request.to.tag}"
    if (event_id := split_params(request.header("Event") or "")[1].get("id")) is not None:
        tags += f", Event id {event_id}"
    if seen.dialog and not ok:
        tags += f", which is about {seen.dialog.topic}"
    expected = f"that of a current subscription{f' to {topic}' if topic else ''}"
    if key and key != dialog_key(request):
        expected += f" (Call-ID {key[0]}, From tag {key[2]}, To tag {key[1]})"
    received = "a new one, without a To tag" if is_initial(seen) else tags
    return Outcome(
        ok, "The dialog", received, expected, mark="Call-ID:" if key and key[0] != request.call_id else "To:"
    )


@check("dialog-target")
def dialog_target(seen: Received) -> Outcome | None:
    """The Request-URI of an in-dialog request is the SS's Contact."""
    if seen.dialog is None or not seen.dialog.ss_contact:
        return None
    uri, target = seen.request.uri, seen.dialog.ss_contact
    mark = f"{seen.request.method} {uri}"
    return Outcome(same_uri(uri, target), "Request-URI", uri, f"the SS's Contact {target}", mark)


@check("dialog-contact")
def dialog_contact(seen: Received) -> Outcome | None:
    """An in-dialog SUBSCRIBE has a Contact, since it refreshes the dialog's target."""
    return (
        None
        if is_initial(seen)
        else _header(seen, "Contact", bool(seen.request.lines("Contact")), "an address")
    )


@check("dialog-cseq")
def dialog_cseq(seen: Received) -> Outcome | None:
    """The CSeq of an in-dialog request is higher than the last."""
    if seen.dialog is None:
        return None
    return _header(seen, "CSeq", seen.request.cseq > seen.dialog.cseq, f"more than {seen.dialog.cseq}")


@check("dialog-parties")
def dialog_parties(seen: Received) -> Outcome | None:
    """From and To of an in-dialog request have the URIs with which the dialog began."""
    if seen.dialog is None:
        return None
    sender, addressee = seen.dialog.parties
    if same_uri(seen.request.from_.uri, sender):
        name, uri, expected = "To", seen.request.to.uri, addressee
    else:
        name, uri, expected = "From", seen.request.from_.uri, sender
    return Outcome(same_uri(uri, expected), f"The URI in {name}", uri, expected, mark=f"{name}:")
