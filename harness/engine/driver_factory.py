"""Makes the drivers that the settings name, and words their errors."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from drivers.base import Context, Driver
from drivers.errors import DriverError
from drivers.interfaces import Usim
from harness.settings.bundle import Settings
from harness.settings.device import Device

ROLES = ("modem", "mmi", "cell", "gnss")


def run_values(host: str, sip_port: int, provisioning: Path, tls_port: int = 0) -> dict[str, str]:
    """Gives the placeholders that hold for a whole run."""
    return {
        "ss_host": host,
        "sip_port": str(sip_port),
        "tls_port": str(tls_port),
        "python": sys.executable,
        "provisioning": str(provisioning),
    }


def make_drivers(
    settings: Settings,
    context: Context,
    trace: Callable[[str, str, str], None] | None = None,
    addresses: Mapping[str, Mapping[str, Any]] | None = None,
) -> dict[str, Driver[Any]]:
    """Makes the drivers by role, not yet open. `addresses` overrides options with where emulators listen."""
    made: dict[str, Driver[Any]] = {}
    for role in ROLES:
        if choice := settings.drivers.get(role):
            options = choice.options
            if addresses and role in addresses:
                typed = {key: value for key, value in choice.document.data[role].items() if key != "driver"}
                options = choice.driver.options_model.model_validate({**typed, **addresses[role]})
            own = replace(context, folder=choice.document.path.parent, peers=made)
            made[role] = choice.driver(options, replace(own, trace=partial(trace, role)) if trace else own)
    return made


def cell_usim(device: Device) -> Usim:
    """Turns the device file's `usim` section into what a cell driver takes."""
    usim = device.usim
    res_length = usim.res_length if usim.algorithm == "xor" else 8
    given = "k" in usim.model_fields_set
    return Usim(usim.imsi, usim.algorithm, usim.k, usim.opc, usim.amf, res_length, key_given=given)


def check_imei(identity: Mapping[str, str], settings: Settings) -> None:
    """Raises unless the modem is the device file's. A check digit or a version follows the 14 digits."""
    device, where = settings.device, settings.files["device"].where("imei")
    if device.imei and not identity.get("imei"):
        problem = f"does not give its IMEI, so it cannot be confirmed as '{device.name}'"
        raise DriverError("the modem", problem, f"Remove imei from {where}, or use the phone's AT port")
    if device.imei and identity["imei"][:14] != device.imei[:14]:
        problem = f"has the IMEI {identity.get('imei')}, so it is not '{device.name}' ({device.imei})"
        raise DriverError("the modem", problem, f"Connect that device, or correct {where}")


def setting_to_check(error: DriverError, settings: Settings, role: str | None = None) -> str:
    """Names the file and line of the setting that the error points to, if there is one."""
    path = error.setting.split(".")
    for choice in settings.drivers.values():
        if role in (None, choice.role) and path[0] in type(choice.options).model_fields:
            return f"Check {choice.role}.{error.setting} in {choice.document.where(choice.role, *path)}"
    return ""


def explain(error: DriverError, settings: Settings, role: str | None = None) -> str:
    check = setting_to_check(error, settings, role)
    return f"{str(error).rstrip('.')}. {check}" if check else str(error)
