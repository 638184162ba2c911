import os
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness.lab import job_store
from harness.lab.client import Lab
from harness.lab.database import Database
from harness.lab.errors import Refused, Unreachable
from tests.support.lab import on_both, on_postgresql
from tests.support.lab_postgres import PASSWORD


def test_the_default_is_a_file_in_the_home_and_the_variable_replaces_it(tmp_path, monkeypatch):
    monkeypatch.setenv("MCXBENCH_HOME", str(tmp_path / "home"))
    Lab().close()
    assert (tmp_path / "home" / "lab.sqlite").is_file()
    monkeypatch.setenv("MCXBENCH_DB", f"sqlite:///{tmp_path / 'other.db'}")
    Lab().close()
    assert (tmp_path / "other.db").is_file()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_only_its_owner_can_read_the_file_and_its_side_files(site):
    site.lab.submit("virtual-phone")
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in site.folder.glob("lab.sqlite*")}
    assert modes == {"lab.sqlite": 0o600, "lab.sqlite-wal": 0o600, "lab.sqlite-shm": 0o600}


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_several_may_open_a_new_database_at_once(kind, request, tmp_path):
    url = request.getfixturevalue("cluster").new_database() if kind == "postgresql" else str(tmp_path / "new")

    def open_it(_):
        with closing(Database(url)) as db:
            return db.id

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(open_it, range(6)))) == 1


@pytest.mark.parametrize(
    "url",
    [
        "mysql://lab:hunter2@127.0.0.1/lab",
        "postgresql://lab:a@hunter2@127.0.0.1/lab",
        "postgresql://lab:hunter2@127.0.0.1:port/lab",
        "postgresql:/lab:hunter2@127.0.0.1/lab",
        "host=127.0.0.1 password=hunter2",
        "sqlite://",
        "sqlite:///:memory:",
    ],
)
def test_a_bad_url_is_refused_without_repeating_it(url):
    with pytest.raises(Refused, match="--db") as refusal:
        Lab(url)
    assert "hunter2" not in str(refusal.value)


@on_postgresql
def test_no_message_gives_the_password_away(site):
    in_query = site.url.replace(f":{PASSWORD}", "") + f"&password={PASSWORD}"
    with Lab(in_query) as lab:
        assert PASSWORD not in lab.name + site.lab.name
    with pytest.raises(Unreachable, match="password authentication failed") as wrong:
        Lab(site.url.replace(PASSWORD, "hunter2"))
    assert "hunter2" not in str(wrong.value)
    with site.outage():
        done = site.command("status")
    assert done.returncode == 3
    assert site.db.url.database in done.stderr
    assert PASSWORD not in done.stderr
    assert site.lab.status().jobs == []


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("my notes " * 100, encoding="utf-8")
    with pytest.raises(Unreachable, match="not a database"):
        Lab(str(path))
    assert path.read_text(encoding="utf-8") == "my notes " * 100


@on_both
def test_any_text_from_a_device_can_be_stored(site):
    job = site.lab.submit("virtual-phone")
    with site.db.transaction() as connection:
        job_store.note(connection, int(job), "\0 \udc80 '; CLOCK :job %s é")
    assert site.told(job) == "\\x00 \\udc80 '; CLOCK :job %s é"
