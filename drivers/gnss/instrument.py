"""What the GNSS simulators that speak SCPI share."""

from abc import abstractmethod
from typing import TypeVar

from drivers.base import Context
from drivers.errors import LinkError, Outage
from drivers.gnss.player import Player
from drivers.scpi import ScpiLink, ScpiOptions
from drivers.scpi_driver import ScpiDriver

#: How far the signal may leave the route before the UE's behaviour means nothing.
TOLERANCE_M = 10.0
#: Real seconds between updates. Both makers' real-time interfaces are made for this rate.
UPDATE_S = 0.1
#: For a preset, and for a simulation to load and start.
SLOW_S = 30.0

ScpiOptionsT = TypeVar("ScpiOptionsT", bound=ScpiOptions)


class Instrument(ScpiDriver, Player[ScpiOptionsT]):
    def __init__(self, options: ScpiOptionsT, context: Context) -> None:
        super().__init__(options, context)
        self._link = ScpiLink.from_options("GNSS simulator", options, context, model=self.model)
        self.device = self._link.device

    @abstractmethod
    def _switch_off(self) -> None:
        """Raises unless the instrument confirms that it radiates nothing."""

    @abstractmethod
    def _confirm_signal(self) -> None:
        """Raises `Outage` unless the instrument confirms that it radiates."""

    def close(self) -> None:
        super().close()
        self._link.close()

    def check(self) -> None:
        if self._stream is not None:
            self._confirm_signal()
            self._link.check()
            self._stream.flush()

    def watch(self) -> None:
        if (stream := self._stream) is not None:
            self._confirm_signal()
            stream.raise_failure()

    def make_safe(self) -> None:
        self._halt()
        self._link.open()  # Afresh, so that neither a stale link nor a queued error stands in the way.
        self._switch_off()

    def _expect(self, query: str, expected: str, otherwise: str, remedy: str) -> None:
        """Raises unless `query` gives `expected`. It asks twice, so that one garbled reply ends nothing."""
        if self._link.poll(query) != expected and (reply := self._link.poll(query)) != expected:
            raise Outage(self.device, f"{otherwise}: {query} gave {reply[:80]!r}", remedy)


def off_route(device: str, command: str, metres: float) -> LinkError:
    problem = f"got {command} too late, so its signal left the route by up to {metres:.0f} m"
    return LinkError(device, problem, "Check the network to it and the load on this PC")
