"""How the emulated GNSS simulators move their receiver. It shares no geodesy with the drivers."""

import math
from bisect import bisect_right, insort
from dataclasses import dataclass

from harness.virtual.world import Fix

_EQUATORIAL_M = 6_378_137.0
_POLAR_M = 6_356_752.314245
_ECCENTRICITY_SQUARED = 1 - (_POLAR_M / _EQUATORIAL_M) ** 2


def _fix_of(x: float, y: float, z: float) -> Fix:
    """Turns earth-centred coordinates into a fix, by Bowring's formula."""
    radius = math.hypot(x, y)
    reduced = math.atan2(z * _EQUATORIAL_M, radius * _POLAR_M)
    reach = _ECCENTRICITY_SQUARED * _EQUATORIAL_M
    latitude = math.atan2(
        z + reach * _EQUATORIAL_M / _POLAR_M * math.sin(reduced) ** 3, radius - reach * math.cos(reduced) ** 3
    )
    return math.degrees(latitude), math.degrees(math.atan2(y, x))


def shifted(fix: Fix, east: float, north: float) -> Fix:
    """Gives a point some metres away, by the ellipsoid's two radii of curvature."""
    latitude = math.radians(fix[0])
    flatness = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    meridian = _EQUATORIAL_M * (1 - _ECCENTRICITY_SQUARED) / flatness**1.5
    parallel = _EQUATORIAL_M * math.cos(latitude) / math.sqrt(flatness)
    return fix[0] + math.degrees(north / meridian), fix[1] + math.degrees(east / parallel)


@dataclass(frozen=True, order=True)
class HilCommand:
    """Mode A: earth-centred, earth-fixed vectors for one moment of the simulation."""

    elapsed: float
    position: tuple[float, ...]
    velocity: tuple[float, ...]
    acceleration: tuple[float, ...]


class HilBuffer:
    """Holds each command until its time stamp, and predicts the motion from it, however late it came."""

    def __init__(self) -> None:
        self._commands: list[HilCommand] = []

    def add(self, command: HilCommand, elapsed: float) -> None:
        insort(self._commands, command)
        del self._commands[: max(self._due(elapsed) - 1, 0)]

    def fix(self, elapsed: float) -> Fix | None:
        """Gives the position, or None until the first command is due."""
        if not (due := self._due(elapsed)):
            return None
        command = self._commands[due - 1]
        age = elapsed - command.elapsed
        axes = zip(command.position, command.velocity, command.acceleration, strict=True)
        return _fix_of(*(p + v * age + a * age**2 / 2 for p, v, a in axes))

    def _due(self, elapsed: float) -> int:
        return bisect_right(self._commands, elapsed, key=lambda command: command.elapsed)


class Waypoints:
    """An R&S waypoint file: `RESOLUTION: <ms>`, then longitude, latitude and altitude on each line."""

    def __init__(self, content: bytes) -> None:
        """Raises `ValueError` for anything else."""
        heading, *lines = content.decode("ascii").strip().splitlines()
        keyword, milliseconds = heading.split(":")
        self._step = int(milliseconds) / 1000
        rows = (map(float, line.split(",")) for line in lines)
        self._fixes = [(latitude, longitude) for longitude, latitude, _ in rows]
        if keyword != "RESOLUTION" or self._step <= 0 or len(self._fixes) < 2:
            raise ValueError("not a waypoint file")
        if any(abs(latitude) > 90 or abs(longitude) > 180 for latitude, longitude in self._fixes):
            raise ValueError("a waypoint is out of range")
        self.duration = self._step * (len(self._fixes) - 1)

    def fix(self, elapsed: float, read_out: str) -> Fix:
        """Gives the position. At its end a file stays (OWAY), turns back (RTR) or starts again (CYCL)."""
        if read_out == "CYCL":
            elapsed %= self.duration
        elif read_out == "RTR":
            elapsed = self.duration - abs(elapsed % (2 * self.duration) - self.duration)
        steps = min(elapsed, self.duration) / self._step
        index = min(int(steps), len(self._fixes) - 2)
        here, there, share = self._fixes[index], self._fixes[index + 1], steps - index
        return here[0] + share * (there[0] - here[0]), here[1] + share * (there[1] - here[1])
