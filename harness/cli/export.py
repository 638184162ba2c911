"""The `export` command."""

from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import DeviceName, PixitName, StationName
from harness.cli.output import print_files


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    station: StationName = "virtual",
    device: DeviceName = "virtual-phone",
    pixit: PixitName = "pixit",
) -> None:
    """Write what a device must be given: CA certificate, initial configuration, transport key."""
    from harness.runs import export
    from harness.runs.settings import load_bench

    settings = load_bench(station, device, pixit)
    print_files(settings)
    for path in export.export(settings, folder):
        print(f"wrote  {path}")
    if not settings.opens_sip_tls:
        print(f"'{settings.device.name}' has preamble: sip, so it needs no certificate, document or key.")
    elif not settings.station.ss.tls_port:
        print("ss.tls_port is 0. Set it, and export again, if the device sends SIP over TLS.")
