"""Opens a message's body as far as needs no key: the MIME parts and the XML."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from lxml import etree

from harness.mcptt.content import ENCRYPTED, Content, Damage
from harness.mcptt.names import INFO, SIGNATURES
from harness.security.xml import ENCRYPTED_DATA, Element, XmlError, parse_xml
from harness.sip.errors import SipSyntaxError
from harness.sip.message import Message
from harness.sip.mime import Part, split_body

#: A client sends the same mcptt-info again and again, and the checks only read a document.
CACHED_OCTETS = 4096
_ENCRYPTED_URI = re.compile(r"sip:[\w+/=%;-]*?;iv=[\w+/=%;-]*+@[\w.-]++", re.ASCII | re.IGNORECASE)


def open_without_key(message: Message) -> Content:
    """Opens a captured body. Each encrypted value becomes `ENCRYPTED`, and no signature is verified."""
    content = Content()
    read_documents(parts_of(message, content), content, _mask_encrypted)
    return content


def parts_of(message: Message, content: Content) -> list[Part]:
    """Splits the body. If it cannot, there are no parts, and `content` says why."""
    try:
        return split_body(message)
    except SipSyntaxError as error:
        content.discard(Damage("mime-syntax", str(error), error.line))
        return []


def read_documents(parts: Sequence[Part], content: Content, read: Callable[[Part, Content], Element]) -> None:
    for part in parts:
        if part.content_type.endswith("+xml") and part.content_type != SIGNATURES:
            try:
                content.documents.setdefault(part.content_type, []).append(read(part, content))
            except XmlError as error:
                content.discard(Damage("xml-syntax", f"{part.content_type}: {error}", _line_of(error, part)))
                return


def _mask_encrypted(part: Part, content: Content) -> Element:
    repeats = part.content_type == INFO.content_type and len(part.body) <= CACHED_OCTETS
    root, masked = (_cached_masked_document if repeats else _masked_document)(part)
    content.masked |= masked
    return root


def _masked_document(part: Part) -> tuple[Element, bool]:
    """Returns the document with `ENCRYPTED` for each encrypted value, and whether it has any."""
    root, masked = parse_xml(part.body, part.charset), False
    for encrypted in list(root.iter(ENCRYPTED_DATA)):
        if (holder := encrypted.getparent()) is None:
            continue
        masked = True
        holder.remove(encrypted)
        holder.attrib.pop("type", "")
        if etree.QName(holder).namespace == INFO.namespace:
            holder = etree.SubElement(holder, INFO.tag("mcpttURI"))
        holder.text = ENCRYPTED
    if b";iv=" in part.body.replace(b"\0", b"").lower():
        masked = True
        for element in root.iter("*"):
            element.text = element.text and _ENCRYPTED_URI.sub(ENCRYPTED, element.text)
            for name, value in element.items():
                element.set(name, _ENCRYPTED_URI.sub(ENCRYPTED, value))
    return root, masked


_cached_masked_document = lru_cache(256)(_masked_document)


def _line_of(error: XmlError, part: Part) -> str:
    found = re.search(r"line (\d+), column \d+", str(error))
    lines = part.body.strip().splitlines()
    line = lines[min(int(found[1]) if found else 1, len(lines)) - 1] if lines else b""
    return line.strip().decode(errors="replace")
