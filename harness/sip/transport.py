"""The SS's SIP sockets: its listeners and its connections."""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import Coroutine, Iterator
from contextlib import ExitStack
from typing import Any, Protocol, cast

from harness.sip.errors import SipSyntaxError
from harness.sip.flow import Address, Flow, ProtectedPath
from harness.sip.framing import Framer
from harness.sip.limits import Limits
from harness.sip.salvage import Malformed
from harness.sip.uri import host_port

_PORT_ATTEMPTS = 50
_LINGER_SECONDS = 2.0
_READ_OCTETS = 65536


class Receiver(Protocol):
    def received(self, flow: Flow, raw: bytes) -> None: ...

    def broken(self, connection: "Connection", error: SipSyntaxError) -> None:
        """Takes a connection that holds part of a message that will never be whole."""

    def opened(self, flow: Flow) -> None:
        """Learns that a connection that the SS began is up."""

    def lost(self, flow: Flow, cause: str) -> None:
        """Learns that a connection has ended, or could not be made."""

    def limit(self, kind: str, text: str) -> None: ...

    def tls_failed(self, flow: Flow, error: OSError) -> None: ...


def _shrink_reads(transport: asyncio.BaseTransport) -> None:
    # asyncio allocates 256 KiB for each read, which glibc maps and unmaps every time.
    if hasattr(transport, "max_size"):
        transport.max_size = _READ_OCTETS


class Datagrams(asyncio.DatagramProtocol):
    def __init__(self, sockets: "SipSockets") -> None:
        self._receiver = sockets.receiver

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        _shrink_reads(transport)
        self._transport = cast(asyncio.DatagramTransport, transport)
        name = transport.get_extra_info("sockname")
        self._local, self._ipv6_scope = name[:2], name[2:]

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        self._receiver.received(Flow("udp", self._local, addr[:2], self.write), data)

    def error_received(self, exc: Exception) -> None:
        if isinstance(exc, OSError) and exc.errno == errno.EMSGSIZE:
            self._receiver.limit("datagram", "a message of the SS is too long for UDP, and was not sent")

    def write(self, raw: bytes, remote: Address) -> None:
        if not self._transport.is_closing():
            self._transport.sendto(raw, remote + self._ipv6_scope)


class Connection(asyncio.Protocol):
    """A TCP or TLS connection, whichever side opened it."""

    flow: Flow

    def __init__(self, sockets: "SipSockets", tls: ssl.SSLContext | None = None) -> None:
        self._sockets = sockets
        self._receiver = sockets.receiver
        self._tls = tls
        self.accepted = False  # the client opened it
        self._socket: asyncio.Transport | None = None
        self._stream: asyncio.Transport | None = None  # the socket, or TLS over it once that is up
        self._early = bytearray()  # written before the connection was made
        self.framer = Framer(sockets.limits)
        self.fragment: Malformed | None = None  # what the framer held when it was last journalled

    def enlist(self, local: Address, remote: Address) -> bool:
        """Takes a place among the connections, if one is left."""
        self.flow = Flow("tls" if self._tls else "tcp", local, remote, self._write)
        limit = self._sockets.limits.connections
        if len(self._sockets.connections) >= limit:
            self._give_up("connections", f"was refused: the limit is {limit} connections")
            return False
        self._sockets.connections[self.flow] = self
        return True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        _shrink_reads(transport)
        self._socket = cast(asyncio.Transport, transport)
        if not hasattr(self, "flow"):
            self.accepted = True
            local, remote = transport.get_extra_info("sockname"), transport.get_extra_info("peername")
            if not (local and remote and self.enlist(local[:2], remote[:2])):
                self._socket.abort()
                return
        if self.flow.closed:
            self._socket.abort()
        elif self._tls:
            self._socket.pause_reading()
            self._sockets.spawn(self._handshake(self._socket, self._tls))
        else:
            self._stream = self._socket
            self._stream.write(bytes(self._early))
            self._early.clear()
            if self.flow.opening:
                self.flow.opening = False
                self._receiver.opened(self.flow)

    async def _handshake(self, plain: asyncio.Transport, tls: ssl.SSLContext) -> None:
        # Started by hand, because a TLS server of asyncio's hides its failures and its pending handshakes.
        seconds = self._sockets.limits.connect_seconds
        try:
            self._stream = await asyncio.get_running_loop().start_tls(
                plain, self, tls, server_side=True, ssl_handshake_timeout=seconds
            )
        except OSError as error:
            if not self.flow.closed:
                self._receiver.tls_failed(self.flow, error)
            self.abort()
        else:
            self._deliver()

    def data_received(self, data: bytes) -> None:
        if not self.flow.closed:
            self.framer.feed(data)
            if self._stream:
                self._deliver()

    def _deliver(self) -> None:
        while not self.flow.closed:
            try:
                raw = self.framer.take()
            except SipSyntaxError as error:
                self._receiver.broken(self, error)
                self._linger()
                return
            if raw is None:
                return
            self._receiver.received(self.flow, raw)

    def _linger(self) -> None:
        """Closes without a reset, which could overtake the error response."""
        self._close_flow()
        if self._stream and self._stream.can_write_eof():
            try:
                self._stream.write_eof()
            except OSError:
                self.abort()
        elif self._stream:
            self._stream.close()
        asyncio.get_running_loop().call_later(_LINGER_SECONDS, self.abort)

    def eof_received(self) -> None:
        self._ended(can_write=not self._tls)  # TLS has no half-close
        asyncio.get_running_loop().call_later(_LINGER_SECONDS, self.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        if hasattr(self, "flow"):
            self._ended(can_write=False)
            self._socket = None
            self.abort()

    def _ended(self, can_write: bool) -> None:
        self._deliver()  # what came in one piece with the end of a TLS handshake
        if not self.flow.closed and self.framer.held:
            missing = self.framer.what_is_missing()
            error = SipSyntaxError(f"the connection closed in mid-message: {missing}", missing.line)
            self.flow.closed = not can_write
            self._receiver.broken(self, error)
        self._close_flow()

    def _close_flow(self, cause: str = "the client has closed its connection") -> None:
        self.flow.closed = True
        asyncio.get_running_loop().call_soon(self._receiver.lost, self.flow, cause)

    def fail(self, cause: str) -> None:
        self._close_flow(cause)
        self.abort()

    def abort(self) -> None:
        self._close_flow()
        self.framer, self.fragment = Framer(), None  # frees the memory without waiting for the collector
        self._sockets.connections.pop(self.flow, None)
        if self._socket:
            self._socket.abort()

    def _give_up(self, kind: str, what: str) -> None:
        if not self.flow.closed:
            self._receiver.limit(kind, f"the connection with {host_port(*self.flow.remote)} {what}")
        self.fail(f"the SS's connection {what}")

    def _write(self, raw: bytes, remote: Address) -> None:
        if not self._stream:
            self._early += raw
        elif not self._stream.is_closing():
            self._stream.write(raw)
            if self._stream.get_write_buffer_size() > (limit := self._sockets.limits.unsent_octets):
                self._give_up("unsent", f"was closed: more than the limit of {limit} octets lay unread")


class SipSockets:
    """Owns the listeners and the connections of one endpoint."""

    def __init__(self, host: str, receiver: Receiver, limits: Limits) -> None:
        self.receiver = receiver
        self.limits = limits
        self.connections: dict[Flow, Connection] = {}  # oldest first
        #: The listeners to which the last attempt to connect failed.
        self.unreachable: set[Address] = set()
        self._host = host
        self._datagrams: dict[Address, Datagrams] = {}
        self._listeners: dict[Address, list[asyncio.Server | asyncio.BaseTransport]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def listen(self, port: int) -> int:
        tcp, udp = self.bind_both(port)
        await self.serve(tcp, udp)
        return int(tcp.getsockname()[1])

    async def serve(self, tcp: socket.socket, udp: socket.socket) -> None:
        """Reads SIP from two sockets that are bound to one address."""
        loop, local = asyncio.get_running_loop(), udp.getsockname()[:2]
        datagrams, self._datagrams[local] = await loop.create_datagram_endpoint(
            lambda: Datagrams(self), sock=udp
        )
        self._listeners[local] = [datagrams, await loop.create_server(lambda: Connection(self), sock=tcp)]

    def stop_serving(self, local: Address) -> None:
        self._datagrams.pop(local, None)
        for listener in self._listeners.pop(local, ()):
            listener.close()

    async def listen_tls(self, port: int, context: ssl.SSLContext) -> int:
        tcp = self._bind(socket.SOCK_STREAM, port)
        loop = asyncio.get_running_loop()
        server = await loop.create_server(lambda: Connection(self, context), sock=tcp)
        self._listeners[tcp.getsockname()[:2]] = [server]
        return int(tcp.getsockname()[1])

    def bind_both(self, port: int) -> tuple[socket.socket, socket.socket]:
        """Returns a TCP socket and a UDP socket on one port. 0 picks one that is free for both."""
        attempts = 1 if port else _PORT_ATTEMPTS
        while True:
            tcp = self._bind(socket.SOCK_STREAM, port)
            try:
                return tcp, self._bind(socket.SOCK_DGRAM, tcp.getsockname()[1])
            except OSError:
                tcp.close()
                if not (attempts := attempts - 1):
                    raise

    def _bind(self, kind: socket.SocketKind, port: int, *, listen: bool = True) -> socket.socket:
        family, _, protocol, _, address = socket.getaddrinfo(self._host, port, type=kind)[0]
        with ExitStack() as on_failure:
            sock = on_failure.enter_context(socket.socket(family, kind, protocol))
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            listen = listen and kind == socket.SOCK_STREAM
            if listen and os.name == "posix":  # on Windows it would share a taken port
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind(address)
            if listen:
                sock.listen()
            on_failure.pop_all()
        return sock

    def open_flows(self, *, accepted: bool = False) -> list[Flow]:
        """Lists the connections that are up or opening, oldest first; with `accepted`, the clients' own."""
        return [
            flow
            for flow, connection in self.connections.items()
            if not flow.closed and (connection.accepted or not accepted)
        ]

    def datagrams_to(self, local: Address, remote: Address) -> Iterator[Flow]:
        """Yields a UDP flow, if the SS has a UDP socket at `local`."""
        if datagrams := self._datagrams.get(local):
            yield Flow("udp", local, remote, datagrams.write)

    def connect(
        self, local: Address, remote: Address, *, optional: bool, ipsec: ProtectedPath | None
    ) -> Iterator[Flow]:
        """Begins a TCP connection, if there is room. The wait for an `optional` one is short."""
        connection, limits = Connection(self), self.limits
        if self._listeners and connection.enlist(local, remote):
            connection.flow.opening, connection.flow.ipsec = True, ipsec
            self.spawn(
                self._connect(connection, limits.probe_seconds if optional else limits.connect_seconds)
            )
            yield connection.flow

    async def _connect(self, connection: Connection, seconds: float) -> None:
        flow, loop = connection.flow, asyncio.get_running_loop()
        try:
            with ExitStack() as on_failure:
                sock = on_failure.enter_context(self._stream_socket(flow))
                sock.setblocking(False)
                async with asyncio.timeout(seconds):
                    await loop.sock_connect(sock, flow.remote + sock.getsockname()[2:])
                on_failure.pop_all()
                await loop.create_connection(lambda: connection, sock=sock)
        except OSError as error:
            self.unreachable.add(flow.remote)
            cause = os.strerror(error.errno) if error.errno else "no answer"
            connection.fail(f"no connection to {host_port(*flow.remote)}: {cause}")
        else:
            self.unreachable.discard(flow.remote)

    def _stream_socket(self, flow: Flow) -> socket.socket:
        return flow.ipsec.stream_socket() if flow.ipsec else self._bind(socket.SOCK_STREAM, 0, listen=False)

    def spawn(self, coroutine: Coroutine[None, None, None]) -> None:
        task = asyncio.get_running_loop().create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def disconnect(self) -> None:
        self.unreachable.clear()
        for task in self._tasks:
            task.cancel()
        for connection in list(self.connections.values()):
            connection.abort()

    async def close(self) -> None:
        for local in list(self._listeners):
            self.stop_serving(local)
        for _ in range(3):  # the turns of the loop in which an accepted socket becomes a connection
            await asyncio.sleep(0)
        self.disconnect()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.sleep(0)  # sockets close on the next turn
