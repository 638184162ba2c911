"""The changes to a job that both a worker and a client make, and its stored journal."""

import zlib

from harness.lab.database import Database, Transaction

#: What a job drops when it leaves its station.
RELEASE = "lease = NULL, step = '', prompt_id = NULL, prompt = NULL, answer = NULL"


def note(tx: Transaction, job: int, text: str) -> None:
    tx.run("INSERT INTO lab_notes (job, time, text) VALUES (:job, CLOCK, :text)", job=job, text=text)


def requeue(tx: Transaction, job: int, lease: str) -> bool:
    """The job keeps its place and its journal. Returns False if the lease is no longer the job's."""
    if not tx.run(
        f"""UPDATE lab_jobs SET state = 'queued', station = NULL, {RELEASE},
        started = CASE WHEN records > 0 THEN started END WHERE id = :job AND lease = :lease""",
        job=job,
        lease=lease,
    ):
        return False
    cancel_if_queued(tx, job)
    return True


def cancel_if_queued(tx: Transaction, job: int) -> None:
    tx.run(
        """UPDATE lab_jobs SET state = 'cancelled', exit_status = 130, reason = 'the job was cancelled',
        finished = CLOCK WHERE id = :job AND state = 'queued' AND cancel = 1""",
        job=job,
    )


def take_job_from(tx: Transaction, station: str) -> int | None:
    """Whatever that station's worker writes of the job from now on is refused."""
    job = tx.one(
        "SELECT id, lease FROM lab_jobs WHERE station = :station AND state = 'running'", station=station
    )
    if not (job and requeue(tx, job.id, job.lease)):
        return None
    tx.run("UPDATE lab_stations SET unsafe = 1 WHERE name = :station", station=station)
    note(tx, job.id, f"Taken from station {station}, which was lost")
    return int(job.id)


def stored_journal(db: Database, job: int, after: int = 0) -> bytes:
    """Whole lines, from the batch that holds record `after` + 1."""
    rows = db.all(
        """SELECT data FROM lab_journals WHERE job = :job AND last_record > :after
        ORDER BY last_record""",
        job=job,
        after=after,
    )
    return b"".join(zlib.decompress(row.data) for row in rows)
