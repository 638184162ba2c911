"""Keeps passwords and private keys out of the journal's copy of an HTTP message."""

import re
from urllib.parse import unquote_plus

MASK = b"********"

#: A wrong password can be anything, under any name, so only fields that are known to be harmless are shown.
_PUBLIC_FIELDS = re.compile(
    r"response_type|response_mode|client_id|scope|redirect_uri|state|nonce|acr_values|prompt|login|user|username"
    r"|code|code_challenge|code_challenge_method|code_verifier|grant_type|refresh_token|expires_in|xmlns\(\w+"
)
_SECRET_FIELDS = (b"password", b"client_secret")
_QUERY = re.compile(rb"(?m)(?<=\?)[^\n]*?(?= HTTP/\d\.\d\r?$|\r?$)")
#: A form that ran into the headers of a malformed request.
_STRAY_PASSWORD = re.compile(rb"(?i)(password=)(?!\*{8})[^\r\n]*")
_CREDENTIALS = re.compile(rb"(?im)^((?:proxy-)?authorization:[ \t]*+)(?!bearer )[^\r\n]*")
_FRAMING = re.compile(rb"(?im)^(?:content-length|transfer-encoding):[^\r\n]*")
_PLAIN_KEY = re.compile(rb"(<(?:UserDecryptKey|UserSigningKeySSK)\b[^>]*>)[0-9A-F]+")


def masked_request(head: bytes, body: bytes, password: str) -> bytes:
    head = _QUERY.sub(lambda query: _masked_form(query[0], password), head)
    for secret in _CREDENTIALS, _STRAY_PASSWORD:
        head = secret.sub(rb"\1" + MASK, head)
    return _joined(
        head, body if re.search(rb"KmsRequest|:mcpttGMOP:", body) else _masked_form(body, password)
    )


def masked_response(head: bytes, body: bytes) -> bytes:
    return _joined(head, _PLAIN_KEY.sub(rb"\1" + MASK, body))


def _masked_form(form: bytes, password: str) -> bytes:
    def masked(field: bytes) -> bytes:
        name, equals, value = field.partition(b"=")
        text = value.decode(errors="replace")
        if not equals or not (name in _SECRET_FIELDS or _PUBLIC_FIELDS.fullmatch(name.decode("latin-1"))):
            return field and MASK
        secret = name in _SECRET_FIELDS or password in text or password in unquote_plus(text)
        return name + equals + MASK if secret else field

    return b"&".join(map(masked, form.split(b"&")))


def _joined(head: bytes, body: bytes) -> bytes:
    """Joins head and body with a length that fits the masked body, so that the copy is still HTTP."""
    return _FRAMING.sub(b"Content-Length: %d" % len(body), head) + body if body else head
