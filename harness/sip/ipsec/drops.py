"""Counts the packets that IPsec drops, and reports them without flooding the journal."""

import asyncio
from collections import Counter
from collections.abc import Callable

from harness.sip.ipsec.esp import DropCause

_REPORTED_AT_ONCE = 10  # of each cause in one case; later ones are summed up
_SUMMARY_AFTER_S = 1.0


class DropCounter:
    def __init__(self, report: Callable[[DropCause, str], None]) -> None:
        self._report = report
        self._counts: Counter[DropCause] = Counter()
        self._unreported: dict[DropCause, str] = {}  # the last sender

    def count(self, cause: DropCause, sender: str) -> None:
        self._counts[cause] += 1
        summary_is_due = bool(self._unreported)
        self._unreported[cause] = sender
        if self._counts[cause] <= _REPORTED_AT_ONCE:
            self._flush()
        elif not summary_is_due:
            asyncio.get_running_loop().call_later(_SUMMARY_AFTER_S, self._flush)

    def reset(self) -> None:
        self._flush()
        self._counts.clear()

    def _flush(self) -> None:
        unreported, self._unreported = self._unreported, {}
        for cause, sender in unreported.items():
            count = self._counts[cause]
            self._report(
                cause, f"IPsec dropped a packet from {sender}: {cause} ({count} so far in this case)"
            )
