"""Opens a message's body: the MIME parts, the signature, the encryption and the XML."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from lxml import etree

from harness.mcptt.content import ENCRYPTED, Content, Damage
from harness.mcptt.names import INFO, MIKEY, SIGNATURES
from harness.security.mikey_payloads import MikeyError
from harness.security.protection import Body, DecryptionError, IntegrityError, Protection
from harness.security.xml import Element, XmlError, parse_xml
from harness.security.xmlenc import ENCRYPTED_DATA
from harness.sip.errors import SipSyntaxError
from harness.sip.message import Message
from harness.sip.mime import Part, split_body

_NO_KEY = "the UE has uploaded no CSK"
_CACHED_OCTETS = 4096
_ENCRYPTED_URI = re.compile(r"sip:[\w+/=%;-]*?;iv=[\w+/=%;-]*+@[\w.-]++", re.ASCII | re.IGNORECASE)


def open_body(
    message: Message,
    key: Protection | None = None,
    *,
    open_csk: Callable[[bytes], Protection] | None = None,
    integrity: bool = False,
    must_sign: bool = True,
) -> Content:
    """Opens the body under the key that it carries, or else under `key`.

    With `integrity`, a signature is verified, and its absence is damage if the sender `must_sign`.
    """
    content = Content(key=key)

    def read(parts: Sequence[Part]) -> None:
        for part in parts:
            if part.content_type == MIKEY and open_csk:
                content.key = open_csk(part.body)
        if integrity and (must_sign or any(part.content_type == SIGNATURES for part in parts)):
            _verify(parts, content)
        _read_documents(parts, content, _decrypt if content.key else _read_clear)

    return _guarded(message, content, read)


def open_without_key(message: Message) -> Content:
    """Opens a captured body. Each encrypted value becomes `ENCRYPTED`, and no signature is verified."""
    content = Content()
    return _guarded(message, content, lambda parts: _read_documents(parts, content, _mask_encrypted))


def _guarded(message: Message, content: Content, read: Callable[[Sequence[Part]], None]) -> Content:
    try:
        if message.body:
            read(split_body(message))
    except SipSyntaxError as error:
        content.damage = Damage("mime-syntax", str(error), error.line)
    except IntegrityError as error:
        content.damage = Damage("signature", str(error), "SignatureValue")
    except (DecryptionError, MikeyError) as error:
        content.damage = Damage("decryption", str(error), "EncryptedData")
    if content.damage:
        content.documents.clear()
        content.clear, content.decrypted = frozenset(), []
    return content


def _body(part: Part) -> Body:
    return Body(part.content_type, part.body, part.content_id)


def _verify(parts: Sequence[Part], content: Content) -> None:
    bodies = [_body(part) for part in parts]
    if content.key:
        content.forms += content.key.verify(bodies)
    elif any(body.is_xml for body in bodies):
        raise IntegrityError(_NO_KEY)


def _read_documents(
    parts: Sequence[Part], content: Content, read: Callable[[Part, Content], Element]
) -> None:
    for part in parts:
        if part.content_type.endswith("+xml") and part.content_type != SIGNATURES:
            try:
                content.documents.setdefault(part.content_type, []).append(read(part, content))
            except XmlError as error:
                content.damage = Damage("xml-syntax", f"{part.content_type}: {error}", _line_of(error, part))
                return


def _decrypt(part: Part, content: Content) -> Element:
    assert content.key
    opened = content.key.decrypt(_body(part), part.charset)
    content.decrypted.append(Body(part.content_type, opened.data))
    content.was_encrypted |= bool(opened.encrypted)
    content.clear |= opened.clear
    content.forms += opened.forms
    return parse_xml(opened.data)


def _read_clear(part: Part, content: Content) -> Element:
    content.clear |= {"mcptt-request-uri"}
    return (_cached_document if len(part.body) <= _CACHED_OCTETS else _document)(part)


def _document(part: Part) -> Element:
    root = parse_xml(part.body, part.charset)
    if next(root.iter(ENCRYPTED_DATA), None) is not None:
        raise DecryptionError(f"the {part.content_type} body is encrypted, but {_NO_KEY}")
    return root


# A client sends the same mcptt-info again and again, and the checks only read a document.
_cached_document = lru_cache(16)(_document)


def _mask_encrypted(part: Part, content: Content) -> Element:
    root = parse_xml(part.body, part.charset)
    for encrypted in list(root.iter(ENCRYPTED_DATA)):
        if (holder := encrypted.getparent()) is None:
            continue
        content.masked = True
        holder.remove(encrypted)
        holder.attrib.pop("type", "")
        if etree.QName(holder).namespace == INFO.namespace:
            holder = etree.SubElement(holder, INFO.tag("mcpttURI"))
        holder.text = ENCRYPTED
    if b";iv=" in part.body.replace(b"\0", b"").lower():
        content.masked = True
        for element in root.iter("*"):
            element.text = element.text and _ENCRYPTED_URI.sub(ENCRYPTED, element.text)
            for name, value in element.items():
                element.set(name, _ENCRYPTED_URI.sub(ENCRYPTED, value))
    return root


def _line_of(error: XmlError, part: Part) -> str:
    found = re.search(r"line (\d+), column \d+", str(error))
    lines = part.body.strip().splitlines()
    line = lines[min(int(found[1]) if found else 1, len(lines)) - 1] if lines else b""
    return line.strip().decode(errors="replace")
