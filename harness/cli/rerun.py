"""The `rerun` command."""

import typer

from harness.cli.options import Breaks, Meta, OutFolder, PauseOnFail, RunFolder, Step


def rerun(
    folder: RunFolder,
    out: OutFolder = None,
    meta: Meta = None,
    step: Step = False,
    breaks: Breaks = None,
    pause_on_fail: PauseOnFail = False,
) -> None:
    """Run the cases that did not pass again, into a new folder."""
    from harness.cli.terminal_run import TerminalRun
    from harness.reports.text import printable
    from harness.runs.rerun import plan_rerun
    from harness.settings.meta import parse_meta

    again = plan_rerun(folder, parse_meta(meta or ()))
    if again is None:
        print(f"Nothing to run again: all that ran in {folder} has passed.")
        print("To see which cases have not run, use: mcxbench summary")
        return
    for change in again.changes:
        print(printable(f"Changed since that run: {change}"), flush=True)
    terminal = TerminalRun(again.settings, again.options, step, breaks or [], pause_on_fail)
    raise typer.Exit(terminal.watch(lambda: terminal.run.start(out)))
