"""Writes out what a device must be given before a test."""

import json
import os
from pathlib import Path

from harness.settings.pixit import Pixit
from harness.settings.provisioning import Provisioning


def create_private(path: Path, content: bytes) -> None:
    """Creates a file that only its owner can read."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content)


def write_provisioning(folder: Path, given: Provisioning, pixit: Pixit) -> list[Path]:
    """Writes new files that only their owner can read, since one holds the transport key."""
    summary = {
        "format": 1,
        "ss_host": given.ss_host,
        "sip_port": given.sip_port,
        "tls_port": given.tls_port,
        "alias_area": given.alias_area,
        "pixit": pixit.model_dump(by_alias=True, exclude={"format"}),
    }
    files = {"provisioning.json": json.dumps(summary, indent=2).encode() + b"\n"}
    if given.ca_certificate:
        files["ca.pem"] = given.ca_certificate
    if given.initial_configuration:
        key = {"format": 1, "key": given.transport_key.hex(), "key_id": given.transport_key_id.hex()}
        files |= {
            "initial-configuration.xml": given.initial_configuration,
            "transport-key.json": json.dumps(key, indent=2).encode() + b"\n",
        }
    if taken := [name for name in files if (folder / name).exists()]:
        raise FileExistsError(17, "it already exists", str(folder / taken[0]))
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        create_private(folder / name, content)
    return [folder / name for name in files]
