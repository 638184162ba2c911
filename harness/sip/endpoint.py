"""The SS's SIP endpoint: it listens, judges syntax, runs transactions, and tells a handler everything."""

import ssl
import time
from collections.abc import Sequence
from contextlib import suppress

from harness.sip.errors import SipSyntaxError, violation
from harness.sip.flow import Flow
from harness.sip.framing import PING, PONG, is_keep_alive
from harness.sip.headers import Via, parse_name_addr, parse_via, split_commas
from harness.sip.limits import DEFAULT_LIMITS, Limits
from harness.sip.message import Request, Response, header_lines, join_lines
from harness.sip.monitor import Direction, Handler, Monitor
from harness.sip.parser import parse_message
from harness.sip.responses import build_response, warning
from harness.sip.salvage import Malformed, Remains
from harness.sip.transactions import (
    MAGIC_COOKIE,
    ClientTransaction,
    ServerTransaction,
    TraceTable,
    new_tag,
    transaction_key,
)
from harness.sip.transport import Connection, Network
from harness.sip.uri import DEFAULT_PORT, host_port, parse_uri

__all__ = ["ClientTransaction", "Direction", "Endpoint", "Flow", "Handler", "Malformed", "ServerTransaction"]

# Timer J follows the client's T1, not ours, which a scaled clock may have shortened.
_TIMER_J = 32.0


class Endpoint:
    """Use it from its event loop only."""

    def __init__(self, host: str, handler: Handler, t1: float = 0.5, limits: Limits = DEFAULT_LIMITS) -> None:
        self.t1 = t1
        self.timer_f = 64 * t1
        self._handler = handler
        self._limits = limits
        self._monitor = Monitor(handler, limits)
        self._network = Network(host, self, limits)
        self._seen = TraceTable(limits)
        self._pending: dict[tuple[str, str], ClientTransaction] = {}  # by branch and method

    async def listen(self, port: int) -> int:
        """UDP and TCP on one port; 0 picks one that is free for both."""
        return await self._network.listen(port)

    async def listen_tls(self, port: int, ssl_context: ssl.SSLContext) -> int:
        return await self._network.listen_tls(port, ssl_context)

    def reset(self) -> None:
        """Closes every connection and forgets every transaction."""
        self.fragments()  # so that the journal has them
        self._network.disconnect()
        for transaction in list(self._pending.values()):
            transaction.fail("the SS was reset")
        self._seen = TraceTable(self._limits)
        self._monitor.reset()

    async def close(self) -> None:
        self.reset()
        await self._network.close()

    def fragments(self) -> list[Malformed]:
        """The incomplete messages that connections hold now."""
        return [
            self._fragment(connection, connection.framer.what_is_missing())
            for connection in list(self._network.connections.values())
            if not connection.flow.closed and connection.framer.held
        ]

    def catch_up(self) -> int:
        """Records the request in hand, and returns its number. Call it before you record anything else."""
        return self._monitor.catch_up()

    def contact(self, flow: Flow) -> str:
        transport = "" if flow.transport == "udp" else f";transport={flow.transport}"
        return f"sip:{host_port(*flow.local)}{transport}"

    def send_request(
        self, flow: Flow, method: str, uri: str, headers: Sequence[tuple[str, str]], body: bytes = b""
    ) -> ClientTransaction:
        """Adds Via, Max-Forwards and Content-Length. It goes to the flow's host, whatever `uri` names."""
        flow = self._network.route(flow, _listening_port(uri, flow))
        branch = MAGIC_COOKIE + new_tag()
        via = f"Via: SIP/2.0/{flow.transport.upper()} {host_port(*flow.local)};branch={branch}"
        lines = [f"{method} {uri} SIP/2.0", via, "Max-Forwards: 70", *header_lines(headers)]
        raw = join_lines([*lines, f"Content-Length: {len(body)}"]) + body
        if len(self._pending) >= (limit := self._limits.transactions):
            text = f"more than the limit of {limit} requests of the SS are unanswered"
            self._monitor.limit("transactions", text)
            next(iter(self._pending.values())).fail(text)
        key = branch.lower(), method
        transaction = ClientTransaction(
            flow, raw, self._send(flow, raw), lambda: self._pending.pop(key, None)
        )
        self._pending[key] = transaction
        transaction.start(lambda: self._send(flow, raw, "retransmission"), self.t1, self.timer_f)
        if flow.closed:
            transaction.fail("the client has closed its connection, and there is no other way to it")
        return transaction

    # What the network calls.

    def received(self, flow: Flow, raw: bytes) -> None:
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

    def unreachable(self, flow: Flow, cause: str) -> None:
        for transaction in list(self._pending.values()):
            if transaction.flow is flow:
                transaction.fail(cause)

    def limit(self, kind: str, text: str) -> None:
        self._monitor.limit(kind, text)

    def _shed(self, flow: Flow) -> None:
        """A datagram will be sent again; a message lost from a stream would not, so the stream ends."""
        connection = self._network.connections.get(flow)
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
            repeated = self._seen.get(key)
            self._monitor.wire("rx", flow, response.raw, "retransmission" if repeated else "stray response")
            for pending in () if repeated else self._pending.values():
                pending.note_stray(response)
            return
        record = self._monitor.wire("rx", flow, response.raw)
        if response.status < 200:
            transaction.proceeding = True
        else:
            self._seen.add(key, 0, _TIMER_J)
            transaction.complete(response, record)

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
        """RFC 3261 18.2.2 and RFC 3581 4, less maddr: only the source host ever gets a response."""
        port = None
        if via and not (flow.transport == "udp" and "rport" in via.params):
            port = via.port or DEFAULT_PORT
        return self._send(self._network.route(flow, port), raw, note)

    def _send(self, flow: Flow, raw: bytes, note: str = "") -> int:
        if flow.closed:
            return self._monitor.wire("tx", flow, raw, "not sent: the connection is closed")
        flow.write(raw, flow.remote)
        return self._monitor.wire("tx", flow, raw, note)


def _listening_port(uri: str, flow: Flow) -> int | None:
    """The port in `uri`, if that names the flow's own remote address."""
    with suppress(SipSyntaxError):
        target = parse_uri(uri)
        if target.host == flow.remote[0].partition("%")[0]:
            return target.port or DEFAULT_PORT
    return None


def _readable_via(remains: Remains) -> Via | None:
    with suppress(SipSyntaxError, KeyError):
        return parse_via(split_commas(remains.fields["via"][0])[0])
    return None


def _missing_tag(remains: Remains) -> str | None:
    with suppress(SipSyntaxError, KeyError):
        if "tag" not in parse_name_addr(remains.fields["to"][0]).params:
            return new_tag()
    return None
