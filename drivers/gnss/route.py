"""The one route model, which every GNSS back end plays."""

from dataclasses import dataclass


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
