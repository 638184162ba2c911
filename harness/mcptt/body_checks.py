"""Checks of a request's MIME parts: their syntax, their protection, and all documents but the PIDF."""

import re

from lxml import etree

from harness.mcptt.checks import NO_CLIENT_ID, NO_HISTORY, Outcome, Received, Result, check
from harness.mcptt.content import children, text_of, uri_of
from harness.mcptt.names import ALIAS_REQUEST, COMMAND, EXTENSIONS, FILTER, INFO, PIDF, RESOURCE_LISTS, Format
from harness.sip.uri import same_uri

# TS 36.579-2 table 5.5.3.3-2
_NOT_IN_SETTINGS = (
    "mcptt-calling-user-id",
    "mcptt-called-party-id",
    "emergency-ind",
    "alert-ind",
    "imminentperil-ind",
    "anyExt",
)


def _undamaged(seen: Received, kind: str, subject: str, expected: str) -> Outcome | None:
    damage = seen.content.damage
    if damage is None:
        return Outcome(True, subject, expected, expected) if seen.request.body else None
    if damage.check != kind:
        return None
    cause = damage.cause.replace(f"XML is not {expected}: ", "")
    return Outcome(False, subject, cause, expected, damage.mark, f"{subject} is not {expected}: {cause}")


@check("mime-syntax")
def mime_syntax(seen: Received) -> Outcome | None:
    """The body is well-formed MIME."""
    return _undamaged(seen, "mime-syntax", "The MIME body", "well-formed")


@check("xml-syntax")
def xml_syntax(seen: Received) -> Outcome | None:
    """Each XML part is well-formed, and declares no entity."""
    return _undamaged(seen, "xml-syntax", "The XML", "well-formed")


@check("signature")
def signature(seen: Received) -> Outcome | None:
    """With integrity on, each XML part has a Content-ID and a good signature under the CSK."""
    return _undamaged(seen, "signature", "The signature", "valid") if seen.integrity else None


@check("decryption")
def decryption(seen: Received) -> Outcome | None:
    """What is encrypted, or is marked so, decrypts under the CSK."""
    # Decryption takes the mark off, so one that is left stands on clear text.
    if any(element.get("type") == "Encrypted" for element in seen.content.info("mcptt-request-uri")):
        sentence = 'mcptt-request-uri has type="Encrypted", but holds no EncryptedData'
        return Outcome(False, "mcptt-request-uri", "in the clear", "EncryptedData", "Encrypted", sentence)
    if not seen.confidentiality and seen.content.damage is None:
        return None
    return _undamaged(seen, "decryption", "The encrypted content", "readable")


@check("encrypted")
def encrypted(seen: Received) -> Outcome | None:
    """With confidentiality on, mcptt-request-uri is encrypted."""
    name = "mcptt-request-uri"
    if not seen.confidentiality or not seen.content.info(name):
        return None
    clear = name in seen.content.clear
    return Outcome(not clear, name, "in the clear" if clear else "encrypted", "encrypted", mark=name)


@check("encrypted-others")
def others_encrypted(seen: Received) -> Outcome | None:
    """With confidentiality on, the other identities and the URI attributes are encrypted."""
    if not seen.confidentiality or seen.content.damage:
        return None
    clear = sorted(seen.content.clear - {"mcptt-request-uri"})
    sentence = f"{', '.join(clear)} came in the clear, expected encrypted"
    mark = clear[0].rpartition("@")[2] if clear else ""
    return Outcome(not clear, "In the clear", ", ".join(clear) or "nothing", "nothing", mark, sentence)


def document(seen: Received, body: Format) -> Outcome | None:
    """Checks that there is one part of this type, with the right root element."""
    if seen.content.damage:
        return None
    subject = f"The {body.label} body"
    roots = seen.content.documents.get(body.content_type, [])
    if len(roots) != 1:
        received = f"there {len(roots)} times" if roots else None
        return Outcome(False, subject, received, f"one {body.content_type} part", mark="Content-Type:")
    name = etree.QName(roots[0])
    received = f"<{name.localname}> in {name.namespace or 'no namespace'}"
    ok = seen.content.root(body) is not None
    return Outcome(
        ok, subject, received, f"<{body.root}> in {body.namespace}", mark=name.namespace or name.localname
    )


@check("mcptt-info")
def mcptt_info(seen: Received) -> Outcome | None:
    """There is one mcptt-info body, in its namespace."""
    return document(seen, INFO)


def _info_value(
    seen: Received, path: tuple[str, ...], name: str, expected: str, *, uri: bool = False
) -> Outcome | None:
    if seen.content.root(INFO) is None:
        return None
    values = [text_of(element) for element in seen.content.info(*path)]
    ok = len(values) == 1 and (same_uri(values[0], expected) if uri else values[0] == expected)
    if not values:
        expected += f" in mcptt-Params/{'/'.join(path)}"
    return Outcome(ok, name, " and ".join(values) if values else None, expected, mark=name)


@check("mcptt-request-uri")
def mcptt_request_uri(seen: Received, uri: str) -> Outcome | None:
    """mcptt-request-uri names the targeted user or group."""
    return _info_value(seen, ("mcptt-request-uri", "mcpttURI"), "mcptt-request-uri", uri, uri=True)


@check("request-type")
def request_type(seen: Received, value: str) -> Outcome | None:
    """request-type says what is asked."""
    return _info_value(seen, ("anyExt", "request-type"), "request-type", value)


@check("no-alias-request")
def no_alias_request(seen: Received) -> Outcome | None:
    """A subscription to affiliations does not ask for aliases."""
    value = seen.content.info_text("anyExt", "request-type")
    return Outcome(value != ALIAS_REQUEST, "request-type", value, "none", mark="request-type")


@check("response-type")
def response_type(seen: Received, value: str) -> Outcome | None:
    """response-type says what is answered."""
    return _info_value(seen, ("anyExt", "response-type"), "response-type", value)


@check("outcome")
def selection_outcome(seen: Received, value: str) -> Outcome | None:
    """selected-group-change-outcome reports the result."""
    name = "selected-group-change-outcome"
    return _info_value(seen, ("anyExt", name), name, value)


@check("absent-elements")
def absent_elements(seen: Received) -> Outcome | None:
    """The mcptt-info has none of the elements that the table marks as not present."""
    if seen.content.root(INFO) is None:
        return None
    present = [name for name in _NOT_IN_SETTINGS if seen.content.info(name)]
    names = ", ".join(present)
    return Outcome(
        not present,
        names or "Excluded elements",
        "present" if present else "absent",
        "absent",
        names.partition(",")[0],
    )


@check("no-filter")
def no_filter(seen: Received) -> Outcome | None:
    """There is no simple-filter body."""
    present = seen.content.has(FILTER)
    received = "present" if present else "absent"
    return Outcome(not present, "The simple-filter body", received, "absent", mark=FILTER.content_type)


def _filtered_clients(seen: Received) -> list[str]:
    includes = (
        include
        for root in seen.content.documents.get(FILTER.content_type, [])
        for include in root.iter("{*}include")
    )
    pattern = r"""@(?:\w+:)?id\s*=\s*(["'])(.*?)\1"""
    return [found[2] for include in includes for found in re.finditer(pattern, text_of(include))]


@check("filter")
def has_filter(seen: Received) -> Outcome | None:
    """A subscription to the client's own affiliations has a simple-filter that names a client."""
    outcome = document(seen, FILTER)
    if outcome is None or not outcome.ok or _filtered_clients(seen):
        return outcome
    return Outcome(False, "The client in the simple-filter", None, seen.client_id, mark=FILTER.root)


@check("filter-client")
def filter_client(seen: Received) -> Result:
    """The simple-filter names no other client."""
    clients = _filtered_clients(seen)
    if not clients:
        return None
    if not seen.client_id:
        return NO_CLIENT_ID
    ok = all(same_uri(client, seen.client_id) for client in clients)
    return Outcome(ok, "The client in the simple-filter", ", ".join(clients), seen.client_id, mark="@id")


@check("filter-other-user")
def filter_for_other_user(seen: Received) -> Outcome | None:
    """A subscription to another user's affiliations is not filtered down to the UE's own client."""
    clients = _filtered_clients(seen)
    if not (clients and seen.client_id):
        return None
    ok = not any(same_uri(client, seen.client_id) for client in clients)
    expected = "none, or a client of that user"
    return Outcome(ok, "The client in the simple-filter", ", ".join(clients), expected, mark="@id")


@check("resource-list")
def resource_list(seen: Received, user: str) -> Outcome | None:
    """The resource list names the other user, and nobody else."""
    outcome = document(seen, RESOURCE_LISTS)
    if outcome is None or not outcome.ok:
        return outcome
    users = seen.content.resources
    ok = bool(users) and all(same_uri(listed, user) for listed in users)
    return Outcome(ok, "The resource list's entry", ", ".join(users) or None, user, mark="entry")


@check("affiliation-command")
def affiliation_command(seen: Received, group: str | None) -> Outcome | None:
    """The affiliation command has the group under `affiliate`, and commands nothing else."""
    roots = seen.content.documents.get(COMMAND.content_type, [])
    if len(roots) != 1 or etree.QName(roots[0]).localname != COMMAND.root:
        return document(seen, COMMAND)
    join, leave = (
        [text_of(element) for element in children(roots[0], f"{{*}}{verb}", "{*}group")]
        for verb in ("affiliate", "de-affiliate")
    )
    if group is None:
        ok, expected = bool(join or leave), "at least one group"
    else:
        ok = bool(join) and not leave and all(same_uri(uri, group) for uri in join)
        expected = f"affiliate {group} alone"
    received = ", ".join([f"affiliate {uri}" for uri in join] + [f"de-affiliate {uri}" for uri in leave])
    return Outcome(ok, "The affiliation command", received, expected, mark="affiliate>")


@check("command-namespace")
def command_namespace(seen: Received) -> Outcome | None:
    """The affiliation command is in its namespace."""
    return document(seen, COMMAND) if seen.content.has(COMMAND) else None


@check("nothing-more")
def nothing_more(seen: Received, *asked: Format) -> Outcome | None:
    """The body asks for nothing besides its purpose: no second procedure, no take-over and no alarm."""
    content = seen.content
    if content.damage:
        return None
    extras = [f"the {one.label} body" for one in (PIDF, COMMAND) if one not in asked and content.has(one)]
    if PIDF in asked:
        extras += _extras_in_pidf(seen)
    types = (content.info_text("anyExt", name) or "" for name in ("request-type", "response-type"))
    selections = [text for text in types if text.startswith("group-selection")]
    if len(selections) > (0 if asked else 1):  # Only a selection, or its result, has one such type.
        extras.append(" beside ".join(selections))
    received = ", ".join(extras + content.alarms)
    sentence = f"The request also has {received}, which the user did not ask for"
    return Outcome(not received, "Besides its purpose", received or "nothing", "nothing", "", sentence)


def _extras_in_pidf(seen: Received) -> list[str]:
    content, root = seen.content, seen.content.root(PIDF)
    if root is None or seen.topic is None or seen.interest is None:
        return []
    tuples = content.tuples(seen.client_id)
    targeted = uri_of(tuples[0], "id") if tuples else ""
    extras = [
        f"the {extension.noun} {uri_of(entry, extension.attribute)} for the client {uri_of(one, 'id')}"
        for one in content.tuples()
        for kind, extension in EXTENSIONS.items()
        if kind != seen.topic.kind or not same_uri(uri_of(one, "id"), targeted)
        for entry in one.iter(extension.tag(extension.element))
    ]
    take_over = any(text_of(one) in ("true", "1") for one in root.iter(EXTENSIONS["alias"].tag("take-over")))
    return extras + ["take-over"] * take_over


@check("awaits-notify")
def awaits_notify(seen: Received) -> Result:
    """Success of a group selection is reported only after the NOTIFY that says `affiliated`."""
    selection = seen.selection
    if selection is None:
        return NO_HISTORY
    if not selection.needs_affiliation:
        return None
    missing = "the NOTIFY that says affiliated" if selection.published else "the PUBLISH and its NOTIFY"
    received = "after that NOTIFY" if selection.confirmed else f"before {missing}"
    sentence = f"The MESSAGE with the result came before {missing}"
    return Outcome(selection.confirmed, "The result", received, "after that NOTIFY", "MESSAGE ", sentence)
