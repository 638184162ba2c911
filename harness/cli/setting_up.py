"""`init`, `doctor` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import DeviceName, PixitName, StationName


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The lab's folder.")] = Path(),
) -> None:
    """Write a lab folder to edit. Nothing is overwritten."""
    from harness.cases.catalogue import all_cases
    from harness.settings.scaffold import scaffold

    for path, written in scaffold(folder, all_cases()):
        print(f"wrote  {path}" if written else f"kept   {path}")
    print(
        f"\nIn {folder.resolve()}, edit a station and a device, then: mcxbench doctor --station S --device D"
    )


def doctor(station: StationName = "virtual", device: DeviceName = "virtual-phone") -> None:
    """Check every link of a bench, without transmitting."""
    from harness.cli.listing import print_columns
    from harness.reports.text import printable
    from harness.runs.doctor import examine_if_free
    from harness.runs.settings import load_bench

    settings = load_bench(station, device)
    print(f"Station {settings.station.name}, device {settings.device.name}\n", flush=True)
    checkup = examine_if_free(settings)
    table = [("Part", "Check", "Result", "Detail")]
    for row in checkup.rows:
        table.append((row.role, row.subject, "ok" if row.ok else "FAILED", row.detail))
        if not row.ok:
            table.append(("", "", "remedy", row.remedy))
    print_columns([[printable(" ".join(cell.split())) for cell in line] for line in table])
    print()
    print_columns([("Case", "Can run", "Why"), *((id, *ready) for id, ready in checkup.cases.items())])
    raise typer.Exit(0 if checkup.ok else 3)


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
    for path in export.export(settings, folder):
        print(f"wrote  {path}")
    if settings.device.preamble == "sip":
        print(f"'{settings.device.name}' has preamble: sip, so it needs no certificate, document or key.")
    elif not settings.station.ss.tls_port:
        print("ss.tls_port is 0. Set it, and export again, if the device sends SIP over TLS.")
