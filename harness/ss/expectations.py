"""Decides which request belongs to a step, and which is background traffic."""

from collections import deque

from harness.mcptt.checks import Table
from harness.ss.exchange import Arrival, Exchange

_KEPT = 32


class Expectations:
    def __init__(self) -> None:
        self._armed: list[Exchange] = []
        #: True during a test body, when a request that nobody asked for counts against the UE.
        self.strict = False
        #: Those requests, and unreadable ones, for the running step to report.
        self._offences: deque[Arrival] = deque()

    @property
    def waiting(self) -> bool:
        return bool(self._armed)

    def arm(self, exchange: Exchange, *, alone: bool = False) -> None:
        self._armed = [exchange] if alone else [*self._armed, exchange]

    def disarm(self, exchange: Exchange | None = None) -> None:
        self._armed = [armed for armed in self._armed if exchange is not None and armed is not exchange]

    def offer(self, arrival: Arrival) -> Exchange | None:
        """The exchange that takes this request, if one does."""
        waiting = [armed for armed in self._armed if arrival.method in (armed.table.method, None)]
        if arrival.background and not arrival.unreadable:
            return None
        for exchange in waiting:
            if _fits(exchange.table, arrival):
                self._armed.remove(exchange)
                return exchange
        for exchange in waiting:
            exchange.near_misses[_KEPT - 1 :] = [arrival]
        if arrival.changes or arrival.unreadable:
            self.offend(arrival)
        return None

    def next_offence(self) -> Arrival | None:
        """Takes the oldest offence. One other thread may call this, since a deque's ends are thread-safe."""
        return self._offences.popleft() if self._offences else None

    def offend(self, arrival: Arrival) -> None:
        if self.strict and len(self._offences) < _KEPT:
            self._offences.append(arrival)


def _fits(table: Table, arrival: Arrival) -> bool:
    """Loose enough that a wrong request is judged, tight enough that a refresh is never taken for a step."""
    if arrival.unreadable:
        return True
    if table.method != "SUBSCRIBE":
        return arrival.changes
    return (
        arrival.status == 200
        and (arrival.topic, arrival.ending) == (table.topic, table.ending)
        and table.dialog in (None, arrival.dialog)
    )


def nearest_miss(exchange: Exchange) -> Arrival | None:
    def distance(arrival: Arrival) -> tuple[bool, int]:
        findings = exchange.table.judge(arrival.received) if arrival.received else []
        return arrival.topic != exchange.table.topic, sum(finding.result == "fail" for finding in findings)

    return min(exchange.near_misses, key=distance, default=None)
