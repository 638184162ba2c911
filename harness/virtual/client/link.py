"""The client's sockets. Every packet, up or down, crosses the emulated radio."""

import asyncio
import re
import socket
import ssl
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from aiosipua.utils import format_addr

from harness.settings.provisioning import Provisioning
from harness.virtual.client.errors import ClientError
from harness.virtual.client.seams import Traits
from harness.virtual.world import World

Send = Callable[[bytes], None]
Stream = tuple[asyncio.StreamReader, asyncio.StreamWriter]

_LENGTH = re.compile(rb"^(?:content-length|l)[ \t]*:\s*(\d+)", re.IGNORECASE | re.MULTILINE)


class Network:
    """The phone's IP stack: it owns the sockets and the tasks of one log-in, and ends them together."""

    def __init__(self, world: World, provisioning: Provisioning) -> None:
        self.world = world
        self.provisioning = provisioning
        # RFC 3261 T1 and timer F. Scaled time shortens them, but not below what a loaded PC can meet.
        self.t1 = max(0.5 * world.time_scale, 0.1)
        self.patience = max(32 * world.time_scale, 10)
        self._tasks: set[asyncio.Task[None]] = set()
        self._closers: list[Callable[[], object]] = []
        self._tls: ssl.SSLContext | None = None

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def at_close(self, closer: Callable[[], object]) -> None:
        self._closers.append(closer)

    async def sleep(self, simulated_s: float) -> None:
        await asyncio.sleep(simulated_s * self.world.time_scale)

    async def cross(self) -> None:
        """Get one TCP segment over the air. TCP sends a lost one again."""
        async with asyncio.timeout(self.patience):
            while not self.world.radio.carry():
                await asyncio.sleep(self.t1)

    async def connect(self, port: int, tls_name: str | None = None) -> Stream:
        """The bench's network holds one host, so every name leads to it."""
        host = self.provisioning.ss_host
        try:
            async with asyncio.timeout(self.patience):
                await self.cross()
                reader, writer = await asyncio.open_connection(
                    host, port, ssl=self._trust() if tls_name else None, server_hostname=tls_name
                )
        except OSError as error:
            raise ClientError(
                f"cannot reach {format_addr(host, port)}: {str(error) or 'no answer'}"
            ) from None
        self.at_close(writer.transport.abort)
        self.at_close(writer.close)  # An aborted TLS stream would still count as open.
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
            self._closers.pop(0)()
        await asyncio.gather(*self._tasks, return_exceptions=True)


class Link(asyncio.DatagramProtocol):
    """SIP transport (RFC 3261 18). `deliver` gets each message, with the way back to its sender."""

    def __init__(self, network: Network, traits: Traits, deliver: Callable[[bytes, Send], None]) -> None:
        self.transport = traits.transport
        self.sent_by = ""
        self._network = network
        self._contact_host = traits.contact_host
        self._deliver = deliver
        self._send: Send | None = None
        self._opening = asyncio.Lock()

    async def open(self) -> Send:
        """The way to the proxy. A connection that has ended is made anew."""
        async with self._opening:
            if self._send is None:
                self._send = await (self._bind() if self.transport == "udp" else self._connect())
            return self._send

    async def _bind(self) -> Send:
        proxy = self._network.provisioning.ss_host, self._network.provisioning.sip_port
        with socket.socket(
            socket.AF_INET6 if ":" in proxy[0] else socket.AF_INET, socket.SOCK_DGRAM
        ) as probe:
            probe.connect(proxy)
            local = probe.getsockname()[0]
        loop = asyncio.get_running_loop()
        self._udp, _ = await loop.create_datagram_endpoint(lambda: self, local_addr=(local, 0))
        self._network.at_close(self._udp.abort)
        self._name(*self._udp.get_extra_info("sockname")[:2])
        return self._datagrams_to(proxy)

    def _datagrams_to(self, peer: tuple[str, int]) -> Send:
        def send(packet: bytes) -> None:
            if self._network.world.radio.carry():
                self._udp.sendto(packet, peer)

        return send

    def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
        if self._network.world.radio.carry() and data.strip():
            self._deliver(data, self._datagrams_to(addr))

    async def _connect(self) -> Send:
        given = self._network.provisioning
        reader, writer = await (
            self._network.connect(given.tls_port, given.ss_host)
            if self.transport == "tls"
            else self._network.connect(given.sip_port)
        )
        if not self.sent_by:
            host, port = writer.get_extra_info("sockname")[:2]
            if self.transport == "tcp" and not self._contact_host:
                listener = await asyncio.start_server(self._accept, host, 0)
                self._network.at_close(listener.close)
                port = listener.sockets[0].getsockname()[1]
            self._name(host, port)
        return self._serve(reader, writer)

    def _name(self, host: str, port: int) -> None:
        self.sent_by = format_addr(self._contact_host or host, port)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._network.at_close(writer.transport.abort)
        self._serve(reader, writer)

    def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Send:
        segments: asyncio.Queue[bytes] = asyncio.Queue()
        send = segments.put_nowait

        async def write() -> None:
            with suppress(OSError):
                while not writer.is_closing():
                    segment = await segments.get()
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
                        self._deliver(head + body, send)
            writing.cancel()
            writer.transport.abort()
            if self._send is send:
                self._send = None

        writing = self._network.spawn(write())
        self._network.spawn(read())
        return send
