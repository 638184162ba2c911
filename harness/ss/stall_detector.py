"""Notices when the SS has stood still: a suspended process, a paused virtual machine, a blocked terminal."""

import asyncio
import time

_BEAT_S = 0.25
_LEAST_STALL_S = 2


class StallDetector:
    """Measures stalls of its loop. Time limits run on in one, so a silence that spans it is not the UE's."""

    def __init__(self, *limits: float) -> None:
        """Makes the detector. `limits` are the time limits that a stall could eat into."""
        self._tolerance = max(_LEAST_STALL_S, min(limits) / 2)
        self._memory = max(limits)
        self._last = time.monotonic()
        self._stall_ended = self._stall = 0.0

    def beat(self) -> None:
        self._feel()
        asyncio.get_running_loop().call_later(_BEAT_S, self.beat)

    def recent_stall(self) -> float:
        """Returns the seconds of a stall that a wait which ends now may have spanned, or 0."""
        self._feel()
        return self._stall if self._last - self._stall_ended <= self._memory else 0

    def _feel(self) -> None:
        before, self._last = self._last, time.monotonic()
        if self._last - before > self._tolerance:
            self._stall_ended, self._stall = self._last, self._last - before
