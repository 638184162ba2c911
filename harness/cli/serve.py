"""The `serve` command."""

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
    from harness.web.access import AccessRules

Host = Annotated[str, typer.Option(metavar="H", help="Any address but loopback needs a token.")]
Port = Annotated[int, typer.Option(metavar="P", min=0, max=65535, help="0 picks a free one.")]
TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds the token. Default: MCXBENCH_TOKEN.")
]
AllowedHosts = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Answer to this host name too. Repeatable.")
]


def access_rules(host: str, token_file: Path | None, allow_host: list[str] | None) -> "AccessRules":
    """Makes the rules for who may use the pages, and takes the token out of the environment."""
    from harness.web.access import AccessRules, read_token

    access = AccessRules(host, read_token(token_file), allow_host or ())
    os.environ.pop("MCXBENCH_TOKEN", None)  # A device's program inherits the environment.
    return access


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8579,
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
    token_file: TokenFile = None,
    allow_host: AllowedHosts = None,
) -> None:
    """Serve the web console and its JSON API."""
    access = access_rules(host, token_file, allow_host)
    if station and worker is False:
        raise typer.BadParameter("it names the worker's station, so drop --no-worker", param_hint="--station")
    if worker is None:
        worker = bool(station) or not (db or os.environ.get("MCXBENCH_DB"))

    from harness.cli.lab_status import log_to_stderr
    from harness.cli.terminal_run import on_signals
    from harness.lab.errors import Unreachable
    from harness.web.console_app import console_app
    from harness.web.console_state import ConsoleState
    from harness.web.web_server import WebServer

    log_to_stderr()
    signals: list[str] = []
    with (
        on_signals(signals.append),
        closing(ConsoleState(db)) as console,
        closing(WebServer(console_app(console, access), access, port)) as server,
    ):
        try:
            console.lab.status(0)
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
