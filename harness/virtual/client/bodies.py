"""The XML bodies that the client writes, and the reading of XML."""

from collections.abc import Iterable, Mapping
from uuid import uuid4

from lxml.builder import ElementMaker

from harness.security.xml import Element, XmlError, parse_xml
from harness.virtual.client import names
from harness.virtual.client.errors import RefusedError
from harness.virtual.client.message import Part
from harness.virtual.client.names import NS


def parse(data: bytes) -> Element:
    try:
        return parse_xml(data)
    except XmlError as error:
        raise RefusedError(400, str(error)) from None


def text(root: Element, path: str) -> str:
    """Returns the trimmed text at and below a path. It is empty if there is none."""
    return next(iter(texts(root, path)), "")


def texts(root: Element, path: str) -> tuple[str, ...]:
    return tuple("".join(found.itertext()).strip() for found in root.iterfind(path, NS))


def flag(root: Element, path: str, *, default: bool = False) -> bool:
    return value in ("true", "1") if (value := text(root, path)) else default


def _maker(default: str, *prefixes: str) -> ElementMaker:
    nsmap: dict[str | None, str] = {None: NS[default]}
    return ElementMaker(namespace=NS[default], nsmap=nsmap | {prefix: NS[prefix] for prefix in prefixes})


def _tag(prefix: str, name: str) -> str:
    return f"{{{NS[prefix]}}}{name}"


def info(
    request_uri: str = "", *, token: str = "", client_id: str = "", extension: Mapping[str, str] | None = None
) -> Part:
    """Builds an mcptt-info body (TS 24.379 F.1)."""
    make = _maker("info")
    identities = (
        ("mcptt-access-token", "mcpttString", token),
        ("mcptt-request-uri", "mcpttURI", request_uri),
        ("mcptt-client-id", "mcpttString", client_id),
    )
    params = [make(name, make(kind, value), type="Normal") for name, kind, value in identities if value]
    if extension:
        params.append(make("anyExt", *(make(name, value) for name, value in extension.items())))
    return Part(names.INFO, make("mcpttinfo", make("mcptt-Params", *params)))


def affiliation_pidf(user: str, client_id: str, groups: Iterable[str], p_id: str) -> Part:
    """Builds the PIDF of an affiliation (TS 24.379 9.3.1). With no group left, the tuple has no status."""
    make = _maker("pidf", "mcpttPI10")
    entries = [make(_tag("mcpttPI10", "affiliation"), group=group) for group in groups]
    client = make("tuple", *([make("status", *entries)] if entries else []), id=client_id)
    return Part(names.PIDF, make("presence", client, make(_tag("mcpttPI10", "p-id"), p_id), entity=user))


def alias_pidf(user: str, client_id: str, aliases: Iterable[str]) -> Part:
    """Builds the PIDF of a functional alias (TS 24.379 9A.3.1)."""
    make = _maker("pidf", "mcpttPIFA10")
    entries = [make(_tag("mcpttPIFA10", "functionalAlias"), functionalAliasID=alias) for alias in aliases]
    client = make("tuple", make("status", *entries), id=client_id)
    p_id = make(_tag("mcpttPIFA10", "p-id-fa"), str(uuid4()))
    return Part(names.PIDF, make("presence", client, p_id, entity=user))


def client_filter(client_id: str) -> Part:
    """Builds the filter for one client's tuple (TS 24.379 9.3.2)."""
    make = _maker("filter")
    bindings = (make("ns-binding", prefix=prefix, urn=NS[prefix]) for prefix in ("pidf", "mcpttPI10"))
    what = make("what", make("include", f'//pidf:presence/pidf:tuple[@id="{client_id}"]'))
    return Part(
        names.FILTER, make("filter-set", make("ns-bindings", *bindings), make("filter", what, id="1"))
    )


def affiliation_command(group: str) -> Part:
    """Builds an affiliation command (TS 24.379 F.4)."""
    make = _maker("command")
    return Part(names.COMMAND, make("command-list", make("affiliate", make("group", group))))


def resource_list(*uris: str) -> Part:
    make = _maker("lists")
    return Part(names.LISTS, make("resource-lists", make("list", *(make("entry", uri=uri) for uri in uris))))


def poc_settings(client_id: str, profile_index: str) -> Part:
    """Builds the service settings (TS 24.379 7.4)."""
    make = _maker("poc", "mcs10Set")
    index = make(_tag("mcs10Set", "user-profile-index"), profile_index)
    entity = make(
        "entity",
        make("am-settings", make("answer-mode", "automatic")),
        make(_tag("mcs10Set", "selected-user-profile-index"), index),
        id=client_id,
    )
    return Part(names.SETTINGS, make("poc-settings", entity))
