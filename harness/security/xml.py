"""The one XML parser for bytes from outside. It never resolves an entity or an external reference."""

import codecs
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from threading import get_ident

from lxml import etree

Element = etree._Element

MAX_XML_DEPTH = 64
XENC = "http://www.w3.org/2001/04/xmlenc#"
ENCRYPTED_DATA = f"{{{XENC}}}EncryptedData"

_BOMS = (codecs.BOM_UTF8, codecs.BOM_UTF16_BE, codecs.BOM_UTF16_LE, codecs.BOM_UTF32_BE)
_TOO_DEEP = f"XML is nested deeper than the limit of {MAX_XML_DEPTH} elements"
_ENTITIES = "XML has a DOCTYPE with entity declarations, which are never resolved"


class XmlError(ValueError):
    """The bytes are not XML that we accept. The text names the cause."""


def parse_xml(data: bytes, charset: str | None = None) -> Element:
    """Parses a document, and returns its root without comments and processing instructions.

    A byte order mark outranks `charset`, the Content-Type's parameter, which outranks the XML
    declaration (RFC 7303 3.2).
    """
    if not data.strip():
        raise XmlError("XML body is empty")
    parser = _parser(None if data.startswith(_BOMS) else charset or None, get_ident())
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        if b"<!ENTITY" in data.replace(b"\0", b""):
            raise XmlError(_ENTITIES) from None
        if "Excessive depth" in error.msg:
            raise XmlError(_TOO_DEEP) from None
        raise XmlError(f"XML is not well-formed: {' '.join(error.msg.split())}") from None
    if (dtd := root.getroottree().docinfo.internalDTD) is not None:
        if dtd.entities():
            raise XmlError(_ENTITIES)
        if any(entry.type_name == "WAR_UNDECLARED_ENTITY" for entry in parser.error_log):
            raise XmlError("XML refers to an entity of an external DTD, which is never resolved")
    if next(islice(root.iter(), MAX_XML_DEPTH, None), None) is None:  # too few elements to be too deep
        return root
    level = [root]
    for _ in range(MAX_XML_DEPTH):
        if not (level := [child for element in level for child in element]):
            return root
    raise XmlError(_TOO_DEEP)


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def serialise(root: Element, charset: str = "UTF-8") -> bytes:
    return etree.tostring(root, xml_declaration=True, encoding=charset)


def splice(parent: Element, child: Element, text: str = "", elements: Sequence[Element] = ()) -> None:
    """Puts text and elements in the child's place. lxml alone would drop the text that follows it."""
    place, tail = parent.index(child), child.tail or ""
    parent[place : place + 1] = elements
    for end, addition in ((place, text), (place + len(elements), tail)):
        if end:
            parent[end - 1].tail = (parent[end - 1].tail or "") + addition
        else:
            parent.text = (parent.text or "") + addition


@lru_cache(16)
def _parser(charset: str | None, _thread: int) -> etree.XMLParser:
    """Returns this thread's own parser, since a parser keeps the errors of its last document.

    Leave `collect_ids` on: switching it off makes libxml2 load an external DTD despite `load_dtd`.
    """
    try:
        return etree.XMLParser(
            encoding=charset,
            resolve_entities=False,
            load_dtd=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
        )
    except (LookupError, ValueError):
        raise XmlError(f"XML has the unknown charset {charset!r}") from None
