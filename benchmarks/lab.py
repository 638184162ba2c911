"""A lab on PostgreSQL, with a short queue and a long one: how soon a job starts, and `lab status`."""

from collections.abc import Iterator, Sequence
from contextlib import chdir, closing
from itertools import pairwise
from pathlib import Path
from statistics import median

import psycopg
import sqlalchemy as sa

from benchmarks.figures import Figure, beside, require, under
from benchmarks.running import timed
from harness.lab import tables
from harness.lab.views import Job
from tests.support.lab import Site, until
from tests.support.lab_postgres import Cluster
from tests.support.runs import COMMAND

_CASE = "6.1.4.1"
_COPIED = [column for column in tables.jobs.c if not column.primary_key]


def measure(folder: Path, stations: int = 8, depths: Sequence[int] = (100, 1000)) -> Iterator[Figure]:
    with closing(Cluster()) as cluster:
        cluster.create()
        url = cluster.new_database()
        with psycopg.connect(url, autocommit=True) as connection:  # The tests' cluster has it off.
            connection.execute("ALTER SYSTEM SET fsync = on")
            connection.execute("SELECT pg_reload_conf()")
        yield from measure_on(url, folder, stations, depths)


def measure_on(
    url: str, folder: Path, stations: int, depths: Sequence[int], rounds: int = 5, jobs: int = 3
) -> Iterator[Figure]:
    with chdir(folder), closing(Site(folder, url)) as site:
        names = [f"bench-{number}" for number in range(stations)]
        for name in names:
            site.device(name)
            site.process(site.station(name))
        for name in names:
            site.await_station(name, "idle")
        # The queue waits for a station that has no worker, so it keeps its length.
        site.station("away")
        for number in range(min(20, depths[0] // 2)):
            _submit(site, site.device(f"waiting-{number}"), "away")
        statuses = []
        for depth in depths:
            _fill(site, depth)
            what = f"Lab of {stations}, {depth:,} queued"
            yield under(
                f"{what}: end of a job to the next run, all busy", _turn_round(site, names, jobs), 1, "s"
            )
            slowest = max(_from_idle(site, name) for name in names)
            yield under(f"{what}: submit to run, idle station, worst", slowest, 1, "s")
            statuses.append(median(_status(site, depth) for _ in range(rounds)))
    what, peer = f"`lab status`, {depths[-1]:,} queued", f"{depths[0]:,} queued"
    yield beside(what, statuses[-1], peer, statuses[0], "ms", 2)


def _submit(site: Site, device: str, station: str) -> str:
    return site.lab.submit(device, station=station, cases=[_CASE])


def _fill(site: Site, depth: int) -> None:
    """Lengthens the queue by copying jobs, since checking the files of each would take minutes."""
    queue = sa.select(*_COPIED).where(tables.jobs.c.state == "queued").order_by(tables.jobs.c.id)
    while missing := depth - len(site.lab.status(0).jobs):
        site.execute(tables.jobs.insert().from_select(_COPIED, queue.limit(missing)))


def _turn_round(site: Site, names: Sequence[str], jobs: int) -> float:
    """Returns the median gap between jobs, while every station works through some."""
    batches = [[_submit(site, name, name) for name in names] for _ in range(jobs)]
    gaps = []
    for ids in zip(*batches, strict=True):
        for earlier, later in pairwise(_passed(site, id) for id in ids):
            gaps.append(_run_began(site, later) - max(earlier.finished or 0, later.submitted))
    return median(gaps)


def _from_idle(site: Site, name: str) -> float:
    job = _passed(site, _submit(site, name, name))
    return _run_began(site, job) - job.submitted


def _passed(site: Site, id: str) -> Job:
    job = until(lambda: (now := site.lab.job(id)).finished and now, pause=0.2)
    require(job.verdict == "pass", f"job {id} ended as {job.verdict}: {job.reason}")
    return job


def _run_began(site: Site, job: Job) -> float:
    """Returns the time of its journal's first record, which follows the claim, DBOS and the checks."""
    return site.lab.journal(job.id, limit=1)[0]["time"]


def _status(site: Site, depth: int) -> float:
    seconds, said = timed(*COMMAND, "lab", "status", cwd=site.folder, MCXBENCH_DB=site.url)
    require(said.count("no worker has started for away") == depth, "lab status does not list the queue")
    return 1000 * seconds
