"""Tells the client its position through the MMI, with no GNSS signal."""

from typing import Any, cast

from drivers.base import Context, Options
from drivers.gnss.player import Player
from drivers.gnss.route import Journey, Point, Route
from drivers.interfaces import Mmi


class MmiGnss(Player[Options]):
    device = "the MMI's location input"
    over_the_air = False

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self._sent: Point | None = None

    @classmethod
    def substitutions(cls, options: Options) -> list[str]:
        return ["The position is entered through the MMI, in place of a GNSS signal (TS 36.508 clause 4.11)"]

    @property
    def _mmi(self) -> Mmi[Any]:
        return cast(Mmi[Any], self.context.peers["mmi"])

    def open(self) -> None:
        """Does nothing, since the MMI driver owns the link."""

    def start(self, route: Route) -> None:
        self._halt()
        self._sent = None
        # A person is asked for the end of each leg alone.
        self._play(Journey(route), None if self._mmi.manual else self.context.clock.time_scale)

    def make_safe(self) -> None:
        self._halt()

    def _update(self) -> None:
        point = self.position()
        if point != self._sent:
            values = {"latitude": f"{point.latitude:.7f}", "longitude": f"{point.longitude:.7f}"}
            self._mmi.perform("set_location", values)
            self._sent = point
