"""40 jobs, 3 stations on PCs of their own and 5 devices, through kills, cancels and a database outage."""

import random
import time
from collections import defaultdict
from itertools import pairwise

import pytest

from harness.lab.errors import Refused
from tests.support.lab import kill, on_both, until

CASES = ["5.8", "6.1.4.1"]
FAULT = "alias-deactivation-expires"
MISHAPS = ["kill"] * 3 + ["kill and free", "outage"] + ["cancel running"] * 2 + ["cancel queued"] * 2


def stints(records):
    """The station, first time and last time of each unbroken part of a journal."""
    parts = []
    for record in records:
        if record["kind"] in ("run", "resume"):
            parts.append([record["station"], record["time"], record["time"]])
        parts[-1][2] = record["time"]
    return parts


class Chaos:
    def __init__(self, site, seed):
        self.site, self.random = site, random.Random(seed)
        self.workers = {name: self.start(site.station(name)) for name in ("one", "two", "three")}
        self.cancelled, self.killed = set(), set()

    def start(self, station):
        return self.site.process(station, "--lost-after", "1")

    def jobs(self, state):
        return [job for job in self.site.lab.status().jobs if job.state == state and not job.cancelling]

    def under_way(self):
        """A job between its two verdicts, on a worker that has not just been killed."""

        def found():
            jobs = [job for job in self.jobs("running") if job.id not in self.killed]
            return [job for job in jobs if len(job.verdicts) == 1]

        return self.random.choice(until(found))

    def strike(self, mishap):
        site = self.site
        if mishap == "outage":
            self.under_way()
            with site.outage():
                time.sleep(3)
        elif mishap.startswith("cancel"):
            job = self.under_way() if "running" in mishap else self.random.choice(self.jobs("queued"))
            try:
                site.lab.cancel(job.id)
            except Refused:  # It has just ended.
                return
            self.cancelled.add(job.id)
        else:
            job = self.under_way()
            kill(self.workers[job.station])
            self.killed |= {job.id for job in self.jobs("running") if self.workers[job.station].poll()}
            if "free" in mishap:
                until(lambda: self.free(job.station))
            self.workers[job.station] = self.start(job.station)

    def free(self, station):
        try:
            self.site.lab.free(station)
        except Refused:
            return False
        return True


@on_both
@pytest.mark.timeout(600)
def test_no_job_is_lost_no_finished_case_runs_again_and_nothing_is_used_twice(site):
    chaos = Chaos(site, seed=7)
    devices = [site.device(f"phone-{number}") for number in range(5)]
    for station in chaos.workers:
        site.await_station(station, "idle")
    expected = {}
    for number in range(40):
        faults = [FAULT] if number % 8 == 0 else []
        station = chaos.random.choice([None] * 9 + list(chaos.workers))
        priority = chaos.random.randrange(3)
        id = site.lab.submit(
            devices[number % 5], cases=CASES, faults=faults, station=station, priority=priority
        )
        expected[id] = "fail" if faults else "pass"
    for mishap in chaos.random.sample(MISHAPS, len(MISHAPS)):
        chaos.strike(mishap)
    while left := len(site.lab.status(finished=0).jobs):
        until(lambda: len(site.lab.status(finished=0).jobs) < left, pause=0.2)

    jobs, uses, resumed = site.lab.status().jobs, defaultdict(list), 0
    assert {job.id for job in jobs} == expected.keys()
    for job in jobs:
        records = site.lab.journal(job.id)
        assert [record["n"] for record in records] == list(range(1, len(records) + 1))
        ended = []
        for record in records:
            if record["kind"] == "case":
                assert record["case"] not in ended, f"job {job.id} ran {record['case']} again"
            elif record["kind"] == "verdict" and not record["interrupted"]:
                ended.append(record["case"])
        if job.state == "cancelled":
            assert job.id in chaos.cancelled
        else:
            assert (job.state, job.verdict, ended) == ("done", expected[job.id], CASES), job.reason
            assert "result.json" in site.lab.evidence(job.id)
        resumed += len(stints(records)) > 1
        for station, first, last in stints(records):
            uses[station].append((first, last, job.id))
            uses[job.device].append((first, last, job.id))
    assert len(uses) == 3 + 5
    for name, times in uses.items():
        for earlier, later in pairwise(sorted(times)):
            assert earlier[1] <= later[0], f"jobs {earlier[2]} and {later[2]} used {name} at once"
    assert resumed >= 1
    assert sum(job.state == "cancelled" for job in jobs) >= 2
    assert all(worker.poll() is None for worker in chaos.workers.values())
