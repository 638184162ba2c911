"""Small operations on octet strings."""

import base64


def xor(left: bytes, right: bytes) -> bytes:
    return bytes(a ^ b for a, b in zip(left, right, strict=True))


def counted(data: bytes, width: int = 2) -> bytes:
    """Returns the data after its length."""
    return len(data).to_bytes(width) + data


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def from_base64(text: str) -> bytes:
    """Takes either alphabet, with or without padding and white space. Raises ValueError."""
    bare = "".join(text.split()).rstrip("=")
    return base64.b64decode(bare + "=" * (-len(bare) % 4), altchars=b"-_", validate=True)
