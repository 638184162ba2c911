"""Non-INVITE transactions (RFC 3261 17.1.2, 17.2.2)."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

from harness.sip.dialog import new_tag
from harness.sip.errors import quote
from harness.sip.flow import Flow
from harness.sip.headers import Via
from harness.sip.limits import Limits
from harness.sip.message import Request, Response
from harness.sip.responses import build_response

MAGIC_COOKIE = "z9hG4bK"
T2_IN_T1 = 8  # 4 s at the default T1

_COOKIE = MAGIC_COOKIE.lower()
_DIALOG_METHODS = ("SUBSCRIBE", "INVITE", "REFER")


def transaction_key(request: Request) -> Hashable:
    """Returns what a retransmission has in common with the original (RFC 3261 17.2.3)."""
    via = request.via
    branch = via.branch
    if branch.startswith(_COOKIE) and branch != _COOKIE:
        return branch, via.host, via.port, request.method
    parties = request.uri, request.from_.tag, request.to.tag
    return branch, via.host, via.port, request.method, request.call_id, request.cseq, *parties


@dataclass(slots=True)
class SeenMessage:
    """What is kept of a received message in order to know it again."""

    octets: int
    expiry: float
    identity: Hashable
    #: The final response: the SS's to a request, or the client's first to a request of the SS.
    response: bytes | None = None


class SeenMessages:
    """Remembers received messages, within a count, a size and an age. It needs no timers."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._traces: OrderedDict[Hashable, SeenMessage] = OrderedDict()
        self._octets = 0

    def get(self, key: Hashable) -> SeenMessage | None:
        trace = self._traces.get(key)
        return trace if trace and trace.expiry > time.monotonic() else None

    def add(self, key: Hashable, octets: int, seconds: float, identity: Hashable = None) -> SeenMessage:
        traces, limits = self._traces, self._limits
        if expired := traces.pop(key, None):
            self._octets -= expired.octets
        self._octets += octets
        while traces and (len(traces) >= limits.transactions or self._octets > limits.transaction_octets):
            self._octets -= traces.popitem(last=False)[1].octets
        trace = traces[key] = SeenMessage(octets, time.monotonic() + seconds, identity)
        return trace


class ServerTransaction:
    __slots__ = ("_catch_up", "_record", "_send", "_to_tag", "_trace", "answered", "flow", "request")

    def __init__(
        self,
        request: Request,
        flow: Flow,
        trace: SeenMessage,
        send: Callable[[Flow, Via, bytes], int],
        catch_up: Callable[[], int],
    ) -> None:
        self.request = request
        self.flow = flow
        self.answered = False  # with a final response
        self._trace = trace
        self._send = send
        self._catch_up = catch_up
        self._record: int | None = None
        self._to_tag: str | None = None

    def record(self) -> int:
        """Returns the request's journal number. Asking before the answer delays the answer."""
        if self._record is None:
            self._record = self._catch_up()
        return self._record

    def respond(
        self,
        status: int,
        reason: str | None = None,
        headers: Sequence[tuple[str, str]] = (),
        *,
        to_tag: str | None = None,
    ) -> int:
        """Sends a response and returns its journal number. An ACK gets none, and its own is returned."""
        request = self.request
        if request.method == "ACK":
            return self.record()
        if self.answered:
            raise RuntimeError(f"the {request.method} already has its final response")
        if request.to.tag is None:
            self._to_tag = to_tag or self._to_tag or new_tag()
        if "record-route" in request.fields and status < 300 and request.method in _DIALOG_METHODS:
            routes = [("Record-Route", route) for route in request.lines("record-route")]
            headers = [*routes, *headers]  # RFC 3261 12.1.1
        raw = build_response(
            request.fields, request.via, self.flow.remote, status, reason, headers, self._to_tag
        )
        self.answered = status >= 200
        self._trace.response = raw
        return self._send(self.flow, request.via, raw)


class ClientTransaction:
    """A request of the SS. `response` gives the final response, or None, and then `failure` says why."""

    def __init__(
        self,
        flow: Flow,
        flows: Iterator[Flow],
        compose: Callable[[Flow], bytes],
        forget: Callable[[], object],
        on_sent: Callable[["ClientTransaction"], object],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        #: The flow that is being tried, and those to try if it fails.
        self.flow, self.flows = flow, flows
        #: The request as it was last sent, and the journal number of its first copy.
        self.raw = b""
        self.record: int | None = None
        self.response: asyncio.Future[Response | None] = self._loop.create_future()
        self.response_record: int | None = None
        self.failure: str | None = None
        self.proceeding = False  # a provisional response has come
        #: What may explain a silence.
        self.hint = ""
        self._compose = compose
        self._forget = forget
        self._on_sent = on_sent
        self._timers: dict[str, asyncio.TimerHandle] = {}

    def give_up_after(self, timer_f: float) -> None:
        self._timers["F"] = self._loop.call_later(
            timer_f, lambda: self.fail(f"no final response in {timer_f:g} s{self.hint}")
        )

    def transmit(self, send: Callable[[Flow, bytes, str], int], t1: float) -> None:
        """Sends the request by its present flow, and on UDP again at growing intervals."""
        flow, t2 = self.flow, T2_IN_T1 * t1

        def timer_e(interval: float) -> None:
            interval = t2 if self.proceeding else min(2 * interval, t2)
            self._timers["E"] = self._loop.call_later(interval, timer_e, interval)
            send(flow, self.raw, "retransmission")

        self.raw = self._compose(flow)
        record = send(flow, self.raw, "" if self.record is None else "sent again: the connection closed")
        if self.record is None:
            self.record = record
        if flow.transport == "udp":
            self._timers["E"] = self._loop.call_later(t1, timer_e, t1)
        self._on_sent(self)

    def note_stray(self, response: Response) -> None:
        """Notes a response that was meant for this request but does not match it: that is no silence."""
        meant = (f"\nCall-ID: {response.call_id}\r", f"\nCSeq: {response.cseq} ")
        if all(text.encode() in self.raw for text in meant):
            branch = quote(response.via.params.get("branch") or "")
            self.hint = (
                f", only a {response.status} whose Via branch {branch} or CSeq method "
                f"{quote(response.cseq_method)} is not the request's (RFC 3261 17.1.3)"
            )

    def complete(self, response: Response, record: int) -> None:
        self.response_record = record
        self._end(response)

    def fail(self, cause: str) -> None:
        self.failure = cause
        self._end(None)

    def _end(self, response: Response | None) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self._forget()
        if not self.response.done():  # a waiter that gave up has cancelled it
            self.response.set_result(response)
