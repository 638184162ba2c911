"""The lab as its front ends see it. It works from any PC, and imports neither DBOS nor the engine to look."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Self

from harness.engine.journal import FILE_NAME, Record
from harness.lab import job_store
from harness.lab.database import Database, Row
from harness.lab.errors import NotFound, Refused
from harness.lab.scheduler import Scheduler, decode_needs, read_stations
from harness.lab.views import Job, Note, PendingPrompt, Status
from harness.settings.errors import suggest

_LARGEST = (1 << 62) - 1


class Lab:
    """Thread-safe. Every call may raise `Unreachable`, and `NotFound` if it names a job or a station."""

    def __init__(self, url: str | None = None) -> None:
        """Without a URL: MCXBENCH_DB, or else this PC's own SQLite file."""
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
        """Returns the job's id. Raises `SettingsError` for bad settings, or if no station could serve it.

        A device file can name a program to start, so files are taken by name only, unless `paths` is set.
        """
        from harness.lab.submit import submit
        from harness.runs.run import RunOptions

        return submit(
            self._db,
            {"plan": plan, "device": device, "pixit": pixit},
            station,
            list(cases),
            RunOptions(repeat, list(faults), real_time),
            priority=priority,
            step=step,
            attended=attended,
            paths=paths,
        )

    def cancel(self, job: str) -> Job:
        """A running job is `cancelling` until its bench is safe. Raises `Refused` if the job is done."""
        id = self._row(job).id
        with self._db.transaction() as tx:
            tx.run("UPDATE lab_jobs SET cancel = 1 WHERE id = :id AND finished IS NULL", id=id)
            job_store.cancel_if_queued(tx, id)
        if (now := self.job(job)).state == "done":
            raise Refused(f"job {id} is already done, with the verdict {now.verdict}")
        return now

    def free(self, station: str) -> Job | None:
        """Frees the device of a lost station, and requeues its job. Returns that job, if it had one."""
        stations = {one.name: one for one in read_stations(self._db)}
        if station not in stations:
            raise NotFound(f"the lab has no station '{station}'. {suggest(station, stations)}")
        if stations[station].state not in ("lost", "stopped"):
            raise Refused(f"station '{station}' is not lost: its worker reports. Stop it, or cancel its job")
        with self._db.transaction() as tx:
            job = job_store.take_job_from(tx, station)
        return self.job(str(job)) if job else None

    def status(self, finished: int = 100) -> Status:
        """With every job that runs or waits, and that many of the latest finished ones."""
        rows = self._db.all(
            """SELECT * FROM lab_jobs WHERE state IN ('queued', 'running') UNION ALL SELECT * FROM
            (SELECT * FROM lab_jobs WHERE finished IS NOT NULL ORDER BY finished DESC LIMIT :n) AS latest""",
            n=_bounded(finished),
        )
        board = Scheduler(self._db)
        queue = sorted(
            (row for row in rows if row.state == "queued"), key=lambda row: (-row.priority, row.id)
        )
        ended = sorted((row for row in rows if row.finished), key=lambda row: -row.finished)
        jobs = [_job(row) for row in rows if row.state == "running"]
        jobs += [_job(row, position, board.why_waiting(row)) for position, row in enumerate(queue, 1)]
        return Status(board.stations, jobs + [_job(row) for row in ended])

    def job(self, job: str) -> Job:
        row = self._row(job)
        if row.state != "queued":
            return _job(row)
        (ahead,) = self._db.all(
            """SELECT COUNT(*) AS n FROM lab_jobs WHERE state = 'queued'
            AND (priority > :priority OR priority = :priority AND id < :id)""",
            priority=row.priority,
            id=row.id,
        )
        return _job(row, ahead.n + 1, Scheduler(self._db).why_waiting(row))

    def devices(self) -> list[str]:
        """Those that have a history."""
        rows = self._db.all("SELECT DISTINCT device FROM lab_jobs WHERE finished IS NOT NULL ORDER BY device")
        return [row.device for row in rows]

    def history(self, device: str, limit: int = 100) -> list[Job]:
        """The device's done and cancelled jobs, from the latest back."""
        rows = self._db.all(
            """SELECT * FROM lab_jobs WHERE device = :device AND finished IS NOT NULL
            ORDER BY finished DESC LIMIT :n""",
            device=device,
            n=_bounded(limit),
        )
        return [_job(row) for row in rows]

    def previous(self, job: str) -> Job | None:
        """The same device's last job that was done before this one, and has a run to compare with."""
        this = self._row(job)
        row = self._db.one(
            """SELECT * FROM lab_jobs WHERE device = :device AND state = 'done' AND records > 0
            AND finished < :end AND id <> :id ORDER BY finished DESC LIMIT 1""",
            device=this.device,
            id=this.id,
            end=this.finished or float(_LARGEST),
        )
        return _job(row) if row else None

    def journal(self, job: str, start: int = 1, limit: int | None = None) -> list[Record]:
        """Returns a page of `records`."""
        return list(islice(self.records(job, start), limit))

    def stream(self, job: str, name: str) -> Iterator[bytes]:
        """Yields one of the files that `evidence` lists, in pieces."""
        return iter([self.read(job, name)])

    def results(self, device: str) -> Iterator[tuple[Job, dict[str, Any]]]:
        """Yields each finished job of the device with its result.json, oldest first."""
        for job in reversed(self.history(device, _LARGEST)):
            if "result.json" in self.evidence(job.id):
                yield job, json.loads(self.read(job.id, "result.json"))

    def records(self, job: str, start: int = 1) -> Iterator[Record]:
        """The records from number `start` on. A running job's are a fraction of a second behind."""
        lines = job_store.stored_journal(self._db, self._row(job).id, _bounded(start - 1)).splitlines()
        return (record for record in map(json.loads, lines) if record["n"] >= start)

    def notes(self, job: str, after: int = 0) -> list[Note]:
        """What the run has told its operator and the lab has done with the job, past note `after`."""
        rows = self._db.all(
            "SELECT id, time, text FROM lab_notes WHERE job = :job AND id > :after ORDER BY id",
            job=self._row(job).id,
            after=_bounded(after),
        )
        return [Note(*row) for row in rows]

    def answer(self, job: str, prompt: str, key: str, argument: str = "") -> None:
        """`prompt` is the id of `Job.prompt`. Raises `Refused` if it is over, or has no such choice."""
        row = self._row(job)
        over = Refused(f"job {row.id} no longer asks that")
        if not (pending := _prompt(row)) or pending.id != prompt:
            raise over
        choices = {choice["key"]: choice for choice in pending.choices}
        if key not in choices:
            listed = ", ".join(f"{one or 'Enter'} ({choice['label']})" for one, choice in choices.items())
            raise Refused(f"'{key or 'Enter'}' is none of the choices: {listed}")
        if choices[key]["argument"] and not argument.strip():
            raise Refused(f"'{key}' needs the {choices[key]['argument']} after it")
        if not self._db.run(
            "UPDATE lab_jobs SET answer = :answer WHERE id = :id AND prompt_id = :prompt AND answer IS NULL",
            answer=json.dumps([key, argument.strip()]),
            id=row.id,
            prompt=prompt,
        ):
            raise over

    def evidence(self, job: str) -> dict[str, int]:
        """The size of each file of the job's run, by name. Until it has finished, that is its journal."""
        row = self._row(job)
        files = self._db.all("SELECT name, size FROM lab_evidence WHERE job = :job ORDER BY name", job=row.id)
        return ({FILE_NAME: row.mirrored} if row.mirrored else {}) | {one.name: one.size for one in files}

    def read(self, job: str, name: str) -> bytes:
        """One of the files that `evidence` lists."""
        row = self._row(job)
        if name == FILE_NAME and row.mirrored:
            return job_store.stored_journal(self._db, row.id)
        file = self._db.one(
            "SELECT data FROM lab_evidence WHERE job = :job AND name = :name", job=row.id, name=name
        )
        if not file:
            raise NotFound(f"job {row.id} has no file '{name}'")
        return zlib.decompress(file.data)

    def fetch(self, job: str, folder: Path) -> None:
        """Writes the run's folder. A job that has no reports yet gets them made from its journal."""
        if not (names := list(self.evidence(job))):
            raise Refused(f"job {job} has no evidence, since no run of it has begun")
        check_unused(folder, names)
        files = {folder / Path(name).name: self.read(job, name) for name in names}
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
        if names == [FILE_NAME]:
            from harness.reports.folder import write_reports

            write_reports(folder)

    def _row(self, job: str) -> Row:
        id = int(job) if job.isascii() and job.isdigit() and len(job) < 19 else 0
        if row := self._db.one("SELECT * FROM lab_jobs WHERE id = :id", id=id):
            return row
        raise NotFound(f"the lab {self.name} has no job '{job}'")


def check_unused(folder: Path, names: Sequence[str] = ()) -> None:
    """Fetching overwrites nothing."""
    from harness.reports.folder import obstacle

    if why := obstacle(folder, names):
        raise Refused(why)


def _bounded(number: int) -> int:
    return max(0, min(number, _LARGEST))


def _prompt(row: Row) -> PendingPrompt | None:
    if not row.prompt_id or row.answer:
        return None
    prompt: dict[str, Any] = json.loads(row.prompt)
    return PendingPrompt(row.prompt_id, **prompt)


def _job(row: Row, position: int | None = None, waiting: str = "") -> Job:
    return Job(
        id=str(row.id),
        state=row.state,
        device=row.device,
        station=row.station or row.pin,
        verdict=row.verdict,
        plan=row.plan,
        cases=list(decode_needs(row.needs).cases),
        priority=row.priority,
        attended=bool(row.attended),
        position=position,
        reason=waiting or row.reason,
        step=row.step,
        prompt=_prompt(row),
        cancelling=bool(row.cancel) and row.state == "running",
        verdicts=json.loads(row.verdicts),
        exit_status=row.exit_status,
        records=row.records,
        submitted=row.submitted,
        started=row.started,
        finished=row.finished,
    )
