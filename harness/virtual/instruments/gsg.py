"""A Safran GSG-6. It radiates while a scenario runs, and moves the receiver as it is told."""

from harness.virtual.instruments.scpi import ScpiEmulator
from harness.virtual.instruments.scpi_syntax import Number, OneOf, ScpiError, Word
from harness.virtual.instruments.trajectory import shifted
from harness.virtual.world import Fix, World

_SCENARIO = "SOURce:SCENario"
#: From the command to the scenario's data being loaded.
_ARMING_S = 1.0


class GsgEmulator(ScpiEmulator):
    def __init__(self, world: World, *, rsg: bool = True) -> None:
        """Makes the emulator. Without `rsg` it lacks OPT-RSG, and takes no change while it runs."""
        super().__init__(world, "SPECTRACOM,GSG-6,000000,V8.2.1 (emulated)", ("RSG",) * rsg)
        #: The static scenarios in its memory, each with its position.
        self.scenarios: dict[str, Fix] = {"static.scen": (43.083, -77.589)}
        self._control = "STOP"
        self._armed_at = 0.0
        self._start = self._fix = self.scenarios["static.scen"]
        self._velocity = (0.0, 0.0)
        self._moved_at = 0.0
        now, speed = OneOf("IMMediate"), Number(-520, 520)
        place = Number(-89.99999999, 89.99999999), Number(-360, 360), Number(-1000, 18470)
        self.setting("level", "SOURce:POWer", -125.0, Number(-160, -65))
        self.setting("scenario", f"{_SCENARIO}:LOAD", "static.scen", Word(), before=self._load)
        self.command(f"{_SCENARIO}:CONTrol", self._switch, OneOf("START", "STOP", "HOLD", "ARM"))
        self.command(f"{_SCENARIO}:CONTrol?", self._phase)
        self.command(f"{_SCENARIO}:RUNtime?", self._run_time)
        self.command(f"{_SCENARIO}:POSition", self._place, now, *place)
        self.command(f"{_SCENARIO}:ENUVELocity", self._set_velocity, now, speed, speed, speed)
        world.sky.signal = self.radiated

    def radiated(self) -> Fix | None:
        with self.lock:
            self.advance()
            return self._fix if self._phase() in ("START", "HOLD") else None

    def advance(self) -> None:
        now = self.world.now()
        if self._phase() == "START":
            self._fix = shifted(self._fix, *(speed * (now - self._moved_at) for speed in self._velocity))
        self._moved_at = now

    def reset(self) -> None:
        super().reset()
        self._control = "STOP"

    def _phase(self) -> str:
        if self._control != "STOP" and self.world.now() < self._armed_at:
            return "ARMING"
        return "ARMED" if self._control == "ARM" else self._control

    def _run_time(self) -> str:
        running = self._phase() in ("START", "HOLD")
        return f"{self.world.now() - self._armed_at if running else 0:.3f}"

    def _switch(self, control: str) -> None:
        if control == "HOLD" and self._phase() not in ("START", "HOLD"):
            raise ScpiError(-221)
        if self._control == "STOP":
            self._armed_at = self.world.now() + _ARMING_S
            self._fix, self._velocity = self._start, (0.0, 0.0)
        self._control = control

    def _load(self, name: str) -> None:
        if self._control != "STOP":
            raise ScpiError(-221)
        if name not in self.scenarios:
            raise ScpiError(-256)
        self._start = self.scenarios[name]

    def _place(self, _time: str, latitude: float, longitude: float, _altitude: float) -> None:
        if self._control == "STOP":
            self._start = latitude, longitude
        else:
            self._require_real_time()
            self._fix = latitude, longitude

    def _set_velocity(self, _time: str, east: float, north: float, _up: float) -> None:
        self._require_real_time()
        self._velocity = east, north

    def _require_real_time(self) -> None:
        if self._phase() not in ("START", "HOLD"):
            raise ScpiError(-221)
        if "RSG" not in self.installed:
            raise ScpiError(-241)
