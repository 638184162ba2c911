"""The `summary` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

Folders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders, or folders of them.")]
Out = Annotated[
    list[Path] | None,
    typer.Option(
        "--out", metavar="FILE", help="Write a .html sign-off sheet, a .csv or a .json. Repeatable."
    ),
]
OnlyDevice = Annotated[str | None, typer.Option("--device", metavar="D", help="Show only this device.")]
OnlyBuild = Annotated[str | None, typer.Option("--build", metavar="B", help="Show only this build.")]


def summary(folders: Folders, out: Out = None, device: OnlyDevice = None, build: OnlyBuild = None) -> None:
    """Show the latest verdict of each device and build, by case and test purpose."""
    from rich.console import Console

    from harness.cases.catalogue import all_cases
    from harness.reports.console import print_matrix
    from harness.reports.folder import replace_file
    from harness.reports.matrix import Matrix
    from harness.reports.run_folders import add_folders
    from harness.reports.summary import WRITERS
    from harness.reports.text import printable
    from harness.settings.errors import SettingsError, suggest

    for path in out or ():
        _check_target(path, list(WRITERS))
    if missing := [folder for folder in folders if not folder.is_dir()]:
        raise SettingsError(f"{missing[0]} is not a folder")
    matrix = Matrix(all_cases().values())
    add_folders(matrix, folders)
    if not matrix.runs:
        raise SettingsError(f"there is no run in or below {', '.join(map(str, folders[:5]))}", *matrix.unread)
    if device is not None and device not in (devices := {row.device for row in matrix.rows}):
        raise SettingsError(f"--device: no run has a verdict for '{device}'. {suggest(device, devices)}")
    matrix.keep(device, None)
    if build is not None and build not in (builds := {row.build for row in matrix.rows}):
        raise SettingsError(f"--build: no run has a verdict for '{build}'. {suggest(build, builds)}")
    matrix.keep(device, build)
    for path in out or ():
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, WRITERS[path.suffix.lower()](matrix))
    print_matrix(Console(highlight=False), matrix)
    for why in matrix.unread:
        print(f"mcxbench: left out of the summary: {printable(why)}", file=sys.stderr)
    for path in out or ():
        print(f"Wrote {printable(str(path))}")


def _check_target(path: Path, endings: list[str]) -> None:
    from harness.reports.folder import FILES
    from harness.settings.errors import SettingsError

    if path.suffix.lower() not in endings or path.is_dir():
        raise SettingsError(f"--out: {path} must be a file whose name ends in {', '.join(endings)}")
    if path.name in FILES and (path.parent / FILES[0]).exists():
        raise SettingsError(f"--out: {path} is one of a run's own files. Choose another name")
