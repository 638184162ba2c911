"""Copies a running job's journal, step and notes to the database."""

import threading
import time
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from harness.lab import evidence, job_store
from harness.lab.database import Database
from harness.lab.tables import (
    ALL_JOBS,
    JobRow,
    jobs,
    read_job,
)
from harness.records.kinds import Record


class JournalSync:
    """Sends what the run has left here. Only other threads than the run's wait for the database."""

    def __init__(self, db: Database, job: JobRow, journal: Path) -> None:
        #: What the job is doing.
        self.step = job.step
        #: Set when something should be sent at once.
        self.news = threading.Event()
        #: Nothing of the local journal is sent until it has been checked for damage.
        self.checked = False
        self._db, self._job, self._journal = db, job, journal
        self._read_job = ALL_JOBS.where(job_store.leased(job))
        self._notes: list[str] = []
        self._turn = threading.Lock()
        self._heard = time.monotonic()

    @property
    def silent_s(self) -> float:
        """Seconds since the database last answered."""
        return time.monotonic() - self._heard

    def note(self, text: str) -> None:
        self._notes.append(text)
        self.news.set()

    def listen(self, record: Record) -> None:
        """Follows the run's journal. It is called under the journal's lock, so it never waits."""
        if record["kind"] == "phase":
            self.step = f"{record['case']} {record['phase']}"
        elif record["kind"] == "step":
            self.step = f"{record['case']} step {record['step']}: {record['text']}"
        elif record["kind"] == "verdict":
            self.news.set()

    def sync(self) -> JobRow | None:
        """Stores all there is so far. Returns the job, or None if its lease is over. Raises `Unreachable`."""
        with self._turn:
            more = True
            while more:
                job, more = self._send_batch()
                self._heard = time.monotonic()
        return job

    def replace(self) -> None:
        """Puts the local journal in the place of the stored one, in one transaction."""
        with self._turn, self._db.transaction() as connection:
            if job_store.lock(connection, self._job):
                job = evidence.clear_journal(connection, self._job)
                for lines in self._batches(0):
                    job = evidence.append_journal(connection, job, lines)

    def _send_batch(self) -> tuple[JobRow | None, bool]:
        """Returns the job, and whether there may be more to send."""
        step, told = self.step, self._notes[:]
        with self._db.transaction() as connection:
            if not (job := read_job(connection, self._read_job)):
                return None, False
            lines = next(self._batches(job.mirrored), []) if self.checked else []
            if lines or told or job.step != step:
                # A commit that was given up for lost may still go through, and add these lines.
                unchanged = job_store.leased(job) & (jobs.c.mirrored == job.mirrored)
                if not connection.execute(jobs.update().where(unchanged).values(step=step)).rowcount:
                    return job, True
                for text in told:
                    job_store.note(connection, job.id, text)
                if lines:
                    job = evidence.append_journal(connection, job, lines)
        del self._notes[: len(told)]
        return job, sum(map(len, lines)) > evidence.PIECE_BYTES // 2

    def _batches(self, offset: int) -> Iterator[list[bytes]]:
        if not self._journal.exists():
            return
        with self._journal.open("rb") as file:
            file.seek(offset)
            # A line without its end is still being written, and what follows it is its other half.
            while lines := list(takewhile(_is_whole, file.readlines(evidence.PIECE_BYTES))):
                yield lines


def _is_whole(line: bytes) -> bool:
    return line.endswith(b"\n")
