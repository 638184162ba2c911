"""The `doctor` command."""

import typer

from harness.cli.options import DeviceName, StationName
from harness.cli.output import print_columns, print_files


def doctor(station: StationName = "virtual", device: DeviceName = "virtual-phone") -> None:
    """Check every link of a bench, without transmitting."""
    from harness.cases.catalogue import broken_plug_ins
    from harness.reports.text import printable
    from harness.runs.doctor import examine_if_free
    from harness.runs.settings import load_bench
    from harness.virtual.namespaces import enter_namespaces

    settings = load_bench(station, device)
    enter_namespaces(settings)
    print(f"Station {settings.station.name}, device {settings.device.name}")
    print_files(settings)
    print(flush=True)
    checkup = examine_if_free(settings)
    table = [("Part", "Check", "Result", "Detail")]
    for row in checkup.rows:
        table.append(
            (
                row.role,
                row.subject,
                "FAILED" if not row.ok else "warning" if row.warning else "ok",
                row.detail,
            )
        )
        if not row.ok or (row.warning and row.remedy):
            table.append(("", "", "remedy", row.remedy))
    print_columns([[printable(" ".join(cell.split())) for cell in line] for line in table])
    print()
    print_columns([("Case", "Can run", "Why"), *((id, *ready) for id, ready in checkup.cases.items())])
    for problem in broken_plug_ins():
        print(f"Left out: {printable(problem)}")
    raise typer.Exit(0 if checkup.ok else 3)
