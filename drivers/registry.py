"""Finds a driver by its role and the name in a settings file."""

from importlib import import_module
from typing import Any

from drivers.base import Driver
from drivers.interfaces import Cell, Gnss, Mmi, Modem

INTERFACES: dict[str, type] = {"modem": Modem, "mmi": Mmi, "cell": Cell, "gnss": Gnss}

_BUILT_IN = {
    "modem": {"at": "drivers.modem.at:AtModem", "adb": "drivers.modem.adb:AdbModem"},
    "mmi": {
        "android": "drivers.mmi.android.driver:AndroidMmi",
        "console": "drivers.mmi.console.driver:ConsoleMmi",
        "operator": "drivers.mmi.operator:OperatorMmi",
    },
    "cell": {
        "cmw500": "drivers.cell.cmw500:Cmw500",
        "cmx500": "drivers.cell.cmx500:Cmx500",
        "amarisoft": "drivers.cell.amarisoft:Amarisoft",
    },
    "gnss": {
        "smbv100b": "drivers.gnss.smbv100b:Smbv100b",
        "gsg": "drivers.gnss.gsg:Gsg",
        "android-mock": "drivers.gnss.android_mock:AndroidMock",
        "mmi": "drivers.gnss.mmi:MmiGnss",
    },
}


def _installed(role: str) -> dict[str, str]:
    from importlib.metadata import entry_points

    return {entry.name: entry.value for entry in entry_points(group=f"mcxbench.{role}")}


def driver_names(role: str) -> list[str]:
    return sorted(_BUILT_IN[role] | _installed(role))


def find_driver(role: str, name: str) -> type[Driver[Any]] | None:
    """Loads a driver's class. Raises `ImportError` when a lab's entry point is broken."""
    target = _BUILT_IN[role].get(name) or _installed(role).get(name)
    if target is None:
        return None
    module, _, attribute = target.partition(":")
    try:
        found: type[Driver[Any]] = getattr(import_module(module), attribute)
    except Exception as error:
        raise ImportError(f"{target} cannot be loaded: {error}") from error
    if not (isinstance(found, type) and issubclass(found, INTERFACES[role])):
        raise ImportError(f"{target} is not a drivers.interfaces.{INTERFACES[role].__name__}")
    return found
