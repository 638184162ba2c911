"""Finds settings that are valid, and yet may not be what their writer meant."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError
from harness.settings.files import available, read_text

_USUAL_LEG_M = 300
_MAX_NEIGHBOURS = 200


def doubts(settings: Settings) -> Iterator[str]:
    for document in settings.files.values():
        yield from document.warnings
    device, usim = settings.files["device"], settings.device.usim
    if original := _namesake(device.path, settings.device.name):
        yield (
            f"{device.where('name')}: the name '{settings.device.name}' is also that of {original}, so the "
            f"results of both are filed as one device's. If this is a copy, change or delete its name"
        )
    if usim.opc and usim.algorithm == "xor":
        yield f"{device.where('usim', 'algorithm')}: xor uses neither op nor opc"
    if (leg := settings.scenario.longest_leg_m) > _USUAL_LEG_M:
        yield (
            f"{settings.files['scenarios'].where('scenarios', '4')}: a leg of the route is "
            f"{leg:,.0f} m long, where TS 36.508 has about 100 m. Check the coordinates"
        )


def _namesake(path: Path, name: str) -> Path | None:
    """Returns another device file with this name, unless the name is the file's own."""
    if name.casefold() == path.stem.casefold():
        return None
    neighbours = islice(sorted(path.parent.glob("*.y*ml")), _MAX_NEIGHBOURS)
    for other in [*neighbours, *available("device").values()]:
        with suppress(SettingsError):
            if other.is_file() and other.resolve() != path.resolve() and _device_name(other) == name:
                return other
    return None


def _device_name(path: Path) -> str | None:
    """Reads a device file's name without parsing it, which would slow every start in a large lab."""
    text = read_text(path)
    named = re.search(r"""(?m)^name: +["']?([\w .+-]*\w)""", text)
    return (named[1] if named else path.stem) if re.search("(?m)^mmi:", text) else None
