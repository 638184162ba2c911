"""The `record` command."""

import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import PixitName
from harness.cli.output import print_files
from harness.cli.serve import AllowedHosts, Host, Port, TokenFile, access_rules


def record(
    station: Annotated[
        str | None, typer.Option(metavar="S", help="Default: virtual for a virtual device, else ip-only.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(metavar="D", help="A name in config/devices/, or a path. Default: the virtual phone."),
    ] = None,
    new: Annotated[
        str | None, typer.Option(metavar="NAME", help="Start a device that has no file yet.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save in this file, or go on with it if it exists.")
    ] = None,
    pixit: PixitName = "pixit",
    port: Port = 8580,
    host: Host = "127.0.0.1",
    token_file: TokenFile = None,
    allow_host: AllowedHosts = None,
) -> None:
    """Record an Android app's profile by using the app in a browser."""
    from harness.cli.terminal_run import on_signals
    from harness.reports.text import printable
    from harness.runs.recording.device_file import DeviceFile
    from harness.runs.recording.session import RecordingSession
    from harness.web.record.app import recorder_app
    from harness.web.web_server import WebServer

    access = access_rules(host, token_file, allow_host)
    session = RecordingSession(DeviceFile.choose(device, new, out, station), station, pixit)
    signals: list[str] = []
    with (
        on_signals(signals.append),
        closing(WebServer(recorder_app(session, access), access, port)) as server,
    ):
        try:
            if session.has_phone():
                session.submit("Bringing the bench up", session.open_bench)
            server.start()
            print(f"The recorder is at {server.url}", flush=True)
            print(printable(f"It saves each entry in {session.file.path}. Ctrl-C ends it."), flush=True)
            if session.settings:
                print_files(session.settings)
            while server.alive and not signals:
                time.sleep(0.1)
        finally:
            for warning in (unsafe := session.close()):
                print(f"mcxbench: {printable(warning)}", file=sys.stderr)
    if unsafe or not signals:
        raise typer.Exit(3)
