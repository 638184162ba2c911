"""The changes to a job that both a worker and a client make."""

import sqlalchemy as sa

from harness.lab.tables import (
    ALL_JOBS,
    JobRow,
    Now,
    jobs,
    notes,
    read_job,
    stations,
)

CANCELLED = "the job was cancelled"


def leased(job: JobRow) -> sa.ColumnElement[bool]:
    """Returns the condition that the lease with which the job was read still holds."""
    return (jobs.c.id == job.id) & (jobs.c.lease == (job.lease or ""))


def lock(connection: sa.Connection, job: JobRow) -> bool:
    """Keeps others from changing a running job until the commit. Returns False if its lease is over."""
    return connection.execute(jobs.update().where(leased(job)).values(lease=job.lease)).rowcount > 0


def note(connection: sa.Connection, job: int, text: str) -> None:
    connection.execute(notes.insert().values(job=job, text=text))


def requeue(connection: sa.Connection, job: JobRow) -> bool:
    """Puts a job back in its place in the queue, with its journal. Returns False if its lease is over."""
    started = sa.case((jobs.c.records > 0, jobs.c.started))
    update = jobs.update().values(state="queued", station=None, lease=None, step="", started=started)
    if not connection.execute(update.where(leased(job))).rowcount:
        return False
    cancel_if_queued(connection, job.id)
    return True


def cancel_if_queued(connection: sa.Connection, job: int) -> None:
    connection.execute(
        jobs.update()
        .where(jobs.c.id == job, jobs.c.state == "queued", jobs.c.cancel == 1)
        .values(state="cancelled", exit_status=130, reason=CANCELLED, finished=Now())
    )


def take_job_from(connection: sa.Connection, station: str) -> int | None:
    """Requeues the job of a lost station, and returns its id. That station's worker can write no more."""
    job = read_job(connection, ALL_JOBS.where(jobs.c.station == station, jobs.c.state == "running"))
    if not (job and requeue(connection, job)):
        return None
    connection.execute(stations.update().where(stations.c.name == station).values(unsafe=True))
    note(connection, job.id, f"Taken from station {station}, which was lost")
    return job.id
