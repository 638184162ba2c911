"""The GNSS scenarios of TS 36.508 clause 4.11, and the alias area that follows from them."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.base import Options
from harness.settings.coordinates import read_point
from harness.settings.fields import Format

LatLon = tuple[Annotated[float, Field(ge=-85, le=85)], Annotated[float, Field(ge=-179.9, le=179.9)]]

_METRES_PER_DEGREE = 111_195
_LEAST_LEG_M = 20
_LONGEST_LEG_M = 5000
_Point = Annotated[LatLon, BeforeValidator(read_point)]


class Scenario(Options):
    stand_in: bool = Field(description="True until these are the coordinates of TS 36.508 table 4.11.2-3")
    height: float = Field(30, description="In metres")
    start: _Point
    seven: _Point = Field(alias="7")
    eight: _Point = Field(alias="8")

    @model_validator(mode="after")
    def _legs_leave_room_for_an_area(self) -> Self:
        if min(self._metres(self.start), self._metres(self.eight)) < _LEAST_LEG_M:
            raise ValueError(f"start and 8 must each lie at least {_LEAST_LEG_M} m from 7")
        if self.longest_leg_m > _LONGEST_LEG_M:
            raise ValueError(
                f"a leg of the route is {self.longest_leg_m / 1000:,.0f} km long, where TS 36.508 has about "
                "100 m. Check the signs and digits of each latitude and longitude"
            )
        return self

    @property
    def longest_leg_m(self) -> float:
        def metres(point: LatLon) -> float:
            east, north = self._east_north(point)
            around = 360 * _METRES_PER_DEGREE * math.cos(math.radians(self.seven[0]))
            return math.hypot(min(abs(east), around - abs(east)), north)

        return max(metres(self.start), metres(self.eight))

    def _east_north(self, point: LatLon) -> tuple[float, float]:
        east = (point[1] - self.seven[1]) * math.cos(math.radians(self.seven[0]))
        return east * _METRES_PER_DEGREE, (point[0] - self.seven[0]) * _METRES_PER_DEGREE

    def _metres(self, point: LatLon) -> float:
        """Returns how far out from location #7 a square must reach to touch the point."""
        return max(map(abs, self._east_north(point)))

    def metres_inside(self, point: LatLon) -> float:
        """Returns how deep a point lies in the alias area, which is negative outside it."""
        return min(self._metres(self.start), self._metres(self.eight)) / 2 - self._metres(point)

    @property
    def alias_area(self) -> tuple[LatLon, ...]:
        """The corners, clockwise, of a square around location #7 whose edge halves the shorter leg."""
        north = self.metres_inside(self.seven) / _METRES_PER_DEGREE
        east = north / math.cos(math.radians(self.seven[0]))
        latitude, longitude = self.seven
        return tuple(
            (latitude + n * north, longitude + e * east) for n, e in ((-1, -1), (1, -1), (1, 1), (-1, 1))
        )


class ScenarioTable(Options):
    four: Scenario = Field(alias="4")


class Scenarios(Options):
    format: Format = 1
    scenarios: ScenarioTable
