"""SAKKE key encapsulation (RFC 6508) with parameter set 1 (RFC 6509 appendix A)."""

import hashlib
from functools import cache, lru_cache

from harness.security.curve import Curve, FixedBase, Point, number
from harness.security.octets import xor

SECRET_LENGTH = 16

_PRIME = number("""
    997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2ef40aab27e2fc0f1b228730
    d531a59cb0e791b39ff7c88a19356d27f4a666a6d0e26c6487326b4cd4512ac5cd65681ce1b6aff4a83185
    2a82a7cf3c521c3c09aa9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb
""")
_PX = number("""
    53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbfb5edb6c0f6ce2308ab10db
    9030b09e1043d5f22cdb9dfa55718bd9e7406ce8909760af765dd5bccb337c86548b72f2e1a702c3397a60
    de74a7c1514dba66910dd5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895
""")
_PY = number("""
    0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178f5ea69f4654ec2b9e7f7f5
    e5f0de55f66b598ccf9a140b2e416cff0ca9e032b970dae117ad547c6ccad696b5b7652fe0ac6f1e80164a
    a989492d979fc5a4d5f213515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7
""")
_G = number("""
    66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87371e94744c96feda449ae9
    563f8bc446cbfda85d5d00ef577072da8f541721beee0faed1828eab90b99dfb0138c7843355df0460b4a9
    fd74b4f1a32bcafa1ffad682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46
""")
_Q = (_PRIME + 1) // 4
_P = _PX, _PY
_CURVE = Curve(_PRIME, 0, _Q)

#: a + bi in F_p^2. As a member of PF_p it is written b/a.
_Complex = tuple[int, int]


def public_key(z: int) -> bytes:
    return _CURVE.encode(_CURVE.multiply(z, _P))


@lru_cache(maxsize=32)
def receiver_key(z: int, identifier: bytes) -> bytes:
    """Derives the receiver's secret key, the RSK (6.1.1)."""
    return public_key(pow(int.from_bytes(identifier) + z, -1, _Q))


def encapsulate(secret: bytes, identifier: bytes, kms_key: bytes) -> bytes:
    """Encapsulates a secret as R and H (6.2.1)."""
    r = _hash_to_range(secret + identifier, _Q)
    return _commitment(r, identifier, kms_key) + xor(secret, _mask(_w(_powers_of_g().times(r))))


def is_portable(secret: bytes, identifier: bytes) -> bool:
    """Tells whether every library will open this secret. Some hash `w` without its leading zero octets."""
    return _w(_powers_of_g().times(_hash_to_range(secret + identifier, _Q)))[0] != 0


def decapsulate(data: bytes, identifier: bytes, kms_key: bytes, rsk: bytes) -> bytes:
    """Recovers the shared secret (6.2.2). Raises ValueError unless the data was made for this identifier."""
    point, hint = data[:-SECRET_LENGTH], data[-SECRET_LENGTH:]
    w = _w(_pairing(rsk, _CURVE.decode(point)))
    for form in dict.fromkeys((w, w.lstrip(b"\0"))):
        secret = xor(hint, _mask(form))
        if _commitment(_hash_to_range(secret + identifier, _Q), identifier, kms_key) == point:
            return secret
    raise ValueError("it was altered, or made for another identity or KMS")


def _commitment(r: int, identifier: bytes, kms_key: bytes) -> bytes:
    return _CURVE.encode(_CURVE.multiply(r, _identity_point(identifier, kms_key)))


@lru_cache(maxsize=32)
def _identity_point(identifier: bytes, kms_key: bytes) -> Point:
    return _CURVE.add(_CURVE.multiply(int.from_bytes(identifier), _P), _CURVE.decode(kms_key))


def _hash_to_range(data: bytes, limit: int) -> int:
    """Hashes data to an integer below the limit (5.1)."""
    digest, chain, stream = hashlib.sha256(data).digest(), bytes(32), b""
    while len(stream) * 8 < (limit - 1).bit_length():
        chain = hashlib.sha256(chain).digest()
        stream += hashlib.sha256(chain + digest).digest()
    return int(int.from_bytes(stream) % limit)


def _w(value: _Complex) -> bytes:
    return int(value[1] * pow(value[0], -1, _PRIME) % _PRIME).to_bytes(_CURVE.width)


def _mask(w: bytes) -> bytes:
    return _hash_to_range(w, 1 << 8 * SECRET_LENGTH).to_bytes(SECRET_LENGTH)


def _product(one: _Complex, other: _Complex) -> _Complex:
    (a, b), (c, d) = one, other
    return (a * c - b * d) % _PRIME, (a * d + b * c) % _PRIME


@cache
def _powers_of_g() -> FixedBase[_Complex]:
    return FixedBase((1, _G), _Q.bit_length(), _product, (1, 0))


@lru_cache(maxsize=8)
def _miller_lines(rsk: bytes) -> list[tuple[bool, int, int]]:
    """Gives the lines of the Miller loop (3.2): whether each is a tangent, its slope, and its offset.

    The pairing is symmetric, so the loop can run over the receiver's key, which seldom changes.
    """
    point = base = _CURVE.decode(rsk)
    addends = {1: base, -1: (base[0], _PRIME - base[1])}
    lines = []
    n = _Q - 1
    triple = 3 * n  # The bits of 3n less those of n are the non-adjacent form of n, one place up.
    for bit in range(triple.bit_length() - 2, 0, -1):
        digit = (triple >> bit & 1) - (n >> bit & 1)
        for tangent in (True, False) if digit else (True,):
            other = point if tangent else addends[digit]
            slope = _CURVE.slope(point, other)
            lines.append((tangent, slope, (slope * point[0] - point[1]) % _PRIME))
            point = _CURVE.along(slope, point, other)
    return lines


def _pairing(rsk: bytes, point: tuple[int, int]) -> _Complex:
    (x, y), p = point, _PRIME
    a, b = 1, 0
    for tangent, slope, offset in _miller_lines(rsk):
        if tangent:
            a, b = (a + b) * (a - b) % p, 2 * a * b % p
        c = (slope * x + offset) % p
        a, b = (a * c - b * y) % p, (a * y + b * c) % p
    square = _product((a, b), (a, b))
    return _product(square, square)
