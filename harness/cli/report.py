"""The `report` command."""

from harness.cli.options import RunFolder


def report(folder: RunFolder) -> None:
    """Make a run's reports again from its journal."""
    from rich.console import Console

    from harness.reports.console import print_summary
    from harness.reports.folder import write_reports

    print_summary(Console(), write_reports(folder), folder)
