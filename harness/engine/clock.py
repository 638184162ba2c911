"""The one clock through which a run waits."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue

from drivers.base import Clock

# Windows runs a signal handler only between waits.
_SLICE_S = 0.1


class Aborted(BaseException):
    """Unwinds a run to its clean-up. Like KeyboardInterrupt, it passes every `except Exception`."""


class RunClock(Clock):
    """Does all of a run's waiting. A run pauses only between waits, so a pause uses up no time limit."""

    def __init__(self, time_scale: float = 1.0) -> None:
        self.time_scale = time_scale
        #: Why the run is to stop.
        self.aborted: str | None = None
        self._shielded = False
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._wakes: SimpleQueue[None] = SimpleQueue()

    def abort(self, reason: str) -> None:
        """Asks the run to stop. Any thread may call it, and so may a signal handler."""
        self.aborted = self.aborted or reason
        self.wake()

    def wake(self) -> None:
        if self._wakes.empty():
            self._wakes.put(None)

    def raise_if_aborted(self) -> None:
        if self.aborted and not self._shielded:
            raise Aborted(self.aborted)

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Holds off an abort, since clean-up must run to its end."""
        before, self._shielded = self._shielded, True
        try:
            yield
        finally:
            self._shielded = before

    def sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self.raise_if_aborted()
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, _SLICE_S))
            self.raise_if_aborted()

    def wait(self, condition: Callable[[], object], timeout: float) -> bool:
        """Waits until `condition` holds, and asks it after each `wake`. Only the case's thread may wait."""
        deadline = time.monotonic() + timeout
        while True:
            self.raise_if_aborted()
            left = deadline - time.monotonic()
            if condition():
                return True
            if left <= 0:
                return False
            with suppress(Empty):
                self._wakes.get(timeout=min(left, _SLICE_S))
