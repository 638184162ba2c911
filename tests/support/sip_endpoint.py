"""A live SIP endpoint on loopback, with a handler that records, and bare sockets to talk to it."""

import asyncio
import functools
import re
import socket
from collections import namedtuple
from contextlib import AsyncExitStack, asynccontextmanager

from harness.sip.endpoint import Endpoint
from harness.sip.limits import Limits
from harness.sip.parser import parse_message

Wire = namedtuple("Wire", "direction flow raw note when")


def on_loop(test):
    """Runs an async test. An exception that only the loop would see fails it."""

    async def guarded(*args, **kwargs):
        unhandled = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: unhandled.append(context))
        async with asyncio.timeout(60):
            await test(*args, **kwargs)
        assert not unhandled

    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(guarded(*args, **kwargs))

    return run


async def until(condition):
    """For what raises no event, such as a socket's closing. `on_loop` limits the wait."""
    while not condition():
        await asyncio.sleep(0.002)


class Recorder:
    """Answers each request with `status`, or leaves it to the test if that is None."""

    def __init__(self, status=200):
        self.status = status
        self.wire, self.requests, self.malformed, self.limits, self.errors = [], [], [], [], []
        self.tls_failures, self.extra_responses = [], []

    def on_wire(self, *record):
        self.wire.append(Wire(*record))
        return len(self.wire) - 1

    def on_request(self, transaction):
        self.requests.append(transaction)
        if self.status:
            transaction.respond(self.status)

    def on_extra_response(self, response, record, first):
        self.extra_responses.append((response.status, first and first.status))

    def on_malformed(self, malformed):
        self.malformed.append(malformed)

    def on_limit(self, text):
        self.limits.append(text)

    def on_tls_failure(self, text, error):
        self.tls_failures.append(f"{text}: {error}")

    def on_error(self, error):
        self.errors.append(error)

    def notes(self, direction):
        return [record.note for record in self.wire if record.direction == direction]


class Peer:
    async def receive(self):
        return parse_message(await self.read())

    async def ask(self, raw):
        self.send(raw)
        return await self.receive()


class UdpPeer(Peer):
    def __init__(self, sock, server):
        self.socket, self.server, self.port = sock, server, sock.getsockname()[1]

    def send(self, raw):
        self.socket.sendto(raw, self.server)

    async def read(self):
        return await asyncio.get_running_loop().sock_recv(self.socket, 65536)


class StreamPeer(Peer):
    def __init__(self, reader, writer):
        self.reader, self.writer, self.port = reader, writer, writer.get_extra_info("sockname")[1]
        self.send = writer.write

    async def read(self):
        head = await self.reader.readuntil(b"\r\n\r\n")
        return head + await self.reader.readexactly(int(re.search(rb"\nContent-Length: (\d+)", head)[1]))

    async def is_ended(self):
        try:
            return await self.reader.read(1) == b""
        except ConnectionError:
            return True


class Server(Recorder):
    def __init__(self, host, status, t1, limits, cleanup):
        super().__init__(status)
        self.host, self.cleanup = host, cleanup
        self.endpoint = Endpoint(host, self, t1, limits)

    async def peer(self, transport, keys=None):
        if transport == "udp":
            family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
            sock = self.cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            sock.bind((self.host, 0))
            sock.setblocking(False)
            return UdpPeer(sock, (self.host, self.port))
        if transport == "tls":
            server_context, client_context = keys(self.host)
            port = await self.endpoint.listen_tls(0, server_context)
            return self.adopt(*await asyncio.open_connection(self.host, port, ssl=client_context))
        return self.adopt(*await asyncio.open_connection(self.host, self.port))

    def adopt(self, reader, writer):
        self.cleanup.callback(lambda: writer.transport.abort())  # also keeps the writer from the collector
        return StreamPeer(reader, writer)


@asynccontextmanager
async def serving(host="127.0.0.1", status=200, t1=600, **limits):
    """By default T1 is so long that a loaded machine causes no retransmission."""
    async with AsyncExitStack() as cleanup:
        server = Server(host, status, t1, Limits(**limits), cleanup)
        cleanup.push_async_callback(server.endpoint.close)
        server.port = await server.endpoint.listen(0)
        yield server
        assert not server.errors
