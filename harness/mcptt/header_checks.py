"""Checks of a request's start line and headers."""

from urllib.parse import unquote

from harness.mcptt.checks import DialogKey, Outcome, Received, check
from harness.mcptt.names import ICSI, Topic
from harness.sip.headers import split_params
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
def request_uri(seen: Received) -> Outcome:
    """The Request-URI of an initial request is the PSI."""
    uri = seen.request.uri
    return Outcome(same_uri(uri, seen.psi), "Request-URI", uri, seen.psi, mark=f"{seen.request.method} {uri}")


@check("via-branch")
def via_branch(seen: Received) -> Outcome:
    """The top Via has a branch that begins with the magic cookie."""
    via, cookie = seen.request.via, "z9hG4bK"
    ok = via.branch.startswith(cookie.lower())
    return Outcome(ok, "The Via branch", via.params.get("branch"), f"one that begins with {cookie}", "Via:")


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
    """P-Preferred-Service holds the MCPTT ICSI."""
    services = [value.lower() for value in seen.request.values("P-Preferred-Service")]
    return _header(seen, "P-Preferred-Service", ICSI in services, ICSI)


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
    """A SUBSCRIBE that starts a dialog has one Contact."""
    contacts = seen.request.values("Contact")
    return _header(seen, "Contact", len(contacts) == 1 and contacts != ["*"], "one address")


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
def entity_tag(seen: Received) -> Outcome:
    """SIP-If-Match, if there is one, is a current entity tag."""
    return _header(seen, "SIP-If-Match", seen.entity_tag_known, "the SS's latest SIP-ETag, or none")


@check("dialog")
def dialog(seen: Received, topic: Topic, key: DialogKey | None) -> Outcome | None:
    """An in-dialog SUBSCRIBE has the Call-ID and the tags of its subscription."""
    request = seen.request
    if key is None and is_initial(seen):
        return None
    ok = seen.dialog is not None and seen.dialog.topic == topic and key in (None, seen.dialog.key)
    tags = f"Call-ID {request.call_id}, From tag {request.from_.tag}, To tag {request.to.tag}"
    expected = f"that of the subscription to {topic}"
    if key:
        expected += f" (Call-ID {key[0]}, From tag {key[2]}, To tag {key[1]})"
    received = "a new one, without a To tag" if is_initial(seen) else tags
    return Outcome(
        ok, "The dialog", received, expected, mark="Call-ID:" if key and key[0] != request.call_id else "To:"
    )


@check("dialog-target")
def dialog_target(seen: Received) -> Outcome | None:
    """The Request-URI of an in-dialog request is the SS's Contact."""
    if seen.dialog is None:
        return None
    uri, target = seen.request.uri, seen.dialog.ss_contact
    mark = f"{seen.request.method} {uri}"
    return Outcome(same_uri(uri, target), "Request-URI", uri, f"the SS's Contact {target}", mark)


@check("dialog-cseq")
def dialog_cseq(seen: Received) -> Outcome | None:
    """The CSeq of an in-dialog request is higher than the last."""
    if seen.dialog is None:
        return None
    return _header(seen, "CSeq", seen.request.cseq > seen.dialog.cseq, f"more than {seen.dialog.cseq}")
