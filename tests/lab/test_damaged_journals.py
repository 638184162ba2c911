"""A worker that starts on the journal which a power cut has left."""

import json

import pytest

from harness.lab.job_folder import DAMAGED, JobFolder
from harness.lab.journal_sync import JournalSync
from harness.runs.run import Run, RunOptions
from harness.runs.settings import load

CASES = ["5.8", "6.1.4.1"]
JOURNALS = {}


def cut_off_job(site, faults=()):
    """Returns a running job, and the lines of a journal of it that ends in the body of its second case."""
    store = site.store(site.station("bench"))
    id = site.lab.submit(site.device("phone"), cases=CASES, faults=faults)
    store.claim(int(id))
    if faults not in JOURNALS:
        Run(load("all", "bench", "phone", cases=CASES), RunOptions(faults=faults)).start(site.folder / "run")
        JOURNALS[faults] = (site.folder / "run/journal.jsonl").read_bytes()
    lines = JOURNALS[faults].splitlines(keepends=True)
    last_step = max(number for number, line in enumerate(lines) if b'"kind":"step"' in line)
    return store.look()[1], lines[:last_step]


def leave(site, job, *, stored, local):
    folder = JobFolder(site.db, job)
    folder.path.mkdir(parents=True)
    folder.journal.write_bytes(b"".join(stored))
    sync = JournalSync(site.db, job, folder.journal)
    sync.checked = True
    sync.sync()
    folder.journal.write_bytes(b"".join(local))


def with_nuls(lines, at):
    damaged = lines[:]
    damaged[at] = bytes(len(lines[at]) - 1) + b"\n"
    return damaged


@pytest.mark.parametrize("stored", ["less", "the lost lines", "the damage"])
def test_a_damaged_tail_is_set_aside_and_its_case_runs_again(site, stored):
    job, lines = cut_off_job(site)
    damaged = with_nuls(lines, -4)
    copy = {"less": lines[:-9], "the lost lines": lines[:-1], "the damage": damaged}[stored]
    leave(site, job, stored=copy, local=damaged)
    site.thread("bench")

    assert (site.finished("1").verdict, site.result("1")["verdict"]) == ("pass", "pass")
    records = site.lab.journal("1")
    assert [record["n"] for record in records] == list(range(1, site.lab.job("1").records + 1))
    assert [record["case"] for record in records if record["kind"] == "case"] == [*CASES, "6.1.4.1"]
    (aside,) = (name for name in site.lab.evidence("1") if "damaged" in name)
    assert site.lab.read("1", aside).startswith(b"".join(damaged[-4:]))


@pytest.mark.parametrize(
    ("stored", "faults", "verdict"),
    [("whole", (), "error"), ("damaged", (), "error"), ("whole", ("alias-deactivation-expires",), "fail")],
)
def test_damage_further_back_ends_the_job_and_frees_its_device(site, stored, faults, verdict):
    job, lines = cut_off_job(site, faults)
    damaged = with_nuls(lines, 20)
    leave(site, job, stored=lines if stored == "whole" else damaged, local=damaged)
    site.thread("bench")

    ended = site.finished("1")
    assert (ended.state, ended.verdict, site.result("1")["verdict"]) == ("done", verdict, verdict)
    assert "damaged at line 21" in ended.reason
    assert site.lab.read("1", DAMAGED) == b"".join(damaged)
    kept = lines if stored == "whole" else lines[:20]
    assert site.lab.journal("1", limit=len(kept)) == list(map(json.loads, kept))
    judged = {case["id"]: case["verdict"] for case in site.result("1")["cases"] if case["attempts"]}
    assert ended.verdicts == judged
    site.await_station("bench", "idle")


def test_a_journal_with_a_damaged_first_record_ends_the_job_without_reports(site):
    store, id = site.store(site.station("bench")), site.lab.submit("virtual-phone")
    store.claim(int(id))
    leave(site, store.look()[1], stored=[], local=[b"not a record\n"])
    site.thread("bench")
    assert (site.finished(id).verdict, list(site.lab.evidence(id))) == ("error", [DAMAGED])
