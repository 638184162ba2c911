"""Checks of the PIDF in a PUBLISH. Each but the first gives way when there is no PIDF to look at."""

from collections.abc import Sequence

from harness.mcptt.body_checks import document
from harness.mcptt.checks import NO_CLIENT_ID, NO_WISHES, Outcome, Received, Result, check
from harness.mcptt.content import children, uri_of
from harness.mcptt.names import EXTENSIONS, FOREVER, PIDF, Kind, Topic
from harness.sip.uri import same_uri


def _among(uri: str, uris: Sequence[str]) -> bool:
    return any(same_uri(uri, other) for other in uris)


def _listing(seen: Received, kind: Kind, listed: Sequence[str], ok: bool, expected: str) -> Outcome | None:
    if seen.content.root(PIDF) is None:
        return None
    extension = EXTENSIONS[kind]
    received = ", ".join(listed) or f"no {extension.element} (in {extension.namespace})"
    mark = f"{extension.attribute}=" if listed else "tuple"
    return Outcome(
        ok, "The PIDF's list", received, expected, mark, f"The PIDF lists {received}, expected {expected}"
    )


@check("pidf")
def pidf(seen: Received) -> Outcome | None:
    """There is one PIDF body, in its namespace."""
    return document(seen, PIDF)


@check("pidf-entity")
def entity(seen: Received, user: str) -> Outcome | None:
    """`entity` is the targeted user."""
    root = seen.content.root(PIDF)
    if root is None:
        return None
    return Outcome(
        same_uri(uri_of(root, "entity"), user), "The PIDF's entity", root.get("entity"), user, "entity="
    )


@check("pidf-tuple")
def client_tuple(seen: Received, own: bool | None) -> Result:
    """There is a tuple for the targeted client: the authorised one, or for another user any other."""
    if seen.content.root(PIDF) is None:
        return None
    ids = list(filter(None, (uri_of(one, "id") for one in seen.content.tuples())))
    if ids and (own is None or not seen.client_id):
        return NO_CLIENT_ID
    ok = bool(ids) and _among(seen.client_id, ids) == own
    expected = (
        f"the client ID {seen.client_id}".strip() if own else "the ID of that user's client, not the UE's"
    )
    return Outcome(ok, "The PIDF's tuple id", ", ".join(ids) or None, expected, mark="tuple")


@check("pidf-same-client")
def same_client(seen: Received) -> Outcome | None:
    """A change of another user's groups is for the client that the UE published them for."""
    ids = [uri_of(one, "id") for one in seen.content.tuples()]
    if not (ids and seen.published_client):
        return None
    expected = f"{seen.published_client}, as in the PUBLISH before"
    return Outcome(
        _among(seen.published_client, ids), "The PIDF's tuple id", ", ".join(ids), expected, "tuple"
    )


@check("pidf-lists")
def lists(seen: Received, kind: Kind, uri: str) -> Outcome | None:
    """The PIDF lists the group or alias that the user asked for."""
    listed = seen.content.listed(kind, seen.client_id)
    return _listing(seen, kind, listed, _among(uri, listed), uri)


@check("pidf-omits")
def omits(seen: Received, kind: Kind, uri: str | None) -> Outcome | None:
    """The PIDF no longer lists what the user left."""
    listed = seen.content.listed(kind, seen.client_id, anywhere=True)
    if uri is None:
        return _listing(seen, kind, listed, not listed, f"no {EXTENSIONS[kind].noun}")
    return _listing(seen, kind, listed, not _among(uri, listed), f"a list without {uri}")


@check("pidf-adds")
def adds_nothing_unasked(seen: Received, topic: Topic) -> Result:
    """The PIDF adds no group or alias that was neither asked for nor held when the test body began."""
    if seen.content.root(PIDF) is None or seen.topic != topic:
        return None
    if seen.interest is None:
        return NO_WISHES
    added = ", ".join(sorted(seen.listed - seen.interest.may_list))
    sentence = f"The PIDF adds {added}, which nobody asked for"
    mark = f"{EXTENSIONS[topic.kind].attribute}="
    return Outcome(not added, "Added unasked", added or "nothing", "nothing", mark, sentence)


@check("pidf-drops")
def drops_nothing_unasked(seen: Received, topic: Topic) -> Result:
    """The PIDF still lists each group or alias that the UE had listed and the user has not left."""
    if seen.content.root(PIDF) is None or seen.topic != topic:
        return None
    if seen.interest is None:
        return NO_WISHES
    dropped = ", ".join(sorted(seen.interest.must_list - seen.listed))
    sentence = f"The PIDF drops {dropped}, which the UE had listed and the user has not left"
    return Outcome(not dropped, "Dropped unasked", dropped or "nothing", "nothing", "tuple", sentence)


@check("pidf-rest")
def rest(seen: Received, kind: Kind, kept: Sequence[str]) -> Outcome | None:
    """The PIDF lists the groups that the user holds implicitly."""
    listed = seen.content.listed(kind, seen.client_id)
    implicit = [uri for uri in kept if not (seen.interest and _among(uri, list(seen.interest.must_list)))]
    if not implicit:
        return None
    ok = all(_among(uri, listed) for uri in implicit)
    return _listing(seen, kind, listed, ok, f"{', '.join(implicit)} besides the change")


@check("expires-fits-list")
def expires_fits_list(seen: Received) -> Outcome | None:
    """Expires is 0 exactly when no group is listed, and 4294967295 otherwise."""
    if seen.content.root(PIDF) is None:
        return None
    listed = seen.content.listed("affiliation", seen.client_id)
    expected = f"{FOREVER}, since a group is listed" if listed else "0, since no group is listed"
    ok = seen.request.expires == (FOREVER if listed else 0)
    return Outcome(ok, "Expires", seen.request.header("Expires"), expected, mark="Expires:")


@check("pidf-attributes")
def no_server_attributes(seen: Received, kind: Kind) -> Outcome | None:
    """No entry has a `status` or an `expires` attribute."""
    root, extension = seen.content.root(PIDF), EXTENSIONS[kind]
    if root is None:
        return None
    entries = root.iter(extension.tag(extension.element))
    names = sorted({name for entry in entries for name in ("status", "expires") if name in entry.attrib})
    subject = f"The {' and '.join(names) or 'status or expires'} attribute of {extension.element}"
    return Outcome(
        not names, subject, "present" if names else "absent", "absent", f"{names[0]}=" if names else ""
    )


@check("pidf-no-status")
def no_status(seen: Received) -> Outcome | None:
    """The tuple has no `status` element, not even an empty one."""
    if seen.content.root(PIDF) is None:
        return None
    present = any(children(one, PIDF.tag("status")) for one in seen.content.tuples(seen.client_id))
    return Outcome(not present, "The status element", "present" if present else "absent", "absent", "status")


@check("p-id")
def p_id(seen: Received, kind: Kind) -> Outcome | None:
    """`presence` has one p-id, or p-id-fa, with a value."""
    if seen.content.root(PIDF) is None:
        return None
    extension, values = EXTENSIONS[kind], seen.content.p_ids(kind)
    ok = len(values) == 1 and bool(values[0])
    expected = f"one value under presence (in {extension.namespace})"
    return Outcome(ok, extension.p_id, " and ".join(values) if values else None, expected, mark="p-id")


@check("p-id-unique")
def p_id_unique(seen: Received, kind: Kind) -> Outcome | None:
    """The p-id, or p-id-fa, was not used before."""
    values = seen.content.p_ids(kind)
    if not values or not values[0]:
        return None
    received = f"{values[0]} again" if seen.p_id_reused else values[0]
    return Outcome(
        not seen.p_id_reused, EXTENSIONS[kind].p_id, received, "a value not used before", mark="p-id"
    )
