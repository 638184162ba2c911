"""`run`, `resume` and `report`."""

from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import (
    Cases,
    DeviceName,
    Faults,
    PixitName,
    PlanName,
    RealTime,
    Repeat,
    StationName,
    Step,
)

RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Breaks = Annotated[
    list[str] | None,
    typer.Option("--break", metavar="CASE:STEP", help="Run freely up to this step. Repeatable."),
]
PauseOnFail = Annotated[bool, typer.Option("--pause-on-fail", help="Pause at a case's first failure.")]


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
    from harness.cli.session import Session
    from harness.runs.run import RunOptions
    from harness.runs.settings import load

    settings = load(plan, station, device, pixit, cases=case or ())
    session = Session(settings, RunOptions(repeat, fault or (), real_time), step, breaks or [], pause_on_fail)
    raise typer.Exit(session.watch(lambda: session.run.start(out)))


def resume(
    folder: RunFolder, step: Step = False, breaks: Breaks = None, pause_on_fail: PauseOnFail = False
) -> None:
    """Go on with an interrupted run."""
    from harness.cli.session import Session
    from harness.engine.journal import read_header
    from harness.runs.run import RunOptions
    from harness.runs.settings import reload

    header = read_header(folder)
    session = Session(reload(header), RunOptions.of(header), step, breaks or [], pause_on_fail)
    raise typer.Exit(session.watch(lambda: session.run.resume(folder)))


def report(folder: RunFolder) -> None:
    """Make a run's reports again from its journal."""
    from rich.console import Console

    from harness.reports.console import print_summary
    from harness.reports.folder import write_reports

    print_summary(Console(), write_reports(folder), folder)
