"""The `bench` command."""

from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import DeviceName, Faults, PixitName, StationName
from harness.cli.output import as_yaml, print_columns, print_files


def bench(
    station: StationName = "virtual",
    device: DeviceName = "virtual-phone",
    pixit: PixitName = "pixit",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For its station and device files. Default: a temporary folder."),
    ] = None,
    fault: Faults = None,
) -> None:
    """Run the virtual bench by itself, until Ctrl-C."""
    import tempfile
    from contextlib import ExitStack, suppress

    from harness.cli.terminal_run import on_signals
    from harness.engine.clock import Aborted, RunClock
    from harness.runs.settings import load_bench
    from harness.runs.standalone import standalone

    settings, clock = load_bench(station, device, pixit), RunClock()
    print_files(settings)
    with on_signals(clock.abort), ExitStack() as stack, suppress(Aborted):
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mcxbench-")))
        alone = stack.enter_context(standalone(settings, folder, fault or ()))
        rows = [
            (role, settings.drivers[role].name, as_yaml(options))
            for role, options in alone.virtual.addresses().items()
        ]
        print_columns([("Part", "Driver", "Listens at"), *rows])
        print(f'\nGive run, doctor or mmi: --station "{alone.station}" --device "{alone.device}"')
        print("Ready. Ctrl-C ends it.", flush=True)
        clock.sleep(float("inf"))
