"""Computes the MD5 digest of RFC 2617 3.2.2. With AKAv1-MD5 the password is RES (RFC 3310 3.3)."""

import hashlib


def digest_response(
    username: str,
    realm: str,
    password: bytes,
    method: str,
    uri: str,
    nonce: str,
    *,
    qop: str | None = None,
    nc: str = "",
    cnonce: str = "",
    body: bytes = b"",
) -> str:
    secret = _md5(username, realm, password)
    request = _md5(method, uri, _md5(body)) if qop and qop.lower() == "auth-int" else _md5(method, uri)
    return _md5(secret, nonce, nc, cnonce, qop, request) if qop else _md5(secret, nonce, request)


def _md5(*parts: str | bytes) -> str:
    octets = (part.encode(errors="surrogateescape") if isinstance(part, str) else part for part in parts)
    return hashlib.md5(b":".join(octets), usedforsecurity=False).hexdigest()
