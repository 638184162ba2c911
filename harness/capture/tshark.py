"""Gets the UDP, TCP and decrypted TLS payloads of a capture file from tshark, which knows all lower layers.

tshark's own SIP dissector is switched off, since it drops what is too malformed to look like SIP.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from binascii import a2b_hex
from collections import Counter
from collections.abc import Generator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple

from harness.records.kinds import Address

_PACKET_FIELDS = (
    *("frame.number", "frame.time_epoch", "frame.len", "frame.cap_len", "udp.length", "udp.payload"),
    *("tcp.seq_raw", "tcp.ack_raw", "tcp.flags", "tcp.len", "tcp.payload"),
    *("exported_pdu.exported_pdu", "exported_pdu.unknown_tag.val"),
)
# These are alike in all packets between two ports. They come last in a line, so that they are read once.
_PATH_FIELDS = (
    *("frame.protocols", "ip.src", "ip.dst", "ipv6.src", "ipv6.dst"),
    *("udp.srcport", "udp.dstport", "tcp.srcport", "tcp.dstport"),
    *(f"exported_pdu.{name}" for name in ("ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst")),
    *(f"exported_pdu.{name}" for name in ("src_port", "dst_port", "port_type")),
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


def widen(pipe: IO[bytes] | None) -> None:
    """Lets the writer of a pipe work ahead of its reader, where the system allows that."""
    if sys.platform == "linux" and pipe:
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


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
        self.path, self._with_tls = path, with_tls
        decrypted = "data.data" if with_tls else "frame.marked"  # The second only fills the column.
        self._command = [
            *(program, "-n", "-r", str(path.resolve()), "--disable-protocol", "sip", "-Y", _FILTER),
            *(f"-o{preference}" for preference in preferences),
            *("-T", "fields", *(f"-e{field}" for field in (*_PACKET_FIELDS, decrypted, *_PATH_FIELDS))),
            "-dudp.port==5060,data",  # This saves trying every other protocol on the usual port.
        ]

    def __iter__(self) -> Generator[Packet, None, None]:
        """Raises `UnreadableCapture` if the file is no capture, and `TlsWasDecrypted`."""
        limit, lines = _LEAST_SECONDS + self.path.stat().st_size / _SLOWEST_BYTES_A_SECOND, 0
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(
                self._command, 1 << 18, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors
            ) as tshark,
        ):
            widen(tshark.stdout)
            watchdog = threading.Timer(limit, tshark.kill)
            watchdog.daemon = True
            watchdog.start()
            try:
                for line in tshark.stdout or ():
                    lines += 1
                    if packet := self._packet(line):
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
                f"cannot read {self.path}: {said or f'tshark ended with status {status}'}"
            )

    def _packet(self, line: bytes) -> Packet | None:
        fields = line.split(b"\t", len(_PACKET_FIELDS) + 1)
        if not (path := _path(fields[-1])):
            return None
        frame, time, cut = int(fields[0]), float(fields[1] or 0), int(fields[3]) < int(fields[2])
        layer, source, target, transport, is_decrypted = path
        if layer == b"udp":
            payload = _octets(_last(fields[5]))
            cut = len(payload) < int(_last(fields[4]) or 0) - 8
            return Packet(frame, time, source, target, transport, payload, cut)
        if layer == b"exported_pdu":
            # A run's own capture keeps a message with a MIKEY body whole in a tag, padded with NULs.
            shown, tagged = _octets(fields[11]), _octets(fields[12].replace(b",", b""))
            message = tagged if shown and tagged.startswith(shown) else shown
            return Packet(frame, time, source, target, transport, message, cut)
        if layer != b"tcp":
            self.skipped["cut" if cut else "encrypted"] += cut or layer == b"esp"
            return None
        if is_decrypted and not self._with_tls:
            raise TlsWasDecrypted
        segment = Segment(*(int(_last(field) or b"0", 0) for field in fields[6:10]))
        payload = _octets(_last(fields[10]))
        decrypted = _octets(fields[13].replace(b",", b"")) if is_decrypted else b""
        self.skipped["encrypted"] += payload[:2] == b"\x17\x03" and not decrypted
        cut = len(payload) < segment.length
        return Packet(frame, time, source, target, transport, payload, cut, segment, decrypted)


class _Path(NamedTuple):
    #: The innermost layer: udp, tcp, exported_pdu or esp. It is empty for any that is of no use.
    layer: bytes
    source: Address = ("", 0)
    target: Address = ("", 0)
    transport: str = ""
    is_decrypted: bool = False


@lru_cache(1024)
def _path(end_of_line: bytes) -> _Path | None:
    """Takes the innermost layer. In a tunnel a field has a value for each layer, after a comma."""
    protocols, *fields = end_of_line.rstrip(b"\r\n").split(b"\t")
    # An ICMP error quotes a packet that the capture has already had.
    if len(fields) != len(_PATH_FIELDS) - 1 or b"icmp" in protocols:
        return None
    layers = [name for name in protocols.split(b":") if name in _LAYERS] or [b""]
    if (inner := layers[-1]) == b"exported_pdu":
        hosts, ports = [fields[8] or fields[10], fields[9] or fields[11]], fields[12:14]
        transport = "tcp" if fields[14] == b"2" else "udp"
    else:
        is_ipv6 = [name for name in layers if name[:2] == b"ip"][-1:] == [b"ipv6"]
        hosts, ports = fields[2:4] if is_ipv6 else fields[:2], fields[4:6] if inner == b"udp" else fields[6:8]
        if inner not in (b"udp", b"tcp") or len(layers) < 2 or not all(ports):
            return _Path(inner if inner == b"esp" else b"")
        transport = inner.decode()
    source, target = map(_address, hosts, ports)
    return _Path(inner, source, target, transport, b"tls:data" in protocols)


def _address(host: bytes, port: bytes) -> Address:
    return _last(host).decode(), int(_last(port) or 0)


def _last(values: bytes) -> bytes:
    return values.rpartition(b",")[2]


def _octets(digits: bytes) -> bytes:
    """Reads a field of bytes. Older releases of tshark put colons in, and an empty field reads <MISSING>."""
    return b"" if digits[:1] == b"<" else a2b_hex(digits.replace(b":", b""))
