"""The strict parser: bytes give a message, or an error that names the first fault."""

import re
from typing import Any

from harness.sip.errors import LimitExceeded, SipSyntaxError, UnsupportedVersion, quote, violation
from harness.sip.grammar import CHECKS
from harness.sip.headers import SWS, TOKEN, long_name
from harness.sip.limits import DEFAULT_LIMITS, Limits, cache_short_texts
from harness.sip.message import Fields, Request, Response
from harness.sip.uri import check_uri

HEAD_END = re.compile(rb"\n\r?\n")  # a bare LF too, so that it is named instead of waited out
FOLD = re.compile(r"\r\n[ \t]++")

_LEADING_CRLF = re.compile(rb"\A(?:\r\n)+")  # RFC 3261 7.5
_VERSION = r"([Ss][Ii][Pp]/[0-9]++\.[0-9]++)"
_REQUEST_LINE = re.compile(rf"({TOKEN}) ([^ ]++) {_VERSION}")
_STATUS_LINE = re.compile(rf"{_VERSION} ([1-6][0-9][0-9]) (.*)")
_REASON = re.compile(r"(?:[A-Za-z0-9\-_.!~*'();/?:@&=+$, \t\x80-\U0010ffff]++|%[0-9A-Fa-f]{2})*")
_HEADER_NAME = re.compile(rf"({TOKEN}){SWS}:")
_BARE_LINE_END = re.compile(r"[\r\n]")
_CONTROL = re.compile(r"(?<!\\)[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")  # a quoted-pair may hold one
# Besides UTF-8 in its old, longer forms, `header-value` admits lone continuation octets.
_EXTENSION_VALUE = re.compile(
    rb"(?:[\x00-\xbf]++|[\xc0-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf7][\x80-\xbf]{3}"
    rb"|[\xf8-\xfb][\x80-\xbf]{4}|[\xfc\xfd][\x80-\xbf]{5})*"
)
_MANDATORY = {name.lower(): name for name in ("Via", "From", "To", "Call-ID", "CSeq")}
_SINGLE = frozenset(
    {"from", "to", "call-id", "cseq", "max-forwards", "content-length", "content-type", "expires", "event"}
    | {"sip-if-match"}
)


def parse_message(raw: bytes, limits: Limits = DEFAULT_LIMITS) -> Request | Response:
    """Parses one message. As in a datagram, Content-Length is optional and what follows is dropped."""
    check_size(len(raw), limits)
    head, body = _split_head(_LEADING_CRLF.sub(b"", raw) if raw[:1] == b"\r" else raw, limits)
    lines = _decode_lines(head)
    if len(lines) - 1 > limits.headers:
        raise LimitExceeded(f"the message has {len(lines) - 1} headers; the limit is {limits.headers}")
    method, uri_or_reason, status = _start_line(lines[0])
    fields, read = _read_headers(lines[1:])
    _check_headers(fields, read, method)
    if (length := read.get("content-length")) is not None:
        if length > len(body):
            raise short_body(length, len(body))
        body = body[:length]
    if body and "content-type" not in fields:
        raise SipSyntaxError("the message has a body but no Content-Type (RFC 3261 20.15)")
    cseq, cseq_method = read["cseq"]
    vias, call_id, expires = read["via"], fields["call-id"][0], read.get("expires")
    common = (raw, body, fields, vias[0], vias, read["from"], read["to"], call_id, cseq, cseq_method, expires)
    return Request(*common, method, uri_or_reason) if method else Response(*common, status, uri_or_reason)


def check_size(octets: int, limits: Limits) -> None:
    if octets > limits.message_octets:
        raise LimitExceeded(f"the message has {octets} octets; the limit is {limits.message_octets}")


def check_head_size(octets: int, limits: Limits) -> None:
    if octets > limits.head_octets:
        raise LimitExceeded(f"the header section is longer than the limit of {limits.head_octets} octets")


def short_body(length: int, arrived: int) -> SipSyntaxError:
    return SipSyntaxError(
        f"Content-Length is {length}, but only {arrived} octets of body arrived (RFC 3261 18.3)",
        f"Content-Length: {length}",
    )


def unfinished_head(raw: bytes) -> SipSyntaxError:
    text = raw.decode(errors="replace")
    first = text.partition("\r\n")[0]
    if _REQUEST_LINE.fullmatch(first) or _STATUS_LINE.fullmatch(first):
        return violation("no empty line ends the headers, which stop at", text[-60:], "RFC 3261 7")
    return violation(f"{len(raw)} octets are not the start of a SIP message", first, "RFC 3261 7")


def _split_head(raw: bytes, limits: Limits) -> tuple[bytes, bytes]:
    end = HEAD_END.search(raw)
    check_head_size(end.end() if end else len(raw), limits)
    if not end:
        raise unfinished_head(raw)
    head = raw[: end.end()]
    if not head.endswith(b"\r\n\r\n"):
        raise violation("a line ends in LF without CR", head[-60:].decode(errors="replace"), "RFC 3261 7")
    return head[:-4], raw[end.end() :]


def _decode_lines(head: bytes) -> list[str]:
    try:
        text = head.decode()
    except UnicodeDecodeError:
        text = "\r\n".join(map(_decode_line, re.split(rb"\r\n(?![ \t])", head)))
    start_line, crlf, headers = text.partition("\r\n")
    return [start_line, *FOLD.sub(" ", headers).split("\r\n")] if crlf else [start_line]


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        text = line.decode(errors="replace")
    if long_name(text.partition(":")[0].rstrip(" \t")) in CHECKS or not _EXTENSION_VALUE.fullmatch(line):
        raise violation("a line is not UTF-8", text)
    return text


@cache_short_texts
def _start_line(line: str) -> tuple[str, str, int]:
    """Returns a request's method, its URI and 0, or else an empty method, a reason and a status."""
    _check_characters(line)
    if match := _REQUEST_LINE.fullmatch(line):
        _check_version(match[3], line)
        try:
            if check_uri(match[2]):
                raise violation("headers are not allowed here", match[2], "RFC 3261 19.1.1")
        except SipSyntaxError as error:
            raise SipSyntaxError(f"Request-URI: {error}", line) from None
        return match[1], match[2], 0
    if match := _STATUS_LINE.fullmatch(line):
        _check_version(match[1], line)
        if not _REASON.fullmatch(match[3]):
            raise violation("the reason phrase holds a character that must be escaped", line)
        return "", match[3], int(match[2])
    if line[:4].upper() == "SIP/":
        raise violation("the status line is not 'SIP/2.0 code reason'", line, "RFC 3261 7.2")
    raise violation("the request line is not 'method URI SIP/2.0'", line, "RFC 3261 7.1")


def _check_version(version: str, line: str) -> None:
    if version[4:] != "2.0":
        raise UnsupportedVersion(f"the version is {quote(version)}, not SIP/2.0 (RFC 3261 7.1)", line)
    if version != "SIP/2.0":
        raise violation("the version must be sent in upper case", line, "RFC 3261 7.1")


def _check_characters(line: str) -> None:
    if line.isprintable():
        return
    if _BARE_LINE_END.search(line):
        raise violation("a line ends in CR or LF alone", line, "RFC 3261 7")
    if _CONTROL.search(line):
        raise violation("a line holds a control character", line)


@cache_short_texts
def _header_line(line: str) -> tuple[str, list[str], Any]:
    """Returns a header's long name, a list of its one value, and whatever its check read from it."""
    _check_characters(line)
    if not (match := _HEADER_NAME.match(line)):
        raise violation("a header line is not 'name: value'", line, "RFC 3261 7.3.1")
    name, value = long_name(match[1]), line[match.end() :].strip(" \t")
    check = CHECKS.get(name)
    try:
        return name, [value], check and check(value)
    except SipSyntaxError as error:
        shown = match[1] if len(match[1]) > 1 else name.title()
        raise SipSyntaxError(f"{shown} header: {error}", line) from None


def _read_headers(lines: list[str]) -> tuple[Fields, dict[str, Any]]:
    fields: Fields = {}
    read: dict[str, Any] = {}
    for line in lines:
        name, values, reading = _header_line(line)
        if name not in fields:
            fields[name] = values
            read[name] = reading
        elif name in _SINGLE:
            raise violation("a header that takes one value is repeated", line, "RFC 3261 7.3.1")
        else:  # These make new lists, since the cache holds the old ones.
            fields[name] = fields[name] + values
            if name == "via":
                read[name] = read[name] + reading
    return fields, read


def _check_headers(fields: Fields, read: dict[str, Any], method: str) -> None:
    if not fields.keys() >= _MANDATORY.keys():
        name = next(name for key, name in _MANDATORY.items() if key not in fields)
        raise SipSyntaxError(f"the {name} header is missing (RFC 3261 {'8.1.1' if method else '8.2.6.2'})")
    if read["via"][0].protocol != "SIP/2.0":
        raise violation("the protocol in Via is not SIP/2.0", fields["via"][0], "RFC 3261 8.1.1.7")
    if len(contacts := fields.get("contact", ())) > 1 and "*" in contacts:
        raise violation("Contact * must stand alone", ", ".join(contacts), "RFC 3261 10.3")
    if method and "max-forwards" not in fields:
        raise SipSyntaxError("the Max-Forwards header is missing (RFC 3261 8.1.1)")
    if method and read["cseq"][1] != method:
        raise violation(f"the method in CSeq is not {method[:40]}", fields["cseq"][0], "RFC 3261 8.1.1.5")
