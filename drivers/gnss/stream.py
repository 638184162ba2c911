"""The thread that keeps a back end supplied with positions."""

import threading
from collections.abc import Callable

from drivers.base import Clock
from drivers.errors import LinkError

#: Longer than any one update can take, since each link has its own time limit.
_PATIENCE_S = 120


class Stream:
    """Calls `update` at intervals, one call at a time. The first failure ends it, and `flush` raises that."""

    def __init__(self, device: str, update: Callable[[], None], clock: Clock) -> None:
        self._device = device
        self._update = update
        self._clock = clock
        self._turn = threading.Lock()
        self._stopped = threading.Event()
        self._failure: BaseException | None = None
        self._thread: threading.Thread | None = None

    def run_every(self, interval: float) -> None:
        self._thread = threading.Thread(target=self._run, args=(interval,), name="gnss-stream", daemon=True)
        self._thread.start()

    def flush(self, first: Callable[[], None] = lambda: None) -> None:
        """Update now, on the caller's thread. No other update comes between `first` and this one."""
        if not self._clock.poll(lambda: self._turn.acquire(timeout=0.05), _PATIENCE_S):
            raise LinkError(self._device, f"has not taken a position for {_PATIENCE_S} s", "Check its link")
        try:
            if self._failure is None:
                first()
                self._attempt()
        finally:
            self._turn.release()
        self.raise_failure()

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def stop(self) -> None:
        """Return once the last update is out, so that none follows what the caller sends next."""
        self._stopped.set()
        if self._thread is not None:
            self._thread.join(_PATIENCE_S)

    def _run(self, interval: float) -> None:
        while self._failure is None and not self._stopped.wait(interval):
            with self._turn:
                self._attempt()

    def _attempt(self) -> None:
        try:
            if self._failure is None:
                self._update()
        except BaseException as failure:  # An abort too: it belongs on the test's thread.
            self._failure = failure
