"""Offers the connected phones and their apps, and turns the person's choice into keys of a device file."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from drivers.base import Clock, Context
from drivers.mmi.android.driver import AndroidMmi
from drivers.mmi.android.link import phones
from drivers.mmi.android.profile import AdbServer, AndroidOptions
from harness.runs.recording.device_file import Changes
from harness.runs.recording.errors import RecordingError
from harness.settings.document import Document

#: The keys of the device file that the form sets, by the name of each field.
_FIELDS = {
    "serial": ("mmi", "serial"),
    "package": ("mmi", "package"),
    "preamble": ("preamble",),
    "auth": ("sip", "auth"),
    "sip_username": ("sip", "username"),
    "sip_password": ("sip", "password"),
    "username": ("login", "username"),
    "password": ("login", "password"),
    "confidentiality": ("protection", "confidentiality"),
    "integrity": ("protection", "integrity"),
}
_SWITCHES = ("confidentiality", "integrity")


@dataclass(frozen=True)
class ConnectedPhone:
    serial: str
    #: As adb gives it. Only a phone in the state "device" can be used.
    state: str
    model: str
    apps: list[str] = field(default_factory=list)


def parse_server(address: str) -> AdbServer:
    host, _, port = address.strip().rpartition(":")
    if not (
        host.strip("[]") and port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 1 << 16
    ):
        raise RecordingError(
            f"'{address}' is not the host and port of an adb server, such as 127.0.0.1:5037."
        )
    return AdbServer(host=host.strip("[]"), port=int(port))


def connected_phones(server: AdbServer, clock: Clock) -> list[ConnectedPhone]:
    """Asks the adb server, which the person must have named. Raises `DriverError`."""
    found = []
    for serial, state, model in phones(server):
        apps = []
        if state == "device":
            options = AndroidOptions(adb=server, serial=serial, package="not.chosen")
            with closing(AndroidMmi(options, Context(clock))) as mmi:
                mmi.open()
                apps = sorted(mmi.apps())
        found.append(ConnectedPhone(serial, state, model, apps))
    return found


def form_values(document: Document) -> dict[str, str]:
    """Returns what the file has for each field of the form. Passwords are left out."""
    values = {name: "" if "password" in name else _at(document, path) for name, path in _FIELDS.items()}
    host, port = (_at(document, ("mmi", "adb", key)) for key in ("host", "port"))
    return values | {"adb": f"{host}:{port}" if host else ""}


def changes_for(document: Document, form: Mapping[str, str], server: AdbServer | None) -> Changes:
    """Returns the changes that a filled-in form asks for. An empty field changes nothing."""
    changes: dict[tuple[str, ...], Any] = {("mmi", "driver"): "android"}
    if server:
        changes["mmi", "adb"] = {"host": server.host, "port": str(server.port)}
    changes |= {path: form[name] for name, path in _FIELDS.items() if form.get(name)}
    for name in _SWITCHES:
        if not form.get(name) and _at(document, _FIELDS[name]):
            changes[_FIELDS[name]] = "false"
    if form.get("package") not in (None, "", _at(document, _FIELDS["package"])):
        changes["mmi", "activity"] = None
    return changes


def _at(document: Document, path: tuple[str, ...]) -> str:
    value: Any = document.data
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, str) else ""
