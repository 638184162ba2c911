"""Watches the instruments while a case runs, so that a fault which comes and goes is still seen."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from drivers.base import Driver
from drivers.errors import DriverError, Outage
from harness.engine.clock import Aborted, RunClock

#: A station with scaled time is watched more closely, but no more often than this.
_SHORTEST_INTERVAL_S = 0.1


class Disturbance(NamedTuple):
    role: str
    error: DriverError


class BenchWatch:
    """Asks each device from a thread of its own, since a look or a prompt may hold the case's thread."""

    def __init__(
        self, drivers: Mapping[str, Driver[Any]], clock: RunClock, note: Callable[[str], None]
    ) -> None:
        #: The first loss of a signal or of the UE.
        self.outage: Disturbance | None = None
        #: The first device that could not be asked. The UE may have been served all the same.
        self.blind_spot: Disturbance | None = None
        self._drivers = {role: each for role, each in drivers.items() if type(each).watch is not Driver.watch}
        self._turns = {role: threading.Lock() for role in self._drivers}
        self._clock = clock
        self._note = note
        self._stopped = threading.Event()
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        for role, driver in self._drivers.items():
            self._ask(role, driver.begin_watch)
            self._threads.append(threading.Thread(target=self._run, args=(role,), name="watch", daemon=True))
            self._threads[-1].start()

    def stop(self) -> None:
        """Returns once no question is under way. Each link has its own time limit."""
        self._stopped.set()
        for thread in self._threads:
            thread.join()

    def catch_up(self) -> None:
        """Asks each device now, which covers the time since its last turn."""
        for role, driver in self._drivers.items():
            self._ask(role, driver.watch)

    def _run(self, role: str) -> None:
        driver = self._drivers[role]
        interval = max(driver.watch_interval * self._clock.time_scale, _SHORTEST_INTERVAL_S)
        with suppress(Aborted):
            while not self._stopped.wait(interval) and self.outage is None:
                self._ask(role, driver.watch)

    def _ask(self, role: str, question: Callable[[], None]) -> None:
        with self._turns[role]:
            try:
                if self.outage is None:
                    question()
            except Outage as error:
                if role == "modem" and "cell" in self._drivers:
                    # The UE can tell only that it lost the cell. The cell may know why.
                    self._ask("cell", self._drivers["cell"].watch)
                if self.outage is None:
                    self.outage = Disturbance(role, error)
                    self._note(f"The bench was disturbed: {error}")
                    self._clock.wake()
            except Exception as error:
                if self.blind_spot is None:
                    bug = DriverError(f"the {role} driver", f"has a bug: {error!r}")
                    self.blind_spot = Disturbance(role, error if isinstance(error, DriverError) else bug)
                    self._note(f"The bench could not be watched: {self.blind_spot.error}")
