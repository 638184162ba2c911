"""Serves HTTP/1.1 over TLS. As the proxy (TS 24.482 annex A) it reaches the SS's own servers alone."""

import asyncio
import re
import ssl
import traceback
from collections.abc import Callable
from contextlib import suppress
from email.utils import formatdate
from http import HTTPStatus
from ipaddress import ip_address
from urllib.parse import urlsplit

import h11

from harness.records.kinds import Address, Direction
from harness.ss.http.masking import masked_request, masked_response
from harness.ss.http.messages import HttpRefusal, HttpRequest, HttpResponse
from harness.ss.http.site import Site
from harness.ss.http.tls import ByteStream, TcpStream, TlsStream, explain_handshake
from harness.ss.observer import Stage

MAX_HEAD = 32 * 1024
MAX_BODY = 256 * 1024
MAX_CONNECTIONS = 64
#: For a handshake, or for a whole request and its answer.
MAX_IDLE_S = 120.0

_LINGER_S = 2

#: From a path to the name of its server and that server's handler.
Router = Callable[[str], tuple[str, Callable[[HttpRequest], HttpResponse]]]


class Listener:
    def __init__(self, site: Site, route: Router, *, proxy: bool) -> None:
        self.site, self.route, self.proxy = site, route, proxy
        self._server: asyncio.Server | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    async def start(self, port: int, context: ssl.SSLContext) -> int:
        self.context = context
        self._server = await asyncio.start_server(self._accept, self.site.host, port)
        return int(self._server.sockets[0].getsockname()[1])

    def drop_connections(self) -> None:
        """Closes every connection. Any thread may call it."""
        for task in list(self._tasks):
            task.get_loop().call_soon_threadsafe(task.cancel)

    async def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        self.drop_connections()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._tasks) >= MAX_CONNECTIONS:
            self.site.note(f"An HTTP connection was refused: the limit is {MAX_CONNECTIONS} at a time")
        elif self._server and (remote := writer.get_extra_info("peername")):
            connection = _Connection(self, writer.get_extra_info("sockname")[:2], remote[:2])
            task = asyncio.create_task(connection.run(TcpStream(reader, writer)))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            task.add_done_callback(lambda _: writer.transport.abort())
            return
        writer.transport.abort()


class _Connection:
    def __init__(self, listener: Listener, local: Address, remote: Address) -> None:
        self._listener, self._site = listener, listener.site
        self._local, self._remote = local, remote
        #: The first stage that needs this port, to which a refusal of the connection itself belongs.
        self._stage: Stage = "KMS initialisation" if listener.proxy else "sign-in"

    async def run(self, tcp: TcpStream) -> None:
        try:
            await self._serve(tcp, b"", may_tunnel=self._listener.proxy)
            async with asyncio.timeout(_LINGER_S):
                await tcp.finish()
        except OSError:
            pass  # The client left, broke TLS or fell silent.
        except Exception:
            self._site.observer.record("bug", text=traceback.format_exc())

    async def _serve(self, lower: ByteStream, early: bytes, may_tunnel: bool) -> None:
        stream = TlsStream(lower, self._listener.context, early)
        try:
            async with asyncio.timeout(MAX_IDLE_S):
                await stream.handshake()
        except OSError as error:
            cause, setting, final = explain_handshake(error)
            self._site.note(f"A TLS handshake on port {self._local[1]} failed: {cause}")
            reason = f"the TLS handshake on port {self._local[1]} failed: {cause}"
            self._site.observer.refused(self._stage, reason, setting=setting, final=final)
            return
        http = h11.Connection(h11.SERVER, MAX_HEAD)
        while True:
            async with asyncio.timeout(MAX_IDLE_S):
                await self._exchange(stream, http, may_tunnel)
                if http.our_state is h11.SWITCHED_PROTOCOL:
                    break
                if (http.our_state, http.their_state) != (h11.DONE, h11.DONE):
                    await stream.close()
                    return
            http.start_next_cycle()
            await asyncio.sleep(0)  # A pipelined burst must not hold up SIP.
        await self._serve(stream, http.trailing_data[0], may_tunnel=False)

    async def _exchange(self, stream: ByteStream, http: h11.Connection, may_tunnel: bool) -> None:
        server, method = "proxy" if self._listener.proxy else "document", b""
        try:
            if (received := await self._receive(stream, http, server)) is None:
                return
        except HttpRefusal as refusal:
            self._report(refusal)
            response = HttpResponse(
                refusal.response.status, refusal.response.body, headers={"Connection": "close"}
            )
        else:
            event, body = received
            method = event.method
            server, response = self._answer(event, body, may_tunnel)
        phrase = HTTPStatus(response.status).phrase
        headers = {"Date": formatdate(usegmt=True), **response.headers}
        tunnel = method == b"CONNECT" and response.status == 200
        if response.body:
            headers["Content-Type"] = response.content_type
        if not tunnel and response.status != 304:
            headers["Content-Length"] = str(len(response.body))
        head = http.send(
            h11.Response(status_code=response.status, reason=phrase, headers=list(headers.items()))
        )
        body = b"" if method == b"HEAD" else response.body
        if not tunnel:
            with suppress(
                h11.LocalProtocolError
            ):  # A refused HEAD, whose body is ignored as the link closes.
                http.send(h11.Data(body))
                http.send(h11.EndOfMessage())
        self._record("tx", server, f"{response.status} {phrase}", masked_response(head, body))
        await stream.write(head + body)

    async def _receive(
        self, stream: ByteStream, http: h11.Connection, server: str
    ) -> tuple[h11.Request, bytes] | None:
        request: h11.Request | None = None
        body, start = bytearray(), http.trailing_data[0]
        try:
            while True:
                match http.next_event():
                    case h11.Request() as request:
                        if len(_head(request)) > MAX_HEAD:
                            raise h11.RemoteProtocolError("too long", 431)
                        _limit_body(int(dict(request.headers).get(b"content-length", 0)))
                        if http.they_are_waiting_for_100_continue:
                            await stream.write(
                                http.send(h11.InformationalResponse(status_code=100, headers=[]))
                            )
                    case h11.Data(data=data):
                        body += data
                        _limit_body(len(body))
                    case h11.EndOfMessage() if request:
                        return request, bytes(body)
                    case h11.ConnectionClosed():
                        return None
                    case _:
                        data = await stream.read()
                        start += data[: max(0, MAX_HEAD - len(start))]
                        http.receive_data(data)
        except h11.RemoteProtocolError as error:
            head = _head(request) if request else re.split(rb"\r?\n\r?\n", start, maxsplit=1)[0]
            self._record_request(server, "malformed request", head[:MAX_HEAD], b"")
            # After its colon, h11's text quotes the line, which may hold a password.
            reason = f"malformed HTTP: {str(error).partition(':')[0]}"
            limits = {
                413: f"a body over the limit of {MAX_BODY} octets",
                431: f"headers over the limit of {MAX_HEAD} octets",
            }
            raise HttpRefusal(error.error_status_hint, limits.get(error.error_status_hint, reason)) from None

    def _answer(self, event: h11.Request, body: bytes, may_tunnel: bool) -> tuple[str, HttpResponse]:
        method, target = event.method.decode(), event.target.decode("latin-1")
        address, _, query = target.partition("?")
        authority, path = _split(address) if method != "CONNECT" else (address, "")
        server, handle = self._listener.route(path)
        server = "proxy" if self._listener.proxy else server
        self._record_request(server, f"{method} {address}"[:200], _head(event), body)
        headers = {name.decode(): value.decode("latin-1") for name, value in event.headers}
        try:
            if may_tunnel:
                self._require_own(authority or headers.get("host", ""))
            if method != "CONNECT":
                return server, handle(HttpRequest(method, path, query, headers, body, self._listener.proxy))
            if not may_tunnel:
                raise HttpRefusal(403, "only the proxy takes CONNECT")
            return server, HttpResponse(200)
        except HttpRefusal as refusal:
            return server, refusal.response
        except Exception:
            self._site.observer.record("bug", text=traceback.format_exc())
            return server, HttpResponse(500, b"A fault in mcxbench, which its journal shows\n")

    def _require_own(self, authority: str) -> None:
        site = self._site
        with suppress(ValueError):
            url = urlsplit(f"//{authority}")
            host = (url.hostname or "").removesuffix(".")
            ours = host in site.names or ip_address(host) == ip_address(site.host)
            if ours and (url.port or 443) in (site.https_port, site.proxy_port):
                return
        reason = f"the proxy serves only {site.url}, not {authority.rpartition('@')[2]!r:.80}"
        self._report(refusal := HttpRefusal(403, reason, setting="ss.names"))
        raise refusal

    def _report(self, refusal: HttpRefusal) -> None:
        """Reports a request that reached no server. It is not final, since another app may have sent it."""
        self._site.note(f"An HTTP request was refused: {refusal}")
        self._site.observer.refused(self._stage, str(refusal), setting=refusal.setting)

    def _record_request(self, server: str, summary: str, head: bytes, body: bytes) -> None:
        self._record("rx", server, summary, masked_request(head, body, self._site.device.login.password))

    def _record(self, direction: Direction, server: str, summary: str, data: bytes) -> None:
        self._site.observer.record(
            "http",
            direction=direction,
            server=server,
            local=self._local,
            remote=self._remote,
            summary=summary,
            data=data,
        )


def _limit_body(length: int) -> None:
    if length > MAX_BODY:
        raise h11.RemoteProtocolError("too long", 413)


def _split(address: str) -> tuple[str, str]:
    """Returns the authority, which only the absolute form has, and the path."""
    if address.startswith("/"):
        return "", address
    authority, _, path = address.partition("://")[2].partition("/")
    return authority, "/" + path


def _head(request: h11.Request) -> bytes:
    lines = [b"%s %s HTTP/%s" % (request.method, request.target, request.http_version)]
    lines += [b"%s: %s" % header for header in request.headers.raw_items()]
    return b"\r\n".join(lines) + b"\r\n\r\n"
