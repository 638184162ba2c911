"""Databases of format 1, as release 2bc9aff wrote them.

Each archive in `format_1` holds a lab's database (PostgreSQL's as a dump), its station files, the job folder
of the PC of station "two", and `seen.json`, which is what that release's client read of each job:

1, 2   are done, with a pass and a fail
3      failed its first case, and went back to the queue when its worker was stopped in the second
4      got as far on station "two", whose worker was then killed
5      was cancelled after its worker, of station "three", was killed
6, 7   are queued, and cancelled in the queue
"""

import json
import shutil
from contextlib import closing
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from harness.lab.client import Lab
from harness.lab.errors import Refused, Unreachable
from harness.lab.migrations import upgrade
from harness.lab.tables import (
    VERSION,
    lab,
    metadata,
    stations,
)
from harness.lab.worker_store import WorkerStore
from tests.support.lab import Site, on_both


@pytest.fixture(params=["sqlite", "postgresql"])
def old_url(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(Path(__file__).parent / "format_1" / f"{request.param}.tar.xz", filter="data")
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'lab.sqlite'}"
    url = request.getfixturevalue("cluster").new_database()
    with psycopg.connect(url) as connection:
        connection.execute(Path("lab.sql").read_bytes())
    return url


def test_a_released_database_keeps_every_job_and_its_unfinished_jobs_go_on(old_url, tmp_path, monkeypatch):
    monkeypatch.setenv("MCXBENCH_HOME", str(tmp_path / "pc-two"))
    with closing(Site(tmp_path, old_url)) as site:
        lab, seen = site.lab, json.loads(Path("seen.json").read_bytes())
        assert {job.id for job in lab.status().jobs} == seen.keys()
        for id, old in seen.items():
            job = asdict(lab.job(id))
            changing = {"prompt", "reason"} if job["state"] == "queued" else {"prompt"}
            assert {key for key, value in old["job"].items() if job[key] != value} <= changing
            assert [note.text for note in lab.notes(id)] == old["notes"]
            assert {name: sha256(lab.read(id, name)).hexdigest() for name in lab.evidence(id)} == old["files"]
        assert [(lab.job(id).coverage, lab.job(id).whole) for id in "12"] == [
            ("2 of 2 cases of plan smoke ran", True),
            ("1 chosen case ran, in place of plan all", False),
        ]

        site.lose("three")
        assert lab.free("three").state == "cancelled"
        this_pc = WorkerStore(site.db, "two").pc
        site.execute(stations.update().where(stations.c.name == "two").values(pc=this_pc))
        site.thread("two")
        for id in "43":
            assert site.reply(id, "c").text.startswith("6.1.4.1")
            assert site.finished(id).verdicts == {"5.8": "fail", "6.1.4.1": "pass"}
            assert [record["case"] for record in site.records(id, "case")] == ["5.8", "6.1.4.1", "6.1.4.1"]
            assert site.result(id)["verdict"] == "fail"
        assert "Back in the queue" not in site.told("4")
        assert site.finished("6").verdict == "pass"
        assert lab.submit("virtual-phone", station="one") == "8"


def test_a_migration_that_fails_changes_nothing(old_url, monkeypatch):
    def failing(connection, version):
        upgrade(connection, version)
        connection.exec_driver_sql("NONSENSE")

    with monkeypatch.context() as patch:
        patch.setattr("harness.lab.migrations.upgrade", failing)
        with pytest.raises(Unreachable):
            Lab(old_url)
    with Lab(old_url) as lab:  # Its script would fail on tables that it has changed already.
        assert len(lab.status().jobs) == 7


@on_both
def test_the_migrations_make_the_tables_that_the_code_declares(site):
    with site.db.engine.connect() as connection:
        differences = compare_metadata(MigrationContext.configure(connection), metadata)
    assert [one for one in differences if one[0] != "remove_index"] == []


@on_both
def test_a_database_of_a_later_version_is_refused_and_stops_a_running_worker(site):
    store = site.store("virtual")
    site.execute(lab.update().values(version=VERSION + 1))
    for use in (lambda: Lab(site.url), store.beat):
        with pytest.raises(Refused, match=rf"schema version {VERSION + 1}.*Upgrade mcxbench"):
            use()
