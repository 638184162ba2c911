"""What all requests to the console share: the lab, and the indexes of the journals that are on show."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import lru_cache
from typing import Annotated

from fastapi import Depends, Request

from harness.cases.catalogue import all_cases
from harness.lab.client import Lab
from harness.lab.errors import NotFound, Unreachable
from harness.lab.views import Job
from harness.reports.compare import Comparison, compare
from harness.reports.matrix import Matrix
from harness.settings.bundle import Settings
from harness.settings.files import available
from harness.virtual.client.faults import FAULTS
from harness.web.api_models import Catalogue, FaultDescription, Submission
from harness.web.device_standing import read_matrix
from harness.web.journal_index import JournalIndex

_EVERY_JOB = 1 << 31


class ConsoleState:
    def __init__(self, url: str | None) -> None:
        self._url = url
        self._lab: Lab | None = None
        #: By job, what may be misread in the files that it was queued with here.
        self.warnings: dict[str, Sequence[str]] = {}
        self._indexes = lru_cache(maxsize=8)(lambda id, submitted: JournalIndex(self.lab, id))
        self._matrices = lru_cache(maxsize=256)(lambda device, jobs: read_matrix(self.lab, device, jobs))

    @property
    def lab(self) -> Lab:
        """The lab, which is opened on first use, so that the console may start before its database."""
        self._lab = self._lab or Lab(self._url)
        return self._lab

    def close(self) -> None:
        if self._lab:
            self._lab.close()

    def submit(self, submission: Submission) -> str:
        """Queues a job, and keeps the warnings about its settings for its page."""
        options, loaded = submission.model_dump(), list[Settings]()
        (id,) = self.lab.submit_all([options.pop("device")], **options, on_loaded=loaded.append)
        if loaded[0].warnings:
            self.warnings[id] = loaded[0].warnings
        return id

    def check_job(self, id: str) -> None:
        """Raises `NotFound` for an unknown job, but lets a stream begin during an outage."""
        with suppress(Unreachable):
            self.lab.job(id)

    def index(self, job: Job) -> JournalIndex:
        index = self._indexes(job.id, job.submitted)
        index.catch_up(job)
        return index

    def begun(self, job: Job) -> JournalIndex:
        """Returns the job's index. Raises `NotFound` if the job has no journal."""
        if not job.records:
            raise NotFound(f"no run of job {job.id} has begun")
        return self.index(job)

    def comparison(self, job: Job, against: str | None) -> tuple[Job, Comparison]:
        """Compares a job with the one asked for, or else with the device's previous run, and returns both."""
        if not (old := self.lab.job(against) if against else self.lab.previous(job.id)):
            raise NotFound(f"{job.device} has no finished run before job {job.id}")
        return old, compare(self.begun(old).result(), self.begun(job).result())

    def standing(self, device: str) -> tuple[Job, Matrix]:
        """Returns the device's latest finished job, and its matrix. Raises `NotFound` if it has none."""
        if not (jobs := self.lab.history(device, _EVERY_JOB)):
            raise NotFound(f"no job of a device '{device}' has finished")
        return jobs[0], self._matrices(device, tuple(job.id for job in jobs if job.records))

    def matrix(self, device: str, build: str | None) -> Matrix:
        """Returns the device's matrix, for one build or for all. Raises `NotFound`."""
        matrix = copy(self.standing(device)[1])
        matrix.keep(None, build)
        if build is not None and not matrix.rows:
            raise NotFound(f"no case has run on a build '{build}' of {device}")
        return matrix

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
            faults=[FaultDescription.model_validate(one, from_attributes=True) for one in FAULTS.values()],
        )


async def _console(request: Request) -> ConsoleState:
    console: ConsoleState = request.app.state.console
    return console


Console = Annotated[ConsoleState, Depends(_console)]
