"""Pruning old jobs, and retiring stations."""

import time

import pytest
import sqlalchemy as sa

from harness.lab.errors import NotFound, Refused
from harness.lab.tables import (
    jobs,
    metadata,
)
from tests.support.lab import on_both


def age(site, job, days):
    site.execute(jobs.update().where(jobs.c.id == int(job)).values(finished=time.time() - days * 86400))


@on_both
def test_pruning_deletes_all_of_an_old_job_and_nothing_of_any_other(site):
    worker = site.thread(site.station("bench"))
    old = site.finished(site.lab.submit(site.device("phone"), cases=["5.8"])).id
    worker.stop()
    recent, other, queued = (site.lab.submit(device) for device in ("phone", "virtual-phone", "phone"))
    for job, days in ((old, 31), (site.lab.cancel(recent).id, 29), (site.lab.cancel(other).id, 31)):
        age(site, job, days)

    assert site.lab.prune(30, dry_run=True) == [old, other]
    assert site.db.workflows.list_workflows()
    assert site.lab.prune(30, devices=["phone"]) == [old]
    assert {job.id for job in site.lab.status().jobs} == {recent, other, queued}
    assert not site.db.workflows.list_workflows()
    with site.db.transaction() as connection:
        for table in metadata.tables.values():
            assert "job" not in table.c or int(old) not in connection.scalars(sa.select(table.c.job))
    assert site.lab.prune(0) == [recent, other]
    assert site.lab.job(queued).state == "queued"


def test_the_id_of_a_pruned_job_is_not_used_again(site):
    assert site.lab.prune(0) == []
    age(site, site.lab.cancel(site.lab.submit("virtual-phone")).id, 2)
    assert site.command("prune", "--older-than", "1").stdout == "Deleted 1 job: 1\n"
    assert site.lab.submit("virtual-phone") == "2"


def test_pruning_refuses_what_it_cannot_have_meant(site):
    site.lab.cancel(site.lab.submit("virtual-phone"))
    for days in (-1, float("nan"), float("inf")):
        with pytest.raises(Refused, match="number of days"):
            site.lab.prune(days)
    with pytest.raises(NotFound, match="Did you mean 'virtual-phone'"):
        site.lab.prune(0, devices=["virtual-fone"])
    assert site.lab.job("1").state == "cancelled"


@on_both
def test_a_station_is_retired_only_once_no_worker_and_no_job_needs_it(site):
    store = site.store(site.station("bench"))
    job = site.lab.submit("virtual-phone", station="bench")
    store.claim(int(job))
    with pytest.raises(Refused, match="its worker reports"):
        site.lab.retire("bench")
    site.lose("bench")
    with pytest.raises(Refused, match="still holds job 1"):
        site.lab.retire("bench")
    site.lab.free("bench")
    with pytest.raises(Refused, match="cancel them first: 1"):
        site.lab.retire("bench")
    site.lab.cancel(job)

    assert site.lab.retire("bench") is True, "its RF was never confirmed off"
    assert (site.lab.status().stations, site.lab.job(job).station) == ([], "bench")
    with pytest.raises(Refused, match="has been retired"):
        store.beat()
    with pytest.raises(NotFound):
        site.lab.retire("bench")
    site.store("bench").report("stopped")
    assert site.lab.retire("bench") is False
