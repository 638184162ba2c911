"""Makes captures for the tests and the benchmark of `check`, and holds `check` to what a live run found."""

import re
import struct
from ipaddress import ip_address

from harness.capture.check import check_messages
from harness.capture.decoder import decode
from harness.capture.messages import messages_in
from harness.capture.tshark import Packet
from harness.engine.journal import payload, read_journal

SERVER = ("127.0.0.1", 5060)

# These checks need what the user asked for or saw, a time limit, or a key (as filter-client does, whose
# fault runs with protection on).
NEVER_ON_THE_WIRE = {
    *("unasked", "indication", "client-running", "subscription-kept", "request-in-time", "response-in-time"),
    *("pidf-lists", "pidf-omits", "pidf-adds", "pidf-drops", "nothing-more", "affiliation-command"),
    *("mcptt-request-uri", "signature", "decryption", "alias-area", "filter-client"),
}
# On the wire, each of these is a right request for something that the user did not ask for.
LOOKS_RIGHT = {"alias-subscribe-without-type", "subscribe-only-fetches", "subscribe-asks-for-aliases"}
# Without the user's wish, the same mistake breaks another check.
STAND_INS = {"expires": "expires-fits-list", "order": "awaits-notify", "dialog": "request-uri"}


def packets_of(folder):
    """Gives a run's SIP messages as tshark would give them from its capture."""
    records = (r for r in read_journal(folder) if r["kind"] == "sip" and not r["note"].startswith("not sent"))
    for frame, record in enumerate(records, 1):
        ends = [tuple(record[end]) for end in ("remote", "local")][
            :: 1 if record["direction"] == "rx" else -1
        ]
        transport = "udp" if record["transport"] == "udp" else "tcp"
        yield Packet(frame, record["time"], *ends, transport, payload(record), False)


def check_packets(packets):
    return check_messages("test", decode(messages_in(packets)))


def found(result, kind="fail"):
    return [one.finding for client in result.clients for one in client.of(kind)]


def assert_capture_agrees(folder, fault=None):
    """Holds `check` to a live run: it finds a fault that shows on the wire, and fails no right client."""
    failed = {finding.check for finding in found(check_packets(packets_of(folder)))}
    if fault is None:
        assert failed == set()
    elif fault.check not in NEVER_ON_THE_WIRE and fault.name not in LOOKS_RIGHT:
        assert failed & {fault.check, STAND_INS.get(fault.check)}, "see tests/support/captures.py"


def as_client(packets, host, session=0, *, transport="udp"):
    """Moves the messages of a run to a client at another host, with its own Call-IDs and branches."""
    mark, server = f"{host}-{session}-".encode(), packets[0].target
    for packet in packets:
        head, blank, body = packet.payload.partition(b"\r\n\r\n")
        head = head.replace(b"Call-ID: ", b"Call-ID: " + mark)
        head = head.replace(b"branch=z9hG4bK", b"branch=z9hG4bK" + re.sub(rb"\W", b"x", mark))
        head = re.sub(rb"SIP/2.0/(?:TCP|UDP) ", f"SIP/2.0/{transport.upper()} ".encode(), head)
        head = re.sub(
            rb"127\.0\.0\.1:(\d+)",
            lambda at: b"127.0.0.1:5060" if int(at[1]) == server[1] else f"{host}:5062".encode(),
            head,
        )
        ends = [(host, 5062), SERVER][:: 1 if packet.target == server else -1]
        yield packet._replace(
            source=ends[0], target=ends[1], transport=transport, payload=head + blank + body
        )


def write_pcap(path, packets):
    """Writes each packet as a UDP datagram in raw IPv4."""
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101))
        for packet in packets:
            (source, source_port), (target, target_port), size = (
                packet.source,
                packet.target,
                len(packet.payload),
            )
            file.write(struct.pack("<4I", *divmod(round(packet.time * 1e6), 10**6), size + 28, size + 28))
            file.write(struct.pack(">BBHIBBH", 0x45, 0, size + 28, 0, 64, 17, 0))
            file.write(ip_address(source).packed + ip_address(target).packed)
            file.write(struct.pack(">4H", source_port, target_port, size + 8, 0) + packet.payload)
    return path
