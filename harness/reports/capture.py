"""Writes `capture.pcapng`. Each SIP message is an exported PDU, which needs no invented IP header."""

import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import ip_address

from harness.records.kinds import Record, SipRecord
from harness.reports.text import one_line
from harness.reports.timeline import Owners, content

_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6
_COMMENT, _APPLICATION = 1, 4
_EXPORTED_PDU = 252
_DISSECTOR, _PORT_TYPE, _SOURCE_PORT = 12, 24, 25
_SOURCE_ADDRESS = {4: 20, 6: 22}
_TCP, _UDP = 2, 3
_LONGEST_FRAME = 262_144  # Wireshark takes a longer one for a damaged file, and reads no further
_WHOLE_MESSAGE = 0xFF00  # a tag of our own, which Wireshark shows as bytes
_LONGEST_TAG = 0xFFFC
_MIKEY_PART = re.compile(rb"\n(?:content-type|c)[ \t]*:[ \t]*application/mikey", re.IGNORECASE)
_READABLE_MIKEY = re.compile(rb"\x01.{8}[\x00\x01]", re.DOTALL)  # version 1, map type 0 or 1 (RFC 3830 6.1)


def render_capture(records: Iterable[Record], owners: Owners) -> Iterator[bytes]:
    """Gives the file block by block. `owners` has already seen all the records."""
    phase = ""
    for record in records:
        if record["kind"] == "run" and not phase:
            application, phase = _options(_APPLICATION, f"mcxbench {record['version']}"), "preamble"
            yield _block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + application)
            yield _block(_INTERFACE, struct.pack("<HHI", _EXPORTED_PDU, 0, _LONGEST_FRAME))
        elif record["kind"] == "case":
            phase = "preamble"
        elif record["kind"] == "phase":
            phase = record["phase"]
        elif record["kind"] == "sip" and not record["note"].startswith(("keep-alive", "not sent")):
            yield _packet(record, _comment(record, owners.of(record["n"]), phase))


def _comment(record: SipRecord, owner: str, phase: str) -> str:
    if owner:
        place = f"{record.get('case')} step {owner}"
    elif record.get("step"):
        place = f"{record.get('case')} during step {record['step']}"
    else:
        place = f"{record['case']} {phase}" if record.get("case") else "outside the cases"
    attempt = record.get("attempt") or 1
    details = [
        place,
        f"attempt {attempt}" if attempt > 1 else "",
        f"journal record {record['n']}",
        "sent inside TLS" if record["transport"] == "tls" else "",
        record["note"],
    ]
    return ", ".join(filter(None, details))


def _packet(record: SipRecord, comment: str) -> bytes:
    ends = [record["remote"], record["local"]][:: 1 if record["direction"] == "rx" else -1]
    tags = [(_DISSECTOR, b"sip\0")]
    for side, (host, port, *_) in enumerate(ends):  # each destination tag follows its source tag
        with suppress(ValueError):
            address = ip_address(host)
            tags.append((_SOURCE_ADDRESS[address.version] + side, address.packed))
        tags.append((_SOURCE_PORT + side, port.to_bytes(4)))
    tags.append((_PORT_TYPE, (_UDP if record["transport"] == "udp" else _TCP).to_bytes(4)))
    message = content(record)
    if (cut := _misread_from(message)) and 2 * len(message) < _LONGEST_FRAME - 1024:
        pieces = range(0, len(message), _LONGEST_TAG)
        tags += [(_WHOLE_MESSAGE, _padded(message[at : at + _LONGEST_TAG])) for at in pieces]
        comment += f", decoded up to its MIKEY body; all {len(message)} bytes are in tag {_WHOLE_MESSAGE}"
        message = message[:cut]
    frame = (
        b"".join(struct.pack(">HH", tag, len(value)) + value for tag, value in [*tags, (0, b"")]) + message
    )
    kept = frame[:_LONGEST_FRAME]
    head = struct.pack("<5I", 0, *divmod(round(record["time"] * 1e6), 1 << 32), len(kept), len(frame))
    return _block(_PACKET, head + _padded(kept) + _options(_COMMENT, comment))


def _misread_from(message: bytes) -> int | None:
    """Finds a MIKEY body that Wireshark 4.0 would wrongly call malformed, as with map type 2."""
    part = _MIKEY_PART.search(message)
    blank = message.find(b"\r\n\r\n", part.end()) if part else -1
    return blank + 4 if blank > 0 and not _READABLE_MIKEY.match(message, blank + 4) else None


def _options(code: int, text: str) -> bytes:
    value = one_line(text, 1000).encode()
    return struct.pack("<HH", code, len(value)) + _padded(value) + bytes(4)


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
