"""The `check` command."""

import gc
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

Capture = Annotated[Path, typer.Argument(metavar="CAPTURE", help="A pcap or pcapng file, gzipped or not.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The folder for the reports. Default: one in runs/."),
]
Keylog = Annotated[
    Path | None, typer.Option("--keylog", metavar="FILE", help="A TLS key log, as SSLKEYLOGFILE makes one.")
]

_WRITTEN = ("result.json", "junit.xml", "report.html")


def check(capture: Capture, out: Out = None, keylog: Keylog = None) -> None:
    """Judge the MCPTT clients in a packet capture. Exits 1 on a failure, and 3 with nothing to judge."""
    from harness.capture.check import check_capture
    from harness.capture.tshark import UnreadableCapture
    from harness.engine.journal import FILE_NAME
    from harness.settings.errors import SettingsError

    if out and out.exists() and not out.is_dir():
        raise SettingsError(f"--out: {out} is a file, not a folder")
    if out and (taken := [name for name in (FILE_NAME, *_WRITTEN) if (out / name).exists()]):
        raise SettingsError(f"--out: {out} already holds {taken[0]}. Choose another folder")
    gc.set_threshold(50_000)  # Millions of small objects come and go, and hardly any forms a cycle.
    try:
        result = check_capture(capture, keylog)
    except UnreadableCapture as error:
        raise SettingsError(str(error)) from None
    # These come after tshark has ended, so that their memory does not add to its own.
    from rich.console import Console

    from harness.capture.report import print_findings, write_findings
    from harness.reports.text import printable

    name = f"{datetime.now():%Y%m%d-%H%M%S}-check"
    folders = (Path("runs", name if number == 1 else f"{name}-{number}") for number in count(1))
    folder = out or next(folder for folder in folders if not folder.exists())
    write_findings(result, folder)
    print_findings(Console(highlight=False), result)
    print(printable(f"Report: {folder / 'report.html'}"))
    raise typer.Exit(result.exit_status)
