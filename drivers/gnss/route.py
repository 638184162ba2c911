"""The one route model, which every GNSS back end plays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

Vector = tuple[float, float, float]

_STILL: Vector = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Point:
    latitude: float
    longitude: float
    height: float = 0.0


@dataclass(frozen=True)
class Route:
    """Hold at each point; on a trigger, move to the next in `leg_seconds`."""

    points: tuple[Point, ...]
    leg_seconds: float


@dataclass(frozen=True)
class Motion:
    """The receiver at one instant. Vectors are east, north and up, in metres and seconds."""

    point: Point
    velocity: Vector = _STILL
    acceleration: Vector = _STILL
    #: Metres along the ground to the end of the leg.
    remaining: float = 0.0

    @property
    def at_rest(self) -> bool:
        return self.velocity == self.acceleration == _STILL

    def ecef(self) -> tuple[Vector, Vector, Vector]:
        """Gives position, velocity and acceleration in the earth-centred, earth-fixed frame of WGS 84."""
        from geographiclib.constants import Constants

        latitude, longitude = math.radians(self.point.latitude), math.radians(self.point.longitude)
        sin, cos = math.sin(latitude), math.cos(latitude)

        def turned(east: float, outward: float, z: float) -> Vector:
            x = outward * math.cos(longitude) - east * math.sin(longitude)
            return x, outward * math.sin(longitude) + east * math.cos(longitude), z

        def from_local(east: float, north: float, up: float) -> Vector:
            return turned(east, up * cos - north * sin, up * sin + north * cos)

        squeeze = (1 - Constants.WGS84_f) ** 2
        normal = Constants.WGS84_a / math.sqrt(cos**2 + squeeze * sin**2)
        position = turned(0, (normal + self.point.height) * cos, (normal * squeeze + self.point.height) * sin)
        return position, from_local(*self.velocity), from_local(*self.acceleration)


class Journey:
    """A route laid out in time. Times are seconds on the clock of whatever plays it."""

    def __init__(self, route: Route, departures: Iterable[float] = ()) -> None:
        from geographiclib.geodesic import Geodesic

        self.route = route
        self.departures = tuple(departures)
        self._geodesics = [
            Geodesic.WGS84.InverseLine(a.latitude, a.longitude, b.latitude, b.longitude)
            for a, b in pairwise(route.points)
        ]

    def depart(self, leg: int, time: float) -> None:
        """Begin the leg at `time`, or as soon after as the one before it has ended."""
        if leg != len(self.departures) or leg >= len(self._geodesics):
            raise ValueError(f"leg {leg} is not the route's next leg")
        self.departures += (max(time, self.arrival(leg - 1)) if leg else time,)

    def arrival(self, leg: int) -> float:
        return self.departures[leg] + self.route.leg_seconds

    def at(self, time: float) -> Motion:
        leg = sum(departure <= time for departure in self.departures) - 1
        if leg < 0 or time >= self.arrival(leg):
            return Motion(self.route.points[leg + 1])
        return self._under_way(leg, time - self.departures[leg])

    def _under_way(self, leg: int, elapsed: float) -> Motion:
        """Gives the motion at a moment. It eases in and out, since a jolt can cost a receiver its lock."""
        line, (origin, end) = self._geodesics[leg], self.route.points[leg : leg + 2]
        rate = math.pi / self.route.leg_seconds
        share = (1 - math.cos(rate * elapsed)) / 2
        here, climb = line.Position(share * line.s13), end.height - origin.height
        azimuth = math.radians(here["azi2"])

        def along(factor: float) -> Vector:
            ground = factor * line.s13
            return ground * math.sin(azimuth), ground * math.cos(azimuth), factor * climb

        return Motion(
            Point(here["lat2"], here["lon2"], origin.height + share * climb),
            velocity=along(rate * math.sin(rate * elapsed) / 2),
            acceleration=along(rate**2 * math.cos(rate * elapsed) / 2),
            remaining=(1 - share) * line.s13,
        )
