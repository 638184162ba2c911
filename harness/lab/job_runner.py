"""One job's time on one station: the move, the checks, the run, and handing it in."""

import logging
import shutil
import threading
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from harness.engine.clock import Aborted
from harness.engine.journal import FILE_NAME, JournalError
from harness.engine.locks import Busy
from harness.engine.stepper import Stepping
from harness.lab.database import Row
from harness.lab.device_move import bring_device
from harness.lab.errors import Unreachable
from harness.lab.job_spec import JobSpec
from harness.lab.job_store import stored_journal
from harness.lab.journal_sync import CANCELLED, CUT_OFF, TAKEN, JournalSync
from harness.lab.scheduler import Scheduler
from harness.lab.station_health import StationHealth, complaints, hide_secrets
from harness.lab.worker_store import JobOutcome, WorkerStore
from harness.reports.results import Result
from harness.runs.doctor import examine
from harness.runs.run import Run
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError
from harness.settings.home import home

T = TypeVar("T")
log = logging.getLogger(__name__)

STOPPING = "the worker was stopped"
_FIRST_HOLD_S = 2.0
_MOVE_HOLD_S = 120.0


def persist(call: Callable[[], T], stopping: threading.Event) -> T:
    """Waits for the database to come back, for as long as the worker runs. Then raises `Aborted`."""
    while True:
        try:
            return call()
        except Unreachable:
            if stopping.wait(0.5):
                raise Aborted(STOPPING) from None


class JobRunner:
    def __init__(
        self, post: WorkerStore, station: StationHealth, job: Row, attended: bool, stopping: threading.Event
    ) -> None:
        self.job = job
        self._store, self._station, self._stopping = post, station, stopping
        self._folder = home() / "jobs" / f"{post.db.id}-{job.id}-{job.lease}"
        self._journal = self._folder / FILE_NAME
        self.journal_sync = JournalSync(post.db, job, self._journal, attended or bool(job.attended))
        #: Set whenever the task is not using the bench.
        self.at_rest = threading.Event()
        self.at_rest.set()
        #: Whether the job went back to the queue for its device's sake.
        self.let_down = False
        self._settings: Settings | None = None
        # A journal from before is that of a worker that was killed, perhaps with RF on.
        self._unsafe = self._journal.exists()

    def perform(self) -> JobOutcome:
        self.at_rest.clear()
        try:
            outcome = self._perform()
        except Aborted as abort:
            outcome = self._stopped(str(abort))
        except Busy as busy:
            outcome = JobOutcome("queued", str(busy).partition(". Wait")[0], hold=_FIRST_HOLD_S)
        except (JournalError, OSError) as error:
            outcome = JobOutcome("queued", f"its PC has trouble: {error}", hold=30)
        except SettingsError as error:
            outcome = JobOutcome("done", str(error), "error", 2)
        except Exception as error:
            log.error("Job %s: %s", self.job.id, self._hide("".join(traceback.format_exception(error))))
            outcome = JobOutcome("done", f"mcxbench has a bug: {error!r}. See the worker's log", "error", 3)
        finally:
            self.at_rest.set()
        self.let_down = bool(outcome.hold)
        return replace(outcome, reason=self._hide(outcome.reason), unsafe=self._unsafe)

    def hand_in(self, outcome: JobOutcome) -> None:
        files = [path for path in self._folder.glob("[!.]*") if path.is_file() and path != self._journal]

        def send() -> bool:
            self.journal_sync.sync()
            return self._store.hand_in(self.job, outcome, [] if outcome.state == "queued" else files)

        if persist(send, self._stopping):
            shutil.rmtree(self._folder, ignore_errors=True)
            ending = "back in the queue" if outcome.state == "queued" else outcome.state
            said = filter(None, [ending, outcome.verdict, outcome.reason])
            log.info("Job %s: %s", self.job.id, ": ".join(said))
        else:
            log.warning(
                "Job %s is no longer this station's. What it did here is in %s", self.job.id, self._folder
            )

    def _perform(self) -> JobOutcome:
        order, journal_sync = JobSpec.decode(self.job.content), self.journal_sync
        settings = self._settings = order.settings(self._station.document)
        begun = self._restore_journal()
        run = Run(settings, order.options, operator=journal_sync, stepping=Stepping(every_step=order.step))
        run.listeners.append(journal_sync.listen)
        journal_sync.on_stop = run.abort
        log.info("Job %s: plan %s with %s", self.job.id, self.job.plan, self.job.device)
        with journal_sync.running(), run.holding():
            if begun and self._unsafe and self.job.cancel:
                journal_sync.stop(
                    CANCELLED
                )  # The run then only makes the bench safe, and writes its reports.
            elif obstacle := self._admit(settings):
                return obstacle
            else:
                journal_sync.raise_if_stopped()
                journal_sync.tell(f"{'Resumed' if begun else 'Started'} on station {self._station.name}")
            self._unsafe = True
            try:
                result = run.resume(self._folder, moved=True) if begun else run.start(self._folder)
            finally:
                for warning in run.unsafe:
                    journal_sync.tell(self._hide(warning))
            self._unsafe = bool(run.unsafe)
        if result.aborted:
            outcome = self._stopped(result.aborted)
            return replace(outcome, verdict=result.verdict) if outcome.state == "cancelled" else outcome
        return JobOutcome("done", _headline(result), result.verdict, result.exit_status)

    def _admit(self, settings: Settings) -> JobOutcome | None:
        """None if the bench is ready."""
        post, station, device = self._store, self._station, settings.device.name
        self.journal_sync.raise_if_stopped()
        if persist(lambda: Scheduler(post.db), self._stopping).must_move(self.job, station.name):
            if ailment := station.ailment():  # Nobody should carry a device to a station that cannot run it.
                return JobOutcome("queued", ailment, sick=True)
            if reason := bring_device(settings, self.journal_sync):
                return JobOutcome("queued", reason, hold=_MOVE_HOLD_S)
            persist(lambda: post.place(device, cabled=device in station.abilities.devices), self._stopping)
        if not (problem := complaints(examine(settings), settings)):
            return None
        if ailment := station.ailment():
            return JobOutcome("queued", ailment, sick=True)
        persist(lambda: post.misplace(device), self._stopping)
        return JobOutcome("queued", f"{device} fails its checks: {problem}", hold=_FIRST_HOLD_S)

    def _restore_journal(self) -> bool:
        """The longer of the local journal and the database's counts. Returns whether there is one."""
        self._folder.mkdir(parents=True, exist_ok=True)
        local = self._journal.read_bytes() if self._journal.exists() else b""
        if len(local) < self.job.mirrored:
            local = persist(lambda: stored_journal(self._store.db, self.job.id), self._stopping)
            self._journal.write_bytes(local)
        if b"\n" not in local:
            self._journal.unlink(missing_ok=True)
        return b"\n" in local

    def _stopped(self, reason: str) -> JobOutcome:
        if reason in (STOPPING, CUT_OFF, TAKEN):
            return JobOutcome("queued", reason)
        return JobOutcome("cancelled", reason, exit_status=130)

    def _hide(self, text: str) -> str:
        return hide_secrets(text, self._settings) if self._settings else text


def _headline(result: Result) -> str:
    worst = [f"{case.id}: {case.reason}" for case in result.cases if case.verdict == result.verdict != "pass"]
    return "; ".join([*worst[:1], *result.unsafe])
