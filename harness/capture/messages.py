"""Cuts a capture's payloads into SIP messages with the SS's own framing, and marks where bytes are lost.

TCP segments are put in order here, because tshark's reassembly loses messages. With
`tcp.reassemble_out_of_order`, one lost segment ends that direction. Without it, a reordered message comes
as loose pieces, as one with a malformed start line does either way.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from harness.capture.tshark import Packet, Segment
from harness.records.kinds import Address
from harness.sip.errors import SipSyntaxError
from harness.sip.framing import PING, Framer

_FIN, _SYN, _ACK = 1, 2, 16
_MODULUS = 1 << 32
_WINDOW = 1 << 24  # A segment that is further off belongs to a new connection between the same ports.
_MOST_EARLY_SEGMENTS, _MOST_EARLY_SECONDS = 2000, 5
_MOST_STREAMS = 20_000
_LONGEST_START_LINE = 1024
_START = re.compile(
    rb"(?:REGISTER|PUBLISH|SUBSCRIBE|NOTIFY|MESSAGE|OPTIONS|INVITE|ACK|BYE|CANCEL|PRACK|UPDATE|INFO|REFER)"
    rb" \S{1,900} SIP/2\.0\r\n|SIP/2\.0 [1-6]\d\d [^\r\n]{0,200}\r\n"
)
_SIP_LIKE = re.compile(
    rb"\s{0,16}[!-~][ -~\t]{2}.{0,4000}?(?:SIP/\d|\ncall-id[ \t]*:)|\s{0,16}SIP/", re.IGNORECASE | re.DOTALL
)


class Captured(NamedTuple):
    """A SIP message, or what there is of one, with the frame in which it ends."""

    frame: int
    time: float
    source: Address
    target: Address
    transport: str
    #: It is empty where a stream lacks bytes, and nothing is known of the messages in them.
    raw: bytes
    #: Whether the capture, and not the sender, is to blame for what it lacks.
    cut: bool = False
    #: What is wrong with its framing in a stream.
    error: SipSyntaxError | None = None
    #: Whether it is from a stream in which any missing byte would be noticed.
    in_sequence: bool = False


def looks_like_sip(raw: bytes) -> bool:
    if _START.match(raw):
        return True
    return bool(_SIP_LIKE.match(raw)) and b" HTTP/1." not in raw[:200] and not raw.startswith(b"HTTP/")


def _captured(
    packet: Packet, transport: str, raw: bytes, *, cut: bool = False, error: SipSyntaxError | None = None
) -> Captured:
    frame, time, source, target = packet[:4]
    return Captured(frame, time, source, target, transport, raw, cut, error, packet.segment is not None)


class _Stream:
    """The bytes of one direction of a connection, in their order. After a gap it looks for a start line."""

    def __init__(self, transport: str, *, from_its_start: bool) -> None:
        self._transport = transport
        self._framer = Framer() if from_its_start else None
        self._unframed = b""
        self._is_sip = False
        #: Whether the message in hand was found by its start line alone, which a body may also hold.
        self._guessed = False

    def feed(self, packet: Packet, data: bytes) -> Iterator[Captured]:
        if self._framer is None:
            data = self._unframed + data
            if not (start := b"SIP/2.0" in data and _START.search(data)):
                self._unframed = data[-_LONGEST_START_LINE:]
                return
            self._guessed = start.start() > len(self._unframed)
            self._framer, self._unframed, data = Framer(), b"", data[start.start() :]
        self._framer.feed(data)
        try:
            while (raw := self._framer.take()) is not None:
                if raw != PING and self._wanted(raw):
                    yield _captured(packet, self._transport, raw)
                    self._guessed = False
        except SipSyntaxError as error:
            held, self._framer = self._framer.held, None
            if self._wanted(held):
                yield _captured(
                    packet, self._transport, b"" if self._guessed else held, cut=self._guessed, error=error
                )
            yield from self.feed(packet, held.partition(b"\n")[2])

    def interrupt(self, packet: Packet, *, closed: bool = False, lost: bool = False) -> Iterator[Captured]:
        """Gives up the message in hand. It is the sender's fault only if the sender has `closed` on it."""
        framer, self._framer, self._unframed = self._framer, None, b""
        if framer and framer.held.strip() and self._wanted(framer.held):
            error = framer.what_is_missing() if closed else None
            yield _captured(packet, self._transport, framer.held, cut=not closed, error=error)
        elif lost and self._is_sip:
            yield _captured(packet, self._transport, b"", cut=True)

    def _wanted(self, raw: bytes) -> bool:
        self._is_sip = self._is_sip or looks_like_sip(raw)
        return self._is_sip


class _Direction:
    """Puts the segments of one direction of a TCP connection in order, and takes each byte once."""

    def __init__(self, first: Packet, segment: Segment) -> None:
        opens = bool(segment.flags & _SYN)
        self.opened_at = segment.sequence if opens else None
        self.latest = first
        #: The segments that came before their turn, by the position of their first byte.
        self.early: dict[int, Packet] = {}
        self._next = segment.sequence + opens
        self._clear = _Stream("tcp", from_its_start=opens)
        self._decrypted = _Stream("tls", from_its_start=opens)

    def ahead(self, sequence: int) -> int:
        """Tells by how many bytes a sequence number is past the next one that is due."""
        return (sequence - self._next + _MODULUS // 2) % _MODULUS - _MODULUS // 2

    def take(self, packet: Packet, segment: Segment) -> Iterator[Captured]:
        self.latest = packet
        position = self._next + self.ahead(segment.sequence + bool(segment.flags & _SYN))
        if position not in self.early or len(packet.payload) > len(self.early[position].payload):
            self.early[position] = packet
        if self._next in self.early or position < self._next:
            yield from self._drain()
        waited = packet.time - next(iter(self.early.values()), packet).time
        if len(self.early) > _MOST_EARLY_SEGMENTS or waited > _MOST_EARLY_SECONDS:
            yield from self.skip_gaps()

    def skip_gaps(self, up_to: int = _WINDOW) -> Iterator[Captured]:
        """Stops waiting for the missing bytes among the next `up_to`."""
        end = self._next + up_to
        while self.early and (position := min(self.early)) <= end:
            yield from self._interrupt(self.early[position], lost=True)
            self._next = position
            yield from self._drain()

    def finish(self) -> Iterator[Captured]:
        yield from self.skip_gaps()
        yield from self._interrupt(self.latest)

    def _drain(self) -> Iterator[Captured]:
        reached = None
        while self.early and (position := min(self.early)) <= self._next:
            packet = self.early.pop(position)
            assert packet.segment
            reached = packet if reached is None or packet.frame > reached.frame else reached
            if position + packet.segment.length > self._next:
                yield from self._clear.feed(reached, packet.payload[self._next - position :])
                self._next = position + packet.segment.length
                if packet.cut:
                    yield from self._interrupt(reached, lost=True)
            if packet.decrypted:
                yield from self._decrypted.feed(reached, packet.decrypted)
            if packet.segment.flags & _FIN:
                yield from self._interrupt(reached, closed=True)

    def _interrupt(self, packet: Packet, *, closed: bool = False, lost: bool = False) -> Iterator[Captured]:
        yield from self._clear.interrupt(packet, closed=closed, lost=lost)
        yield from self._decrypted.interrupt(packet, lost=lost)


def messages_in(packets: Iterable[Packet]) -> Iterator[Captured]:
    directions: dict[tuple[Address, Address], _Direction] = {}
    for packet in packets:
        if not (segment := packet.segment):
            if looks_like_sip(packet.payload):
                yield _whole(packet)
            elif packet.cut:
                yield _captured(packet, packet.transport, b"", cut=True)
            continue
        # Bytes that the peer has acknowledged will not be sent again, so the capture has missed them.
        back = directions.get((packet.target, packet.source))
        if (
            back
            and back.early
            and segment.flags & _ACK
            and 0 < (ahead := back.ahead(segment.acknowledged)) < _WINDOW
        ):
            yield from back.skip_gaps(ahead)
        direction = directions.pop(key := (packet.source, packet.target), None)
        reopens = direction and segment.flags & _SYN and direction.opened_at != segment.sequence
        if direction and (reopens or abs(direction.ahead(segment.sequence)) > _WINDOW):
            yield from direction.finish()
            direction = None
        directions[key] = direction = direction or _Direction(packet, segment)
        yield from direction.take(packet, segment)
        if len(directions) > _MOST_STREAMS:
            yield from directions.pop(next(iter(directions))).finish()
    for direction in directions.values():
        yield from direction.finish()


def _whole(packet: Packet) -> Captured:
    """Takes a datagram or an exported message. One from a stream must have framed itself."""
    error = None
    if packet.transport == "tcp" and not packet.cut:
        framer = Framer()
        framer.feed(packet.payload.lstrip(b"\r\n"))
        try:
            error = None if framer.take() else framer.what_is_missing()
        except SipSyntaxError as fault:
            error = fault
    return _captured(packet, packet.transport, packet.payload, cut=packet.cut, error=error)
