"""XML Encryption: AES-GCM element content (TS 33.180 9.3.4.2) and wrapped keys (D.3.3)."""

import re
import secrets
from dataclasses import dataclass, field
from typing import Self
from xml.sax.saxutils import escape, quoteattr

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import keywrap
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from lxml import etree
from lxml.builder import ElementMaker

from harness.security.kdf import Purpose, derive
from harness.security.octets import from_base64, to_base64
from harness.security.xml import XENC, Element, XmlError, local_name, parse_xml, splice

DSIG = "http://www.w3.org/2000/09/xmldsig#"
ENCRYPTED_KEY = f"{{{XENC}}}EncryptedKey"
IV_LENGTH = 12

_AES_GCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
_KEY_WRAP = XENC + "kw-aes256"
_enc = ElementMaker(namespace=XENC, nsmap={None: XENC})
ds = ElementMaker(namespace=DSIG, nsmap={None: DSIG})


class DecryptionError(ValueError):
    """Encrypted content cannot be read. The text names the cause."""


@dataclass(frozen=True)
class NamedKey:
    secret: bytes = field(repr=False)
    id: bytes

    def derive(self, purpose: Purpose, user: str) -> Self:
        """Derives a working key of the same length (TS 33.180 F.1.4)."""
        return type(self)(derive(self.secret, purpose, user.encode(), self.id)[-len(self.secret) :], self.id)

    def key_info(self) -> Element:
        return ds.KeyInfo(ds.KeyName(to_base64(self.id)))

    def mismatch(self, name: str | None) -> str | None:
        """Says what is wrong with the key name that came. It may be absent if the key is known."""
        try:
            if name is None or from_base64(name) == self.id:
                return None
        except ValueError:
            pass
        return f"wrong key id {name!r:.40}, expected {to_base64(self.id)!r}"


def key_name(element: Element) -> str | None:
    return element.findtext(f"{{{DSIG}}}KeyInfo/{{{DSIG}}}KeyName")


def seal(key: NamedKey, plaintext: bytes) -> tuple[bytes, bytes]:
    """Encrypts, and returns the IV and the ciphertext with its tag."""
    iv = secrets.token_bytes(IV_LENGTH)
    return iv, AESGCM(key.secret).encrypt(iv, plaintext, None)


def unseal(key: NamedKey, iv: bytes, sealed: bytes) -> bytes:
    if len(iv) != IV_LENGTH:
        raise DecryptionError(f"the IV has {len(iv)} octets, expected {IV_LENGTH}")
    try:
        return AESGCM(key.secret).decrypt(iv, sealed, None)
    except InvalidTag:
        raise DecryptionError("bad tag: altered, or encrypted under another key") from None


def encrypt_content(element: Element, key: NamedKey) -> None:
    plaintext = escape(element.text or "").encode()
    plaintext += b"".join(etree.tostring(child, encoding="UTF-8") for child in element)
    element.text = None
    element[:] = [_enc.EncryptedData(*_parts(_AES_GCM, key, b"".join(seal(key, plaintext))))]
    element[0].set("Type", XENC + "Content")


def decrypt_in_place(parent: Element, encrypted: Element, key: NamedKey) -> list[Element]:
    """Replaces an EncryptedData child by its plaintext, and returns the elements that came of it."""
    value = _cipher_value(encrypted, _AES_GCM, key)
    plaintext = re.sub(rb"\A\s*<\?xml\s[^>]*>", b"", unseal(key, value[:IV_LENGTH], value[IV_LENGTH:]))
    # The plaintext may lean on the namespace declarations around it.
    context = "".join(f" xmlns{':' + p if p else ''}={quoteattr(uri)}" for p, uri in parent.nsmap.items())
    try:
        holder = parse_xml(f"<plaintext{context}>".encode() + plaintext + b"</plaintext>")
    except XmlError as error:
        raise XmlError(f"the plaintext of {local_name(parent)}: {error}") from None
    children = list(holder)
    splice(parent, encrypted, holder.text or "", children)
    return children


def wrap_key(plain: bytes, key: NamedKey) -> Element:
    """Wraps a key by RFC 3394, after padding it to whole blocks with zeros and a count."""
    count = 8 - len(plain) % 8
    wrapped = keywrap.aes_key_wrap(key.secret, plain + count.to_bytes(count))
    return _enc.EncryptedKey(*_parts(_KEY_WRAP, key, wrapped))


def unwrap_key(encrypted: Element, key: NamedKey) -> bytes:
    try:
        padded = keywrap.aes_key_unwrap(key.secret, _cipher_value(encrypted, _KEY_WRAP, key))
    except keywrap.InvalidUnwrap:
        raise DecryptionError("a wrapped key was altered, or wrapped under another key") from None
    if not 1 <= padded[-1] <= 8:
        raise DecryptionError("a wrapped key has bad padding")
    return padded[: -padded[-1]]


def _parts(algorithm: str, key: NamedKey, value: bytes) -> tuple[Element, ...]:
    cipher_data = _enc.CipherData(_enc.CipherValue(to_base64(value)))
    return _enc.EncryptionMethod(Algorithm=algorithm), key.key_info(), cipher_data


def _cipher_value(encrypted: Element, algorithm: str, key: NamedKey) -> bytes:
    method = encrypted.find(f"{{{XENC}}}EncryptionMethod")
    if method is not None and method.get("Algorithm") != algorithm:
        raise DecryptionError(f"the algorithm is {method.get('Algorithm')!r:.80}, expected {algorithm}")
    if mismatch := key.mismatch(key_name(encrypted)):
        raise DecryptionError(mismatch)
    text = encrypted.findtext(f"{{{XENC}}}CipherData/{{{XENC}}}CipherValue")
    if not text:
        raise DecryptionError("no CipherValue")
    try:
        return from_base64(text)
    except ValueError:
        raise DecryptionError("CipherValue is not base64") from None
