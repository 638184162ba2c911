"""Opens a request's body: MIME, then the key, the signature, the encryption and the XML."""

import re
from collections.abc import Sequence
from functools import lru_cache

from harness.mcptt.content import Content, Damage
from harness.mcptt.names import MIKEY, SIGNATURES
from harness.records.kinds import ClearPart
from harness.security.mikey_payloads import MikeyError
from harness.security.protection import Body, DecryptionError, IntegrityError, Protection
from harness.security.xml import Element, XmlError, parse_xml
from harness.security.xmlenc import ENCRYPTED_DATA
from harness.sip.endpoint import ServerTransaction
from harness.sip.errors import SipSyntaxError
from harness.sip.mime import Part, split_body
from harness.ss.state import Refusal, State

_NO_KEY = "the UE has uploaded no CSK"
_CACHED_OCTETS = 4096


def unwrap(
    state: State, transaction: ServerTransaction, key: Protection | None, *, must_sign: bool
) -> tuple[Content, Protection | None]:
    """The content, and the key that holds for it: the one that the request carries, else `key`."""
    content = Content()
    if not transaction.request.body:
        return content, key
    try:
        parts = split_body(transaction.request)
        for part in parts:
            if part.content_type == MIKEY and state.http:
                key = state.http.open_csk(part.body)
        if state.device.protection.integrity and (
            must_sign or any(p.content_type == SIGNATURES for p in parts)
        ):
            _verify(state, parts, key)
        _read(state, transaction, parts, key, content)
    except SipSyntaxError as error:
        content = Content(damage=Damage("mime-syntax", str(error), error.line))
    except IntegrityError as error:
        content = Content(damage=Damage("signature", str(error), "SignatureValue"))
    except (DecryptionError, MikeyError) as error:
        content = Content(damage=Damage("decryption", str(error), "EncryptedData"))
    return content, key


def refusal(damage: Damage) -> Refusal:
    """The warning codes are those of TS 24.379 clause 4.4.2."""
    status, code = {"signature": (403, "139 "), "decryption": (403, "140 ")}.get(damage.check, (400, ""))
    return Refusal(status, code + damage.cause)


def record_clear(state: State, message: int, bodies: Sequence[Body]) -> None:
    parts: list[ClearPart] = [
        {"content_type": body.content_type, "text": body.data.decode()} for body in bodies if body.is_xml
    ]
    state.observer.record("decrypted", message=message, parts=parts)


def _body(part: Part) -> Body:
    return Body(part.content_type, part.body, part.content_id)


def _verify(state: State, parts: Sequence[Part], key: Protection | None) -> None:
    bodies = [_body(part) for part in parts]
    if key is None and any(body.is_xml for body in bodies):
        raise IntegrityError(_NO_KEY)
    if key and state.http:
        state.http.note_forms(key.verify(bodies))


def _read(
    state: State,
    transaction: ServerTransaction,
    parts: Sequence[Part],
    key: Protection | None,
    content: Content,
) -> None:
    opened, encrypted = [], False
    for part in parts:
        if not part.content_type.endswith("+xml") or part.content_type == SIGNATURES:
            continue
        try:
            if key and state.http:
                clear = key.decrypt(_body(part), part.charset)
                root = parse_xml(clear.data)
                opened.append(Body(part.content_type, clear.data))
                encrypted |= bool(clear.encrypted)
                content.clear |= clear.clear
                state.http.note_forms(clear.forms)
            else:
                root = (_cached_document if len(part.body) <= _CACHED_OCTETS else _document)(part)
                content.clear |= {"mcptt-request-uri"}
        except XmlError as error:
            content.documents.clear()
            content.damage = Damage("xml-syntax", f"{part.content_type}: {error}", _line_of(error, part))
            return
        content.documents.setdefault(part.content_type, []).append(root)
    if encrypted:
        record_clear(state, transaction.record(), opened)


def _document(part: Part) -> Element:
    root = parse_xml(part.body, part.charset)
    if next(root.iter(ENCRYPTED_DATA), None) is not None:
        raise DecryptionError(f"the {part.content_type} body is encrypted, but {_NO_KEY}")
    return root


# A client sends the same mcptt-info again and again, and the checks only read a document.
_cached_document = lru_cache(16)(_document)


def _line_of(error: XmlError, part: Part) -> str:
    found = re.search(r"line (\d+), column \d+", str(error))
    lines = part.body.strip().splitlines()
    line = lines[min(int(found[1]) if found else 1, len(lines)) - 1] if lines else b""
    return line.strip().decode(errors="replace")
