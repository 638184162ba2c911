"""Finds where messages begin and end (RFC 3261 18.3), and tells keep-alives from them (RFC 5626 3.5)."""

import re

from harness.sip.errors import SipSyntaxError, violation
from harness.sip.grammar import parse_content_length
from harness.sip.limits import DEFAULT_LIMITS, Limits
from harness.sip.parser import (
    HEAD_END,
    check_head_size,
    check_size,
    parse_message,
    short_body,
    unfinished_head,
)

PING = b"\r\n\r\n"
PONG = b"\r\n"

_CONTENT_LENGTH = re.compile(rb"\n(?:content-length|l)[ \t]*+:([^\n]*+(?:\n[ \t][^\n]*+)*)", re.IGNORECASE)
_STUN_BINDING = re.compile(rb"\x00[\x01\x11]..\x21\x12\xa4\x42.{12}", re.DOTALL)
_TLS_HANDSHAKE = b"\x16\x03"


def is_keep_alive(datagram: bytes) -> bool:
    if datagram[:1] > b" ":
        return False
    return not datagram.strip(b"\r\n\t \0") or bool(_STUN_BINDING.match(datagram))


class Framer:
    """Cuts a stream into messages and pings, whatever its segmentation."""

    def __init__(self, limits: Limits = DEFAULT_LIMITS) -> None:
        self._limits = limits
        self._buffer = bytearray()
        self._searched = 0
        self._head = self._length = 0  # of the message in hand, once its head is whole

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def take(self) -> bytes | None:
        """Returns the next message or PING. After a SipSyntaxError the stream cannot be followed."""
        buffer = self._buffer
        if not self._head:
            if buffer.startswith(PONG):
                if buffer.startswith(PING):
                    del buffer[:4]
                    return PING
                if PING.startswith(buffer):
                    return None
                del buffer[:2]  # RFC 3261 7.5
            if not buffer or not self._measure():
                return None
        size = self._head + self._length
        if len(buffer) < size:
            return None
        raw = bytes(buffer[:size])
        del buffer[:size]
        self._searched = self._head = 0
        return raw

    @property
    def held(self) -> bytes:
        """The part of a message that has arrived."""
        return b"" if PING.startswith(self._buffer) else bytes(self._buffer)

    def what_is_missing(self) -> SipSyntaxError:
        if self._head:
            return short_body(self._length, len(self._buffer) - self._head)
        return unfinished_head(self.held)

    def _measure(self) -> bool:
        buffer = self._buffer
        if buffer.startswith(_TLS_HANDSHAKE):
            raise SipSyntaxError("a TLS handshake arrived on the port for plain TCP")
        end = HEAD_END.search(buffer, self._searched)
        check_head_size(end.end() if end else len(buffer), self._limits)
        if not end:
            self._searched = max(0, len(buffer) - 2)
            return False
        self._length = self._content_length(bytes(buffer[: end.end()]))
        check_size(end.end() + self._length, self._limits)
        self._head = end.end()
        return True

    def _content_length(self, head: bytes) -> int:
        values = _CONTENT_LENGTH.findall(head)
        if len(values) == 1 and (digits := values[0].strip()).isdigit() and len(digits.lstrip(b"0")) < 19:
            return parse_content_length(digits.decode())
        parse_message(head, self._limits)  # names a bad or repeated Content-Length, or an earlier fault
        start_line = head.partition(b"\r\n")[0].decode(errors="replace")
        raise violation("Content-Length, which a stream needs, is missing from", start_line, "RFC 3261 18.3")
