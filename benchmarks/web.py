"""Measures the web console's memory while it serves a job whose journal is 100 times the usual."""

import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import httpx
import psutil

from benchmarks.figures import Figure, require, under
from benchmarks.reports import write_long_journals
from benchmarks.running import LIMIT_S, background
from harness.engine.journal import FILE_NAME
from harness.lab.client import Lab
from harness.lab.database import Database
from harness.lab.evidence import PIECE_BYTES, append_journal
from harness.lab.tables import JobRow, jobs
from tests.support.runs import COMMAND

ROUTES = {
    "the job page": "/jobs/1",
    "the journal route": "/api/jobs/1/journal",
    "the journal file": f"/api/jobs/1/files/{FILE_NAME}",
    "the report": "/jobs/1/report.html",
}


def measure(folder: Path, times: int = 100, plan: str = "all") -> Iterator[Figure]:
    for name, run in write_long_journals(folder, times, plan).items():
        url, size = f"sqlite:///{run / 'lab.sqlite'}", (run / FILE_NAME).stat().st_size
        _store(url, run / FILE_NAME)
        for what, route in ROUTES.items():
            seconds, peak = _serve(url, route)
            yield under(
                f"Console's memory for {what}, {size / 1e6:.0f} MB of {name} ({seconds:.1f} s)",
                peak,
                200,
                "MiB",
            )


def _store(url: str, journal: Path) -> None:
    """Makes job 1 of a new lab a finished one with this journal."""
    with Lab(url) as lab:
        id = int(lab.submit("virtual-phone"))
    with closing(Database(url)) as db, db.transaction() as connection, journal.open("rb") as file:
        job = JobRow(*connection.execute(jobs.select().where(jobs.c.id == id)).one())
        while lines := file.readlines(PIECE_BYTES):
            job = append_journal(connection, job, lines)
        connection.execute(jobs.update().values(state="done", verdict="pass", finished=time.time()))


def _serve(url: str, route: str) -> tuple[float, float]:
    """Starts a console, and reads one route to its end. Gives the seconds, and the console's most MiB."""

    def read(address: str) -> None:
        with httpx.stream("GET", address.rstrip("/") + route, timeout=LIMIT_S, trust_env=False) as response:
            require(response.status_code == 200 and sum(map(len, response.iter_bytes())), f"{route} failed")

    with (
        background(*COMMAND, "serve", "--port", 0, "--db", url, stdout=subprocess.PIPE) as process,
        ThreadPoolExecutor(1) as thread,
    ):
        reading = thread.submit(read, process.stdout.readline().split()[-1].decode())
        console, began, peak = psutil.Process(process.pid), time.perf_counter(), 0
        while not peak or wait([reading], 0.01).not_done:
            peak = max(peak, console.memory_info().rss)
        reading.result()
    return time.perf_counter() - began, peak / 2**20
