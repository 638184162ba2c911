"""The `run` command."""

from typing import Annotated

import typer

from harness.cli.options import (
    Breaks,
    Cases,
    DeviceName,
    Faults,
    Meta,
    OutFolder,
    PauseOnFail,
    PixitName,
    PlanName,
    RealTime,
    Repeat,
    StationName,
    Step,
)


def run(
    plan: PlanName = "all",
    case: Cases = None,
    station: StationName = "virtual",
    device: DeviceName = "virtual-phone",
    pixit: PixitName = "pixit",
    out: OutFolder = None,
    step: Step = False,
    breaks: Breaks = None,
    pause_on_fail: PauseOnFail = False,
    repeat: Repeat = 1,
    fault: Faults = None,
    real_time: RealTime = False,
    preamble_only: Annotated[
        bool, typer.Option("--preamble-only", help="Only bring the client up, and run no case.")
    ] = False,
    meta: Meta = None,
) -> None:
    """Run a plan."""
    from harness.cli.terminal_run import TerminalRun
    from harness.runs.run import RunOptions
    from harness.runs.settings import load
    from harness.settings.meta import parse_meta

    options = RunOptions(repeat, fault or (), real_time, parse_meta(meta or ()), preamble_only)
    settings = load(plan, station, device, pixit, cases=case or ())
    terminal = TerminalRun(settings, options, step, breaks or [], pause_on_fail)
    raise typer.Exit(terminal.watch(lambda: terminal.run.start(out)))
