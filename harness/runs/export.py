"""What a device must be given before its first run, worked out without opening a port."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.engine.provisioning import write_provisioning
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError
from harness.settings.provisioning import Provisioning
from harness.ss.observer import Observer


class _Unheard(Observer):
    """No UE speaks to these servers, so there is nothing to observe."""

    def append(self, kind: str, fields: dict[str, Any]) -> int:
        return 0

    def _ignore(self, *_: object, **__: object) -> None: ...

    reached = refused = challenged = _ignore


def provisioning(settings: Settings) -> Provisioning:
    """Returns what each run on this PC gives. Raises `SettingsError` unless the ports are fixed."""
    addresses, device, where = settings.station.ss, settings.device, settings.files["station"].where
    needed = ("sip_port", "https_port", "proxy_port") if device.preamble == "full" else ("sip_port",)
    if loose := [key for key in needed if not getattr(addresses, key)]:
        raise SettingsError(
            f"{where('ss')}: a device must be told fixed ports, and 0 picks another in each run. "
            f"Set {', '.join(f'ss.{key}' for key in loose)}, or choose another station with --station"
        )
    if device.preamble == "sip":
        given = Provisioning(addresses.host, addresses.sip_port, settings.scenario.alias_area)
        if not settings.opens_sip_tls:
            return given
        from harness.ss.http.server_tls import server_tls

        trusted = server_tls(addresses, device.security.tls_ciphers).ca_certificate
        return replace(given, tls_port=addresses.tls_port, ca_certificate=trusted)
    from harness.ss.http.services import HttpServices

    return HttpServices.of(settings, _Unheard()).provisioning(addresses.sip_port, addresses.tls_port)


def export(settings: Settings, folder: Path) -> list[Path]:
    """Writes the files and returns their paths. It overwrites nothing."""
    given = provisioning(settings)
    try:
        return write_provisioning(folder, given, settings.pixit)
    except OSError as error:
        raise SettingsError(
            f"{error.filename or folder} cannot be written: {error.strerror}. Choose another folder"
        ) from None
