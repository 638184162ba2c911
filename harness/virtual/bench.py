"""Starts the emulators that a virtual station and a virtual device call for."""

from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from typing import Any

from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError, suggest
from harness.settings.provisioning import Provisioning
from harness.virtual.client.app import ReferenceApp
from harness.virtual.client.faults import fault_problems
from harness.virtual.client.habits import HABITS
from harness.virtual.modem import ModemEmulator
from harness.virtual.namespaces import phone_network
from harness.virtual.phone import Phone
from harness.virtual.world import World

_INSTRUMENTS = {
    "cmw500": "Cmw500Emulator",
    "cmx500": "Cmx500Emulator",
    "amarisoft": "AmarisoftEmulator",
    "smbv100b": "Smbv100bEmulator",
    "gsg": "GsgEmulator",
}


class VirtualBench:
    def __init__(self, settings: Settings, faults: Sequence[str] = (), time_scale: float = 1.0) -> None:
        """Makes the emulators. Raises `SettingsError` for an unknown fault or habit."""
        station, device = settings.station, settings.device
        _check_names(settings, faults)
        _check_network(settings)
        self.world = World(time_scale, wifi="cell" not in settings.drivers)
        #: By the role of the driver that talks to each.
        self.emulators: dict[str, Any] = {}
        self.running = False
        self._app: ReferenceApp | None = None
        self._running = ExitStack()
        self._modem_by_adb = False
        for role, choice in settings.drivers.items():
            if station.virtual and role in ("cell", "gnss") and choice.name in _INSTRUMENTS:
                module = import_module(f"harness.virtual.instruments.{choice.name}")
                self.emulators[role] = getattr(module, _INSTRUMENTS[choice.name])(self.world)
        if device.virtual:
            usim = device.usim
            self.world.radio.insert_usim(usim.imsi, usim.algorithm, usim.k, usim.opc)
            self._app = ReferenceApp(self.world, device, settings.pixit, faults)
            identity = {"imsi": usim.imsi} | ({"imei": device.imei} if device.imei else {})
            self.emulators["mmi"] = Phone(self.world, self._app, **identity)
            # A lab's own modem driver meets the emulator too, if it takes a port.
            modem = settings.drivers.get("modem")
            takes = type(modem.options).model_fields if modem else {}
            self._modem_by_adb = "adb" in takes
            if "port" in takes:
                self.emulators["modem"] = ModemEmulator(self.world, transport=None, **identity)

    def start(self, provisioning: Provisioning) -> dict[str, dict[str, Any]]:
        """Starts every emulator, and returns their `addresses`."""
        if self._app:
            self._app.provision(provisioning)
            self._running.callback(self._app.close)
        for emulator in self.emulators.values():
            emulator.start()
            self._running.callback(emulator.close)
        self.running = True
        return self.addresses()

    def addresses(self) -> dict[str, dict[str, Any]]:
        """Returns, by role, the driver options that reach each emulator."""
        addresses = {role: emulator.options() for role, emulator in self.emulators.items()}
        return addresses | ({"modem": addresses["mmi"]} if self._modem_by_adb else {})

    def close(self) -> None:
        self.running = False
        self._running.close()


def _check_network(settings: Settings) -> None:
    station = settings.station
    if station.virtual and station.virtual.ipsec and not phone_network(station.ss.host):
        raise SettingsError(
            f"{settings.files['station'].where('virtual', 'ipsec')}: this station works only with the "
            "commands run, resume, rerun, doctor and mmi, or in a program that has called enter_namespaces"
        )


def _check_names(settings: Settings, faults: Sequence[str]) -> None:
    device, where = settings.device, settings.files["device"].where
    problems = [f"--fault: {problem}" for problem in fault_problems(faults, device)]
    if device.virtual:
        problems += [
            f"{where('virtual', 'habits', index)}: there is no habit '{name}'. {suggest(name, HABITS)}"
            for index, name in enumerate(device.virtual.habits)
            if name not in HABITS
        ]
        if device.mmi.driver != "android":
            problems.append(f"{where('mmi', 'driver')}: the emulated phone needs the android MMI driver")
    if problems:
        raise SettingsError(*problems)
