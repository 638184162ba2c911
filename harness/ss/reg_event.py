"""Writes the body of a `reg` NOTIFY (RFC 3680, TS 24.229 5.4.2.1.2)."""

import re
from collections.abc import Sequence

from lxml import etree

from harness.mcptt.names import REG_INFO
from harness.security.body import Body
from harness.ss.bindings import Binding

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def registration_state(bindings: Sequence[Binding], version: int) -> Body:
    """Returns the full state of these bindings, under each identity that they have."""
    root = etree.Element(REG_INFO.tag(REG_INFO.root), nsmap={None: REG_INFO.namespace})
    root.attrib.update({"version": str(version), "state": "full"})
    identities = dict.fromkeys(name for binding in bindings for name in (binding.aor, binding.identity))
    for number, identity in enumerate(identities, 1):
        own = [binding for binding in bindings if identity in (binding.aor, binding.identity)]
        state = "active" if any(binding.active for binding in own) else "terminated"
        registration = _add(root, "registration", aor=identity, id=f"r{number}", state=state)
        for binding in own:
            _add_contact(registration, binding, f"r{number}c{binding.number}")
    return Body(REG_INFO.content_type, etree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _add_contact(registration: etree._Element, binding: Binding, id: str) -> None:
    state = "active" if binding.active else "terminated"
    contact = _add(registration, "contact", id=id, state=state, event=binding.event)
    contact.set("expires", str(binding.expires))
    _add(contact, "uri").text = binding.contact
    for name, value in binding.params.items():
        if name == "q":
            contact.set("q", value or "")
        else:
            _add(contact, "unknown-param", name=name).text = value and f'"{_NOT_IN_XML.sub("", value)}"'


def _add(parent: etree._Element, tag: str, /, **attributes: str) -> etree._Element:
    return etree.SubElement(parent, REG_INFO.tag(tag), attributes)
