"""Carrying a CSK or a GMK in a MIKEY-SAKKE I_MESSAGE (TS 33.180 5.2 and annex E)."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from harness.security import eccsi, sakke
from harness.security.kdf import Purpose, derive
from harness.security.keys import (
    NTP_EPOCH,
    UID_FORMS,
    KeySet,
    KmsCertificate,
    identifier,
    ntp_now,
    ntp_seconds,
)
from harness.security.mikey_payloads import (
    SIGN_HEADER,
    MikeyError,
    MikeyMessage,
    MikeyPayload,
    Role,
    assemble,
    identity,
    parse,
)
from harness.security.octets import counted
from harness.settings.device import Security

__all__ = [
    "CSK",
    "GMK",
    "MikeyError",
    "Opened",
    "build_csk",
    "build_gmk",
    "guk_id",
    "is_portable",
    "named_kms",
    "new_key",
    "open_message",
]

#: The purpose tags: the top four bits of a key's ID (annex G).
GMK, CSK = 0, 2

_KEY_PARAMETERS = 7
_PARAMETERS_HEADER = 32


@dataclass(frozen=True)
class Opened:
    key: bytes = field(repr=False)
    #: The CSK-ID, or the GUK-ID, which `guk_id` turns into the GMK-ID.
    key_id: bytes
    initiator: str
    #: The plaintext of the key parameters (E.6), if they came in a form that we can read.
    parameters: bytes | None
    forms: list[str]
    #: The key period of the sender's signing key.
    period: int

    @property
    def purpose(self) -> int:
        return self.key_id[0] >> 4


def new_key(purpose: int) -> tuple[bytes, bytes]:
    """Makes a random key and its ID."""
    return secrets.token_bytes(sakke.SECRET_LENGTH), (purpose << 28 | secrets.randbits(28)).to_bytes(4)


def is_portable(key: bytes, responder_uid: bytes, security: Security) -> bool:
    """Tells whether every SAKKE library can open this key when it is sent to this responder."""
    return sakke.is_portable(key, identifier(responder_uid, security.uid))


def named_kms(data: bytes) -> str | None:
    """Returns the initiator's KMS as an I_MESSAGE names it, before anything is verified."""
    return _text(parse(data), Role.INITIATOR_KMS)


def guk_id(gmk: bytes, gmk_id: bytes, member: str) -> bytes:
    """Turns a GMK-ID into the member's GUK-ID, or back (F.1.3)."""
    salt = int.from_bytes(derive(gmk, Purpose.USER_SALT, member.encode())) & 0x0FFFFFFF
    return (int.from_bytes(gmk_id) ^ salt).to_bytes(4)


def build_csk(
    csk: bytes, csk_id: bytes, sender: KeySet, server: str, certificate: KmsCertificate, security: Security
) -> bytes:
    return _build(csk, csk_id, _session_map(6, csk_id), [], sender, server, certificate, security)


def build_gmk(
    gmk: bytes,
    gmk_id: bytes,
    group: str,
    sender: KeySet,
    member: str,
    certificate: KmsCertificate,
    security: Security,
) -> bytes:
    guk = guk_id(gmk, gmk_id, member)
    # Not revoked, no activation or expiry time, no text, one group.
    plaintext = (
        bytes([GMK, 0, 0, 0, 1]) + bytes(10) + counted(b"") + counted(b"\1\0" + counted(group.encode()))
    )
    extension = (
        MikeyPayload.EXTENSION,
        bytes([_KEY_PARAMETERS]) + counted(_seal_parameters(gmk, guk, plaintext)),
    )
    return _build(gmk, guk, _session_map(4, gmk_id + guk), [extension], sender, member, certificate, security)


def open_message(
    data: bytes,
    certificate: KmsCertificate,
    initiators: Sequence[str],
    receiver: KeySet | Callable[[bytes], bytes],
) -> Opened:
    """Checks that one of `initiators` signed the message, raw or in base64, and recovers its key.

    `receiver` is the responder's key set, or `Kms.receiver_key`, which serves whichever responder is named.
    """
    message = parse(data)
    for role in (Role.INITIATOR_KMS, Role.RESPONDER_KMS):
        if (kms := _text(message, role)) not in (None, certificate.kms_uri):
            raise MikeyError(f"the MIKEY message names the KMS {kms!r:.80}, expected {certificate.kms_uri}")
    period = certificate.period_at(ntp_seconds(message.timestamp))
    sender_uid = _uid(message, Role.INITIATOR, Role.INITIATOR_UID, certificate, period)
    initiator = next((uri for uri in initiators if certificate.uid(uri, period) == sender_uid), None)
    if initiator is None:
        named = _text(message, Role.INITIATOR) or f"the UID {sender_uid.hex()}"
        raise MikeyError(f"the MIKEY initiator is {named:.120}, expected {' or '.join(initiators)}")
    uid_form, coverage = _check_signature(message, sender_uid, certificate)
    receiver_uid = _uid(message, Role.RESPONDER, Role.RESPONDER_UID, certificate, period)
    if isinstance(receiver, KeySet) and receiver.uid != receiver_uid:
        raise MikeyError(f"the MIKEY message is not for {receiver.uri} in key period {receiver.period}")
    responder = identifier(receiver_uid, uid_form)
    rsk = receiver.rsk if isinstance(receiver, KeySet) else receiver(responder)
    try:
        key = sakke.decapsulate(message.sakke, responder, certificate.pub_enc_key, rsk)
    except ValueError as error:
        raise MikeyError(f"the SAKKE payload does not open: {error}") from None
    forms = [
        f"UID given to SAKKE and ECCSI: {uid_form}",
        f"MIKEY signature: {coverage}",
        f"MIKEY identities: {'uri' if Role.INITIATOR in message.identities else 'hashed'}",
        f"MIKEY encoding: {'binary' if data.startswith(message.signed) else 'base64'}",
    ]
    return Opened(key, message.csb_id, initiator, _open_parameters(key, message), forms, period)


def _session_map(session: int, spi: bytes) -> bytes:
    """Builds one GENERIC-ID entry for SRTP. It has no policy, so the defaults of annex E apply."""
    return bytes([1, 2, session, 0, 0]) + counted(b"") + counted(spi, 1)


def _build(
    key: bytes,
    csb_id: bytes,
    session_map: bytes,
    extensions: list[tuple[MikeyPayload, bytes]],
    sender: KeySet,
    responder: str,
    certificate: KmsCertificate,
    security: Security,
) -> bytes:
    # The receiver finds the key period from the timestamp, so it must lie in that of the signing key.
    start = certificate.key_offset + sender.period * certificate.key_period
    now = min(max(ntp_now(), start), start + certificate.key_period - 1)
    responder_uid = certificate.uid(responder, sender.period)
    if security.mikey_identities == "hashed":
        parties = [identity(Role.INITIATOR_UID, sender.uid), identity(Role.RESPONDER_UID, responder_uid)]
    else:
        parties = [
            identity(Role.INITIATOR, sender.uri.encode()),
            identity(Role.RESPONDER, responder.encode()),
        ]
    encapsulated = sakke.encapsulate(key, identifier(responder_uid, security.uid), certificate.pub_enc_key)
    payloads = [
        (MikeyPayload.T, b"\0" + (now % (1 << 32)).to_bytes(4) + bytes(4)),
        (MikeyPayload.RAND, counted(secrets.token_bytes(16), 1)),
        *parties,
        identity(Role.INITIATOR_KMS, certificate.kms_uri.encode()),
        identity(Role.RESPONDER_KMS, certificate.kms_uri.encode()),
        (MikeyPayload.SAKKE, bytes([1, 2]) + counted(encapsulated)),
        *extensions,
    ]
    body = assemble(csb_id, session_map, payloads)
    signed = body + SIGN_HEADER if security.mikey_signature == "with-header" else body
    signer = identifier(sender.uid, security.uid)
    return body + SIGN_HEADER + eccsi.sign(signed, signer, certificate.pub_auth_key, sender.ssk, sender.pvt)


def _text(message: MikeyMessage, role: Role) -> str | None:
    value = message.identities.get(role)
    return None if value is None else value.decode(errors="ignore")


def _uid(
    message: MikeyMessage, by_uri: Role, hashed: Role, certificate: KmsCertificate, period: int
) -> bytes:
    if (uri := _text(message, by_uri)) is not None:
        return certificate.uid(uri, period)
    if len(uid := message.identities.get(hashed, b"")) != 32:
        raise MikeyError(f"the MIKEY message names no {by_uri.name.lower()}, by URI or by 32-octet UID")
    return uid


def _check_signature(message: MikeyMessage, uid: bytes, certificate: KmsCertificate) -> tuple[str, str]:
    """Verifies the signature. Returns the form of the UID, and what the signature covers."""
    for form in UID_FORMS:
        for coverage, header in (("with-header", SIGN_HEADER), ("without-header", b"")):
            signed = message.signed + header
            if eccsi.verify(signed, message.signature, identifier(uid, form), certificate.pub_auth_key):
                return form, coverage
    raise MikeyError(
        "bad MIKEY signature: the message was altered, its keys come from another KMS or key period, "
        "or security.uid in the device file is not the form that the signer uses"
    )


def _parameters_cipher(key: bytes, key_id: bytes) -> AESGCM:
    return AESGCM(derive(key, Purpose.KEY_PARAMETERS, key_id)[-16:])


def _seal_parameters(key: bytes, key_id: bytes, plaintext: bytes) -> bytes:
    """Encrypts the key parameters as a protected payload (TS 33.180 8.5.4)."""
    iv = secrets.token_bytes(16)
    header = b"\x43" + (ntp_now() - NTP_EPOCH).to_bytes(5) + bytes(5) + b"\1" + iv + key_id
    return header + b"\0" + counted(_parameters_cipher(key, key_id).encrypt(iv, plaintext, header))


def _open_parameters(key: bytes, message: MikeyMessage) -> bytes | None:
    """Decrypts the key parameters if it can. Older layouts exist, and the key is good without them."""
    data = message.extensions.get(_KEY_PARAMETERS, b"")
    header, sealed = data[:_PARAMETERS_HEADER], data[_PARAMETERS_HEADER + 3 :]
    try:
        return _parameters_cipher(key, header[28:]).decrypt(header[12:28], sealed, header) if sealed else None
    except InvalidTag:
        return None
