"""HTTP/1.1 over TLS, direct or through the home proxy (TS 24.482 annex A)."""

import asyncio
from dataclasses import dataclass, field
from urllib.parse import urlencode, urlsplit

import h11

from harness.virtual.client.errors import ClientError
from harness.virtual.client.link import PhoneNetwork, Stream
from harness.virtual.client.seams import Seams


@dataclass
class HttpRequest:
    intent: str
    method: str
    url: str
    headers: dict[str, str] = field(default_factory=dict)
    #: The query of a GET, or the form of a POST.
    fields: dict[str, str] = field(default_factory=dict)
    body: bytes = b""
    proxy: str = ""
    #: Real seconds to dawdle before sending it.
    delay: float = 0


@dataclass(frozen=True)
class HttpResponse:
    status: int
    headers: dict[str, str]
    body: bytes


class Https:
    """Keeps a connection open to each server. One request at a time."""

    def __init__(self, network: PhoneNetwork, seams: Seams) -> None:
        self._network = network
        self._seams = seams
        self._idle: dict[str, tuple[Stream, h11.Connection]] = {}

    async def fetch(self, request: HttpRequest, *, expect: tuple[int, ...] = (200,)) -> HttpResponse:
        self._seams.edit("http", request, request.intent)
        await asyncio.sleep(request.delay)
        try:
            async with asyncio.timeout(self._network.patience):
                response = await self._exchange(request)
        except (OSError, ValueError, h11.ProtocolError) as error:
            raise ClientError(f"the {request.intent} request failed: {str(error) or 'no answer'}") from None
        if response.status not in expect:
            raise ClientError(f"the {request.intent} request was answered with HTTP {response.status}")
        return response

    async def _exchange(self, request: HttpRequest) -> HttpResponse:
        url, body, headers = urlsplit(request.url), request.body, dict(request.headers)
        if url.scheme != "https":
            raise ValueError(f"{request.url!r} is not an https URL")
        if request.fields and request.method == "GET":
            url = url._replace(query="&".join(filter(None, (url.query, urlencode(request.fields)))))
        elif request.fields:
            body, headers["Content-Type"] = (
                urlencode(request.fields).encode(),
                "application/x-www-form-urlencoded",
            )
        if request.method != "GET":
            headers["Content-Length"] = str(len(body))
        target = (url if request.proxy else url._replace(scheme="", netloc="")).geturl()
        head = h11.Request(
            method=request.method, target=target, headers=[("Host", url.netloc), *headers.items()]
        )
        peer = request.proxy.rpartition("//")[2] or url.netloc
        stream, connection = await self._connection(peer)
        await self._network.cross()
        for event in (head, h11.Data(body), h11.EndOfMessage()):
            stream[1].write(connection.send(event) or b"")
        response = await self._read(stream[0], connection)
        if connection.our_state is connection.their_state is h11.DONE:
            connection.start_next_cycle()
            self._idle[peer] = stream, connection
        return response

    async def _connection(self, peer: str) -> tuple[Stream, h11.Connection]:
        if (kept := self._idle.pop(peer, None)) and not kept[0][0].at_eof():
            return kept
        server = urlsplit(f"//{peer}")
        return await self._network.connect(server.port or 443, server.hostname), h11.Connection(h11.CLIENT)

    async def _read(self, reader: asyncio.StreamReader, connection: h11.Connection) -> HttpResponse:
        status, headers, body = 0, {}, b""
        while not isinstance(event := connection.next_event(), h11.EndOfMessage):
            if isinstance(event, h11.Response):
                status = event.status_code
                headers = {name.decode(): value.decode("latin-1") for name, value in event.headers}
            elif isinstance(event, h11.Data):
                body += event.data
            elif event is h11.NEED_DATA:
                data = await reader.read(65536)
                await self._network.cross()
                connection.receive_data(data)
        return HttpResponse(status, headers, body)
