"""RF goes off whatever PostgreSQL does. Here it takes bytes, and answers nothing."""

import os
from contextlib import closing

import pytest

from harness.lab import job_runner, postgresql
from harness.lab.errors import Unreachable
from harness.virtual.instruments.smbv100b import Smbv100bEmulator
from harness.virtual.world import World
from tests.support.lab import kill, on_postgresql, until

pytestmark = [on_postgresql, pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")]


@pytest.fixture
def rf(site):
    """Tells whether the GNSS simulator of the station "bench" transmits."""
    with closing(Smbv100bEmulator(World())) as simulator:
        simulator.start()
        site.station("bench", "ip-only", gnss={"driver": "smbv100b", **simulator.options()})
        yield lambda: simulator.state["output"]


def transmitting_job(site, rf):
    job = site.lab.submit("console-client", station="bench", cases=["5.9"], step=True)
    site.prompt(job)
    assert rf()
    return job


def test_a_statement_gives_up_and_the_next_one_works(site, monkeypatch):
    site.lab.status()
    with site.db.transaction() as connection, monkeypatch.context() as patch:
        patch.setattr(postgresql, "STATEMENT_LIMIT_S", 0.2)
        with site.freeze(), pytest.raises(Unreachable, match="has not answered"), site.db.reaching():
            connection.exec_driver_sql("SELECT 1")
        connection.rollback()
    site.db.check_version()


def test_rf_goes_off_at_the_outage_limit_and_the_job_resumes_later(site, rf, monkeypatch):
    # No statement gives up while RF has to go off, so waiting for one would fail the test.
    monkeypatch.setattr(postgresql, "STATEMENT_LIMIT_S", 3600)
    site.thread("bench")
    job = transmitting_job(site, rf)
    with site.freeze(), monkeypatch.context() as patch:
        patch.setattr(job_runner, "OUTAGE_S", 0.5)
        until(lambda: not rf())
    until(lambda: "Resumed" in site.told(job))
    assert job_runner.CUT_OFF in site.told(job)


def test_rf_goes_off_at_sigterm_and_when_a_killed_worker_starts_again(site, rf):
    worker = site.process("bench")
    job = transmitting_job(site, rf)
    with site.freeze():
        worker.terminate()
        until(lambda: not rf())
    worker.wait(90)

    worker = site.process("bench")
    until(lambda: "Resumed" in site.told(job) and rf())
    kill(worker)
    with site.outage():
        assert rf()
        site.process("bench")
        until(lambda: not rf())
