"""A lab in a folder: its files, its database and its workers."""

import json
import os
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager

import pytest

from harness.lab.client import Lab
from harness.lab.database import Database
from harness.lab.station_health import StationHealth
from harness.lab.tables import (
    stations,
)
from harness.lab.worker_store import WorkerStore
from harness.settings.files import FOLDERS
from harness.settings.load import read
from tests.support.runs import COMMAND, PATIENT, PLAIN, mcxbench, merged

QUICK = {"virtual": {"time_scale": 0.01}}


def until(condition, limit=90, pause=0.05):
    """Returns what `condition` gives, once that is true."""
    deadline = time.monotonic() + limit
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(pause)
    return result


class Site:
    """The folder must be the working folder."""

    def __init__(self, folder, url, cluster=None):
        self.folder, self.url, self._cluster = folder, url, cluster
        self._resources = ExitStack()
        self.lab = self._resources.enter_context(Lab(url))
        self.db = self._resources.enter_context(closing(Database(url)))

    def close(self):
        self._resources.close()

    def write(self, kind, name, data):
        path = self.folder / FOLDERS[kind] / f"{name}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({**data, "name": name}), encoding="utf-8")
        return name

    def station(self, name, shipped="virtual", **changes):
        base = merged(read("station", shipped).data, {**PATIENT, "ss": {"sip_port": 0}, "devices": []})
        return self.write("station", name, merged(merged(base, QUICK if "virtual" in base else {}), changes))

    def device(self, name, shipped="virtual-phone", **changes):
        return self.write("device", name, merged(merged(read("device", shipped).data, PLAIN), changes))

    def store(self, station, *, attended=False, lost_after=3600):
        """An idle station without a worker, whose part the test plays."""
        store = WorkerStore(self.db, station)
        store.announce(StationHealth(station).abilities, attended=attended, lost_after=lost_after)
        store.report("idle")
        return store

    def execute(self, statement):
        with self.db.transaction() as connection:
            connection.execute(statement)

    def lose(self, station):
        self.execute(stations.update().where(stations.c.name == station).values(seen=0))

    def thread(self, station, **options):
        """A worker in this process."""
        from harness.lab.worker import Worker

        worker = Worker(self.url, station, **options)
        worker.start()
        self._resources.callback(worker.stop)
        return worker

    def process(self, station, *options):
        """A worker with its own home, as on another PC: only the database keeps it from the others."""
        with (self.folder / f"{station}.log").open("ab") as log:
            process = subprocess.Popen(
                [*COMMAND, "lab", "worker", "--station", station, *options],
                env={
                    **os.environ,
                    "MCXBENCH_DB": self.url,
                    "MCXBENCH_HOME": str(self.folder / f"pc-{station}"),
                },
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._resources.callback(kill, process)
        return process

    def log(self, station):
        return (self.folder / f"{station}.log").read_text(encoding="utf-8")

    def command(self, *arguments):
        return mcxbench("lab", *arguments, "--db", self.url, cwd=self.folder)

    def state_of(self, name):
        return next((one for one in self.lab.status(0).stations if one.name == name), None)

    def await_station(self, name, state):
        return until(lambda: (one := self.state_of(name)) and one.state == state and one)

    def await_job(self, id, condition):
        return until(lambda: condition(job := self.lab.job(id)) and job)

    def finished(self, id):
        return self.await_job(id, lambda job: job.finished)

    def prompt(self, id):
        return self.await_job(id, lambda job: job.prompt).prompt

    def reply(self, id, key, argument=""):
        prompt = self.prompt(id)
        self.lab.answer(id, prompt.id, key, argument)
        return prompt

    def told(self, id):
        return "\n".join(note.text for note in self.lab.notes(id))

    def records(self, id, *kinds):
        return [record for record in self.lab.journal(id) if record["kind"] in kinds]

    def step_to(self, id, case):
        """Steps a job on to its first prompt in this case."""
        while not (prompt := self.prompt(id)).text.startswith(case):
            self.lab.answer(id, prompt.id, "")

    def result(self, id):
        return json.loads(self.lab.read(id, "result.json"))

    @contextmanager
    def freeze(self):
        """PostgreSQL takes bytes, and answers nothing."""
        with self._cluster.frozen():
            yield

    @contextmanager
    def outage(self):
        """PostgreSQL is down. SQLite has no server to stop, so its write lock is taken."""
        if self._cluster:
            self._cluster.stop()
            try:
                yield
            finally:
                self._cluster.start()
        else:
            with closing(sqlite3.connect(self.db.url.database, timeout=60, isolation_level=None)) as holder:
                holder.execute("BEGIN EXCLUSIVE")
                yield


def kill(process):
    process.kill()
    process.wait(30)


on_both = pytest.mark.parametrize("site", ["sqlite", "postgresql"], indirect=True)
on_postgresql = pytest.mark.parametrize("site", ["postgresql"], indirect=True)
