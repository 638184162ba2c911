"""What a device must be given before its first run, worked out without opening a port."""

from pathlib import Path
from typing import Any

from harness.engine.provisioning import write_provisioning
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError
from harness.settings.provisioning import Provisioning
from harness.ss.observer import Observer, Stage


class _Unheard(Observer):
    """No UE speaks to these servers, so there is nothing to observe."""

    def append(self, kind: str, fields: dict[str, Any]) -> int:
        return 0

    def reached(self, stage: Stage) -> None: ...

    def refused(self, stage: Stage, reason: str) -> None: ...


def provisioning(settings: Settings) -> Provisioning:
    """The same as each run on this PC gives. Raises `SettingsError` unless the ports are fixed."""
    addresses, device, where = settings.station.ss, settings.device, settings.files["station"].where
    needed = ("sip_port", "https_port", "proxy_port") if device.preamble == "full" else ("sip_port",)
    if loose := [key for key in needed if not getattr(addresses, key)]:
        raise SettingsError(
            f"{where('ss')}: a device must be told fixed ports, and 0 picks another in each run. "
            f"Set {', '.join(f'ss.{key}' for key in loose)}, or choose another station with --station"
        )
    if device.preamble == "sip":
        return Provisioning(addresses.host, addresses.sip_port, settings.scenario.alias_area)
    from harness.ss.http.services import HttpServices

    web = HttpServices(addresses, device, settings.pixit, settings.scenario, settings.documents, _Unheard())
    return web.provisioning(addresses.sip_port, addresses.tls_port)


def export(settings: Settings, folder: Path) -> list[Path]:
    """Overwrites nothing."""
    given = provisioning(settings)
    try:
        return write_provisioning(folder, given, settings.pixit)
    except OSError as error:
        raise SettingsError(
            f"{error.filename or folder} cannot be written: {error.strerror}. Choose another folder"
        ) from None
