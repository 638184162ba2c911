"""What the built-in back ends share: a journey, the clock that it runs on, and a stream of updates."""

import time
from abc import abstractmethod

from drivers.base import Context, OptionsT
from drivers.errors import DriverError
from drivers.gnss.route import Journey, Point
from drivers.gnss.stream import Stream
from drivers.interfaces import Gnss


class Player(Gnss[OptionsT]):
    #: What an error calls the device.
    device: str

    def __init__(self, options: OptionsT, context: Context) -> None:
        super().__init__(options, context)
        self._journey: Journey | None = None
        self._stream: Stream | None = None

    @abstractmethod
    def _update(self) -> None:
        """Bring the device up to date with the journey. Called by the stream, one call at a time."""

    def _now(self) -> float:
        """Gives the simulated seconds on the journey's clock."""
        return time.monotonic() / self.context.clock.time_scale

    def _play(self, journey: Journey, interval: float | None) -> None:
        """Update at once, and then every `interval` real seconds."""
        self._journey = journey
        self._stream = Stream(self.device, self._update, self.context.clock)
        self._stream.flush()
        if interval is not None:
            self._stream.run_every(interval)

    def _halt(self) -> None:
        if self._stream is not None:
            self._stream.stop()
            self._stream = None

    def _wait_until(self, moment: float) -> None:
        clock = self.context.clock
        while (left := (moment - self._now()) * clock.time_scale) > 0:
            self.stream.raise_failure()
            clock.sleep(min(left, 0.5))

    @property
    def journey(self) -> Journey:
        if self._journey is None:
            raise self._idle()
        return self._journey

    @property
    def stream(self) -> Stream:
        if self._stream is None:
            raise self._idle()
        return self._stream

    def _idle(self) -> DriverError:
        return DriverError(self.device, "is playing no route", "Start one first")

    def begin_leg(self, leg: int) -> None:
        self.stream.raise_failure()
        self.journey.depart(leg, self._now())

    def finish_leg(self, leg: int) -> None:
        self._wait_until(self.journey.arrival(leg))
        self.stream.flush()
        self.check()

    def position(self) -> Point:
        return self.journey.at(self._now()).point

    def check(self) -> None:
        if self._stream is not None:
            self._stream.flush()

    def close(self) -> None:
        self._halt()
