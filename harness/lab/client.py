"""The lab for its front ends and for programs. It works from any PC, and needs no worker to be running."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa

from harness.engine.journal import FILE_NAME
from harness.lab import evidence, housekeeping, job_store, prompts
from harness.lab.database import Database
from harness.lab.errors import NotFound, Refused
from harness.lab.scheduler import Scheduler, decode_needs, read_stations
from harness.lab.tables import ALL_JOBS, JobRow, jobs, notes, read_job, read_jobs
from harness.lab.views import Job, Note, PendingPrompt, Status
from harness.records.kinds import Record
from harness.settings.errors import suggest

_LARGEST = (1 << 62) - 1
_JOBS_A_READ = 100
_LATEST = ALL_JOBS.where(jobs.c.finished.is_not(None)).order_by(jobs.c.finished.desc())


class Lab:
    """Submits, follows and fetches jobs, from any thread.

    Every call may raise `Unreachable`, and `NotFound` if it names a job or a station.
    """

    def __init__(self, url: str | None = None) -> None:
        """Opens the lab at this URL, or at MCXBENCH_DB, or else in this PC's own SQLite file."""
        self._db = Database(url)
        #: The URL without its password.
        self.name = self._db.name

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def submit(
        self,
        device: str,
        plan: str = "all",
        *,
        station: str | None = None,
        priority: int = 0,
        pixit: str = "pixit",
        cases: Sequence[str] = (),
        repeat: int = 1,
        faults: Sequence[str] = (),
        real_time: bool = False,
        step: bool = False,
        attended: bool = False,
        paths: bool = False,
        meta: Mapping[str, str] | None = None,
    ) -> str:
        """Queues a job, and returns its id. Raises `SettingsError` if it could never run.

        A device file can name a program to start, so files are taken by name only, unless `paths` is set.
        """
        options = {"station": station, "priority": priority, "pixit": pixit, "cases": cases, "repeat": repeat}
        options |= {"faults": faults, "real_time": real_time, "step": step, "attended": attended}
        return self.submit_all([device], plan, paths=paths, meta=meta, **options)[0]

    def submit_all(self, devices: Sequence[str], plan: str = "all", **options: Any) -> list[str]:
        """Queues a job for each device, or none if any is refused. It takes the options of `submit`."""
        from harness.lab.submit import JobRequest, submit

        return submit(self._db, devices, JobRequest(plan, **options))

    def cancel(self, job: str) -> Job:
        """Cancels a job, which is `cancelling` until its bench is safe. Raises `Refused` if it is done."""
        id = self._row(job).id
        with self._db.transaction() as connection:
            unfinished = jobs.update().where(jobs.c.id == id, jobs.c.finished.is_(None))
            connection.execute(unfinished.values(cancel=True))
            job_store.cancel_if_queued(connection, id)
        if (now := self.job(job)).state == "done":
            raise Refused(f"job {id} is already done, with the verdict {now.verdict}")
        return now

    def free(self, station: str) -> Job | None:
        """Frees the device of a lost station, and requeues its job. Returns that job, if it had one."""
        self._require_silent(station, "Stop it, or cancel its job")
        with self._db.transaction() as connection:
            job = job_store.take_job_from(connection, station)
        return self.job(str(job)) if job else None

    def retire(self, station: str) -> bool:
        """Removes a stopped or lost station, and keeps its finished jobs. Returns whether RF may be on."""
        self._require_silent(station, "Stop it first")
        return housekeeping.delete_station(self._db, station)

    def prune(self, days: float, *, devices: Sequence[str] = (), dry_run: bool = False) -> list[str]:
        """Deletes the jobs that finished more than `days` ago, with their evidence. Returns their ids."""
        known = self.devices()
        if unknown := [device for device in devices if device not in known]:
            raise NotFound(f"no finished job is of a device '{unknown[0]}'. {suggest(unknown[0], known)}")
        old = housekeeping.old_jobs(self._db, days, devices)
        for job in () if dry_run else old:
            housekeeping.delete_job(self._db, job)
        return list(map(str, old))

    def status(self, finished: int = 100) -> Status:
        """Returns the stations, every job that runs or waits, and that many of the latest finished ones."""
        unfinished = ALL_JOBS.where(jobs.c.state.in_(("queued", "running")))
        with self._db.transaction() as connection:
            rows = read_jobs(connection, unfinished.order_by(jobs.c.priority.desc(), jobs.c.id))
            ended = read_jobs(connection, _LATEST.limit(_bounded(finished)))
            asked = prompts.unanswered(self._db, connection, rows)
        scheduler = Scheduler(self._db)
        queue = (row for row in rows if row.state == "queued")
        shown = [_job(row, prompt=asked.get(row.id)) for row in rows if row.state == "running"]
        shown += [_job(row, position, scheduler.why_waiting(row)) for position, row in enumerate(queue, 1)]
        listed = {row.id for row in rows}  # One may have ended between the two reads.
        return Status(scheduler.stations, shown + [_job(row) for row in ended if row.id not in listed])

    def job(self, job: str) -> Job:
        row = self._row(job)
        with self._db.transaction() as connection:
            if row.state != "queued":
                return _job(row, prompt=prompts.unanswered(self._db, connection, [row]).get(row.id))
            before = (jobs.c.priority > row.priority) | (jobs.c.priority == row.priority) & (
                jobs.c.id < row.id
            )
            ahead = connection.scalars(
                sa.select(sa.func.count()).where(jobs.c.state == "queued", before)
            ).one()
        return _job(row, ahead + 1, Scheduler(self._db).why_waiting(row))

    def devices(self) -> list[str]:
        """Lists the devices that have a finished job."""
        names = sa.select(jobs.c.device).where(jobs.c.finished.is_not(None)).distinct()
        with self._db.transaction() as connection:
            return list(connection.scalars(names.order_by(jobs.c.device)))

    def history(self, device: str, limit: int = 100) -> list[Job]:
        """Lists the device's done and cancelled jobs, from the latest back."""
        return self._jobs(_LATEST.where(jobs.c.device == device).limit(_bounded(limit)))

    def results(self, device: str) -> Iterator[tuple[Job, dict[str, Any]]]:
        """Yields each finished job of the device that has a result.json, with its content, oldest first."""
        page = ALL_JOBS.where(jobs.c.device == device, jobs.c.finished.is_not(None))
        last = 0
        while found := self._jobs(page.where(jobs.c.id > last).order_by(jobs.c.id).limit(_JOBS_A_READ)):
            for job in found:
                last = int(job.id)
                if content := b"".join(evidence.file_pieces(self._db, last, "result.json")):
                    yield job, json.loads(content)

    def previous(self, job: str) -> Job | None:
        """Returns the same device's last job that was done before this one, and has a run to compare with."""
        this = self._row(job)
        done = _LATEST.where(jobs.c.device == this.device, jobs.c.state == "done", jobs.c.records > 0)
        earlier = done.where(jobs.c.id != this.id, jobs.c.finished < (this.finished or float(_LARGEST)))
        return next(iter(self._jobs(earlier.limit(1))), None)

    def records(self, job: str, start: int = 1) -> Iterator[Record]:
        """Yields the journal from record `start` on. A running job's is a fraction of a second behind."""
        return map(json.loads, evidence.journal_lines(self._db, self._row(job).id, _bounded(start - 1)))

    def journal(self, job: str, start: int = 1, limit: int | None = None) -> list[Record]:
        """Returns a page of `records`."""
        return list(islice(self.records(job, start), None if limit is None else _bounded(limit)))

    def notes(self, job: str, after: int = 0) -> list[Note]:
        """Lists what the run has told its operator and the lab has done with the job, past note `after`."""
        later = (notes.c.job == self._row(job).id) & (notes.c.id > _bounded(after))
        query = sa.select(notes.c.id, notes.c.time, notes.c.text).where(later).order_by(notes.c.id)
        with self._db.transaction() as connection:
            return [Note(*row) for row in connection.execute(query)]

    def answer(self, job: str, prompt: str, key: str, argument: str = "") -> None:
        """Answers `Job.prompt`, by its id. Raises `Refused` if it is over, or has no such choice."""
        prompts.answer(self._db, self._row(job), prompt, key, argument.strip())

    def evidence(self, job: str) -> dict[str, int]:
        """Returns the size of each file of the job's run. Until it has finished, that is its journal."""
        row = self._row(job)
        return ({FILE_NAME: row.mirrored} if row.mirrored else {}) | evidence.file_sizes(self._db, row.id)

    def stream(self, job: str, name: str) -> Iterator[bytes]:
        """Yields one of the files that `evidence` lists, in pieces of at most 1 MiB."""
        if name not in self.evidence(job):
            raise NotFound(f"job {job} has no file '{name}'")
        if name == FILE_NAME:
            return evidence.journal_pieces(self._db, int(job))
        return evidence.file_pieces(self._db, int(job), name)

    def read(self, job: str, name: str) -> bytes:
        """Returns one of the files that `evidence` lists, whole."""
        return b"".join(self.stream(job, name))

    def fetch(self, job: str, folder: Path) -> None:
        """Writes the run's folder. A job that has no reports yet gets them made from its journal."""
        if not (names := list(self.evidence(job))):
            raise Refused(f"job {job} has no evidence, since no run of it has begun")
        check_unused(folder, names)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / Path(name).name for name in names]
        try:
            for name, path in zip(names, paths, strict=True):
                with path.open("wb") as file:
                    file.writelines(self.stream(job, name))
        except BaseException:  # A part of a run must not be taken for the whole, nor block the next try.
            for path in paths:
                path.unlink(missing_ok=True)
            raise
        if names == [FILE_NAME]:
            from harness.reports.folder import write_reports

            write_reports(folder)

    def _row(self, job: str) -> JobRow:
        id = int(job) if job.isascii() and job.isdigit() and len(job) < 19 else 0
        with self._db.transaction() as connection:
            if row := read_job(connection, ALL_JOBS.where(jobs.c.id == id)):
                return row
        raise NotFound(f"the lab {self.name} has no job '{job}'")

    def _jobs(self, finished: sa.Select[*tuple[Any, ...]]) -> list[Job]:
        with self._db.transaction() as connection:
            return [_job(row) for row in read_jobs(connection, finished)]

    def _require_silent(self, station: str, remedy: str) -> None:
        with self._db.transaction() as connection:
            states = {one.name: one.state for one in read_stations(connection)}
        if station not in states:
            raise NotFound(f"the lab has no station '{station}'. {suggest(station, states)}")
        if states[station] not in ("lost", "stopped"):
            raise Refused(f"station '{station}' is not lost: its worker reports. {remedy}")


def check_unused(folder: Path, names: Sequence[str] = ()) -> None:
    """Raises `Refused` if fetching into the folder would overwrite something."""
    from harness.reports.folder import obstacle

    if why := obstacle(folder, names):
        raise Refused(why)


def _bounded(number: int) -> int:
    return max(0, min(number, _LARGEST))


def _job(
    row: JobRow, position: int | None = None, waiting: str = "", prompt: PendingPrompt | None = None
) -> Job:
    return Job(
        id=str(row.id),
        state=row.state,
        device=row.device,
        station=row.station or row.pin,
        verdict=row.verdict,
        plan=row.plan,
        cases=list(decode_needs(row.needs).cases),
        priority=row.priority,
        attended=row.attended,
        position=position,
        reason=waiting or row.reason,
        step=row.step,
        prompt=prompt,
        cancelling=row.cancel and row.state == "running",
        verdicts=dict(row.verdicts),
        exit_status=row.exit_status,
        records=row.records,
        submitted=row.submitted,
        started=row.started,
        finished=row.finished,
        meta=row.meta,
        coverage=row.coverage,
        whole=row.whole,
        partial=row.partial,
    )
