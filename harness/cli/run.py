"""The `run` command."""

from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import (
    Breaks,
    Cases,
    DeviceName,
    Faults,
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
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: a new one in runs/.")
    ] = None,
    step: Step = False,
    breaks: Breaks = None,
    pause_on_fail: PauseOnFail = False,
    repeat: Repeat = 1,
    fault: Faults = None,
    real_time: RealTime = False,
) -> None:
    """Run a plan."""
    from harness.cli.terminal_run import TerminalRun
    from harness.runs.run import RunOptions
    from harness.runs.settings import load

    settings = load(plan, station, device, pixit, cases=case or ())
    session = TerminalRun(
        settings, RunOptions(repeat, fault or (), real_time), step, breaks or [], pause_on_fail
    )
    raise typer.Exit(session.watch(lambda: session.run.start(out)))
