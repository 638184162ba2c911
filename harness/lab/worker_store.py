"""A worker's side of the database: announcing its station, claiming a job, and handing it in."""

import secrets
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from harness.lab import job_store
from harness.lab.database import Database
from harness.lab.errors import Refused
from harness.lab.evidence import store_file
from harness.lab.matching import Abilities, encode
from harness.lab.tables import (
    ALL_JOBS,
    JobRow,
    Now,
    holds,
    jobs,
    places,
    read_job,
    read_jobs,
    specs,
    stations,
)
from harness.lab.views import JobState, StationState
from harness.reports.results import Result
from harness.settings.home import home

_LONGEST_HOLD_S = 60.0
_ALIKE = (jobs.c.device, jobs.c.profile, jobs.c.needs, jobs.c.pin, jobs.c.attended, jobs.c.model)
_OLDEST = sa.select(sa.func.min(jobs.c.id)).where(jobs.c.state == "queued").group_by(jobs.c.priority, *_ALIKE)
_QUEUE = ALL_JOBS.where(jobs.c.id.in_(_OLDEST)).order_by(jobs.c.priority.desc(), jobs.c.id)


@dataclass(frozen=True)
class JobOutcome:
    """How a job's time on a station ended."""

    state: JobState
    reason: str = ""
    verdict: str | None = None
    exit_status: int | None = None
    #: The run's result, from which the verdict comes, if a run had begun.
    result: Result | None = None
    #: Seconds for which this station leaves the device's jobs alone. It grows each time.
    hold: float = 0
    #: The station goes offline, for `reason`.
    sick: bool = False
    #: RF may be on.
    unsafe: bool = False


class StationRow(NamedTuple):
    """What a worker reads of its own station."""

    state: StationState
    reason: str
    unsafe: bool


class WorkerStore:
    def __init__(self, db: Database, station: str) -> None:
        self.db = db
        self.station = station
        #: Names this PC and its home, where the journal of a job under way is kept.
        self.pc = f"{socket.gethostname()}/{sha256(bytes(home().resolve())).hexdigest()[:6]}"
        self._worker = secrets.token_hex(8)
        self._mine = (stations.c.name == station) & (stations.c.worker == self._worker)
        self._read_station = sa.select(stations.c.state, stations.c.reason, stations.c.unsafe).where(
            self._mine
        )
        self._read_job = ALL_JOBS.where(jobs.c.station == station, jobs.c.state == "running")

    def announce(self, abilities: Abilities, *, attended: bool, lost_after: float) -> None:
        """Makes this the station's worker. The caller has made sure that this PC has no other."""
        row = {"abilities": encode(abilities), "attended": attended, "pc": self.pc, "worker": self._worker}
        row |= {"state": "starting", "reason": "", "seen": Now(), "lost_after": lost_after}
        vacant = (stations.c.state == "stopped") | (Now() - stations.c.seen > stations.c.lost_after)
        here = stations.c.name == self.station
        take_over = stations.update().where(here, (stations.c.pc == self.pc) | vacant).values(row)
        try:
            with self.db.transaction() as connection:
                earlier = connection.scalar(sa.select(stations.c.pc).where(here))
                if not connection.execute(take_over).rowcount:
                    connection.execute(stations.insert().values(name=self.station, **row))
                elif earlier != self.pc:
                    job_store.take_job_from(connection, self.station)
                connection.execute(holds.delete().where(holds.c.station == self.station))
        except IntegrityError:
            raise Refused(
                f"station '{self.station}' already has a worker on {earlier or 'another PC'}. "
                "Stop that one, or give this station a name of its own"
            ) from None

    def beat(self) -> None:
        """Reports that the worker lives. Raises `Refused` once it may serve no longer."""
        self.db.check_version()
        with self.db.transaction() as connection:
            if connection.execute(stations.update().where(self._mine).values(seen=Now())).rowcount:
                return
            if connection.scalar(sa.select(stations.c.name).where(stations.c.name == self.station)):
                raise Refused(f"a worker on another PC has taken station '{self.station}' over")
        raise Refused(f"station '{self.station}' has been retired")

    def look(self) -> tuple[StationRow | None, JobRow | None]:
        """Returns the station and its running job. Both are None once the station is another worker's."""
        with self.db.transaction() as connection:
            row = connection.execute(self._read_station).first()
            return (StationRow(*row), read_job(connection, self._read_job)) if row else (None, None)

    def report(self, state: StationState, reason: str = "", *, made_safe: bool = False) -> None:
        update = stations.update().where(self._mine).values(state=state, reason=reason)
        with self.db.transaction() as connection:
            connection.execute(update.values(unsafe=False) if made_safe else update)

    def queue(self) -> Sequence[JobRow]:
        """Returns the queue in order. Of jobs that the rules cannot tell apart, it has only the oldest."""
        with self.db.transaction() as connection:
            return read_jobs(connection, _QUEUE)

    def claim(self, job: int) -> None:
        """Tries to take a queued job. It may lose the race for the job or for its device: `look` tells."""
        with suppress(IntegrityError), self.db.transaction() as connection:
            connection.execute(
                jobs.update()
                .where(jobs.c.id == job, jobs.c.state == "queued", sa.exists().where(self._mine))
                .values(state="running", station=self.station, lease=secrets.token_hex(6))
                .values(step="checking the bench", started=sa.func.coalesce(jobs.c.started, Now())),
            )

    def job(self, job: int, lease: str) -> tuple[JobRow, str] | None:
        """Returns a running job and its encoded `JobSpec`, or None once the lease is over."""
        with self.db.transaction() as connection:
            if row := read_job(connection, ALL_JOBS.where(jobs.c.id == job, jobs.c.lease == lease)):
                return row, connection.scalars(sa.select(specs.c.content).where(specs.c.job == job)).one()
        return None

    def hold(self, profile: str, reason: str, seconds: float) -> None:
        with self.db.transaction() as connection:
            self._hold(connection, profile, reason, seconds)

    def place(self, device: str, *, cabled: bool) -> None:
        """Notes that the device is here, in the place of any other that was brought here."""
        with self.db.transaction() as connection:
            connection.execute(places.update().where(places.c.station == self.station).values(station=None))
            connection.execute(places.delete().where(places.c.device == device))
            if not cabled:
                connection.execute(places.insert().values(device=device, station=self.station))

    def misplace(self, device: str) -> None:
        """Forgets that a device was brought here. It does not answer, so it may have been taken away."""
        here = (places.c.device == device) & (places.c.station == self.station)
        with self.db.transaction() as connection:
            connection.execute(places.update().where(here).values(station=None))

    def hand_in(self, job: JobRow, outcome: JobOutcome, paths: Sequence[Path]) -> bool:
        """Ends the lease, in one transaction with the files. Returns False if it was over already."""
        with self.db.transaction() as connection:
            if outcome.state == "queued":
                if not job_store.requeue(connection, job):
                    return False
                self._explain_return(connection, job, outcome)
            elif _finish(connection, job, outcome):
                for path in paths:
                    store_file(connection, job.id, path)
            else:
                return False
            if not outcome.hold:
                connection.execute(holds.delete().where(self._hold_of(job.profile)))
            station = stations.update().where(stations.c.name == self.station)
            if outcome.unsafe:
                connection.execute(station.values(unsafe=True))
            if outcome.sick:
                connection.execute(station.values(state="offline", reason=outcome.reason))
        return True

    def _explain_return(self, connection: sa.Connection, job: JobRow, outcome: JobOutcome) -> None:
        held = sa.select(holds.c.reason, holds.c.seconds).where(self._hold_of(job.profile))
        reason, seconds = connection.execute(held).first() or (None, 0.0)
        if reason != outcome.reason:
            text = f"Back in the queue from station {self.station}: {outcome.reason}"
            job_store.note(connection, job.id, text)
        if outcome.hold:
            doubled = min(2 * seconds, _LONGEST_HOLD_S)
            self._hold(connection, job.profile, outcome.reason, max(outcome.hold, doubled))

    def _hold(self, connection: sa.Connection, profile: str, reason: str, seconds: float) -> None:
        connection.execute(holds.delete().where(self._hold_of(profile)))
        hold = holds.insert().values(station=self.station, profile=profile, reason=reason)
        connection.execute(hold.values(seconds=seconds, until=Now() + float(seconds)))

    def _hold_of(self, profile: str) -> sa.ColumnElement[bool]:
        return (holds.c.station == self.station) & (holds.c.profile == profile)


def _finish(connection: sa.Connection, job: JobRow, outcome: JobOutcome) -> bool:
    update = (
        jobs.update()
        .where(job_store.leased(job))
        .values(state=outcome.state, verdict=outcome.verdict, exit_status=outcome.exit_status)
        .values(reason=outcome.reason, finished=Now(), lease=None, step="")
    )
    if result := outcome.result:
        update = update.values(coverage=result.coverage, whole=result.whole, meta=result.meta)
    return connection.execute(update).rowcount > 0
