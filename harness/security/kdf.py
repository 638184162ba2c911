"""Key derivation (TS 33.180 F.1, on TS 33.220 B.2) and the MIKEY-SAKKE user identifier (F.2.1)."""

import hashlib
import hmac
from enum import IntEnum


class Purpose(IntEnum):
    """The function code FC."""

    USER_SALT = 0x50
    CONFIDENTIALITY = 0x51
    INTEGRITY = 0x52
    KEY_PARAMETERS = 0x53


def derive(key: bytes, purpose: Purpose, *parameters: bytes) -> bytes:
    """Derives a key of 32 octets. A 128-bit key is the last 16."""
    return hmac.digest(key, _input(purpose, *parameters), "sha256")


def user_id(uri: str, kms_uri: str, key_period: int, key_offset: int, period_number: int) -> bytes:
    numbers = (n.to_bytes(max(1, (n.bit_length() + 7) // 8)) for n in (key_period, key_offset, period_number))
    return hashlib.sha256(_input(0, b"MIKEY-SAKKE-UID", uri.encode(), kms_uri.encode(), *numbers)).digest()


def _input(code: int, *parameters: bytes) -> bytes:
    return bytes([code]) + b"".join(parameter + len(parameter).to_bytes(2) for parameter in parameters)
