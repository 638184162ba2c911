"""An R&S SMBV100B with its GNSS options. What it radiates is what the phone's receiver gets."""

from functools import partial

from harness.virtual.instruments.scpi import ScpiEmulator
from harness.virtual.instruments.scpi_syntax import Block, Boolean, Integer, Number, OneOf, ScpiError, Text
from harness.virtual.instruments.trajectory import HilBuffer, HilCommand, Waypoints
from harness.virtual.world import Fix, World

_GNSS = "[SOURce<hw>]:BB:GNSS"
_RECEIVER = f"{_GNSS}:RECeiver[:V<st>]"
_SYSTEM_OPTIONS = {"GPS": "K44", "GALileo": "K66", "GLONass": "K94", "BEIDou": "K107"}
#: From switching the simulation on to its first signal.
_CALCULATION_S = 0.5


class Smbv100bEmulator(ScpiEmulator):
    def __init__(self, world: World, *, hil: bool = True) -> None:
        """Makes the emulator. Without `hil` it lacks option K109."""
        options = ("B103", *_SYSTEM_OPTIONS.values(), *["K109"] * hil)
        idn = "Rohde&Schwarz,SMBV100B,1423.1003K02/000000,5.30.047.29 (emulated)"
        super().__init__(world, idn, tuple(f"SMBVB-{option}" for option in options))
        self.files: dict[str, bytes] = {}
        self._began = 0.0
        self._hil = HilBuffer()
        self._waypoints: Waypoints | None = None
        self._declare_signal()
        self._declare_receiver()
        self.setting("output", "OUTPut<hw>[:STATe]", False, Boolean())
        self.setting("running", f"{_GNSS}:STATe", False, Boolean(), before=self._switch)
        self.setting("level", f"{_GNSS}:POWer:REFerence", -120.0, Number(-145, 20))
        self.command(f"{_GNSS}:RT:HWTime?", lambda: f"{self._elapsed():.3f}")
        self.command(f"{_GNSS}:RT:RECeiver[:V<st>]:HILPosition:MODE:A", self._steer, *[Number()] * 13)
        self.command("MMEMory:DATA", self.files.__setitem__, Text(), Block())
        world.sky.signal = self.radiated

    def radiated(self) -> Fix | None:
        with self.lock:
            state, elapsed = self.state, self._elapsed()
            satellites = state["l1"] and any(state[system] for system in _SYSTEM_OPTIONS)
            if not (state["output"] and elapsed and satellites and state["test_mode"] == "NAV"):
                return None
            if state["receiver"] == "MOV":
                return self._waypoints.fix(elapsed, state["read_out"]) if self._waypoints else None
            longitude, latitude, _ = state["coordinates"]
            # The signal follows a HIL command by the system latency.
            return self._hil.fix(elapsed - state["latency"]) or (latitude, longitude)

    def reset(self) -> None:
        super().reset()
        self._waypoints = None

    def _declare_signal(self) -> None:
        """Declares the signal's settings. A change to any of them restarts a running simulation."""
        setting, start = partial(self.setting, before=self._restart), f"{_GNSS}:TIME:STARt"
        setting("test_mode", f"{_GNSS}:TMODe", "TRAC", OneOf("NAVigation", "TRACking", "SINGle"))
        setting("l1", f"{_GNSS}:L1Band[:STATe]", True, Boolean())
        for system, option in _SYSTEM_OPTIONS.items():
            header, enable = f"{_GNSS}:SYSTem:{system}[:STATe]", partial(self._restart_with, option)
            self.setting(system, header, system == "GPS", Boolean(), before=enable)
        setting("time_basis", f"{start}:TBASis", "UTC", OneOf("UTC", "GPS", "GST", "GLO", "BDT", "NAV"))
        setting("date", f"{start}:DATE", (2014, 2, 19), Integer(1980, 9999), Integer(1, 12), Integer(1, 31))
        setting("time", f"{start}:TIME", (6, 0, 0.0), Integer(0, 23), Integer(0, 59), Number(0, 59.999))

    def _declare_receiver(self) -> None:
        setting, location = partial(self.setting, before=self._restart), f"{_RECEIVER}:LOCation"
        kinds = OneOf("STATic", "MOVing", "HIL")
        self.setting("receiver", f"{_RECEIVER}:POSition", "STAT", kinds, before=self._choose_receiver)
        setting("location", f"{location}[:SELect]", "User Defined", Text("User Defined"))
        setting("frame", f"{location}:COORdinates:RFRame", "WGS84", OneOf("WGS84", "PZ90"))
        setting("format", f"{location}:COORdinates:FORMat", "DMS", OneOf("DECimal", "DMS"))
        place = Number(-180, 180), Number(-90, 90), Number(-10e3, 50e6)
        setting("coordinates", f"{location}:COORdinates:DECimal[:WGS]", (0.0, 0.0, 0.0), *place)
        self.setting("file", f"{location}:WAYPoints:FILE", "", Text(), before=self._load)
        setting("read_out", f"{location}:WAYPoints:ROMode", "CYCL", OneOf("CYCLic", "RTRip", "OWAY"))
        setting("interface", f"{_RECEIVER}:HIL:ITYPe", "SCPI", OneOf("SCPI", "UDP"))
        setting("latency", f"{_RECEIVER}:HIL:SLATency", 0.02, Number(0.02, 0.15))

    def _elapsed(self) -> float:
        return max(self.world.now() - self._began, 0) if self.state["running"] else 0

    def _restart(self, _: object = None) -> None:
        self._began = self.world.now() + _CALCULATION_S
        self._hil = HilBuffer()

    def _restart_with(self, option: str, needed: bool) -> None:
        if needed and f"SMBVB-{option}" not in self.installed:
            raise ScpiError(-241)
        self._restart()

    def _switch(self, on: bool) -> None:
        if on and not self.state["running"]:
            self._restart()

    def _choose_receiver(self, kind: str) -> None:
        self._restart_with("K109", kind == "HIL")

    def _load(self, path: str) -> None:
        if path not in self.files:
            raise ScpiError(-256)
        try:
            self._waypoints = Waypoints(self.files[path])
        except ValueError:
            raise ScpiError(-200, "Execution error: invalid waypoint file") from None
        self._restart()

    def _steer(self, elapsed: float, *values: float) -> None:
        if not self.state["running"] or (self.state["receiver"], self.state["interface"]) != ("HIL", "SCPI"):
            raise ScpiError(-221)
        command = HilCommand(elapsed, values[0:3], values[3:6], values[6:9])
        self._hil.add(command, self._elapsed() - self.state["latency"])
