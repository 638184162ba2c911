"""A protected port: SIP sockets that only ESP reaches, and sockets beside them that catch clear packets."""

import asyncio
import socket
import struct
from collections.abc import Callable
from contextlib import ExitStack, suppress

from harness.linux.tun import TunDevice, share_port
from harness.sip.flow import Address
from harness.sip.transport import SipSockets

_RESET_ON_CLOSE = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)


class ProtectedPort:
    """Listens on a free port, for UDP and TCP, from the moment that it is made."""

    def __init__(self, tun: TunDevice, sip: SipSockets, on_clear: Callable[[str], None]) -> None:
        """Opens the port. `on_clear` gets the sender of each datagram or connection without ESP."""
        self._tun, self._sip, self._on_clear = tun, sip, on_clear
        self._loop = asyncio.get_running_loop()
        with ExitStack() as sockets:
            clear_tcp, clear_udp = map(sockets.enter_context, sip.bind_both(0))
            self.address: Address = clear_tcp.getsockname()[:2]
            # The kernel prefers the socket that is bound to a packet's device. It would not look further
            # than a socket that had shared its port before it listened.
            share_port(clear_tcp)
            share_port(clear_udp)
            tcp = sockets.enter_context(tun.bind(socket.SOCK_STREAM, self.number))
            self._udp = sockets.enter_context(tun.bind(socket.SOCK_DGRAM, self.number))
            tcp.listen()
            for sock in (clear_tcp, clear_udp):
                sock.setblocking(False)
                self._loop.add_reader(sock, self._drop, sock)
                sockets.callback(self._loop.remove_reader, sock)
            self._sockets = sockets.pop_all()
        self._serving = self._loop.create_task(sip.serve(tcp, self._udp))

    @property
    def number(self) -> int:
        return self.address[1]

    def send(self, raw: bytes, remote: Address) -> None:
        with suppress(OSError):  # UDP may lose it anyway.
            self._udp.sendto(raw, remote)

    def stream_socket(self) -> socket.socket:
        sock = self._tun.bind(socket.SOCK_STREAM, self.number)
        sock.setsockopt(*_RESET_ON_CLOSE)  # The next connection has the same ports, so none may linger.
        return sock

    def _drop(self, sock: socket.socket) -> None:
        with suppress(OSError):
            if sock.type == socket.SOCK_DGRAM:
                _, source = sock.recvfrom(1)
            else:
                connection, source = sock.accept()
                with connection:
                    connection.setsockopt(*_RESET_ON_CLOSE)
            self._on_clear(source[0])

    async def close(self) -> None:
        with self._sockets:
            await self._serving
            self._sip.stop_serving(self.address)
            await asyncio.sleep(0)  # The loop lets go of the sockets on its next turn.
