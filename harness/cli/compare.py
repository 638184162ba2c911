"""The `compare` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import Json


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier run's folder.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later run's folder.")],
    as_json: Json = False,
) -> None:
    """List regressions and fixes by test purpose. Exits 1 on a regression."""
    from rich.console import Console

    from harness.reports import compare as comparing
    from harness.reports.console import print_comparison
    from harness.reports.folder import read_result

    comparison = comparing.compare(read_result(old), read_result(new))
    if as_json:
        print(json.dumps(comparison.as_json(), indent=2))
    else:
        print_comparison(Console(highlight=False), comparison)
    raise typer.Exit(comparison.exit_status)
