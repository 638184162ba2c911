"""Examines a station without a device: what it can do, whether it is well, and whether its RF is off."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from drivers.base import Context
from drivers.errors import DriverError
from drivers.interfaces import Gnss
from drivers.registry import driver_names
from harness.cases.catalogue import all_cases
from harness.engine.driver_factory import make_drivers, run_values
from harness.engine.locks import lock_path
from harness.lab.matching import Abilities
from harness.runs.doctor import Checkup, examine
from harness.runs.header import test_model
from harness.runs.settings import load
from harness.settings.bundle import Settings
from harness.settings.document import Document
from harness.settings.files import shipped_folder
from harness.settings.load import load_station, read

#: Fits every device, so a job's files can be checked before its station is chosen.
ANY_STATION = Document(Path("any.yaml"), "name: any")
_NO_DEVICE = Document(Path("none.yaml"), "{preamble: full, mmi: {driver: operator}}")


class StationHealth:
    def __init__(self, source: str) -> None:
        """Reads a station file, by name or path. Raises `SettingsError`."""
        self.document = read("station", source)
        station, drivers = load_station(self.document)
        self.name = station.name
        self._rf_flag = lock_path("station", self.name).with_suffix(".rf")
        instruments = {
            role: choice
            for role, choice in drivers.items()
            if not issubclass(choice.driver, Gnss) or choice.driver.over_the_air
        }
        plan, pixit, scenarios = (
            str(shipped_folder() / f"{name}.yaml")
            for name in ("testplans/all", "config/pixit", "config/gnss-scenarios")
        )
        blank = load(plan, ANY_STATION, _NO_DEVICE, pixit, scenarios)
        files = {**blank.files, "station": self.document}
        self._settings = replace(
            blank, station=station, drivers={**blank.drivers, **instruments}, files=files
        )
        self.abilities = Abilities(
            cell=station.cell.driver,
            gnss=station.gnss.driver,
            virtual=bool(station.virtual),
            on_air=bool(instruments),
            model=test_model(self._settings),
            devices=list(station.devices),
            cases=list(all_cases()),
            drivers=[f"{role}:{name}" for role in ("modem", "mmi") for name in driver_names(role)],
        )

    @property
    def may_transmit(self) -> bool:
        """Whether a job here has not confirmed RF off. This PC remembers it, through a crash too."""
        return self._rf_flag.exists()

    @may_transmit.setter
    def may_transmit(self, on: bool) -> None:
        if on:
            self._rf_flag.touch()
        else:
            self._rf_flag.unlink(missing_ok=True)

    def ailment(self) -> str:
        """Returns what `doctor` finds wrong with it, or "". The caller holds the station."""
        return complaints(examine(self._settings), self._settings)

    def make_safe(self) -> str:
        """Switches RF off. Returns what could not be confirmed, or "". The caller holds the station."""
        if self.abilities.virtual:  # Its emulators ended with the run.
            self.may_transmit = False
            return ""
        ss, problems = self._settings.station.ss, []
        context = Context(values=run_values(ss.host, ss.sip_port, Path()))
        for driver in make_drivers(self._settings, context).values():
            try:
                with closing(driver):
                    driver.open()
                    driver.make_safe()
            except DriverError as error:
                problems.append(f"RF MAY STILL BE ON: {error}")
        self.may_transmit = bool(problems)
        return hide_secrets("; ".join(problems), self._settings)


def complaints(checkup: Checkup, settings: Settings) -> str:
    rows = [row for row in checkup.rows if not row.ok]
    said = [". ".join(filter(None, [f"{row.role} {row.subject}: {row.detail}", row.remedy])) for row in rows]
    return hide_secrets("; ".join(said), settings)


def hide_secrets(text: str, settings: Settings) -> str:
    for secret in sorted(settings.secrets(), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
