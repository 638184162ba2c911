"""Passes an endpoint's events to its handler, and shields each of the two from the other."""

from collections.abc import Callable
from time import monotonic, time
from typing import Literal, Protocol

from harness.sip.flow import Flow
from harness.sip.limits import Limits
from harness.sip.message import Response
from harness.sip.salvage import Malformed
from harness.sip.transactions import ServerTransaction

Direction = Literal["tx", "rx"]


class EndpointHandler(Protocol):
    """Receives an endpoint's events. It is called on the endpoint's loop, so no method may block."""

    def on_wire(self, direction: Direction, flow: Flow, raw: bytes, note: str, when: float, /) -> int:
        """Records a message with the time when it came or left, and returns its journal number."""

    def on_request(self, transaction: ServerTransaction, /) -> None: ...

    def on_extra_response(self, response: Response, record: int, first: Response | None, /) -> None:
        """Takes a final response that ends no transaction. `first` is the one that did, if any."""

    def on_malformed(self, malformed: Malformed, /) -> None: ...

    def on_limit(self, text: str, /) -> None: ...

    def on_tls_failure(self, text: str, error: OSError, /) -> None: ...

    def on_error(self, error: Exception, /) -> None:
        """Takes an exception of another of these methods or of the endpoint, which is the bench's fault."""


class Monitor:
    """Keeps a handler's exceptions away from the sockets, and a flood away from the handler."""

    def __init__(self, handler: EndpointHandler, limits: Limits) -> None:
        self._handler = handler
        self._limits = limits
        self._unrecorded: tuple[Flow, bytes, float] | None = None
        self._request_record = 0
        self.reset()

    def reset(self) -> None:
        self._reports: dict[str, tuple[int, float]] = {}  # by kind: how many, and when the last was
        self._allowance = float(self._limits.burst)
        self._counted = monotonic()

    def postpone(self, flow: Flow, raw: bytes, when: float) -> None:
        """Holds a request's record back until it is answered, or anything else is to be recorded."""
        self._unrecorded = flow, raw, when

    def catch_up(self) -> int:
        """Returns the journal number of the latest request."""
        if self._unrecorded:
            (flow, raw, when), self._unrecorded = self._unrecorded, None
            self._request_record = self._wire("rx", flow, raw, "", when)
        return self._request_record

    def wire(self, direction: Direction, flow: Flow, raw: bytes, note: str = "") -> int:
        when = time()
        self.catch_up()
        return self._wire(direction, flow, raw, note, when)

    def _wire(self, direction: Direction, flow: Flow, raw: bytes, note: str, when: float) -> int:
        try:
            return self._handler.on_wire(direction, flow, raw, note, when)
        except Exception as error:
            self._handler.on_error(error)
            return 0

    def malformed(self, malformed: Malformed) -> None:
        try:
            self._handler.on_malformed(malformed)
        except Exception as error:
            self._handler.on_error(error)

    def limit(self, kind: str, text: str) -> None:
        self._report(kind, lambda: self._handler.on_limit(text))

    def tls_failure(self, text: str, error: OSError) -> None:
        self._report("tls", lambda: self._handler.on_tls_failure(text, error))

    def _report(self, kind: str, tell: Callable[[], None]) -> None:
        now = monotonic()
        count, last = self._reports.get(kind, (0, now - 2))
        if count < self._limits.limit_reports and now - last >= 1:
            self._reports[kind] = count + 1, now
            try:
                tell()
            except Exception as error:
                self._handler.on_error(error)

    def admits(self) -> bool:
        """Counts a received message against the rate limit."""
        now, limits = monotonic(), self._limits
        allowance = min(limits.burst, self._allowance + (now - self._counted) * limits.messages_per_second)
        admitted = allowance >= 1
        self._allowance, self._counted = allowance - admitted, now
        return admitted
