"""Safran (Orolia, Spectracom) GSG-5 and GSG-6, steered through real-time scenario generation (OPT-RSG)."""

import math
from typing import Annotated

from pydantic import Field

from drivers.base import Context, matching
from drivers.errors import Outage, Refused, Unsupported
from drivers.gnss.instrument import SLOW_S, TOLERANCE_M, UPDATE_S, Instrument, off_route
from drivers.gnss.route import Journey, Motion, Point, Route, Vector
from drivers.scpi import ScpiOptions

_CONTROL = "SOUR:SCEN:CONT"
_RUN_TIME = "SOUR:SCEN:RUN?"
_VELOCITY = "SOUR:SCEN:ENUVEL"
#: A scenario that takes its time from NTP waits two minutes, and then for the next full minute.
_START_S = 200.0
#: No stall of this many real seconds may carry the receiver beyond the end of its leg.
_STALL_S = 1.0


class GsgOptions(ScpiOptions):
    scenario: (
        Annotated[str, matching(r"[A-Za-z0-9_][A-Za-z0-9_.-]*", "a file name such as mcx.scen")] | None
    ) = Field(None, description="A static scenario on the instrument. Unset: the one that is loaded")
    level: float = Field(-120, ge=-160, le=-65, description="Power of a satellite, in dBm")


class Gsg(Instrument[GsgOptions]):
    options_model = GsgOptions
    model = "GSG"

    def __init__(self, options: GsgOptions, context: Context) -> None:
        super().__init__(options, context)
        self._sent = Motion(Point(0, 0))
        self._sent_at = 0.0
        self._speed = 0.0
        self._run_time = 0.0
        self._armed_at: Point | None = None

    def stand_by(self, start: Point) -> None:
        """Arms the scenario. Loading its data is the slow part, and an armed instrument does not radiate."""
        self._load(start)
        self._link.write(f"{_CONTROL} ARM", wait=False)
        self._armed_at = start

    def start(self, route: Route) -> None:
        if self._armed_at != route.points[0] or self._link.poll(f"{_CONTROL}?") != "ARMED":
            self._load(route.points[0])
        self._armed_at = None
        self._sent, self._speed, self._run_time = Motion(route.points[0]), 0.0, 0.0
        self._control("START", _START_S, "Look at its screen")
        try:
            self._set_velocity(self._sent.velocity)
        except Refused as refusal:
            raise Unsupported(self.device, refusal.problem, "Check that it has option OPT-RSG") from None
        self._play(Journey(route), min(UPDATE_S, self.context.clock.time_scale))

    def _load(self, start: Point) -> None:
        self._halt()
        self._switch_off()
        if self.options.scenario:
            self._link.write(f"SOUR:SCEN:LOAD {self.options.scenario}", setting="scenario", timeout=SLOW_S)
        self._link.write(f"SOUR:POW {self.options.level:g}", setting="level")
        self._place(start)

    def _update(self) -> None:
        """Sets the velocity and the position. Commands act at once, and a velocity lasts until the next."""
        now = self._now()
        motion = self.journey.at(now)
        if motion == self._sent:
            return
        # This limit binds only on a scaled station, where a short stall is many simulated seconds.
        limit = (motion.remaining + TOLERANCE_M) * self.context.clock.time_scale / _STALL_S
        speed = math.hypot(*motion.velocity)
        east, north, up = (part * limit / max(speed, limit) for part in motion.velocity)
        quiet = not (motion.at_rest or self._sent.at_rest)
        self._set_velocity((east, north, up), quiet)
        self._place(motion.point, quiet)
        beyond = self._speed * (self._now() - self._sent_at) - self._sent.remaining
        if beyond > TOLERANCE_M:
            raise off_route(self.device, _VELOCITY, beyond)
        self._sent, self._sent_at, self._speed = motion, now, min(speed, limit)

    def _place(self, point: Point, quiet: bool = False) -> None:
        place = f"{point.latitude:.8f},{point.longitude:.8f},{point.height:.2f}"
        self._link.write(f"SOUR:SCEN:POS IMM,{place}", wait=False, quiet=quiet)

    def _set_velocity(self, velocity: Vector, quiet: bool = False) -> None:
        parts = ",".join(f"{part:.2f}" for part in velocity)
        self._link.write(f"{_VELOCITY} IMM,{parts}", wait=False, quiet=quiet)

    def _control(self, state: str, limit: float, remedy: str) -> None:
        link, command, query = self._link, f"{_CONTROL} {state}", f"{_CONTROL}?"
        link.write(command, wait=False)
        link.await_state(command, lambda: link.poll(query) == state, query, limit, remedy)

    def _confirm_signal(self) -> None:
        remedy, before = "Check that nobody else uses it", self._run_time
        self._expect(f"{_CONTROL}?", "START", "is not running its scenario", remedy)
        # A scenario that was started again is back at its first point, which no later command would mend.
        if (run_time := self._link.query_as(float, _RUN_TIME, quiet=True)) < before:
            raise Outage(
                self.device, f"restarted its scenario: {_RUN_TIME} fell back to {run_time:g}", remedy
            )
        self._run_time = run_time

    def _switch_off(self) -> None:
        """Stops the scenario, since the instrument has no output switch."""
        self._armed_at = None
        self._control("STOP", SLOW_S, "Stop the scenario by hand")
