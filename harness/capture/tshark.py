"""Gets the UDP, TCP and decrypted TLS payloads of a capture file from tshark, which knows all lower layers.

tshark's own SIP dissector is switched off, since it drops what is too malformed to look like SIP.
"""

import os
import shutil
import subprocess
import tempfile
import threading
from binascii import a2b_hex
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from harness.records.kinds import Address

_FIELDS = (
    *("frame.number", "frame.time_epoch", "frame.protocols", "frame.len", "frame.cap_len"),
    *("ip.src", "ip.dst", "ipv6.src", "ipv6.dst", "udp.srcport", "udp.dstport", "udp.length", "udp.payload"),
    *("tcp.srcport", "tcp.dstport", "tcp.seq_raw", "tcp.ack_raw", "tcp.flags", "tcp.len", "tcp.payload"),
    *(f"exported_pdu.{name}" for name in ("ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst", "src_port")),
    *(f"exported_pdu.{name}" for name in ("dst_port", "port_type", "exported_pdu", "unknown_tag.val")),
)
_FILTER = (
    'tcp.len > 0 || tcp.flags & 3 || udp.payload contains "SIP/" || exported_pdu || esp'
    " || frame.cap_len < frame.len"
)
_PREFERENCES = (
    *("esp.enable_null_encryption_decode_heuristic:TRUE", "esp.enable_encryption_decode:TRUE"),
    *("ip.defragment:TRUE", "ipv6.defragment:TRUE", "tcp.desegment_tcp_streams:TRUE"),
)
_LAYERS = frozenset((b"ip", b"ipv6", b"udp", b"tcp", b"esp", b"icmp", b"icmpv6", b"exported_pdu"))
_USUAL_PLACES = (r"C:\Program Files\Wireshark", "/Applications/Wireshark.app/Contents/MacOS")
_LEAST_SECONDS, _SLOWEST_BYTES_A_SECOND = 600, 20_000
_INSTALL = (
    "check needs tshark, which is part of Wireshark. Install it with 'sudo apt install tshark' on Debian or "
    "Ubuntu, 'sudo dnf install wireshark-cli' on Fedora, or Wireshark's installer on Windows and macOS"
)


class UnreadableCapture(Exception):
    """The file is no capture, or there is no tshark to read it."""


class TlsWasDecrypted(Exception):
    """The file must be read again `with_tls`. Asking tshark for that slows down every other capture."""


class Segment(NamedTuple):
    """The header of a TCP segment. `length` is that of its payload on the wire."""

    sequence: int
    acknowledged: int
    flags: int
    length: int


class Packet(NamedTuple):
    frame: int
    time: float
    source: Address
    target: Address
    #: "udp", or "tcp" for a segment and for a whole message that Wireshark or mcxbench has exported.
    transport: str
    payload: bytes
    #: Whether the capture lacks the end of the payload.
    cut: bool
    segment: Segment | None = None
    #: What tshark has decrypted of the TLS records that end in this segment.
    decrypted: bytes = b""


class PacketReader:
    """Streams the packets of one file that may hold SIP."""

    def __init__(self, path: Path, keylog: Path | None = None, *, with_tls: bool = False) -> None:
        #: Why tshark stopped before the end of the file. It is empty if it did not.
        self.broken_off = ""
        #: How many packets were of no use because they are "encrypted" or "cut".
        self.skipped: Counter[str] = Counter()
        for file in filter(None, (path, keylog)):
            if not file.is_file() or not os.access(file, os.R_OK):
                raise UnreadableCapture(f"{file} is not a file that can be read")
        if not path.stat().st_size:
            raise UnreadableCapture(f"{path} is empty")
        program = shutil.which("tshark") or shutil.which("tshark", path=os.pathsep.join(_USUAL_PLACES))
        if not program:
            raise UnreadableCapture(_INSTALL)
        preferences = [*_PREFERENCES, *([f"tls.keylog_file:{keylog.resolve()}"] if keylog else [])]
        self._path, self._with_tls = path, with_tls
        self._command = [
            *(program, "-n", "-r", str(path.resolve()), "--disable-protocol", "sip", "-Y", _FILTER),
            *(f"-o{preference}" for preference in preferences),
            *("-T", "fields", *(f"-e{field}" for field in _FIELDS)),
            "-edata.data" if with_tls else "-eframe.marked",  # Either way, there is a last field.
            "-dudp.port==5060,data",  # This saves trying every other protocol on the usual port.
        ]

    def __iter__(self) -> Iterator[Packet]:
        """Raises `UnreadableCapture` if the file is no capture, and `TlsWasDecrypted`."""
        limit, lines = _LEAST_SECONDS + self._path.stat().st_size / _SLOWEST_BYTES_A_SECOND, 0
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(
                self._command, 1 << 18, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors
            ) as tshark,
        ):
            watchdog = threading.Timer(limit, tshark.kill)
            watchdog.start()
            try:
                for line in tshark.stdout or ():
                    lines += 1
                    if len(fields := line.rstrip(b"\r\n").split(b"\t")) == len(_FIELDS) + 1 and (
                        packet := self._packet(fields)
                    ):
                        yield packet
                status = tshark.wait()
            finally:
                watchdog.cancel()
                tshark.kill()
            errors.seek(0)
            said = errors.read().decode(errors="replace")
        if status:
            self._explain(
                said.rpartition("tshark: ")[2] if "tshark: " in said else "", status, begun=lines > 0
            )

    def _explain(self, said: str, status: int, *, begun: bool) -> None:
        said = " ".join(said.split())[:300]
        if "cut short" in said:
            self.broken_off = "The file is cut off in the middle of a packet"
        elif begun and said:
            self.broken_off = f"The rest of the file cannot be read. tshark says: {said}"
        else:
            raise UnreadableCapture(
                f"cannot read {self._path}: {said or f'tshark ended with status {status}'}"
            )

    def _packet(self, fields: list[bytes]) -> Packet | None:
        """Takes the innermost layer. In a tunnel a field has a value for each layer, after a comma."""
        frame, time, protocols, length, captured = fields[:5]
        layers = [name for name in protocols.split(b":") if name in _LAYERS] or [b""]
        inner, cut = layers[-1], int(captured) < int(length)
        if b"icmp" in protocols:  # It quotes a packet that the capture has already had.
            return None
        if inner == b"exported_pdu":
            return _exported(int(frame), float(time or 0), fields[20:29], cut)
        ends = fields[9:11] if inner == b"udp" else fields[13:15]
        if inner not in (b"udp", b"tcp") or len(layers) < 2 or not all(ends):
            self.skipped["cut" if cut else "encrypted"] += cut or inner == b"esp"
            return None
        hosts = (
            fields[7:9] if [name for name in layers if name[:2] == b"ip"][-1:] == [b"ipv6"] else fields[5:7]
        )
        source, target = _address(hosts[0], ends[0]), _address(hosts[1], ends[1])
        if inner == b"udp":
            payload = _octets(_last(fields[12]))
            cut = len(payload) < int(_last(fields[11]) or 0) - 8
            return Packet(int(frame), float(time or 0), source, target, "udp", payload, cut)
        segment = Segment(*(int(_last(field) or b"0", 0) for field in fields[15:19]))
        payload = _octets(_last(fields[19]))
        if b"tls:data" in protocols and not self._with_tls:
            raise TlsWasDecrypted
        decrypted = _octets(fields[-1].replace(b",", b"")) if b"tls:data" in protocols else b""
        self.skipped["encrypted"] += payload[:2] == b"\x17\x03" and not decrypted
        cut = len(payload) < segment.length
        return Packet(int(frame), float(time or 0), source, target, "tcp", payload, cut, segment, decrypted)


def _exported(frame: int, time: float, fields: list[bytes], cut: bool) -> Packet:
    source4, target4, source6, target6, source_port, target_port, port_type, payload, whole = fields
    source, target = _address(source4 or source6, source_port), _address(target4 or target6, target_port)
    # A run's own capture keeps a message with a MIKEY body whole in a tag, padded with NULs.
    shown, tagged = _octets(payload), _octets(whole.replace(b",", b""))
    message = tagged if shown and tagged.startswith(shown) else shown
    return Packet(frame, time, source, target, "tcp" if port_type == b"2" else "udp", message, cut)


@lru_cache(1024)
def _address(host: bytes, port: bytes) -> Address:
    return _last(host).decode(), int(_last(port) or 0)


def _last(values: bytes) -> bytes:
    return values.rpartition(b",")[2]


def _octets(digits: bytes) -> bytes:
    """Reads a field of bytes. Older releases of tshark put colons in, and an empty field reads <MISSING>."""
    return b"" if digits[:1] == b"<" else a2b_hex(digits.replace(b":", b""))
