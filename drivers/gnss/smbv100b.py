"""R&S SMBV100B. The simulation never restarts between legs, since the UE would lose its fix."""

import math
import re
from datetime import UTC, datetime
from typing import Literal

from pydantic import Field, field_validator

from drivers.base import Context, Diagnosis
from drivers.errors import RouteOverrun, Unsupported
from drivers.gnss.instrument import SLOW_S, UPDATE_S, Instrument
from drivers.gnss.route import Journey, Route
from drivers.gnss.smbv100b_hil import ELAPSED, HilFeed, SimulationClock
from drivers.scpi import ScpiOptions, quote

System = Literal["gps", "galileo", "glonass", "beidou"]

#: Each system's node in the command tree, and its option.
_SYSTEMS: dict[System, tuple[str, str]] = {
    "gps": ("GPS", "K44"),
    "galileo": ("GAL", "K66"),
    "glonass": ("GLON", "K94"),
    "beidou": ("BEID", "K107"),
}
_HIL_OPTION = "K109"
_NO_HIL = "Install SMBVB-K109, or set mode to route-file"
_ROUTE_FILE = quote("/var/user/mcxbench_route.txt")
_WAYPOINT_MS = 100
#: On a scaled station a short stall of this process is many simulated seconds, so the lead grows to this.
_SCALED_LEAD_S = 0.5
#: A timed leg may be this far along when the test begins it. The eased move has then covered a seventh.
_LATEST_SHARE = 0.25


class Smbv100bOptions(ScpiOptions):
    mode: Literal["hil", "route-file"] = Field(
        "hil", description="hil steers live and needs option K109; route-file plays one timed file"
    )
    level: float = Field(-120, ge=-145, le=20, description="Reference power of a satellite, in dBm")
    systems: tuple[System, ...] = Field(("gps",), min_length=1, description="Satellite systems, on L1")
    start_time: datetime = Field(
        datetime(2020, 9, 17, 23, 40, tzinfo=UTC), description="When the simulation starts; UTC unless stated"
    )
    lead: float = Field(0.15, ge=0.02, le=2, description="Seconds from the test's trigger to the move")
    first_hold: float = Field(
        240, ge=1, le=3600, description="route-file: seconds at the start, for attach, log-in and the fix"
    )
    hold: float = Field(60, ge=1, le=3600, description="route-file: seconds at each later point")

    @field_validator("start_time")
    @classmethod
    def _in_utc(cls, moment: datetime) -> datetime:
        if not 1981 <= moment.year <= 9998:
            raise ValueError("must be a date and time from 1981 on, such as 2020-09-17 23:40:00")
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


class Smbv100b(Instrument[Smbv100bOptions]):
    options_model = Smbv100bOptions
    model = "SMBV100B"

    def __init__(self, options: Smbv100bOptions, context: Context) -> None:
        super().__init__(options, context)
        self._installed: list[str] = []
        self._clock = SimulationClock(self._link, context.clock.time_scale)
        #: None while a route file plays.
        self._feed: HilFeed | None = None
        self._legs_begun = 0

    @classmethod
    def substitutions(cls, options: Smbv100bOptions) -> list[str]:
        if options.mode == "hil":
            return []
        return ["The GNSS route moves on at fixed times, not on the test's trigger (TS 36.508 clause 4.11)"]

    def open(self) -> None:
        super().open()
        self._installed = re.findall(r"\b[BK]\d+\b", self._link.query("*OPT?"))
        if self.options.mode == "hil" and _HIL_OPTION not in self._installed:
            problem = f"lacks the HIL option: *OPT? does not list {_HIL_OPTION}"
            raise Unsupported(self.device, problem, _NO_HIL, setting="mode")

    def identity(self) -> dict[str, str]:
        return super().identity() | {"options": ", ".join(self._installed)}

    def diagnose(self) -> list[Diagnosis]:
        needs = [
            (_SYSTEMS[name][1], str(name), f"Install it, or drop {name}") for name in self.options.systems
        ]
        if self.options.mode == "hil":
            needs.append((_HIL_OPTION, "HIL", _NO_HIL))
        return [
            Diagnosis(f"option {option} ({use})", True, "installed")
            if option in self._installed
            else Diagnosis(f"option {option} ({use})", False, "not listed by *OPT?", remedy)
            for option, use, remedy in needs
        ]

    def start(self, route: Route) -> None:
        self._halt()
        self._set_up()
        journey = self._set_up_hil(route) if self.options.mode == "hil" else self._load_file(route)
        self._link.write("BB:GNSS:STAT 1", timeout=SLOW_S)
        clock = SimulationClock(self._link, self.context.clock.time_scale)
        self._link.await_state(
            "the start of its simulation", clock.read, ELAPSED, SLOW_S, "Look at its screen"
        )
        self._clock, self._legs_begun = clock, 0
        if self.options.mode == "hil":
            self._feed = HilFeed(self._link, journey, clock, self._lead)
        self._play(journey, UPDATE_S if self._feed else 1.0)
        self._link.write("OUTP 1")
        self._confirm_signal()

    def await_leg(self, leg: int) -> None:
        if self._feed is None:
            self.check()
            self._wait_until(self.journey.departures[leg] - self._lead)

    def begin_leg(self, leg: int) -> None:
        if feed := self._feed:
            self.stream.flush(first=lambda: feed.depart(leg))
        else:
            self.stream.raise_failure()
            self._refuse_overrun(grace=_LATEST_SHARE * self.journey.route.leg_seconds)
            self._legs_begun = leg + 1

    def check(self) -> None:
        super().check()
        if self._stream is not None and self._feed is None:
            self._refuse_overrun(grace=0)

    @property
    def _lead(self) -> float:
        """Gives the lead in simulated seconds."""
        scale = self.context.clock.time_scale
        return max(self.options.lead, _SCALED_LEAD_S * (1 - scale)) / scale

    def _now(self) -> float:
        return self._clock.now()

    def _update(self) -> None:
        self._clock.read()
        if self._feed:
            self._feed.top_up()

    def _set_up(self) -> None:
        write, start = self._link.write, self.options.start_time
        write("*RST", timeout=SLOW_S)
        write("BB:GNSS:TMOD NAV")
        write("BB:GNSS:L1B 1")
        # On before off, so that one system is always active. *RST leaves GPS alone on.
        for name in self.options.systems:
            write(f"BB:GNSS:SYST:{_SYSTEMS[name][0]} 1", setting="systems")
        if "gps" not in self.options.systems:
            write("BB:GNSS:SYST:GPS 0", setting="systems")
        write("BB:GNSS:TIME:STAR:TBAS UTC")
        write(f"BB:GNSS:TIME:STAR:DATE {start.year},{start.month},{start.day}", setting="start_time")
        write(f"BB:GNSS:TIME:STAR:TIME {start.hour},{start.minute},{start.second}", setting="start_time")
        write(f"BB:GNSS:POW:REF {self.options.level:g}", setting="level")

    def _set_up_hil(self, route: Route) -> Journey:
        write, start = self._link.write, route.points[0]
        write("BB:GNSS:REC:LOC:SEL 'User Defined'")
        write("BB:GNSS:REC:LOC:COOR:RFR WGS84")
        write("BB:GNSS:REC:LOC:COOR:FORM DEC")
        write(f"BB:GNSS:REC:LOC:COOR:DEC {start.longitude:.8f},{start.latitude:.8f},{start.height:.2f}")
        write("BB:GNSS:REC:POS HIL", setting="mode")
        write("BB:GNSS:REC:HIL:ITYP SCPI")
        write("BB:GNSS:REC:HIL:SLAT 0.02")
        return Journey(route)

    def _load_file(self, route: Route) -> Journey:
        period, legs = route.leg_seconds + self.options.hold, len(route.points) - 1
        journey = Journey(route, (self.options.first_hold + leg * period for leg in range(legs)))
        steps = math.ceil(journey.arrival(legs - 1) * 1000 / _WAYPOINT_MS)
        points = (journey.at(step * _WAYPOINT_MS / 1000).point for step in range(steps + 2))
        rows = "".join(f"{each.longitude:.8f},{each.latitude:.8f},{each.height:.2f}\n" for each in points)
        self._link.upload(f"MMEM:DATA {_ROUTE_FILE},", f"RESOLUTION: {_WAYPOINT_MS}\n{rows}".encode())
        self._link.write("BB:GNSS:REC:POS MOV")
        self._link.write(f"BB:GNSS:REC:LOC:WAYP:FILE {_ROUTE_FILE}", timeout=SLOW_S)
        self._link.write("BB:GNSS:REC:LOC:WAYP:ROM OWAY")
        return journey

    def _refuse_overrun(self, grace: float) -> None:
        leg, departures = self._legs_begun, self.journey.departures
        if leg < len(departures) and (late := self._now() - departures[leg]) > grace:
            setting = "hold" if leg else "first_hold"
            problem = f"began leg {leg + 1} of its route file {late:.1f} s before the test was ready"
            raise RouteOverrun(self.device, problem, f"Lengthen {setting}", setting=setting)

    def _confirm_signal(self) -> None:
        self._expect("OUTP?", "1", "has its RF output off", "Check that nobody else uses it")
        self._expect("BB:GNSS:STAT?", "1", "has stopped its simulation", "Check that nobody else uses it")

    def _switch_off(self) -> None:
        self._link.write("OUTP 0")
        self._expect("OUTP?", "0", "still has its RF output on", "Switch it off by hand")
        self._link.write("BB:GNSS:STAT 0", timeout=SLOW_S)
