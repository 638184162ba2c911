"""A worker's side of the database: announcing its station, claiming a job, and handing it in."""

import secrets
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from harness.lab import job_store
from harness.lab.database import Database, changed
from harness.lab.errors import Refused
from harness.lab.evidence import store_file
from harness.lab.matching import Abilities, encode
from harness.lab.tables import HoldRow, JobRow, Now, PlaceRow, SpecRow, StationRow
from harness.lab.views import JobState, StationState
from harness.reports.results import Result
from harness.settings.home import home

_LONGEST_HOLD_S = 60.0
_ALIKE = (JobRow.device, JobRow.profile, JobRow.needs, JobRow.pin, JobRow.attended, JobRow.model)
_OLDEST = sa.select(sa.func.min(JobRow.id)).where(JobRow.state == "queued").group_by(JobRow.priority, *_ALIKE)
_QUEUE = sa.select(JobRow).where(JobRow.id.in_(_OLDEST)).order_by(JobRow.priority.desc(), JobRow.id)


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


class WorkerStore:
    def __init__(self, db: Database, station: str) -> None:
        self.db = db
        self.station = station
        #: Names this PC and its home, where the journal of a job under way is kept.
        self.pc = f"{socket.gethostname()}/{sha256(bytes(home().resolve())).hexdigest()[:6]}"
        self._worker = secrets.token_hex(8)
        self._mine = (StationRow.name == station) & (StationRow.worker == self._worker)
        self._look = (
            sa.select(StationRow, JobRow)
            .outerjoin(JobRow, (JobRow.station == StationRow.name) & (JobRow.state == "running"))
            .where(self._mine)
        )

    def announce(self, abilities: Abilities, *, attended: bool, lost_after: float) -> None:
        """Makes this the station's worker. The caller has made sure that this PC has no other."""
        row = {"abilities": encode(abilities), "attended": attended, "pc": self.pc, "worker": self._worker}
        row |= {"state": "starting", "reason": "", "seen": Now(), "lost_after": lost_after}
        vacant = (StationRow.state == "stopped") | (Now() - StationRow.seen > StationRow.lost_after)
        here = StationRow.name == self.station
        take_over = sa.update(StationRow).where(here, (StationRow.pc == self.pc) | vacant).values(row)
        try:
            with self.db.transaction() as session:
                earlier = session.scalar(sa.select(StationRow.pc).where(here))
                if not changed(session, take_over):
                    session.execute(sa.insert(StationRow).values(name=self.station, **row))
                elif earlier != self.pc:
                    job_store.take_job_from(session, self.station)
                session.execute(sa.delete(HoldRow).where(HoldRow.station == self.station))
        except IntegrityError:
            raise Refused(
                f"station '{self.station}' already has a worker on {earlier or 'another PC'}. "
                "Stop that one, or give this station a name of its own"
            ) from None

    def beat(self) -> None:
        """Reports that the worker lives. Raises `Refused` once it may serve no longer."""
        self.db.check_version()
        with self.db.transaction() as session:
            if changed(session, sa.update(StationRow).where(self._mine).values(seen=Now())):
                return
            if session.get(StationRow, self.station):
                raise Refused(f"a worker on another PC has taken station '{self.station}' over")
        raise Refused(f"station '{self.station}' has been retired")

    def look(self) -> tuple[StationRow | None, JobRow | None]:
        """Returns the station and its running job. Both are None once the station is another worker's."""
        with self.db.transaction() as session:
            row = session.execute(self._look).first()
        return (row[0], row[1]) if row else (None, None)

    def report(self, state: StationState, reason: str = "", *, made_safe: bool = False) -> None:
        update = sa.update(StationRow).where(self._mine).values(state=state, reason=reason)
        with self.db.transaction() as session:
            session.execute(update.values(unsafe=False) if made_safe else update)

    def queue(self) -> Sequence[JobRow]:
        """Returns the queue in order. Of jobs that the rules cannot tell apart, it has only the oldest."""
        with self.db.transaction() as session:
            return session.scalars(_QUEUE).all()

    def claim(self, job: int) -> None:
        """Tries to take a queued job. It may lose the race for the job or for its device: `look` tells."""
        with suppress(IntegrityError), self.db.transaction() as session:
            changed(
                session,
                sa.update(JobRow)
                .where(JobRow.id == job, JobRow.state == "queued", sa.exists().where(self._mine))
                .values(state="running", station=self.station, lease=secrets.token_hex(6))
                .values(step="checking the bench", started=sa.func.coalesce(JobRow.started, Now())),
            )

    def job(self, job: int, lease: str) -> tuple[JobRow, str] | None:
        """Returns a running job and its encoded `JobSpec`, or None once the lease is over."""
        both = sa.select(JobRow, SpecRow.content).join(SpecRow).where(JobRow.id == job, JobRow.lease == lease)
        with self.db.transaction() as session:
            row = session.execute(both).first()
        return (row[0], row[1]) if row else None

    def hold(self, profile: str, reason: str, seconds: float) -> None:
        with self.db.transaction() as session:
            self._hold(session, profile, reason, seconds)

    def place(self, device: str, *, cabled: bool) -> None:
        """Notes that the device is here, in the place of any other that was brought here."""
        with self.db.transaction() as session:
            session.execute(sa.update(PlaceRow).where(PlaceRow.station == self.station).values(station=None))
            session.execute(sa.delete(PlaceRow).where(PlaceRow.device == device))
            if not cabled:
                session.add(PlaceRow(device=device, station=self.station))

    def misplace(self, device: str) -> None:
        """Forgets that a device was brought here. It does not answer, so it may have been taken away."""
        here = (PlaceRow.device == device) & (PlaceRow.station == self.station)
        with self.db.transaction() as session:
            session.execute(sa.update(PlaceRow).where(here).values(station=None))

    def hand_in(self, job: JobRow, outcome: JobOutcome, files: Sequence[Path]) -> bool:
        """Ends the lease, in one transaction with the files. Returns False if it was over already."""
        with self.db.transaction() as session:
            if outcome.state == "queued":
                if not job_store.requeue(session, job):
                    return False
                self._explain_return(session, job, outcome)
            elif _finish(session, job, outcome):
                for path in files:
                    store_file(session, job.id, path)
            else:
                return False
            if not outcome.hold:
                self._lift_hold(session, job.profile)
            station = sa.update(StationRow).where(StationRow.name == self.station)
            if outcome.unsafe:
                session.execute(station.values(unsafe=True))
            if outcome.sick:
                session.execute(station.values(state="offline", reason=outcome.reason))
        return True

    def _explain_return(self, session: Session, job: JobRow, outcome: JobOutcome) -> None:
        before = session.get(HoldRow, (self.station, job.profile))
        if not before or before.reason != outcome.reason:
            text = f"Back in the queue from station {self.station}: {outcome.reason}"
            job_store.note(session, job.id, text)
        if outcome.hold:
            doubled = min(2 * before.seconds, _LONGEST_HOLD_S) if before else 0
            self._hold(session, job.profile, outcome.reason, max(outcome.hold, doubled))

    def _hold(self, session: Session, profile: str, reason: str, seconds: float) -> None:
        self._lift_hold(session, profile)
        hold = sa.insert(HoldRow).values(station=self.station, profile=profile, reason=reason)
        session.execute(hold.values(seconds=seconds, until=Now() + float(seconds)))

    def _lift_hold(self, session: Session, profile: str) -> None:
        session.execute(sa.delete(HoldRow).where(HoldRow.station == self.station, HoldRow.profile == profile))


def _finish(session: Session, job: JobRow, outcome: JobOutcome) -> bool:
    update = (
        sa.update(JobRow)
        .where(job_store.leased(job))
        .values(state=outcome.state, verdict=outcome.verdict, exit_status=outcome.exit_status)
        .values(reason=outcome.reason, finished=Now(), lease=None, step="")
    )
    if result := outcome.result:
        update = update.values(coverage=result.coverage, whole=result.whole, meta=result.meta)
    return changed(session, update)
