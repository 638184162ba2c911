"""Splits and joins bodies: multipart (RFC 2046 5.1), transfer encodings (RFC 2045 6) and compression."""

import binascii
import re
import secrets
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from harness.sip.errors import LimitExceeded, SipSyntaxError, violation
from harness.sip.headers import SWS, Params, param_pattern, parse_params, split_params
from harness.sip.limits import DEFAULT_LIMITS, Limits, cache_short_texts
from harness.sip.message import Fields, Message, header_lines, join_lines
from harness.sip.parser import FOLD, check_head_size

_MULTIPART = "RFC 2046 5.1.1"
_TOKEN = r"[A-Za-z0-9!#$%&'*+\-.^_`{|}~]++"  # wider than SIP's (RFC 2045 5.1)
_MEDIA_TYPE = re.compile(rf"({_TOKEN}){SWS}/{SWS}({_TOKEN})")
_PARAM = param_pattern(_TOKEN, _TOKEN)
_BOUNDARY = re.compile(r"[A-Za-z0-9'()+_,\-./:=? ]{1,70}(?<! )")
_HEADER_LINE = re.compile(rf"([!-9;-~]++){SWS}:([^\r\n]*+)")
_COMMENT_PIECE = re.compile(r'\\.|[()"]|[^\\()"]++|\\', re.DOTALL)
_NOT_BASE64 = re.compile(rb"[^A-Za-z0-9+/=]++")
_SINGLE = ("content-type", "content-transfer-encoding", "content-id")


class Part(NamedTuple):
    content_type: str  # type/subtype, in lower case
    body: bytes  # decoded and decompressed
    content_id: str | None = None  # as written, with its brackets
    charset: str | None = None


def split_body(message: Message, limits: Limits = DEFAULT_LIMITS) -> list[Part]:
    """Returns the leaves of the body, in order."""
    if not message.body:
        return []
    media_type, params = split_params(message.fields["content-type"][0])
    return _Reader(limits).entity(media_type.lower(), params, message.fields, message.body, depth=1)


def join_parts(parts: Sequence[Part]) -> tuple[str, bytes]:
    """Returns Content-Type and body. A lone part goes plain, so the caller must send its Content-ID."""
    if not parts:
        raise ValueError("a body needs at least one part")
    if len(parts) == 1:
        return _content_type(parts[0]), parts[0].body
    boundary = f"mcxbench-{secrets.token_hex(12)}"  # random, so that no part can hold it
    delimiter = f"--{boundary}".encode()
    body = b"".join(b"%b\r\n%b%b\r\n" % (delimiter, _part_head(part), part.body) for part in parts)
    return f"multipart/mixed;boundary={boundary}", body + delimiter + b"--\r\n"


def _content_type(part: Part) -> str:
    return f"{part.content_type};charset={part.charset}" if part.charset else part.content_type


def _part_head(part: Part) -> bytes:
    headers = [("Content-Type", _content_type(part))]
    if part.content_id:
        headers.append(("Content-ID", part.content_id))
    return join_lines(header_lines(headers))


class _Reader:
    """Walks one body, whose parts share the limits."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._parts_left = limits.mime_parts
        self._octets_left = limits.message_octets

    def entity(self, media_type: str, params: Params, fields: Fields, body: bytes, depth: int) -> list[Part]:
        if "content-transfer-encoding" in fields:
            body = _transfer_decode(fields["content-transfer-encoding"][0], body)
        if "content-encoding" in fields:
            for coding in reversed(",".join(fields["content-encoding"]).split(",")):
                body = self._decompress(coding.strip(" \t"), body)
        if not media_type.startswith("multipart/"):
            content_id = fields["content-id"][0] if "content-id" in fields else None
            return [Part(media_type, body, content_id, params.get("charset"))]
        if depth > self._limits.mime_depth:
            raise LimitExceeded(f"multipart is nested deeper than the limit of {self._limits.mime_depth}")
        parts = []
        for text in self._split(body, params.get("boundary")):
            fields, body = self._part(text)
            media_type, params = _media_type(fields.get("content-type", ["text/plain"])[0])
            parts += self.entity(media_type, params, fields, body, depth + 1)
        return parts

    def _split(self, body: bytes, boundary: str | None) -> list[bytes]:
        if boundary is None:
            raise SipSyntaxError(f"a multipart Content-Type has no boundary parameter ({_MULTIPART})")
        if not _BOUNDARY.fullmatch(boundary):
            raise violation("the boundary is not 1 to 70 permitted characters", boundary, _MULTIPART)
        delimiter = f"--{boundary}"
        texts: list[bytes] = []
        previous, *pieces = (b"\r\n" + body).split(b"\n" + delimiter.encode(), self._parts_left + 2)
        for piece in pieces:
            closing = piece.startswith(b"--")
            rest = piece[2 if closing else 0 :].lstrip(b" \t")
            if not previous.endswith(b"\r") or rest.startswith(b"\n"):
                raise violation("a boundary line has LF where CRLF belongs", delimiter, _MULTIPART)
            if not rest.startswith(b"\r\n") and (rest or not closing):
                line = delimiter + piece[:80].partition(b"\r\n")[0].decode(errors="replace")
                raise violation("a boundary line does not end after the boundary", line, _MULTIPART)
            if closing:
                if not texts:
                    raise violation("the multipart body closes before any part", delimiter + "--", _MULTIPART)
                return texts
            if not self._parts_left:
                raise LimitExceeded(f"the body has more parts than the limit of {self._limits.mime_parts}")
            self._parts_left -= 1
            texts.append(rest[2:-1])
            previous = piece
        if texts:
            raise violation("the multipart body lacks its closing boundary", delimiter + "--", _MULTIPART)
        raise violation("no line of the multipart body is its boundary", delimiter, _MULTIPART)

    def _part(self, text: bytes) -> tuple[Fields, bytes]:
        if not text or text.startswith(b"\r\n"):
            return {}, text[2:]
        head, empty_line, body = text.partition(b"\r\n\r\n")
        check_head_size(len(head), self._limits)
        lines, fields = _part_headers(head.decode(errors="replace"))
        if len(lines) > self._limits.headers:
            raise LimitExceeded(f"a body part has {len(lines)} headers; the limit is {self._limits.headers}")
        if not empty_line and not head.endswith(b"\r\n"):
            raise violation("no empty line ends a body part's headers", lines[-1], _MULTIPART)
        return fields, body

    def _decompress(self, coding: str, data: bytes) -> bytes:
        window = {"gzip": 16 + zlib.MAX_WBITS, "deflate": zlib.MAX_WBITS}.get(coding.lower())
        if window is None:
            if coding.lower() == "identity":
                return data
            raise violation("Content-Encoding is not gzip, deflate or identity", coding, "RFC 3261 20.12")
        plain = b""
        for _ in range(self._limits.mime_parts):  # gzip data is a series of members (RFC 1952 2.2)
            stream = zlib.decompressobj(window)
            try:
                member = stream.decompress(data, self._octets_left + 1)
            except zlib.error as error:
                raise violation(
                    f"the body cannot be decompressed ({error})", coding, "RFC 3261 20.12"
                ) from None
            self._octets_left -= len(member)
            if self._octets_left < 0:
                limit = self._limits.message_octets
                raise LimitExceeded(f"the decompressed body is longer than the limit of {limit} octets")
            if not stream.eof:
                raise violation("the compressed body is cut short", coding, "RFC 3261 20.12")
            plain += member
            if not (data := stream.unused_data):
                return plain
        raise LimitExceeded(f"the body has more gzip members than the limit of {self._limits.mime_parts}")


@cache_short_texts
def _part_headers(head: str) -> tuple[list[str], Fields]:
    lines = FOLD.sub(" ", head).removesuffix("\r\n").split("\r\n")
    fields: Fields = {}
    for line in lines:
        if not (match := _HEADER_LINE.fullmatch(line)):
            raise violation("a body part's header is not 'name: value' and CRLF", line, _MULTIPART)
        name = match[1].lower()
        if name in fields and name in _SINGLE:
            raise violation("a body part's header is repeated", line, "RFC 2045 3")
        fields.setdefault(name, []).append(match[2].strip(" \t"))
    return lines, fields


@cache_short_texts
def _media_type(text: str) -> tuple[str, Params]:
    bare = _without_comments(text)
    try:
        if match := _MEDIA_TYPE.match(bare):
            params = parse_params(bare, match.end(), _PARAM)
            if None not in params.values():
                return f"{match[1]}/{match[2]}".lower(), params
    except SipSyntaxError:
        pass
    raise violation("a body part's Content-Type is not type/subtype;name=value", text, "RFC 2045 5.1")


def _without_comments(text: str) -> str:
    """Replaces a MIME header's comments, which may nest, by white space (RFC 822 3.4.3)."""
    if "(" not in text:
        return text
    kept, depth, quoted = [], 0, False
    for piece in _COMMENT_PIECE.findall(text):
        if piece == "(" and not quoted:
            depth += 1
        elif piece == ")" and depth:
            depth -= 1
            kept.append(" ")
        elif not depth:
            quoted ^= piece == '"'
            kept.append(piece)
    if depth:
        raise violation("a comment in a MIME header is not closed", text, "RFC 2045 5.1")
    return "".join(kept).strip(" \t")


def _transfer_decode(encoding: str, body: bytes) -> bytes:
    match _without_comments(encoding).lower():
        case "binary" | "8bit" | "7bit":
            return body
        case "quoted-printable":
            return binascii.a2b_qp(body)
        case "base64":
            try:  # a decoder must skip what is outside the alphabet
                return binascii.a2b_base64(_NOT_BASE64.sub(b"", body), strict_mode=True)
            except binascii.Error as error:
                raise violation(f"the body cannot be decoded ({error})", encoding, "RFC 2045 6.8") from None
    raise violation("unknown Content-Transfer-Encoding", encoding, "RFC 2045 6.1")
