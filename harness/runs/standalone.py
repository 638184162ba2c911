"""Runs the virtual bench by itself, with ordinary station and device files that reach it."""

import io
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from harness.engine.provisioning import create_private
from harness.runs.export import provisioning
from harness.runs.reserved_port import reserved_port
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError
from harness.virtual.bench import VirtualBench

_HEADING = "# Written by `mcxbench bench`, and good only while that runs.\n"


@dataclass(frozen=True)
class Standalone:
    virtual: VirtualBench
    station: Path
    device: Path


@contextmanager
def standalone(settings: Settings, folder: Path, faults: Sequence[str] = ()) -> Iterator[Standalone]:
    """Runs the emulators in real time, as other tools expect. Files that nobody changed go with them."""
    if not settings.device.virtual:
        raise SettingsError(f"the device '{settings.device.name}' is not virtual, so it cannot be emulated")
    with ExitStack() as stack:
        settings = _with_fixed_ports(settings, stack)
        virtual = stack.enter_context(closing(VirtualBench(settings, faults)))
        files = _ordinary_files(settings, virtual.start(provisioning(settings)))
        paths = {
            kind: stack.enter_context(_written(folder / f"{kind}.yaml", data)) for kind, data in files.items()
        }
        yield Standalone(virtual, **paths)


def _with_fixed_ports(settings: Settings, held: ExitStack) -> Settings:
    """Reserves a port for each one that is 0, since the phone is provisioned before the SS starts."""
    addresses = settings.station.ss
    unset = [key for key, port in addresses if key.endswith("_port") and port == 0]
    try:
        picked = {key: held.enter_context(reserved_port(addresses.host)) for key in unset}
    except OSError as error:
        where = settings.files["station"].where("ss", "host")
        raise SettingsError(f"{where}: no port of {addresses.host} can be used: {error.strerror}") from None
    station = settings.station.model_copy(update={"ss": addresses.model_copy(update=picked)})
    return replace(settings, station=station)


def _ordinary_files(settings: Settings, addresses: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    files = {}
    for kind, model in (("station", settings.station), ("device", settings.device)):
        typed = settings.files[kind].data
        files[kind] = {
            key: {**value, **addresses[key]} if key in addresses else value
            for key, value in typed.items()
            if key != "virtual"
        }
        # Runs lock by name, and this bench is no other's.
        files[kind]["name"] = f"{model.name[:58]}-{settings.station.ss.sip_port}"
    station, device = files["station"], files["device"]
    station |= {"emulated": True, "ss": settings.station.ss.model_dump(), "devices": [device["name"]]}
    device["pixit"] = settings.pixit.model_dump(by_alias=True, exclude={"format"})
    if documents := settings.device.documents.model_dump(exclude_none=True):
        origin = settings.files["device"].path.parent
        device["documents"] = {key: str((origin / name).resolve()) for key, name in documents.items()}
    return files


@contextmanager
def _written(path: Path, data: dict[str, Any]) -> Iterator[Path]:
    text = io.StringIO()
    YAML().dump(data, text)
    content = (_HEADING + text.getvalue()).encode()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        create_private(path, content)
    except OSError as error:
        raise SettingsError(f"{path} cannot be written: {error.strerror}. Choose another folder") from None
    try:
        yield path
    finally:
        with suppress(OSError):
            if path.read_bytes() == content:
                path.unlink()
