"""The one simulated world that the emulators share. It is all that links them."""

import time
from collections.abc import Callable

from harness.virtual.radio import Radio

#: Latitude and longitude, in degrees.
Fix = tuple[float, float]


class Sky:
    """What the phone's GNSS receiver gets."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        #: Set by a GNSS instrument: the position that it radiates now, or None with RF off.
        self.signal: Callable[[], Fix | None] = lambda: None
        #: Set by the phone's test location provider. It hides the receiver's own fix.
        self.mock: Fix | None = None
        self._blind_until = 0.0

    def reset(self, reacquire_s: float = 0.2) -> None:
        """Drop the fix, as +CUTCR does."""
        self._blind_until = self._now() + reacquire_s

    def fix(self) -> Fix | None:
        if self.mock is not None:
            return self.mock
        return self.signal() if self._now() >= self._blind_until else None


class World:
    def __init__(self, time_scale: float = 1.0, *, wifi: bool = False) -> None:
        """Makes a world with `time_scale` real seconds per simulated one. On `wifi` no cell is needed."""
        self.time_scale = time_scale
        self._start = time.monotonic()
        self.radio = Radio(self.now, wifi=wifi)
        self.sky = Sky(self.now)

    def now(self) -> float:
        """Gives the simulated seconds since the world began."""
        return (time.monotonic() - self._start) / self.time_scale
