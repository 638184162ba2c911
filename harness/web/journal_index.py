"""Follows a job's journal, and remembers its verdicts and where each attempt is, but not its records."""

import threading
from collections.abc import Iterator
from copy import deepcopy
from itertools import islice

from harness.engine.screen_control import PICTURE
from harness.lab.client import Lab
from harness.lab.views import Job
from harness.records.kinds import Record, RunRecord
from harness.reports.case_results import Attempt
from harness.reports.results import Result, Summariser
from harness.reports.timeline import AttemptKey, attempt_of, content


class JournalIndex:
    """Thread-safe. However many pages show a job, each record is summarised once."""

    def __init__(self, lab: Lab, job: str) -> None:
        #: The latest picture of the phone's screen at a pause.
        self.picture = b""
        #: Whether the run's last prompt is still open. A touch of the screen leaves it open.
        self.asking = False
        self._lab, self._job = lab, job
        self._lock = threading.Lock()
        self._reset()

    def catch_up(self, job: Job) -> None:
        """Reads the records that have come since the last call. Raises `NotAJournal` at a damaged one."""
        with self._lock:
            if job.records < self._read and self._lab.job(job.id).records < self._read:  # A tail was cut.
                self._reset()
            if job.records > self._read:
                for record in self._lab.records(self._job, self._read + 1):
                    self._add(record)
            self._finished = bool(job.finished)

    @property
    def header(self) -> RunRecord:
        return self._summariser.result.header

    def result(self) -> Result:
        """Returns the verdicts so far, which later records do not change."""
        with self._lock:
            return self._summariser.result if self._finished else deepcopy(self._summariser.result)

    def attempts(self) -> list[AttemptKey]:
        with self._lock:
            return [key for key in self._spans if key[0]]

    def attempt(self, key: AttemptKey) -> tuple[Attempt, str | None, int]:
        """Returns an attempt as it stands, the last step that it began, and the number of its last record."""
        with self._lock:
            case = next(case for case in self._summariser.result.cases if case.id == key[0])
            attempt = next((one for one in case.attempts if one.number == key[1]), Attempt(key[1]))
            return deepcopy(attempt), self._steps.get(key), self._spans[key][-1][1]

    def records_of(self, key: AttemptKey) -> Iterator[Record]:
        """Streams one attempt's records from the lab."""
        with self._lock:
            spans = list(self._spans.get(key, ()))
        for first, last in spans:
            for record in islice(self._lab.records(self._job, first), last - first + 1):
                if record["kind"] not in self._unknown_kinds:
                    yield record

    def _reset(self) -> None:
        self._summariser = Summariser()
        #: The first and the last number of each run of an attempt's records.
        self._spans: dict[AttemptKey, list[tuple[int, int]]] = {}
        self._steps: dict[AttemptKey, str] = {}
        self._unknown_kinds: set[str] = set()
        self._latest: AttemptKey | None = None
        self._read, self._finished = 0, False

    def _add(self, record: Record) -> None:
        known = self._summariser.add(record)
        self._read = number = self._read + 1
        if not known:
            self._unknown_kinds.add(record["kind"])
            return
        spans = self._spans.setdefault(key := attempt_of(record), [])
        spans.append((spans.pop()[0] if key == self._latest else number, number))
        self._latest = key
        if record["kind"] == "step":
            self._steps[key] = record["step"]
        elif record["kind"] == "attachment" and record["name"] == PICTURE:
            self.picture = content(record)
        elif record["kind"] in ("prompt", "answer", "step_end", "verdict", "resume"):
            self.asking = record["kind"] == "prompt"
