"""The changes to a job that both a worker and a client make."""

import sqlalchemy as sa
from sqlalchemy.orm import Session

from harness.lab.database import changed
from harness.lab.tables import JobRow, NoteRow, Now, StationRow

CANCELLED = "the job was cancelled"


def leased(job: JobRow) -> sa.ColumnElement[bool]:
    """Returns the condition that the lease with which the job was read still holds."""
    return (JobRow.id == job.id) & (JobRow.lease == (job.lease or ""))


def lock(session: Session, job: JobRow) -> bool:
    """Keeps others from changing a running job until the commit. Returns False if its lease is over."""
    return changed(session, sa.update(JobRow).where(leased(job)).values(lease=job.lease))


def note(session: Session, job: int, text: str) -> None:
    session.execute(sa.insert(NoteRow).values(job=job, text=text))


def requeue(session: Session, job: JobRow) -> bool:
    """Puts a job back in its place in the queue, with its journal. Returns False if its lease is over."""
    started = sa.case((JobRow.records > 0, JobRow.started))
    update = sa.update(JobRow).values(state="queued", station=None, lease=None, step="", started=started)
    if not changed(session, update.where(leased(job))):
        return False
    cancel_if_queued(session, job.id)
    return True


def cancel_if_queued(session: Session, job: int) -> None:
    session.execute(
        sa.update(JobRow)
        .where(JobRow.id == job, JobRow.state == "queued", JobRow.cancel == 1)
        .values(state="cancelled", exit_status=130, reason=CANCELLED, finished=Now())
    )


def running_at(session: Session, station: str) -> JobRow | None:
    return session.scalar(sa.select(JobRow).where(JobRow.station == station, JobRow.state == "running"))


def take_job_from(session: Session, station: str) -> int | None:
    """Requeues the job of a lost station, and returns its id. That station's worker can write no more."""
    job = running_at(session, station)
    if not (job and requeue(session, job)):
        return None
    session.execute(sa.update(StationRow).where(StationRow.name == station).values(unsafe=True))
    note(session, job.id, f"Taken from station {station}, which was lost")
    return job.id
