"""One run's bench: the SS and the drivers, set up once, restored after a fault, and left safe."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from drivers.base import Context, Driver
from drivers.errors import DriverError
from drivers.gnss.route import Point
from drivers.interfaces import Cell, Gnss, Mmi, Modem
from harness.engine.bench_watch import BenchWatch, Disturbance
from harness.engine.clock import RunClock
from harness.engine.driver_factory import cell_usim, check_imei, explain, make_drivers, run_values
from harness.engine.journal import Journal
from harness.engine.locks import lock_path
from harness.engine.operator import Prompter
from harness.engine.provisioning import write_provisioning
from harness.engine.user import User
from harness.settings.bundle import Settings
from harness.ss.simulator import SystemSimulator

if TYPE_CHECKING:
    from harness.virtual.bench import VirtualBench

_UNSAFE = {
    "cell": "RF MAY STILL BE ON at the cell simulator. Switch it off by hand",
    "gnss": "RF MAY STILL BE ON at the GNSS simulator, or the mock location still set. Switch it off by hand",
    "modem": "The UE MAY STILL BE IN TEST MODE. Send AT+CATM=0, or restart it",
    "mmi": "The client MAY STILL BE RUNNING. End it by hand",
}


class Bench:
    ss: SystemSimulator
    user: User

    def __init__(
        self,
        settings: Settings,
        journal: Journal,
        clock: RunClock,
        prompter: Prompter,
        virtual: VirtualBench | None,
    ) -> None:
        self.settings = settings
        self.timeouts = settings.station.timeouts
        self.journal = journal
        self.clock = clock
        self.prompter = prompter
        self.drivers: dict[str, Driver[Any]] = {}
        #: Whether the GNSS scenario is playing, or is not confirmed to have ended.
        self.gnss_on = False
        #: Set it if a case of the run will need the GNSS simulator, which can then get ready meanwhile.
        self.gnss_ahead = False
        self._virtual = virtual
        self._resources = ExitStack()
        self._ready: set[str] = set()
        self._touched: set[str] = set()
        self._deviations: set[str] = set()
        self._last_role: str | None = None
        self._watch: BenchWatch | None = None
        self._outage_ends_waits = False
        #: It exists while a real GNSS simulator may be on, so that a run that is killed leaves word of that.
        self._gnss_flag: Path | None = None
        if "gnss" in settings.drivers and not settings.station.virtual:
            self._gnss_flag = lock_path("station", settings.station.name).with_suffix(".gnss")

    @property
    def modem(self) -> Modem[Any] | None:
        return cast("Modem[Any] | None", self.drivers.get("modem"))

    @property
    def mmi(self) -> Mmi[Any]:
        return cast("Mmi[Any]", self.drivers["mmi"])

    @property
    def cell(self) -> Cell[Any] | None:
        return cast("Cell[Any] | None", self.drivers.get("cell"))

    @property
    def gnss(self) -> Gnss[Any]:
        return cast("Gnss[Any]", self.drivers["gnss"])

    def deviate(self, text: str) -> None:
        if text not in self._deviations:
            self._deviations.add(text)
            self.journal.record("deviation", text=text)

    def note(self, text: str) -> None:
        self.journal.record("note", text=text)

    def explain(self, error: DriverError) -> str:
        """Words an error with the file and line of its setting, in the section of the last device used."""
        named = explain(error, self.settings, self._last_role)
        return named if named != str(error) else explain(error, self.settings)

    def prepare(self, *, gnss: bool) -> None:
        """Brings up whatever the next case needs and is not yet up."""
        if not self.drivers:
            self._start()
        for role, driver in self.drivers.items():
            if role not in self._ready and (gnss or role != "gnss"):
                self._open(role, driver)
        if self.gnss_ahead and not (gnss or self.gnss_on):
            self._stand_by_gnss()
        self.gnss_ahead = False
        if self.gnss_on:
            self._last_role = "gnss"
            try:
                self.silence_gnss()
            except DriverError as error:
                # A position left over from 5.9 could make the UE change its alias in the middle of any case.
                problem = f"may still be playing an earlier route, and {error.problem}"
                raise DriverError(error.device, problem, error.remedy, setting=error.setting) from None

    def silence_gnss(self) -> None:
        self.gnss.make_safe()
        self.gnss_on = False

    def adopt_instruments(self) -> None:
        """Makes every instrument safe, since a run that was killed may have left RF on."""
        with self.tidying("reach the bench"):
            self._start()
        for role, driver in self.drivers.items():
            if role != "mmi":
                self._touched.add(role)
                with self.tidying(f"make the {role} safe"):
                    driver.open()
                    driver.make_safe()

    def distrust(self) -> None:
        """Makes the next case open every link afresh, as it must after a bench fault."""
        self._ready.clear()

    @contextmanager
    def watched(self, *, ends_waits: bool = True) -> Iterator[None]:
        """Watches the cell and the GNSS signal. Use it while the UE should stay attached.

        `check` raises any outage that was seen. With `ends_waits`, so do `await_ue` and `raise_if_disturbed`.
        """
        in_use = {"cell": True, "modem": self.cell is not None, "gnss": self.gnss_on}
        drivers = {role: driver for role, driver in self.drivers.items() if in_use.get(role)}
        watch = self._watch = BenchWatch(drivers, self.clock, self.note)
        self._outage_ends_waits = ends_waits
        try:
            watch.start()
            yield
        finally:
            self._watch = None
            watch.stop()

    def raise_if_disturbed(self, *, ask_now: bool = False) -> None:
        """Raises if the SS is in trouble or the watch has seen an outage. Only `ask_now` costs any time."""
        self.check_ss()
        if self._watch and self._outage_ends_waits:
            if ask_now:
                self._watch.catch_up()
            self._raise(self._watch.outage)

    def check(self) -> None:
        """Raises if the bench, rather than the UE, may be why something did not happen as it should."""
        self.check_ss()
        if self.ss.status.limit:
            raise DriverError(
                "the SS", f"dropped traffic: {self.ss.status.limit}", "Find the sender in the journal"
            )
        if stall := self.ss.recent_stall():
            remedy = "Do not suspend it, or hold its terminal's output, while a case runs"
            raise DriverError("mcxbench", f"stood still for {stall:.0f} s while a time limit ran", remedy)
        if self._watch:
            self._watch.catch_up()
            self._raise(self._watch.outage or self._watch.blind_spot)
        for role, driver in self.drivers.items():
            if role in self._ready and (role != "gnss" or self.gnss_on):
                self._last_role = role
                driver.check()
        if self.cell and not self.cell.attached():
            raise DriverError(
                "the cell simulator", "has lost the UE", "Check the RF cable, the level and the battery"
            )

    def await_ue(self, condition: Callable[[], object], timeout: float) -> bool:
        """Waits for something that the SS sees. An outage, a client's exit or a bug of ours ends the wait."""

        def over() -> object:
            if result := condition():
                return result
            self.raise_if_disturbed()
            self.mmi.raise_if_exited()
            return False

        if self.clock.wait(over, timeout):
            return True
        # Silence proves nothing, for the UE or against it, unless the UE could be heard throughout.
        self.raise_if_disturbed(ask_now=True)
        return False

    def check_ss(self) -> None:
        if self.ss.status.trouble:
            raise DriverError("the SS", self.ss.status.trouble, "The journal has the details")

    def keep_screen(self) -> None:
        with suppress(DriverError):
            for name, content in self.mmi.evidence().items():
                self.journal.attach(name, content)

    @contextmanager
    def tidying(self, what: str) -> Iterator[None]:
        """Runs a piece of clean-up. A fault in it is noted, changes no verdict, and stops nothing."""
        try:
            yield
        except Exception as error:
            self.note(f"Could not {what}: {error}")
            self.distrust()

    def close(self) -> list[str]:
        """Switches RF off and undoes test mode. Returns a warning for each thing that was not confirmed."""
        warnings = []
        with self.clock.shielded(), self._resources:
            for role in ("gnss", "cell", "modem", "mmi"):
                if role in self._touched and (error := self._make_safe(role)):
                    warnings.append(f"{_UNSAFE[role]}. Cause: {error}")
                    self.journal.record("unsafe", text=warnings[-1])
            if self._gnss_flag and "gnss" in self._touched:
                with suppress(OSError):
                    self._gnss_flag.unlink()
            for driver in reversed(self.drivers.values()):
                driver.close()
        return warnings

    def _stand_by_gnss(self) -> None:
        """Lets the simulator load its scenario while earlier cases run. A fault must not touch those."""
        if "gnss" not in self.drivers or type(self.gnss).stand_by is Gnss.stand_by:
            return
        scenario = self.settings.scenario
        try:
            self._open("gnss", self.gnss)
            self.gnss.stand_by(Point(*scenario.start, scenario.height))
        except DriverError as error:
            self.note(f"Could not get the GNSS simulator ready ahead of time: {error}")
            self._ready.discard("gnss")

    def _raise(self, disturbance: Disturbance | None) -> None:
        if disturbance:
            self._last_role = disturbance.role
            raise disturbance.error

    def _make_safe(self, role: str) -> Exception | None:
        """Makes one device safe. It tries twice, since one lost answer must not leave RF on."""
        with suppress(Exception):
            self.drivers[role].make_safe()
            return None
        try:
            self.drivers[role].make_safe()
        except Exception as error:
            return error
        return None

    def _start(self) -> None:
        settings, addresses = self.settings, self.settings.station.ss
        with ExitStack() as resources:
            self.ss = SystemSimulator(settings, self.journal, self.clock.wake)
            resources.callback(self.ss.close)
            try:
                given = self.ss.start()
            except OSError as error:
                where = settings.files["station"].where("ss")
                remedy = (
                    f"Check that {addresses.host} is this PC's address and that its ports are free: {where}"
                )
                raise DriverError("the SS", f"cannot start: {error}", remedy if error.errno else "") from None
            self.journal.record("ss", host=given.ss_host, sip_port=given.sip_port, tls_port=given.tls_port)
            folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="mcxbench-")))
            write_provisioning(folder, given, settings.pixit)
            emulators = None
            if self._virtual:
                resources.callback(self._virtual.close)
                emulators = self._virtual.start(given)
            values = run_values(given.ss_host, given.sip_port, folder, given.tls_port)
            context = Context(
                self.clock,
                note=self.note,
                deviation=self.deviate,
                values=values,
                secrets=settings.secrets(),
                authorised=lambda: "service authorisation" in self.ss.status.stages,
            )
            self.drivers = make_drivers(settings, context, self._tracer(), emulators)
            self.user = User(self.mmi, self.prompter, self.timeouts.operator)
            self._resources = resources.pop_all()
        if self._gnss_flag and self._gnss_flag.exists():
            self.note("An earlier run was killed, and may have left the GNSS signal on")
            self._touched.add("gnss")
            self.gnss_on = True

    def _tracer(self) -> Callable[[str, str, str], None]:
        own_thread = threading.get_ident()

        def trace(role: str, direction: str, text: str) -> None:
            if threading.get_ident() == own_thread:
                self._last_role = role
            self.journal.record("wire", role=role, direction=direction, text=text)

        return trace

    def _open(self, role: str, driver: Driver[Any]) -> None:
        choice, device = self.settings.drivers[role], self.settings.device
        self._last_role = role
        driver.close()
        driver.open()
        self._touched.add(role)
        if self._gnss_flag and isinstance(driver, Gnss) and driver.over_the_air:
            self._gnss_flag.parent.mkdir(parents=True, exist_ok=True)
            self._gnss_flag.touch()
        identity = driver.identity()
        self.journal.record("identity", role=role, driver=choice.name, identity=identity)
        if role == "modem":
            check_imei(identity, self.settings)
        if isinstance(driver, Cell | Gnss):
            for substitution in driver.substitutions(driver.options):
                self.deviate(substitution)
        if isinstance(driver, Cell):
            driver.start(cell_usim(device))
        self._ready.add(role)
