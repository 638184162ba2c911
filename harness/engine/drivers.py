"""Makes the drivers that the settings name, and words their errors."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from drivers.base import Context, Driver
from drivers.errors import DriverError
from harness.settings.bundle import Settings

ROLES = ("modem", "mmi", "cell", "gnss")


def run_values(host: str, sip_port: int, provisioning: Path) -> dict[str, str]:
    """The placeholders that hold for a whole run."""
    return {
        "ss_host": host,
        "sip_port": str(sip_port),
        "python": sys.executable,
        "provisioning": str(provisioning),
    }


def make_drivers(
    settings: Settings,
    context: Context,
    trace: Callable[[str, str, str], None] | None = None,
    addresses: Mapping[str, Mapping[str, Any]] | None = None,
) -> dict[str, Driver[Any]]:
    """By role, not yet open. `addresses` overrides options, with where a virtual bench's emulators listen."""
    made: dict[str, Driver[Any]] = {}
    for role in ROLES:
        if choice := settings.drivers.get(role):
            options = choice.options
            if addresses and role in addresses:
                typed = {key: value for key, value in choice.document.data[role].items() if key != "driver"}
                options = choice.driver.options_model.model_validate({**typed, **addresses[role]})
            own = replace(context, folder=choice.document.path.parent, peers=dict(made))
            made[role] = choice.driver(options, replace(own, trace=partial(trace, role)) if trace else own)
    return made


def explain(error: DriverError, settings: Settings, role: str | None = None) -> str:
    """The error, with the file and line of the setting that it points to."""
    path = error.setting.split(".")
    for choice in settings.drivers.values():
        if role in (None, choice.role) and path[0] in type(choice.options).model_fields:
            where = choice.document.where(choice.role, *path)
            return f"{str(error).rstrip('.')}. Check {choice.role}.{error.setting} in {where}"
    return str(error)
