"""Decides which request belongs to a step, which counts against the UE, and which is background traffic."""

from collections import deque

from harness.mcptt.checks import Table
from harness.ss.exchange import Arrival, Exchange, Unjudged

_KEPT = 32
_KEPT_UNJUDGED = 256


class Expectations:
    def __init__(self) -> None:
        self._armed: list[Exchange] = []
        #: True during a test body, when a request that nobody asked for counts against the UE.
        self.strict = False
        #: Those requests, for the running step to report.
        self._offences: deque[Arrival] = deque()
        #: The messages that no step may get to judge. In a flood, the oldest give way.
        self._unjudged: deque[Unjudged] = deque(maxlen=_KEPT_UNJUDGED)

    @property
    def waiting(self) -> bool:
        return bool(self._armed)

    def arm(self, exchange: Exchange, *, alone: bool = False) -> None:
        self._armed = [exchange] if alone else [*self._armed, exchange]

    def disarm(self, exchange: Exchange | None = None) -> None:
        self._armed = [armed for armed in self._armed if exchange is not None and armed is not exchange]

    def offer(self, arrival: Arrival) -> Exchange | None:
        """Returns the exchange that takes this request, if one does."""
        seen = arrival.received
        waiting = [] if arrival.background else self._waiting_for(arrival.method)
        for exchange in waiting:
            if _fits(exchange.table, arrival):
                self._armed.remove(exchange)
                return exchange
        for exchange in waiting:
            exchange.near_misses[_KEPT - 1 :] = [arrival]
        if seen and seen.role == "other service":
            self.note_passed_over(
                arrival.method, f"it took a {arrival.method} to {seen.request.uri} for another service's"
            )
        elif seen and seen.changes and arrival.status == 200 and self.strict:
            self._offences.extend([arrival] if len(self._offences) < _KEPT else [])
        else:
            self.leave_unjudged(arrival)
        return None

    def note_passed_over(self, method: str | None, why: str) -> None:
        """Keeps why a request could not be a step's, so that it is not reported as one that never came."""
        for exchange in self._waiting_for(method):
            exchange.passed_over = why

    def leave_unjudged(self, item: Unjudged) -> None:
        self._unjudged.append(item)

    # One other thread may call these two, since a deque's ends are thread-safe.

    def next_offence(self) -> Arrival | None:
        return self._offences.popleft() if self._offences else None

    def next_unjudged(self) -> Unjudged | None:
        return self._unjudged.popleft() if self._unjudged else None

    def _waiting_for(self, method: str | None) -> list[Exchange]:
        return [armed for armed in self._armed if method in (armed.table.method, None)]


def _fits(table: Table, arrival: Arrival) -> bool:
    """Tells whether a request is the step's. A wrong one is, so that it gets judged, but a refresh is not."""
    seen = arrival.received
    if seen is None or arrival.unreadable:
        return True
    if table.method == "SUBSCRIBE":
        return (
            arrival.status == 200
            and (seen.topic, seen.request.expires == 0) == (table.topic, table.ending)
            and table.dialog in (None, arrival.dialog)
        )
    if arrival.status == 412:  # The UE may start afresh (RFC 3903 section 5).
        return False
    if table.wish and seen.wanted is not None and seen.topic == table.topic:
        return seen.changes or (table.wish.uri in seen.wanted) == table.wish.joins
    return seen.changes


def nearest_miss(exchange: Exchange) -> Arrival | None:
    def distance(arrival: Arrival) -> tuple[bool, bool, int]:
        seen = arrival.received
        assert seen  # A request that cannot be read always fits.
        failures = sum(finding.result == "fail" for finding in exchange.table.judge(seen))
        return seen.topic != exchange.table.topic, seen.refresh, failures

    return min(exchange.near_misses, key=distance, default=None)
