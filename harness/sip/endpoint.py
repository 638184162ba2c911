"""The SS's SIP endpoint: it listens, judges syntax, runs transactions, and tells a handler everything."""

import ssl
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol, cast

from harness.sip.dialog import new_tag
from harness.sip.errors import SipSyntaxError, violation
from harness.sip.flow import Flow, ProtectedPath
from harness.sip.framing import PING, PONG, is_keep_alive
from harness.sip.headers import Via, parse_name_addr, parse_via, split_commas
from harness.sip.limits import DEFAULT_LIMITS, Limits
from harness.sip.message import Request, Response, header_lines, join_lines
from harness.sip.monitor import Direction, EndpointHandler, Monitor
from harness.sip.parser import parse_message
from harness.sip.responses import build_response, warning
from harness.sip.routing import MAX_DATAGRAM_OCTETS, Router, next_hop
from harness.sip.salvage import Malformed, Remains
from harness.sip.transactions import (
    MAGIC_COOKIE,
    ClientTransaction,
    SeenMessage,
    SeenMessages,
    ServerTransaction,
    transaction_key,
)
from harness.sip.transport import Connection, SipSockets
from harness.sip.uri import DEFAULT_PORT, host_port

__all__ = [
    "ClientTransaction",
    "Direction",
    "Endpoint",
    "EndpointHandler",
    "Flow",
    "Malformed",
    "ServerTransaction",
]

# Timer J follows the client's T1, not ours, which a scaled clock may have shortened.
_TIMER_J = 32.0


class IpsecLookup(Protocol):
    """Knows which flows IPsec protects."""

    def protects(self, flow: Flow) -> bool: ...

    def set_of(self, flow: Flow) -> ProtectedPath | None: ...


class Endpoint:
    """Receives and sends SIP on one address. Use it from its event loop only."""

    def __init__(
        self, host: str, handler: EndpointHandler, t1: float = 0.5, limits: Limits = DEFAULT_LIMITS
    ) -> None:
        self.t1 = t1
        self.timer_f = 64 * t1
        self._handler = handler
        self._limits = limits
        self._monitor = Monitor(handler, limits)
        self.sockets = SipSockets(host, self, limits)
        #: Set once a UE has asked for IPsec.
        self.ipsec: IpsecLookup | None = None
        self._router = Router(self.sockets)
        self._seen = SeenMessages(limits)
        self._pending: dict[tuple[str, str], ClientTransaction] = {}  # by branch and method

    async def listen(self, port: int) -> int:
        """Listens for UDP and TCP on one port, and returns it. 0 picks one that is free for both."""
        return await self.sockets.listen(port)

    async def listen_tls(self, port: int, ssl_context: ssl.SSLContext) -> int:
        return await self.sockets.listen_tls(port, ssl_context)

    def reset(self) -> None:
        """Closes every connection and forgets every transaction."""
        self.fragments()  # so that the journal has them
        self.sockets.disconnect()
        for transaction in list(self._pending.values()):
            transaction.fail("the SS was reset")
        self._seen = SeenMessages(self._limits)
        self._monitor.reset()

    async def close(self) -> None:
        self.reset()
        await self.sockets.close()

    def fragments(self) -> list[Malformed]:
        """Returns the incomplete messages that connections hold now."""
        return [
            self._fragment(connection, connection.framer.what_is_missing())
            for connection in list(self.sockets.connections.values())
            if not connection.flow.closed and connection.framer.held
        ]

    def catch_up(self) -> int:
        """Records the request in hand, and returns its number. Call it before you record anything else."""
        return self._monitor.catch_up()

    def contact(self, flow: Flow) -> str:
        """Returns the URI at which the client of `flow` reaches the SS."""
        transport = "" if flow.transport == "udp" else f";transport={flow.transport}"
        return f"sip:{host_port(*flow.advertised)}{transport}"

    def send_request(
        self,
        flow: Flow,
        method: str,
        uri: str,
        headers: Sequence[tuple[str, str]],
        body: bytes = b"",
        on_sent: Callable[[ClientTransaction], object] = lambda _: None,
    ) -> ClientTransaction:
        """Sends a request to the host of `flow`, adding Via, Max-Forwards and Content-Length.

        `on_sent` is called whenever the request is journalled on another flow.
        """
        branch = MAGIC_COOKIE + new_tag()
        lines = ["Max-Forwards: 70", *header_lines(headers), f"Content-Length: {len(body)}"]

        def compose(way: Flow) -> bytes:
            via = f"Via: SIP/2.0/{way.transport.upper()} {host_port(*way.advertised)};branch={branch}"
            return join_lines([f"{method} {uri} SIP/2.0", via, *lines]) + body

        hop = next_hop(flow, uri, [value for name, value in headers if name == "Route"])
        flows = self._router.for_request(flow, hop, large=len(compose(flow)) > MAX_DATAGRAM_OCTETS)
        if len(self._pending) >= (limit := self._limits.transactions):
            text = f"more than the limit of {limit} requests of the SS are unanswered"
            self._monitor.limit("transactions", text)
            next(iter(self._pending.values())).fail(text)
        key = branch.lower(), method
        transaction = ClientTransaction(flow, flows, compose, lambda: self._pending.pop(key, None), on_sent)
        self._pending[key] = transaction
        transaction.give_up_after(self.timer_f)
        self._try_next_flow(transaction, "the client has closed its connection")
        return transaction

    def _try_next_flow(self, transaction: ClientTransaction, cause: str) -> None:
        if flow := next(transaction.flows, None):
            transaction.flow = flow
            if not flow.opening:
                transaction.transmit(self._send, self.t1)
        elif transaction.record is None:
            transaction.transmit(self._send, self.t1)  # only to the journal, as the flow is closed
            transaction.fail(f"{cause}, and there is no other way to it")
        else:  # The client may still answer, on a connection of its own (RFC 3261 18.2.2).
            transaction.hint = f" ({cause})"

    # What the sockets call.

    def received(self, flow: Flow, raw: bytes) -> None:
        if self.ipsec and self.ipsec.protects(flow):
            if not (associations := self.ipsec.set_of(flow)):
                return  # They were deleted while it waited in the socket.
            flow.ipsec = associations
        try:
            if not self._monitor.admits():
                self._shed(flow)
            elif raw is PING or (flow.transport == "udp" and is_keep_alive(raw)):
                self._monitor.wire("rx", flow, raw, "keep-alive")
                if raw == PING:
                    self._send(flow, PONG, "keep-alive")
            else:
                self._dispatch(flow, raw)
        except Exception as error:
            self._handler.on_error(error)

    def broken(self, connection: Connection, error: SipSyntaxError) -> None:
        known = connection.fragment
        raw = connection.framer.held
        self._refuse(connection.flow, raw, error, known.record if known and known.raw == raw else None)

    def opened(self, flow: Flow) -> None:
        for transaction in self._waiting_on(flow):
            transaction.transmit(self._send, self.t1)

    def lost(self, flow: Flow, cause: str) -> None:
        for transaction in self._waiting_on(flow):
            self._try_next_flow(transaction, cause)

    def _waiting_on(self, flow: Flow) -> list[ClientTransaction]:
        return [one for one in self._pending.values() if one.flow is flow and not one.proceeding]

    def limit(self, kind: str, text: str) -> None:
        self._monitor.limit(kind, text)

    def tls_failed(self, flow: Flow, error: OSError) -> None:
        self._monitor.tls_failure(
            f"the connection with {host_port(*flow.remote)} failed its TLS handshake", error
        )

    def _shed(self, flow: Flow) -> None:
        """Drops a message. A datagram will be sent again; one from a stream would not, so the stream ends."""
        connection = self.sockets.connections.get(flow)
        self._monitor.limit(
            "rate",
            f"more than the limit of {self._limits.messages_per_second} messages a second arrived: "
            f"dropped {'the connection' if connection else 'datagrams'} from {host_port(*flow.remote)}",
        )
        if connection:
            connection.abort()

    def _dispatch(self, flow: Flow, raw: bytes) -> None:
        arrived = time.time()
        try:
            message = parse_message(raw, self._limits)
        except SipSyntaxError as error:
            self._refuse(flow, raw, error)
            return
        if isinstance(message, Request):
            self._request(flow, message, arrived)
        else:
            self._response(flow, message)

    def _request(self, flow: Flow, request: Request, arrived: float) -> None:
        via, key, identity = request.via, transaction_key(request), (request.call_id, request.cseq)
        flow.translated = "rport" in via.params and (via.port or DEFAULT_PORT) != flow.remote[1]
        if trace := self._seen.get(key):
            if trace.identity == identity:
                self._repeat(flow, request.raw, via, trace.response)
            else:  # absorbed as a retransmission, it would look like silence
                branch = via.params["branch"] or ""
                error = violation("the Via branch is that of an earlier request", branch, "RFC 3261 8.1.1.7")
                self._refuse(flow, request.raw, error)
            return
        trace = self._seen.add(key, len(request.raw), _TIMER_J, identity)
        transaction = ServerTransaction(request, flow, trace, self._reply, self.catch_up)
        self._monitor.postpone(flow, request.raw, arrived)
        try:
            try:
                self._handler.on_request(transaction)
            finally:
                transaction.record()
        except Exception as error:
            self._handler.on_error(error)
            if not transaction.answered:
                transaction.respond(500)

    def _response(self, flow: Flow, response: Response) -> None:
        key = response.via.branch, response.cseq_method
        if not (transaction := self._pending.get(key)):
            self._extra_response(flow, response, self._seen.get(key))
        elif transaction.flow.ipsec and not flow.ipsec:
            self._monitor.wire("rx", flow, response.raw, "discarded: it came without IPsec")
            transaction.hint = f", only a {response.status} outside the IPsec associations (TS 33.203 7.1)"
        elif response.status < 200:
            self._monitor.wire("rx", flow, response.raw)
            transaction.proceeding = True
        else:
            self._seen.add(key, len(response.raw), _TIMER_J).response = response.raw
            transaction.complete(response, self._monitor.wire("rx", flow, response.raw))

    def _extra_response(self, flow: Flow, response: Response, ended: SeenMessage | None) -> None:
        first = ended.response if ended else None
        note = (
            "stray response" if not first else "retransmission" if first == response.raw else "late response"
        )
        record = self._monitor.wire("rx", flow, response.raw, note)
        for pending in () if first else self._pending.values():
            pending.note_stray(response)
        if response.status >= 200 and (first != response.raw or flow.transport != "udp"):
            earlier = cast(Response, parse_message(first, self._limits)) if first else None
            self._handler.on_extra_response(response, record, earlier)

    def _refuse(self, flow: Flow, raw: bytes, error: SipSyntaxError, record: int | None = None) -> None:
        remains = Remains(raw, self._limits)
        via = _readable_via(remains)
        if trace := self._seen.get(raw):
            self._repeat(flow, raw, via, trace.response)
            return
        trace = self._seen.add(raw, len(raw), _TIMER_J)
        self._monitor.malformed(self._malformed(flow, raw, error, remains, record))
        if remains.answerable and not flow.closed:
            headers, tag = [warning(str(error))], _missing_tag(remains)
            trace.response = build_response(
                remains.fields, via, flow.remote, error.status, None, headers, tag
            )
            self._reply(flow, via, trace.response)

    def _fragment(self, connection: Connection, error: SipSyntaxError) -> Malformed:
        raw = connection.framer.held
        known = connection.fragment
        if not known or known.raw != raw:
            known = self._malformed(connection.flow, raw, error, Remains(raw, self._limits), None)
            connection.fragment = known
        return known

    def _malformed(
        self, flow: Flow, raw: bytes, error: SipSyntaxError, remains: Remains, record: int | None
    ) -> Malformed:
        if record is None:
            record = self._monitor.wire("rx", flow, raw, f"malformed: {error}")
        return Malformed(raw, flow, record, error, remains.method, remains.is_response)

    def _repeat(self, flow: Flow, raw: bytes, via: Via | None, response: bytes | None) -> None:
        self._monitor.wire("rx", flow, raw, "retransmission")
        if response:
            self._reply(flow, via, response, "retransmission")

    def _reply(self, flow: Flow, via: Via | None, raw: bytes, note: str = "") -> int:
        return self._send(self._router.for_response(flow, via), raw, note)

    def _send(self, flow: Flow, raw: bytes, note: str = "") -> int:
        if flow.closed:
            return self._monitor.wire("tx", flow, raw, "not sent: the connection is closed")
        flow.write(raw, flow.remote)
        return self._monitor.wire("tx", flow, raw, note)


def _readable_via(remains: Remains) -> Via | None:
    with suppress(SipSyntaxError, KeyError):
        return parse_via(split_commas(remains.fields["via"][0])[0])
    return None


def _missing_tag(remains: Remains) -> str | None:
    with suppress(SipSyntaxError, KeyError):
        if "tag" not in parse_name_addr(remains.fields["to"][0]).params:
            return new_tag()
    return None
