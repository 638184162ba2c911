"""What all requests share: the lab, and the journals that are being watched."""

import threading
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from typing import Annotated

from fastapi import Depends, Request
from markupsafe import Markup

from harness.cases.catalogue import all_cases
from harness.engine.journal import Record
from harness.lab.client import Lab
from harness.lab.errors import NotFound, Unreachable
from harness.lab.views import Job
from harness.reports.page import render_ladder
from harness.reports.results import Result, summarise
from harness.reports.timeline import AttemptKey, attempt_of
from harness.settings.files import available
from harness.virtual.client.faults import FAULTS
from harness.web.models import Catalogue, Fault


class Trail:
    """A job's journal so far. Each record is read once, however many pages show it."""

    def __init__(self) -> None:
        self.records: list[Record] = []
        self._attempts: dict[AttemptKey, list[Record]] = defaultdict(list)
        self._lock = threading.Lock()
        self._ladder = lru_cache(maxsize=4)(self._render)
        self._result = lru_cache(maxsize=1)(lambda length: summarise(self.records[:length]))

    def catch_up(self, lab: Lab, job: Job) -> None:
        with self._lock:
            if job.records > len(self.records):
                for record in lab.journal(job.id, len(self.records) + 1):
                    self._attempts[attempt_of(record)].append(record)
                    self.records.append(record)

    def attempts(self) -> list[AttemptKey]:
        with self._lock:
            return [key for key in self._attempts if key[0]]

    def of(self, attempt: AttemptKey) -> list[Record]:
        return self._attempts[attempt][:]

    def ladder(self, attempt: AttemptKey) -> Markup:
        return self._ladder(attempt, len(self._attempts[attempt]))

    def result(self) -> Result:
        return self._result(len(self.records))

    def _render(self, attempt: AttemptKey, length: int) -> Markup:
        return render_ladder([self.records[0], *self._attempts[attempt][:length]], attempt)


class Context:
    def __init__(self, url: str | None) -> None:
        #: Ends the event streams.
        self.closing = threading.Event()
        self._url = url
        self._lab: Lab | None = None
        self._trails = lru_cache(maxsize=8)(lambda id, submitted: Trail())

    @property
    def lab(self) -> Lab:
        """Opened on first use, so that the console may start before its database."""
        self._lab = self._lab or Lab(self._url)
        return self._lab

    def close(self) -> None:
        if self._lab:
            self._lab.close()

    def trail(self, job: Job) -> Trail:
        trail = self._trails(job.id, job.submitted)
        trail.catch_up(self.lab, job)
        return trail

    def run_of(self, job: Job) -> Trail:
        if not job.records:
            raise NotFound(f"no run of job {job.id} has begun")
        return self.trail(job)

    def baseline(self, job: Job, against: str | None) -> Job:
        """The job to compare with: the one asked for, or else the device's previous run."""
        if old := self.lab.job(against) if against else self.lab.previous(job.id):
            return old
        raise NotFound(f"{job.device} has no finished run before job {job.id}")

    def catalogue(self) -> Catalogue:
        stations = set(available("station"))
        with suppress(Unreachable):  # A form that is shown again must not be lost to an outage.
            stations |= {station.name for station in self.lab.status(0).stations}
        return Catalogue(
            devices=list(available("device")),
            plans=list(available("plan")),
            stations=sorted(stations),
            pixits=[name for name in available("pixit") if name != "gnss-scenarios"],
            cases={case.id: case.title for case in all_cases().values()},
            faults=[Fault.model_validate(fault, from_attributes=True) for fault in FAULTS.values()],
        )


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Shared = Annotated[Context, Depends(_context)]
