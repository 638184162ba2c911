"""The client's sockets. Every packet, up or down, crosses the emulated radio."""

import asyncio
import errno
import re
import socket
import ssl
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from aiosipua.utils import format_addr

from harness.settings.provisioning import Provisioning
from harness.virtual.client.errors import ClientError
from harness.virtual.client.seams import Traits
from harness.virtual.namespaces import phone_network
from harness.virtual.world import World

Send = Callable[[bytes], None]
Stream = tuple[asyncio.StreamReader, asyncio.StreamWriter]

_LENGTH = re.compile(rb"^(?:content-length|l)[ \t]*:\s*(\d+)", re.IGNORECASE | re.MULTILINE)
_PORT_ATTEMPTS = 50
_CLOSING_POLL_S = 0.01


class PhoneNetwork:
    """The phone's IP stack: it owns the sockets and the tasks of one log-in, and ends them together."""

    def __init__(self, world: World, provisioning: Provisioning) -> None:
        self.world = world
        self.provisioning = provisioning
        # RFC 3261 T1 and timer F. Scaled time shortens them, but not below what a loaded PC can meet.
        self.t1 = max(0.5 * world.time_scale, 0.1)
        self.patience = max(32 * world.time_scale, 10)
        #: Where the bench has a network of its own, the phone's side of it. IPsec is possible only there.
        self.own_side = phone_network(provisioning.ss_host)
        if self.own_side:
            self.own_side.join()
        self._tasks: set[asyncio.Task[None]] = set()
        self._closers: list[Callable[[], object]] = []
        self._tls: ssl.SSLContext | None = None

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def at_close(self, closer: Callable[[], object]) -> None:
        """Has `close` call this, before whatever was given earlier."""
        self._closers.append(closer)

    async def sleep(self, simulated_s: float) -> None:
        await asyncio.sleep(simulated_s * self.world.time_scale)

    async def cross(self) -> None:
        """Gets one TCP segment over the air. TCP sends a lost one again."""
        async with asyncio.timeout(self.patience):
            while not self.world.radio.carry():
                await asyncio.sleep(self.t1)

    async def connect(
        self, port: int, tls_name: str | None = None, source: socket.socket | None = None
    ) -> Stream:
        """Connects to a port of the SS, from a bound socket if one is given. Every name leads to the SS."""
        host = self.provisioning.ss_host
        try:
            async with asyncio.timeout(self.patience):
                await self.cross()
                if source:
                    await _connect_from(source, (host, port))
                    reader, writer = await asyncio.open_connection(sock=source)
                else:
                    reader, writer = await asyncio.open_connection(
                        host, port, ssl=self._trust() if tls_name else None, server_hostname=tls_name
                    )
        except OSError as error:
            raise ClientError(
                f"cannot reach {format_addr(host, port)}: {str(error) or 'no answer'}"
            ) from None
        self.at_close(writer.close)  # An aborted TLS stream would still count as open.
        self.at_close(writer.transport.abort)
        return reader, writer

    def _trust(self) -> ssl.SSLContext:
        if self._tls is None:
            if not self.provisioning.ca_certificate:
                raise ClientError("TLS needs the bench's CA certificate, which comes with preamble: full")
            self._tls = ssl.create_default_context(cadata=self.provisioning.ca_certificate.decode("ascii"))
        return self._tls

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        while self._closers:
            self._closers.pop()()
        await asyncio.gather(*self._tasks, return_exceptions=True)


async def _connect_from(source: socket.socket, peer: tuple[str, int]) -> None:
    """Connects, as soon as the last connection between the same two ports has finished closing."""
    while True:
        try:
            return await asyncio.get_running_loop().sock_connect(source, peer)
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
        await asyncio.sleep(_CLOSING_POLL_S)


@dataclass(frozen=True)
class ProtectedRoute:
    """The way from the phone's protected client port to the P-CSCF's protected server port."""

    datagrams: socket.socket
    new_stream: Callable[[], socket.socket]
    peer: tuple[str, int]


class SipLink(asyncio.DatagramProtocol):
    """SIP transport (RFC 3261 18). `deliver` gets each message, with the way back to its sender."""

    def __init__(self, network: PhoneNetwork, traits: Traits, deliver: Callable[[bytes, Send], None]) -> None:
        #: That of the next request.
        self.transport = traits.transport
        self.sent_by = ""
        self._network = network
        self._contact_host = traits.contact_host
        self._deliver = deliver
        self._protected: ProtectedRoute | None = None
        self._udp: socket.socket | None = None
        self._stream: Send | None = None
        self._hang_ups: dict[Send, Callable[[], None]] = {}
        self._opening = asyncio.Lock()

    async def open(self) -> Send:
        """Returns the way to the proxy. A connection that has ended is made anew."""
        async with self._opening:
            given = self._network.provisioning
            unreachable = self.transport == "tls" or (self.transport == "tcp" and self._contact_host)
            if not (self.sent_by or unreachable):
                await self.listen(*self._bind_both())
            if self.transport == "udp":
                return self._datagrams_to((given.ss_host, given.sip_port))
            self._stream = self._stream or await self._connect()
            return self._stream

    async def listen(self, udp: socket.socket, tcp: socket.socket) -> None:
        """Takes requests at one port, over both transports (RFC 3261 18.2.1), and names it from now on."""
        self._udp = udp
        self._name(*udp.getsockname()[:2])
        datagrams, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=udp)
        self._network.at_close(datagrams.abort)
        self._network.at_close((await asyncio.start_server(self._accept, sock=tcp)).close)

    def protect(self, protected: ProtectedRoute) -> None:
        """Sends everything but the answers on the network's own connections by this way from now on."""
        self._protected, self._stream = protected, None

    def hang_up(self, way: Send) -> None:
        """Closes a connection once its last segment has left. What arrives on it meanwhile is lost."""
        if self._stream is way:
            self._stream = None
        if close := self._hang_ups.pop(way, None):
            close()

    def _bind_both(self) -> tuple[socket.socket, socket.socket]:
        given = self._network.provisioning
        family = socket.AF_INET6 if ":" in given.ss_host else socket.AF_INET
        for _ in range(_PORT_ATTEMPTS):
            with ExitStack() as sockets, suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect((given.ss_host, given.sip_port))
                udp = sockets.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                tcp = sockets.enter_context(socket.socket(family, socket.SOCK_STREAM))
                tcp.bind((probe.getsockname()[0], 0))
                udp.bind(tcp.getsockname())
                self._network.at_close(sockets.pop_all().close)
                return udp, tcp
        raise ClientError(
            f"cannot reach {format_addr(given.ss_host, given.sip_port)}: no route, or no free port"
        )

    def _datagrams_to(self, peer: tuple[str, int]) -> Send:
        def send(packet: bytes) -> None:
            protected = self._protected
            source, target = (protected.datagrams, protected.peer) if protected else (self._udp, peer)
            if source and self._network.world.radio.carry():
                with suppress(OSError):
                    source.sendto(packet, target)

        return send

    def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
        if self._network.world.radio.carry() and data.strip():
            self._deliver(data, self._datagrams_to(addr))

    async def _connect(self) -> Send:
        given, connect = self._network.provisioning, self._network.connect
        if protected := self._protected:
            reader, writer = await connect(protected.peer[1], source=protected.new_stream())
        elif self.transport == "tls":
            reader, writer = await connect(given.tls_port, given.ss_host)
        else:
            reader, writer = await connect(given.sip_port)
        if not self.sent_by:
            self._name(*writer.get_extra_info("sockname")[:2])
        return self._serve(reader, writer)

    def _name(self, host: str, port: int) -> None:
        self.sent_by = format_addr(self._contact_host or host, port)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._network.at_close(writer.transport.abort)
        self._serve(reader, writer)

    def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Send:
        segments: asyncio.Queue[bytes | None] = asyncio.Queue()
        send: Send = segments.put_nowait
        self._hang_ups[send] = lambda: segments.put_nowait(None)

        async def write() -> None:
            with suppress(OSError):
                while not writer.is_closing() and (segment := await segments.get()) is not None:
                    await self._network.cross()
                    writer.write(segment)
                    await writer.drain()
            writer.transport.abort()

        async def read() -> None:
            with suppress(OSError, EOFError, asyncio.LimitOverrunError):
                while True:
                    # Line ends before a message are keep-alives (RFC 5626 4.4.1).
                    if head := (await reader.readuntil(b"\r\n\r\n")).lstrip(b"\r\n"):
                        length = _LENGTH.search(head)
                        body = await reader.readexactly(int(length[1]) if length else 0)
                        await self._network.cross()
                        if send in self._hang_ups:
                            self._deliver(head + body, send)
            writing.cancel()
            writer.transport.abort()
            self.hang_up(send)

        writing = self._network.spawn(write())
        self._network.spawn(read())
        return send
