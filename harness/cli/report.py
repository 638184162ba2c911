"""The `report` command."""

from typing import Annotated

import typer

from harness.cli.options import RunFolder

Attempts = Annotated[
    list[str] | None,
    typer.Option("--attempt", metavar="CASE:N", help="Show this attempt of a long run in full. Repeatable."),
]


def report(folder: RunFolder, attempts: Attempts = None) -> None:
    """Make a run's reports again from its journal."""
    from rich.console import Console

    from harness.reports.console import print_summary
    from harness.reports.folder import read_result, write_reports
    from harness.settings.errors import SettingsError

    cases = read_result(folder).cases if attempts else []
    known = {f"{case.id}:{one.number}": (case.id, one.number) for case in cases for one in case.attempts}
    if unknown := [text for text in attempts or () if text not in known]:
        raise SettingsError(f"--attempt: the run has no attempt '{unknown[0]}'. Write CASE:N, such as 5.8:2")
    print_summary(Console(), write_reports(folder, [known[text] for text in attempts or ()]), folder)
