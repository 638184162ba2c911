"""The XML bodies that the SS sends."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from lxml import etree

from harness.mcptt.names import COMMAND, EXTENSIONS, INFO, PIDF, POC_SETTINGS, Format, Topic
from harness.security.body import Body

_SETTINGS_EXTENSION = "urn:3gpp:mcsSettings:1.0"


def _root(body: Format, prefixes: Mapping[str, str] | None = None, /, **attributes: str) -> etree._Element:
    namespaces: dict[str | None, str] = {None: body.namespace}
    namespaces.update((prefixes or {}).items())
    return etree.Element(body.tag(body.root), attributes, nsmap=namespaces)


def _add(parent: etree._Element, path: str, text: str | None = None, /, **attributes: str) -> etree._Element:
    """Adds nested elements in the parent's namespace, and returns the innermost."""
    for name in path.split("/"):
        parent = etree.SubElement(parent, etree.QName(etree.QName(parent).namespace, name))
    parent.text = text
    parent.attrib.update(attributes)
    return parent


def _body(body: Format, root: etree._Element) -> Body:
    return Body(body.content_type, etree.tostring(root, xml_declaration=True, encoding="UTF-8"))


def mcptt_info(
    *,
    request_uri: str,
    calling_user: str,
    calling_group: str = "",
    extensions: Mapping[str, str] | None = None,
) -> Body:
    """Builds an mcptt-info body (TS 24.379 annex F.1). The schema fixes the order of the elements."""
    root = _root(INFO)
    params = _add(root, "mcptt-Params")
    for name, uri in (
        ("mcptt-request-uri", request_uri),
        ("mcptt-calling-user-id", calling_user),
        ("mcptt-calling-group-id", calling_group),
    ):
        if uri:
            _add(_add(params, name, type="Normal"), "mcpttURI", uri)
    if extensions:
        any_ext = _add(params, "anyExt")
        for name, text in extensions.items():
            _add(any_ext, name, text)
    return _body(INFO, root)


def presence(topic: Topic, client_id: str, statuses: Mapping[str, str], p_id: str | None) -> Body:
    """Builds the PIDF of a user's groups (TS 24.379 9.3.1) or aliases (9A.3.1), each with its status."""
    extension = EXTENSIONS[topic.kind]
    root = _root(PIDF, {extension.prefix: extension.namespace}, entity=topic.user)
    client = _add(root, "tuple", id=client_id)
    # With nothing to list, table 5.8.3.3-3 has an empty status and table 6.1.4.2.3.3-11 has none.
    if statuses or topic.kind == "alias":
        status = _add(client, "status")
        for uri, state in statuses.items():
            entry = etree.SubElement(status, extension.tag(extension.element))
            entry.attrib.update({extension.attribute: uri, "status": state})
            if state == extension.granted:
                entry.set("expires", f"{datetime.now(UTC) + timedelta(days=365):%Y-%m-%dT%H:%M:%SZ}")
    if p_id:
        etree.SubElement(root, extension.tag(extension.p_id)).text = p_id
    return _body(PIDF, root)


def poc_settings(client_id: str, profile_index: str) -> Body:
    """Builds the settings of table 5.5.3.3-5, in the order of RFC 4354."""
    root = _root(POC_SETTINGS, {"mcs10Set": _SETTINGS_EXTENSION})
    entity = _add(root, "entity", id=client_id)
    _add(entity, "isb-settings/incoming-session-barring", active="false")
    _add(entity, "am-settings/answer-mode", "automatic")
    _add(entity, "ipab-settings/incoming-personal-alert-barring", active="false")
    _add(entity, "sss-settings/simultaneous-sessions-support", active="true")
    selected = etree.SubElement(entity, f"{{{_SETTINGS_EXTENSION}}}selected-user-profile-index")
    _add(selected, "user-profile-index", profile_index)
    return _body(POC_SETTINGS, root)


def affiliation_command(group: str) -> Body:
    """Builds a command (TS 24.379 annex F.4), without prefixes since some clients match by name alone."""
    root = _root(COMMAND)
    _add(root, "affiliate/group", group)
    return _body(COMMAND, root)
