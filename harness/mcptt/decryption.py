"""Opens a message's body under a key, as a live run does: it verifies the signature and decrypts."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from harness.mcptt.content import Content, Damage
from harness.mcptt.names import MIKEY, SIGNATURES
from harness.mcptt.opening import CACHED_OCTETS, parts_of, read_documents
from harness.security.mikey_payloads import MikeyError
from harness.security.protection import Body, DecryptionError, IntegrityError, Protection
from harness.security.xml import ENCRYPTED_DATA, Element, parse_xml
from harness.sip.message import Message
from harness.sip.mime import Part

_NO_KEY = "the UE has uploaded no CSK"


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
    parts = parts_of(message, content)
    try:
        for part in parts:
            if part.content_type == MIKEY and open_csk:
                content.key = open_csk(part.body)
        if parts and integrity and (must_sign or any(part.content_type == SIGNATURES for part in parts)):
            _verify(parts, content)
        read_documents(parts, content, _decrypt if content.key else _read_clear)
    except IntegrityError as error:
        content.discard(Damage("signature", str(error), "SignatureValue"))
    except (DecryptionError, MikeyError) as error:
        content.discard(Damage("decryption", str(error), "EncryptedData"))
    return content


def _body(part: Part) -> Body:
    return Body(part.content_type, part.body, part.content_id)


def _verify(parts: Sequence[Part], content: Content) -> None:
    bodies = [_body(part) for part in parts]
    if content.key:
        content.forms += content.key.verify(bodies)
    elif any(body.is_xml for body in bodies):
        raise IntegrityError(_NO_KEY)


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
    return (_cached_document if len(part.body) <= CACHED_OCTETS else _document)(part)


def _document(part: Part) -> Element:
    root = parse_xml(part.body, part.charset)
    if next(root.iter(ENCRYPTED_DATA), None) is not None:
        raise DecryptionError(f"the {part.content_type} body is encrypted, but {_NO_KEY}")
    return root


_cached_document = lru_cache(16)(_document)
