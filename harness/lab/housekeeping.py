"""Removes what a lab no longer needs: old jobs, and stations that are gone."""

from collections.abc import Sequence

import sqlalchemy as sa

from harness.lab.database import Database
from harness.lab.errors import Refused
from harness.lab.tables import (
    FileRow,
    HoldRow,
    JobRow,
    JournalRow,
    NoteRow,
    Now,
    PlaceRow,
    SpecRow,
    StationRow,
)

_DAY_S = 86400.0


def old_jobs(db: Database, days: float, devices: Sequence[str]) -> list[int]:
    """Lists the jobs that finished more than this many days ago: of these devices, or else of all."""
    if not 0 <= days < float("inf"):
        raise Refused("the age must be a number of days, 0 or more")
    old = sa.select(JobRow.id).where(JobRow.finished <= Now() - min(days, 1e6) * _DAY_S).order_by(JobRow.id)
    with db.transaction() as session:
        return list(session.scalars(old.where(JobRow.device.in_(devices)) if devices else old))


def delete_job(db: Database, job: int) -> None:
    """Deletes a finished job with its settings, evidence, notes and workflows."""
    with db.transaction() as session:
        has_workflows = db.has_workflows(session)
    if has_workflows:
        with db.reaching():
            found = db.workflows.list_workflows(workflow_id_prefix=f"job-{job}-", load_input=False)
            db.workflows.delete_workflows([one.workflow_id for one in found])
    with db.transaction() as session:
        for table in (SpecRow, JournalRow, FileRow, NoteRow):
            session.execute(sa.delete(table).where(table.job == job))
        session.execute(sa.delete(JobRow).where(JobRow.id == job))


def delete_station(db: Database, name: str) -> bool:
    """Deletes a station that no job needs. Returns whether its RF was not confirmed off."""
    here = StationRow.name == name
    needing = sa.select(JobRow).where(
        JobRow.finished.is_(None), (JobRow.station == name) | (JobRow.pin == name)
    )
    with db.transaction() as session:
        unsafe = session.scalar(sa.delete(StationRow).where(here).returning(StationRow.unsafe))
        jobs = session.scalars(needing.order_by(JobRow.id)).all()
        if running := next((job for job in jobs if job.state == "running"), None):
            raise Refused(f"station '{name}' still holds job {running.id}. First: mcxbench lab free {name}")
        if jobs:
            ids = ", ".join(str(job.id) for job in jobs[:20]) + ", ..." * (len(jobs) > 20)
            raise Refused(f"these jobs can run only on station '{name}', so cancel them first: {ids}")
        session.execute(sa.delete(HoldRow).where(HoldRow.station == name))
        session.execute(sa.update(PlaceRow).where(PlaceRow.station == name).values(station=None))
    return bool(unsafe)
