"""The geometry of the route plot: the GNSS route, the alias area, and where each PUBLISH arrived."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from harness.reports.ladder import Ladder, Row

WIDTH, HEIGHT, _MARGIN = 640, 300, 44
_METRES_PER_DEGREE = 111_195
_NAMES = ("start", "location #7", "location #8")

XY = tuple[float, float]


class Arrival(NamedTuple):
    at: XY
    point: Sequence[float]
    row: Row | None


class Plot(NamedTuple):
    route: list[XY]
    names: Sequence[str]
    area: list[XY]
    arrivals: list[Arrival]
    #: A round number of metres, and its length in the plot.
    scale: tuple[float, float]
    stand_in: bool


def plot(ladder: Ladder) -> Plot | None:
    """Lays out the route of an attempt, with north up and the same scale in both directions."""
    route = next((r for r in ladder.records if r["kind"] == "route" and r["points"]), None)
    if route is None:
        return None
    positions = [
        (r["message"], at) for r in ladder.records if r["kind"] == "position" and (at := r.get("point"))
    ]
    points = [*route["points"], *route["area"], *(point for _, point in positions)]
    (south, north), (west, east) = (
        (min(axis), max(axis)) for axis in ([p[i] for p in points] for i in (0, 1))
    )
    across = _METRES_PER_DEGREE * math.cos(math.radians((south + north) / 2))
    zoom = min(
        (WIDTH - 2 * _MARGIN) / max((east - west) * across, 1),
        (HEIGHT - 2 * _MARGIN) / max((north - south) * _METRES_PER_DEGREE, 1),
    )

    def place(point: Sequence[float]) -> XY:
        x = (point[1] - (west + east) / 2) * across
        y = (point[0] - (south + north) / 2) * _METRES_PER_DEGREE
        return round(WIDTH / 2 + x * zoom, 1), round(HEIGHT / 2 - y * zoom, 1)

    metres = 10 ** math.floor(math.log10(WIDTH / 3 / zoom))
    arrivals = [Arrival(place(point), point, ladder.rows.get(message)) for message, point in positions]
    line, area = ([place(point) for point in shape] for shape in (route["points"], route["area"]))
    return Plot(line, _NAMES, area, arrivals, (metres, round(metres * zoom, 1)), route["stand_in"])
