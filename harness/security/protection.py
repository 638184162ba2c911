"""Confidentiality and integrity of the XML bodies of SIP messages (TS 24.379 6.6.2 and 6.6.3)."""

from __future__ import annotations

import re
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from lxml import etree

from harness.security import xmldsig, xmlenc
from harness.security.body import SIGNATURE_TYPE, Body
from harness.security.kdf import Purpose
from harness.security.octets import from_base64, to_base64
from harness.security.xml import ENCRYPTED_DATA, Element, XmlError, local_name, parse_xml, serialise
from harness.security.xmldsig import CanonicalForm, IntegrityError, Reference
from harness.security.xmlenc import DecryptionError, NamedKey

if TYPE_CHECKING:
    from harness.settings.device import Security

__all__ = [
    "SIGNATURE_TYPE",
    "Body",
    "Clear",
    "DecryptionError",
    "IntegrityError",
    "Protection",
    "is_protected",
]

_SIGNED_DOC = "urn:3gpp:ns:mcpttSignedDoc:1.0"
_MCPTT_INFO = "{urn:3gpp:ns:mcpttInfo:1.0}"
_COVERED_ELEMENTS = frozenset(
    _MCPTT_INFO + name
    for name in (
        "mcptt-access-token",
        "mcptt-request-uri",
        "mcptt-calling-user-id",
        "mcptt-called-party-id",
        "mcptt-calling-group-id",
        "mcptt-client-id",
        "originated-by",
        "emergency-ind",
        "alert-ind",
        "imminentperil-ind",
        "functional-alias-URI",
        "called-functional-alias-URI",
    )
)
_COVERED_ATTRIBUTES = {
    "{urn:ietf:params:xml:ns:pidf}presence": "entity",
    "{urn:ietf:params:xml:ns:pidf}tuple": "id",
    "{urn:3gpp:ns:mcpttPresInfo:1.0}affiliation": "group",
    "{urn:3gpp:ns:mcpttPresInfoFA:1.0}functionalAlias": "functionalAliasID",
    "{urn:ietf:params:xml:ns:resource-lists}entry": "uri",
}
_URI_ALGORITHM = "128-aes-gcm"
_ENCRYPTED_URI = re.compile(
    r"sip:(?P<sealed>[\w+/=%-]*+)(?=(?:;[\w+/=%-]*+){0,3};iv=)(?P<parameters>(?:;[\w+/=%-]*+){1,8})@(?P<host>[\w.-]+)",
    re.ASCII | re.IGNORECASE,
)


@dataclass(frozen=True)
class Clear:
    """A body as if it had been sent unprotected. XML comes back in UTF-8, whatever it came in."""

    data: bytes
    #: Items such as "mcptt-request-uri" and "tuple@id". One that occurs twice may be in both sets.
    encrypted: frozenset[str]
    clear: frozenset[str]
    forms: list[str]


def is_protected(body: Body) -> bool:
    """Tells whether this is the signature body, or holds anything encrypted."""
    if not body.is_xml:
        return body.media_type == SIGNATURE_TYPE
    try:
        root = parse_xml(body.data, body.charset)
    except XmlError:
        return b"EncryptedData" in body.data.replace(b"\0", b"")
    return any(
        element.tag == ENCRYPTED_DATA
        or any(map(_ENCRYPTED_URI.search, [element.text or "", *element.values()]))
        for element in root.iter()
    )


class Protection:
    """One client's CSK. Both directions use it, with that client's MCPTT ID."""

    def __init__(self, csk: bytes, csk_id: bytes | int, mcptt_id: str, security: Security) -> None:
        self.csk_id = csk_id.to_bytes(4) if isinstance(csk_id, int) else csk_id
        self._cipher_key = NamedKey(csk, self.csk_id).derive(Purpose.CONFIDENTIALITY, mcptt_id)
        self._signing_key = NamedKey(csk, self.csk_id).derive(Purpose.INTEGRITY, mcptt_id)
        self._security = security

    def protect(self, bodies: Sequence[Body], *, confidentiality: bool, integrity: bool) -> list[Body]:
        """Encrypts, and then signs. Bodies that are not XML pass through."""
        sent = [self._encrypt(body) if confidentiality and body.is_xml else body for body in bodies]
        if not integrity or not any(body.is_xml for body in sent):
            return sent
        signatures = etree.Element(f"{{{_SIGNED_DOC}}}signatures", nsmap={None: _SIGNED_DOC})
        for place, body in enumerate(sent):
            if body.is_xml:
                content_id = body.content_id or f"<{secrets.token_hex(8)}@mcxbench.example>"
                sent[place] = replace(body, content_id=content_id)
                uri, name = "cid:" + quote(_bare(content_id), safe="@"), f"signature{len(signatures) + 1}"
                form = self._security.canonical_form
                xmldsig.append_signature(signatures, uri, body.data, self._signing_key, form, name)
        return [*sent, Body(SIGNATURE_TYPE, serialise(signatures))]

    def verify(self, bodies: Sequence[Body]) -> list[str]:
        """Raises IntegrityError unless a good signature covers each XML body. Returns the vendor forms."""
        signed = [body for body in bodies if body.is_xml]
        if not signed:
            return []
        references, forms = self._references([body for body in bodies if body.media_type == SIGNATURE_TYPE])
        for body in signed:
            if not body.content_id:
                raise IntegrityError(
                    f"no Content-ID on the {body.media_type} body, so no signature covers it"
                )
            own = [reference for reference in references if _refers_to(reference, body)]
            if not own:
                raise IntegrityError(
                    f"body not covered: no signature refers to {body.media_type} {body.content_id}"
                )
            for reference in own:
                forms.append(f"digest of a body: {_digested_form(reference, body)}")
                if not reference.uri.startswith("cid:"):
                    forms.append("signature reference: the Content-ID without cid:")
        for reference in references:
            if not any(_refers_to(reference, body) for body in bodies):
                raise IntegrityError(
                    f"a signature refers to {reference.uri!r:.80}, which is not in the message"
                )
        return list(dict.fromkeys(forms))

    def decrypt(self, body: Body, charset: str | None = None) -> Clear:
        """Decrypts a body. Raises DecryptionError, or XmlError for broken XML."""
        if not body.is_xml:
            return Clear(body.data, frozenset(), frozenset(), [])
        root = parse_xml(body.data, charset or body.charset)
        forms: list[str] = []
        encrypted, clear = set[str](), set[str]()
        for item, came_encrypted in self._decrypt(root, forms, hidden=False):
            (encrypted if came_encrypted else clear).add(item)
        return Clear(serialise(root), frozenset(encrypted), frozenset(clear), list(dict.fromkeys(forms)))

    def encrypt_uri(self, uri: str) -> str:
        """Encrypts a URI into another URI (TS 33.180 9.3.4.3)."""
        iv, sealed = map(to_base64, xmlenc.seal(self._cipher_key, uri.encode()))
        key_id, host = to_base64(self.csk_id), self._security.encrypted_uri_host
        return f"sip:{sealed};iv={iv};key-id={key_id};alg={_URI_ALGORITHM}@{host}"

    def _encrypt(self, body: Body) -> Body:
        root = parse_xml(body.data, body.charset)
        covered = list(root.iter(*_COVERED_ELEMENTS, *_COVERED_ATTRIBUTES))
        for element in covered:
            if element.tag in _COVERED_ELEMENTS:
                element.set("type", "Encrypted")
                xmlenc.encrypt_content(element, self._cipher_key)
            elif (uri := element.get(attribute := _COVERED_ATTRIBUTES[str(element.tag)])) is not None:
                element.set(attribute, self.encrypt_uri(uri))
        return replace(body, data=serialise(root, body.charset or "UTF-8")) if covered else body

    def _references(self, signature_bodies: list[Body]) -> tuple[list[Reference], list[str]]:
        if not signature_bodies:
            raise IntegrityError(f"no signature body ({SIGNATURE_TYPE})")
        references, forms = [], []
        for body in signature_bodies:
            try:
                root = parse_xml(body.data, body.charset)
            except XmlError as error:
                raise IntegrityError(f"the signature body: {error}") from None
            if root.tag != f"{{{_SIGNED_DOC}}}signatures":
                forms.append(f"root of the signature body: {root.tag!s:.120}")
            for signature in root.iter(xmldsig.SIGNATURE):
                vouched, form = xmldsig.check_signature(signature, self._signing_key)
                references += vouched
                forms.append(f"canonical form of SignedInfo: {form.name}")
        return references, forms

    def _decrypt(self, element: Element, forms: list[str], hidden: bool) -> Iterator[tuple[str, bool]]:
        """Decrypts in place, and says of each item if it came encrypted. `hidden` is set in a plaintext."""
        name = local_name(element)
        for attribute, value in element.items():
            item = f"{name}@{attribute}"
            if (plain := self._decrypt_uris(value, item, forms)) != value:
                _store(element, attribute, plain, item)
                yield item, hidden or bool(_ENCRYPTED_URI.fullmatch(value.strip()))
            elif _COVERED_ATTRIBUTES.get(str(element.tag)) == attribute:
                yield item, hidden
        if element.text and (plain := self._decrypt_uris(element.text, name, forms)) != element.text:
            _store(element, None, plain, name)
            yield name, True
        sealed = [] if hidden else element.findall(ENCRYPTED_DATA)
        if element.tag in _COVERED_ELEMENTS:
            if not sealed and element.get("type") == "Encrypted" and not hidden:
                raise DecryptionError(f'{name} has type="Encrypted", but holds no EncryptedData')
            loose_text = "".join([element.text or "", *(child.tail or "" for child in element)]).strip()
            if not sealed or len(element) > len(sealed) or loose_text:
                yield name, hidden
            if sealed and element.get("type") != "Encrypted":
                forms.append('encrypted element: without type="Encrypted"')
        revealed = []
        for encrypted_data in sealed:
            try:
                revealed += xmlenc.decrypt_in_place(element, encrypted_data, self._cipher_key)
            except DecryptionError as error:
                raise DecryptionError(f"{name}: {error}") from None
            if element.tag in _COVERED_ELEMENTS or element.get("type") == "Encrypted":
                element.set("type", "Normal")
            yield name, True
        inside = set(revealed)
        for child in element:
            yield from self._decrypt(child, forms, hidden or child in inside)

    def _decrypt_uris(self, text: str, item: str, forms: list[str]) -> str:
        """Decrypts URIs anywhere in the text, since a simple-filter has one inside an XPath expression."""

        def decrypt(uri: re.Match[str]) -> str:
            pairs = (unquote(parameter).partition("=") for parameter in uri["parameters"].split(";"))
            parameters = {name.lower(): value for name, _, value in pairs}
            if mismatch := self._cipher_key.mismatch(parameters.get("key-id")):
                raise DecryptionError(mismatch)
            if parameters.get("alg", _URI_ALGORITHM).lower() != _URI_ALGORITHM:
                raise DecryptionError(f"alg is {parameters['alg']!r:.40}, expected {_URI_ALGORITHM}")
            forms.append(f"host of an encrypted URI: {uri['host']:.80}")
            iv, sealed = from_base64(parameters["iv"]), from_base64(unquote(uri["sealed"]))
            return xmlenc.unseal(self._cipher_key, iv, sealed).decode()

        try:
            return _ENCRYPTED_URI.sub(decrypt, text)
        except DecryptionError as error:
            raise DecryptionError(f"{item}: {error}") from None
        except ValueError:
            raise DecryptionError(f"{item}: the encrypted URI is not base64 of UTF-8 text") from None


def _store(element: Element, attribute: str | None, plaintext: str, item: str) -> None:
    try:
        if attribute:
            element.set(attribute, plaintext)
        else:
            element.text = plaintext
    except ValueError:
        raise DecryptionError(f"{item}: the plaintext holds characters that XML forbids") from None


def _bare(content_id: str) -> str:
    return content_id.strip().removeprefix("<").removesuffix(">")


def _refers_to(reference: Reference, body: Body) -> bool:
    """Matches a reference to a Content-ID, by RFC 2392 or as it stands (TS 36.579-1 5.5.13.1)."""
    target = re.sub(r"(?i)^cid:", "", reference.uri)
    return body.content_id is not None and _bare(body.content_id) in (_bare(target), _bare(unquote(target)))


def _digested_form(reference: Reference, body: Body) -> str:
    if reference.matches(body.data):
        return "its octets as sent"
    try:
        if reference.matches((reference.form or CanonicalForm()).of(parse_xml(body.data, body.charset))):
            return "its canonical form"
    except XmlError:
        pass
    raise IntegrityError(f"digest mismatch: the {body.media_type} body is not the one that was signed")
