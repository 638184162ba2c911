"""`serve`."""

import os
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harness.cli.lab import Db

if TYPE_CHECKING:
    from harness.lab.worker import Worker


def serve(
    host: Annotated[
        str, typer.Option(metavar="H", help="Any address but loopback needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="P", min=0, max=65535, help="0 picks a free one.")] = 8579,
    db: Db = None,
    worker: Annotated[
        bool | None,
        typer.Option(
            "--worker/--no-worker", help="Also serve a station. Default: unless a database is given."
        ),
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="S", help="The worker's station, not virtual. Implies --worker.")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the token. Default: MCXBENCH_TOKEN.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Answer to this host name too. Repeatable.")
    ] = None,
) -> None:
    """Serve the web console and its JSON API."""
    from harness.web.access import Access, read_token

    access = Access(host, read_token(token_file), allow_host or ())
    os.environ.pop("MCXBENCH_TOKEN", None)  # A device's program inherits the environment.
    if station and worker is False:
        raise typer.BadParameter("it names the worker's station, so drop --no-worker", param_hint="--station")
    if worker is None:
        worker = bool(station) or not (db or os.environ.get("MCXBENCH_DB"))

    from harness.cli.lab_status import log_to_stderr
    from harness.cli.terminal_run import on_signals
    from harness.lab.errors import Unreachable
    from harness.web.server import Server

    log_to_stderr()
    signals: list[str] = []
    with on_signals(signals.append), closing(Server(db, access, port)) as server:
        try:
            server.context.lab.status(0)
        except Unreachable as error:
            _say(f"{error}. The console waits for it")
        serving = _start_worker(db, station or "virtual") if worker else None
        try:
            server.start()
            print(f"The console is at {server.url}", flush=True)
            while server.alive and not signals:
                if serving and serving.stopping.is_set():
                    _say(f"{serving.failure}. The console carries on without a worker")
                    _stop_worker(serving)
                    serving = None
                time.sleep(0.1)
        finally:
            if serving:
                _stop_worker(serving)
    if not signals:
        raise typer.Exit(3)


def _start_worker(db: str | None, station: str) -> "Worker | None":
    from harness.lab.errors import Refused
    from harness.lab.worker import Worker

    worker = Worker(db, station, attended=True)
    try:
        worker.start()
    except Refused as error:
        _say(f"{error}. The console carries on without one of its own")
        return None
    return worker


def _stop_worker(worker: "Worker") -> None:
    if not worker.stop():
        _say("stopped without the database. Start the console again to resume")
        os._exit(3)  # DBOS would wait for the database without end.


def _say(text: str) -> None:
    print(f"mcxbench: {text}", file=sys.stderr, flush=True)
