"""A TUN device that hands a program the TCP and UDP packets of the sockets that are bound to it.

Such a socket keeps the host's own address, so a segment's checksum holds when the segment is carried by other
means. The device, its address and its route vanish with the process, however that ends.
"""

import errno
import os
import socket
import struct
import sys
from contextlib import ExitStack
from ipaddress import ip_address
from typing import NamedTuple

from harness.linux import netlink

TUN_PATH = "/dev/net/tun"

_TUNSETIFF, _TUN_WITHOUT_PACKET_INFO = 0x400454CA, 0x1001
_SO_REUSEPORT, _SO_BINDTODEVICE = 15, 25
_MTU = 65000  # so that a datagram is never cut into fragments before it is read
_SEGMENT_OCTETS = 1200  # so that a TCP segment needs no fragments after it is wrapped
_ANY_ADDRESS = "127.50.0.1"  # A device without one takes in nothing while a reverse-path filter is on.
_CARRIED = (socket.IPPROTO_TCP, socket.IPPROTO_UDP)


class TransportPayload(NamedTuple):
    """A TCP segment or a UDP datagram, with its header, and the host at the other end."""

    peer: str
    protocol: int
    data: bytes

    @property
    def ports(self) -> tuple[int, int]:
        """The source port and the destination port."""
        return int.from_bytes(self.data[:2]), int.from_bytes(self.data[2:4])


def share_port(sock: socket.socket) -> None:
    """Lets other sockets of this user bind the same port."""
    sock.setsockopt(socket.SOL_SOCKET, _SO_REUSEPORT, 1)


class TunDevice:
    def __init__(self, host: str) -> None:
        """Makes the device. Raises `OSError` without CAP_NET_ADMIN or /dev/net/tun, and off Linux."""
        self.host = host
        self._address = ip_address(host)
        self.family = socket.AF_INET if self._address.version == 4 else socket.AF_INET6
        with ExitStack() as on_failure:
            self.descriptor, self.name = _create(on_failure)
            if self.family == socket.AF_INET:
                # The peer's packets seem to come by the wrong device, and may come from this very PC.
                netlink.bring_up(self.name, _MTU, rp_filter=2, accept_local=1, route_localnet=1)
                netlink.add_address(self.name, _ANY_ADDRESS, 32)
            else:
                netlink.bring_up(self.name, _MTU)
                netlink.add_last_resort_ipv6_route(self.name)
            on_failure.pop_all()

    def close(self) -> None:
        os.close(self.descriptor)

    def bind(self, kind: socket.SocketKind, port: int) -> socket.socket:
        """Returns a new socket that sends and receives through this device alone."""
        with ExitStack() as on_failure:
            sock = on_failure.enter_context(socket.socket(self.family, kind))
            sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, self.name.encode())
            share_port(sock)
            if kind == socket.SOCK_STREAM:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, _SEGMENT_OCTETS)
            sock.bind((self.host, port))
            sock.setblocking(False)
            on_failure.pop_all()
        return sock

    def read(self) -> TransportPayload | None:
        """Takes one outgoing packet. It gives None for any but whole TCP or UDP, and if there is none."""
        try:
            packet = os.read(self.descriptor, 65536)
        except BlockingIOError:
            return None
        if packet[0] >> 4 == 6:
            segment = TransportPayload(
                socket.inet_ntop(socket.AF_INET6, packet[24:40]), packet[6], packet[40:]
            )
        elif int.from_bytes(packet[6:8]) & 0x3FFF:
            return None
        else:
            segment = TransportPayload(
                socket.inet_ntoa(packet[16:20]), packet[9], packet[4 * (packet[0] & 15) :]
            )
        return segment if segment.protocol in _CARRIED else None

    def write(self, segment: TransportPayload) -> None:
        """Hands a segment to this host, as if it had come from its peer."""
        ends, length = ip_address(segment.peer).packed + self._address.packed, len(segment.data)
        if self.family == socket.AF_INET6:
            header = struct.pack("!IHBB", 6 << 28, length, segment.protocol, 64) + ends
        else:
            start = struct.pack("!BxH4xBB", 0x45, 20 + length, 64, segment.protocol)
            checksum = -sum(struct.unpack("!9H", start + ends)) % 0xFFFF
            header = start + checksum.to_bytes(2) + ends
        os.write(self.descriptor, header + segment.data)


def _create(cleanup: ExitStack) -> tuple[int, str]:
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, "TUN devices need Linux")
    import fcntl

    descriptor = os.open(TUN_PATH, os.O_RDWR | os.O_NONBLOCK)
    cleanup.callback(os.close, descriptor)
    answer = fcntl.ioctl(
        descriptor, _TUNSETIFF, struct.pack("16sH22x", b"mcxbench%d", _TUN_WITHOUT_PACKET_INFO)
    )
    return descriptor, answer[:16].rstrip(b"\0").decode()
