"""A key management domain (TS 33.180 5.3): its certificate, its users' key sets, and the KMS behind them."""

import hmac
import time
from dataclasses import dataclass, field
from functools import cached_property

from harness.security import eccsi, kdf, sakke
from harness.security.octets import to_base64

NTP_EPOCH = 2_208_988_800
KEY_PERIOD = 30 * 86400
UID_FORMS = ("raw", "base64", "hex")


def ntp_now() -> int:
    return int(time.time()) + NTP_EPOCH


def ntp_seconds(timestamp: bytes) -> int:
    """Returns the seconds of a 64-bit NTP timestamp, which wraps in 2036 (RFC 4330 3)."""
    seconds = int.from_bytes(timestamp[:4])
    return seconds if seconds >> 31 else seconds + (1 << 32)


def identifier(uid: bytes, form: str) -> bytes:
    """Returns the UID as a vendor gives it to SAKKE and ECCSI."""
    return {"raw": uid, "base64": to_base64(uid).encode(), "hex": uid.hex().encode()}[form]


@dataclass(frozen=True)
class KmsCertificate:
    kms_uri: str
    key_period: int
    key_offset: int
    pub_enc_key: bytes
    pub_auth_key: bytes

    def period_at(self, ntp: int) -> int:
        return max(0, ntp - self.key_offset) // self.key_period

    def uid(self, uri: str, period: int) -> bytes:
        return kdf.user_id(uri, self.kms_uri, self.key_period, self.key_offset, period)


@dataclass(frozen=True)
class KeySet:
    uri: str
    period: int
    uid: bytes
    rsk: bytes = field(repr=False)
    ssk: bytes = field(repr=False)
    pvt: bytes


class Kms:
    """Holds the master secrets, so it can make the keys of any identity."""

    def __init__(self, uri: str, z: bytes, ksak: bytes) -> None:
        self.uri = uri
        self._z, self._ksak = int.from_bytes(z), ksak

    @cached_property
    def certificate(self) -> KmsCertificate:
        public_keys = sakke.public_key(self._z), eccsi.public_key(int.from_bytes(self._ksak))
        return KmsCertificate(self.uri, KEY_PERIOD, 0, *public_keys)

    def receiver_key(self, identity: bytes) -> bytes:
        return sakke.receiver_key(self._z, identity)

    def key_set(self, uri: str, ntp: int | None = None, uid_form: str = "raw") -> KeySet:
        """Issues a user's keys. They are the same throughout a key period, as a UE that kept them expects."""
        period = self.certificate.period_at(ntp or ntp_now())
        uid = self.certificate.uid(uri, period)
        identity = identifier(uid, uid_form)
        v = int.from_bytes(hmac.digest(self._ksak, identity, "sha512"))
        ssk, pvt = eccsi.issue(int.from_bytes(self._ksak), identity, v)
        return KeySet(uri, period, uid, self.receiver_key(identity), ssk, pvt)
