"""ECCSI signatures (RFC 6507) on P-256 with SHA-256."""

import hashlib
import secrets

from harness.security.curve import Curve, number

SIGNATURE_LENGTH = 129

_CURVE = Curve(
    p=number("ffffffff00000001000000000000000000000000ffffffffffffffffffffffff"),
    b=number("5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604b"),
    order=number("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"),
)
_G = (
    number("6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"),
    number("4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5"),
)
_Q = int(_CURVE.order)


def public_key(ksak: int) -> bytes:
    """Returns the KMS's public authentication key, the KPAK."""
    return _CURVE.encode(_CURVE.multiply(ksak, _G))


def issue(ksak: int, identifier: bytes, v: int) -> tuple[bytes, bytes]:
    """Issues a user's SSK and PVT, from the secret ephemeral value v (5.1.1)."""
    pvt = public_key(v)
    hs = int.from_bytes(_hs(public_key(ksak), identifier, pvt))
    return ((ksak + hs * v) % _Q).to_bytes(32), pvt


def sign(
    message: bytes, identifier: bytes, kpak: bytes, ssk: bytes, pvt: bytes, j: int | None = None
) -> bytes:
    """Signs a message, giving r, s and PVT (5.2.1). Only a test gives the ephemeral value j."""
    j = j or 1 + secrets.randbelow(_Q - 1)
    r = public_key(j)[1:33]
    divisor = _he(_hs(kpak, identifier, pvt), r, message) + int.from_bytes(r) * int.from_bytes(ssk)
    return r + (pow(divisor, -1, _Q) * j % _Q).to_bytes(32) + pvt


def verify(message: bytes, signature: bytes, identifier: bytes, kpak: bytes) -> bool:
    """Verifies a signature (5.2.2)."""
    r, s, pvt = int.from_bytes(signature[:32]), int.from_bytes(signature[32:64]), signature[64:]
    try:
        token, root = _CURVE.decode(pvt), _CURVE.decode(kpak)
    except ValueError:
        return False
    hs = _hs(kpak, identifier, pvt)
    y = _CURVE.add(_CURVE.multiply(int.from_bytes(hs), token), root)
    j = _CURVE.add(_CURVE.multiply(s * _he(hs, signature[:32], message), _G), _CURVE.multiply(s * r, y))
    return j is not None and j[0] != 0 and j[0] == r % _CURVE.p


def _hs(kpak: bytes, identifier: bytes, pvt: bytes) -> bytes:
    return hashlib.sha256(_CURVE.encode(_G) + kpak + identifier + pvt).digest()


def _he(hs: bytes, r: bytes, message: bytes) -> int:
    return int.from_bytes(hashlib.sha256(hs + r + message).digest())
