"""The `init` command."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The lab's folder.")] = Path(),
) -> None:
    """Write a lab folder to edit. Nothing is overwritten."""
    from harness.cases.catalogue import all_cases
    from harness.settings.scaffold import scaffold

    for path, written in scaffold(folder, all_cases()):
        print(f"wrote  {path}" if written else f"kept   {path}")
    print(
        f"\nIn {folder.resolve()}, edit a station and a device, then: mcxbench doctor --station S --device D"
    )
