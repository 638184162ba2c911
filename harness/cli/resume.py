"""The `resume` command."""

import typer

from harness.cli.options import (
    Breaks,
    PauseOnFail,
    RunFolder,
    Step,
)


def resume(
    folder: RunFolder, step: Step = False, breaks: Breaks = None, pause_on_fail: PauseOnFail = False
) -> None:
    """Go on with an interrupted run."""
    from harness.cli.terminal_run import TerminalRun
    from harness.engine.journal import read_header
    from harness.runs.run import RunOptions
    from harness.runs.settings import reload

    header = read_header(folder)
    terminal = TerminalRun(reload(header), RunOptions.of(header), step, breaks or [], pause_on_fail)
    raise typer.Exit(terminal.watch(lambda: terminal.run.resume(folder)))
