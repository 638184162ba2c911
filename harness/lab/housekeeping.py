"""Removes what a lab no longer needs: old jobs, and stations that are gone."""

from collections.abc import Sequence

import sqlalchemy as sa

from harness.lab.database import Database
from harness.lab.errors import Refused
from harness.lab.tables import (
    ALL_JOBS,
    Now,
    files,
    holds,
    jobs,
    journals,
    notes,
    places,
    read_jobs,
    specs,
    stations,
)

_DAY_S = 86400.0


def old_jobs(db: Database, days: float, devices: Sequence[str]) -> list[int]:
    """Lists the jobs that finished more than this many days ago: of these devices, or else of all."""
    if not 0 <= days < float("inf"):
        raise Refused("the age must be a number of days, 0 or more")
    old = sa.select(jobs.c.id).where(jobs.c.finished <= Now() - min(days, 1e6) * _DAY_S).order_by(jobs.c.id)
    with db.transaction() as connection:
        return list(connection.scalars(old.where(jobs.c.device.in_(devices)) if devices else old))


def delete_job(db: Database, job: int) -> None:
    """Deletes a finished job with its settings, evidence, notes and workflows."""
    with db.transaction() as connection:
        has_workflows = db.has_workflows(connection)
    if has_workflows:
        with db.reaching():
            found = db.workflows.list_workflows(workflow_id_prefix=f"job-{job}-", load_input=False)
            db.workflows.delete_workflows([one.workflow_id for one in found])
    with db.transaction() as connection:
        for table in (specs, journals, files, notes):
            connection.execute(table.delete().where(table.c.job == job))
        connection.execute(jobs.delete().where(jobs.c.id == job))


def delete_station(db: Database, name: str) -> bool:
    """Deletes a station that no job needs. Returns whether its RF was not confirmed off."""
    here = stations.c.name == name
    needing = ALL_JOBS.where(jobs.c.finished.is_(None), (jobs.c.station == name) | (jobs.c.pin == name))
    with db.transaction() as connection:
        unsafe = connection.scalar(stations.delete().where(here).returning(stations.c.unsafe))
        waiting = read_jobs(connection, needing.order_by(jobs.c.id))
        if running := next((job for job in waiting if job.state == "running"), None):
            raise Refused(f"station '{name}' still holds job {running.id}. First: mcxbench lab free {name}")
        if waiting:
            ids = ", ".join(str(job.id) for job in waiting[:20]) + ", ..." * (len(waiting) > 20)
            raise Refused(f"these jobs can run only on station '{name}', so cancel them first: {ids}")
        connection.execute(holds.delete().where(holds.c.station == name))
        connection.execute(places.update().where(places.c.station == name).values(station=None))
    return bool(unsafe)
