"""All the settings of one run, once they have been checked."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from drivers.base import Driver, Options
from harness.settings.device import Device
from harness.settings.document import Document
from harness.settings.pixit import Pixit
from harness.settings.plan import Plan
from harness.settings.scenarios import Scenario
from harness.settings.station import Station

MASK = "********"


@dataclass(frozen=True)
class DriverChoice:
    role: str
    name: str
    driver: type[Driver[Any]]
    options: Options
    document: Document


@dataclass(frozen=True)
class Settings:
    plan: Plan
    station: Station
    device: Device
    pixit: Pixit
    scenario: Scenario
    #: A lab's own configuration documents, by their key under `documents:`.
    documents: Mapping[str, bytes]
    #: By role. A role without a driver is absent.
    drivers: Mapping[str, DriverChoice]
    #: By kind: plan, station, device, pixit, scenarios.
    files: Mapping[str, Document]
    #: What is valid, and yet may not be meant, each with its file and line. Front ends show these.
    warnings: tuple[str, ...] = ()

    @property
    def opens_sip_tls(self) -> bool:
        """Whether the SS listens for SIP over TLS. With `preamble: sip` it does so only on demand."""
        asked = self.station.ss.tls_port or "{tls_port}" in self.device.mmi.model_dump_json()
        emulated = self.device.virtual and self.device.virtual.transport == "tls"
        return bool(self.device.preamble == "full" or asked or emulated)

    def secrets(self, *roles: str) -> list[str]:
        """Returns the passwords and keys of the device, and of the drivers in these roles or in all."""
        models = [
            self.device,
            *(self.drivers[role].options for role in roles or self.drivers if role in self.drivers),
        ]
        return [secret for model in models for secret in _secrets(model)]

    def record(self) -> dict[str, Any]:
        """Returns every value in force, with the secrets masked, for the journal."""
        record = {
            kind: _masked(getattr(self, kind)) for kind in ("plan", "station", "device", "pixit", "scenario")
        }
        hidden = sorted((secret for secret in self.secrets() if len(secret) >= 4), key=len, reverse=True)
        for role, choice in self.drivers.items():
            section = "station" if role in ("cell", "gnss") else "device"
            record[section][role] = {"driver": choice.name, **_without(hidden, _masked(choice.options))}
        record["documents"] = {key: hashlib.sha256(data).hexdigest() for key, data in self.documents.items()}
        return record


def _secrets(model: BaseModel) -> Iterator[str]:
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        if isinstance(value, BaseModel):
            yield from _secrets(value)
        elif value and not field.repr:
            yield from (value.hex(), value.hex().upper()) if isinstance(value, bytes) else (str(value),)


def _masked(model: BaseModel) -> dict[str, Any]:
    dump = model.model_dump(mode="json", by_alias=True)
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        if isinstance(value, BaseModel):
            dump[field.alias or name] = _masked(value)
        elif value and not field.repr:
            dump[field.alias or name] = MASK
    return dump


def _without(secrets: list[str], value: Any) -> Any:
    """Masks the secrets that a profile spells out again, as in a client's command line."""
    if isinstance(value, dict):
        return {key: _without(secrets, item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without(secrets, item) for item in value]
    for secret in secrets if isinstance(value, str) else ():
        value = value.replace(secret, MASK)
    return value
