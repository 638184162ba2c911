"""A worker's side of the database: announcing its station, claiming a job, and handing it in."""

import secrets
import socket
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from sqlalchemy.exc import IntegrityError

from harness.lab import job_store
from harness.lab.database import Database, Row, Transaction
from harness.lab.errors import Refused
from harness.lab.matching import Abilities, encode
from harness.lab.views import JobState
from harness.settings.home import home

_LONGEST_HOLD_S = 60.0


@dataclass(frozen=True)
class JobOutcome:
    """How a job's time on a station ended. DBOS keeps it as JSON."""

    state: JobState
    reason: str = ""
    verdict: str | None = None
    exit_status: int | None = None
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
        self._mine = {"station": station, "worker": secrets.token_hex(8)}

    def announce(self, abilities: Abilities, *, attended: bool, lost_after: float) -> None:
        """The caller has made sure that no other worker on this PC serves the station."""
        with self.db.transaction() as tx:
            earlier = tx.one("SELECT pc FROM lab_stations WHERE name = :station", station=self.station)
            if not tx.all(
                """INSERT INTO lab_stations AS s
                (name, abilities, attended, pc, worker, state, reason, seen, lost_after)
                VALUES (:station, :abilities, :attended, :pc, :worker, 'starting', '', CLOCK, :lost_after)
                ON CONFLICT (name) DO UPDATE SET abilities = :abilities, attended = :attended, pc = :pc,
                worker = :worker, state = 'starting', reason = '', seen = CLOCK, lost_after = :lost_after
                WHERE s.pc = :pc OR s.state = 'stopped' OR CLOCK - s.seen > s.lost_after
                RETURNING name""",
                abilities=encode(abilities),
                attended=attended,
                pc=self.pc,
                lost_after=lost_after,
                **self._mine,
            ):
                elsewhere = earlier.pc if earlier else "another PC"
                raise Refused(
                    f"station '{self.station}' already has a worker on {elsewhere}. "
                    "Stop that one, or give this station a name of its own"
                )
            if earlier and earlier.pc != self.pc:
                job_store.take_job_from(tx, self.station)
            tx.run("DELETE FROM lab_holds WHERE station = :station", station=self.station)

    def beat(self) -> None:
        """Raises `Refused` once this worker may serve no longer."""
        self.db.check_version()
        sql = "UPDATE lab_stations SET seen = CLOCK WHERE name = :station AND worker = :worker"
        if not self.db.run(sql, **self._mine):
            raise Refused(f"a worker on another PC has taken station '{self.station}' over")

    def look(self) -> Row | None:
        """The station's state, reason and unsafe, with its job and lease. None once it is another's."""
        return self.db.one(
            """SELECT s.state, s.reason, s.unsafe, j.id AS job, j.lease FROM lab_stations s
            LEFT JOIN lab_jobs j ON j.station = s.name AND j.state = 'running'
            WHERE s.name = :station AND s.worker = :worker""",
            **self._mine,
        )

    def report(self, state: str, reason: str = "", *, made_safe: bool = False) -> None:
        self.db.run(
            f"""UPDATE lab_stations SET state = :state, reason = :reason{", unsafe = 0" if made_safe else ""}
            WHERE name = :station AND worker = :worker""",
            state=state,
            reason=reason,
            **self._mine,
        )

    def queue(self) -> Sequence[Row]:
        """In order. Of jobs that the rules cannot tell apart, only the oldest."""
        return self.db.all(
            """SELECT MIN(id) AS id, priority, device, profile, needs, pin, attended, model FROM lab_jobs
            WHERE state = 'queued' GROUP BY priority, device, profile, needs, pin, attended, model
            ORDER BY priority DESC, 1"""
        )

    def claim(self, job: int) -> None:
        """May lose the race for the job or for its device: `look` tells."""
        with suppress(IntegrityError):
            self.db.run(
                """UPDATE lab_jobs SET state = 'running', station = :station, lease = :lease,
                step = 'checking the bench', started = COALESCE(started, CLOCK)
                WHERE id = :job AND state = 'queued'
                AND EXISTS (SELECT 1 FROM lab_stations WHERE name = :station AND worker = :worker)""",
                job=job,
                lease=secrets.token_hex(6),
                **self._mine,
            )

    def job(self, job: int, lease: str) -> Row | None:
        """With its order as `content`. None once the lease is over."""
        return self.db.one(
            """SELECT j.*, o.content FROM lab_jobs j JOIN lab_orders o ON o.job = j.id
            WHERE j.id = :job AND j.lease = :lease""",
            job=job,
            lease=lease,
        )

    def hold(self, profile: str, reason: str, seconds: float) -> None:
        with self.db.transaction() as tx:
            self._hold(tx, profile, reason, seconds)

    def place(self, device: str, *, cabled: bool) -> None:
        """The device is here now. It has taken the place of any other that was brought here."""
        with self.db.transaction() as tx:
            tx.run("UPDATE lab_places SET station = NULL WHERE station = :station", station=self.station)
            tx.run("DELETE FROM lab_places WHERE device = :device", device=device)
            if not cabled:
                tx.run("INSERT INTO lab_places VALUES (:device, :here)", device=device, here=self.station)

    def misplace(self, device: str) -> None:
        """A device that was brought here, and does not answer, may have been taken away."""
        sql = "UPDATE lab_places SET station = NULL WHERE device = :device AND station = :station"
        self.db.run(sql, device=device, station=self.station)

    def hand_in(self, job: Row, outcome: JobOutcome, files: Sequence[Path]) -> bool:
        """All or nothing. Returns False if the lease is over."""
        evidence = [(path.name, path.stat().st_size, zlib.compress(path.read_bytes())) for path in files]
        with self.db.transaction() as tx:
            if outcome.state == "queued":
                if not job_store.requeue(tx, job.id, job.lease):
                    return False
                self._explain_return(tx, job, outcome)
            elif self._finish(tx, job, outcome):
                for name, size, data in evidence:
                    sql = "INSERT INTO lab_evidence VALUES (:job, :name, :size, :data)"
                    tx.run(sql, job=job.id, name=name, size=size, data=data)
            else:
                return False
            if not outcome.hold:
                sql = "DELETE FROM lab_holds WHERE station = :station AND profile = :profile"
                tx.run(sql, station=self.station, profile=job.profile)
            if outcome.unsafe:
                tx.run("UPDATE lab_stations SET unsafe = 1 WHERE name = :station", station=self.station)
            if outcome.sick:
                sql = "UPDATE lab_stations SET state = 'offline', reason = :reason WHERE name = :station"
                tx.run(sql, reason=outcome.reason, station=self.station)
        return True

    def _finish(self, tx: Transaction, job: Row, outcome: JobOutcome) -> int:
        return tx.run(
            f"""UPDATE lab_jobs SET state = :state, verdict = :verdict, exit_status = :exit_status,
            reason = :reason, finished = CLOCK, {job_store.RELEASE} WHERE id = :job AND lease = :lease""",
            state=outcome.state,
            verdict=outcome.verdict,
            exit_status=outcome.exit_status,
            reason=outcome.reason,
            job=job.id,
            lease=job.lease,
        )

    def _explain_return(self, tx: Transaction, job: Row, outcome: JobOutcome) -> None:
        sql = "SELECT reason, seconds FROM lab_holds WHERE station = :station AND profile = :profile"
        before = tx.one(sql, station=self.station, profile=job.profile)
        if not before or before.reason != outcome.reason:
            job_store.note(tx, job.id, f"Back in the queue from station {self.station}: {outcome.reason}")
        if outcome.hold:
            doubled = min(2 * before.seconds, _LONGEST_HOLD_S) if before else 0
            self._hold(tx, job.profile, outcome.reason, max(outcome.hold, doubled))

    def _hold(self, tx: Transaction, profile: str, reason: str, seconds: float) -> None:
        tx.run(
            """INSERT INTO lab_holds VALUES (:station, :profile, :reason, :seconds, CLOCK + :seconds)
            ON CONFLICT (station, profile)
            DO UPDATE SET reason = excluded.reason, seconds = excluded.seconds, until = excluded.until""",
            station=self.station,
            profile=profile,
            reason=reason,
            seconds=float(seconds),
        )
