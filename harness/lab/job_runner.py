"""Takes a job through its time on one station: the move, the checks, the run, and handing it in."""

import logging
import threading
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from harness.engine.clock import Aborted
from harness.engine.journal import JournalError, NotAJournal
from harness.engine.locks import Busy
from harness.engine.stepper import Stepping
from harness.lab.case_gate import CaseGate
from harness.lab.device_move import bring_device
from harness.lab.errors import Unreachable
from harness.lab.job_folder import JobFolder
from harness.lab.job_spec import JobSpec
from harness.lab.job_store import CANCELLED
from harness.lab.journal_sync import JournalSync
from harness.lab.lab_operator import LabOperator
from harness.lab.scheduler import Scheduler
from harness.lab.station_health import StationHealth, complaints, hide_secrets
from harness.lab.tables import JobRow
from harness.lab.worker_store import JobOutcome, WorkerStore
from harness.reports.results import Result
from harness.runs.doctor import examine
from harness.runs.run import Run
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError

T = TypeVar("T")
log = logging.getLogger(__name__)

# The reasons to stop after which the job goes on later.
STOPPING = "the worker was stopped"
TAKEN = "the job was taken from this station"
CUT_OFF = "the database stayed away for too long"
UNFINISHED = "its workflow ended before its run"

#: How long the bench stays on without the database.
OUTAGE_S = 600.0
_FIRST_HOLD_S = 2.0
_MOVE_HOLD_S = 120.0


def persist(call: Callable[[], T], stopping: threading.Event) -> T:
    """Repeats the call until the database answers. Raises `Aborted` once `stopping` is set."""
    while True:
        try:
            return call()
        except Unreachable:
            if stopping.wait(0.5):
                raise Aborted(STOPPING) from None


class JobRunner:
    """Runs a job on a thread of its own, which never waits for the database once the run has begun.

    `begin`, `play` and `finish` are the steps of the job's workflow, and do wait for it.
    """

    def __init__(
        self,
        store: WorkerStore,
        station: StationHealth,
        job: JobRow,
        spec: str,
        *,
        attended: bool,
        stopping: threading.Event,
    ) -> None:
        self.job = job
        self._store, self._station, self._spec, self._stopping = store, station, spec, stopping
        self._folder = JobFolder(store.db, job)
        self.journal_sync = JournalSync(store.db, job, self._folder.journal)
        self.operator = LabOperator(attended or job.attended, self.journal_sync.note)
        #: Set whenever the runner is not using the bench.
        self.at_rest = threading.Event()
        self.at_rest.set()
        self.outcome: JobOutcome | None = None
        self.handed_in = False
        self._gate, self._finishing = CaseGate(), threading.Lock()
        self._unstarted = threading.Semaphore()
        self._stopped, self._given_up = CANCELLED if job.cancel else "", ""
        self._run: Run | None = None
        # A journal from before is that of a worker that was killed, perhaps with RF on.
        self._unsafe = self._folder.journal.exists()

    def stop(self, reason: str) -> None:
        """Stops the run, with RF off. It returns at once, whatever the database does."""
        self._stopped = self._stopped or reason
        if self._run:
            self._run.abort(self._stopped)
        self._gate.stop()

    def give_up(self, reason: str) -> None:
        """Has a runner that has not begun end its job as `error`, without using the bench."""
        self._given_up, self._unsafe = reason, True

    def begin(self) -> str | None:
        """Makes the bench ready, unless it is. Returns the case that is next, or None if none is."""
        if self._unstarted.acquire(blocking=False):
            self.at_rest.clear()
            threading.Thread(target=self._work, name="lab-run", daemon=True).start()
            threading.Thread(target=self._watch_for_outage, name="lab-outage", daemon=True).start()
        return self._gate.next_case()

    def play(self, case: str) -> str | None:
        """Runs a case, unless the journal has its verdict, and stores it. Returns the case that is next."""
        self.begin()
        persist(self.sync, self._stopping)  # No case begins unless the lease still holds.
        self._gate.admit(case)
        upcoming = self._gate.next_case()
        persist(self.sync, self._stopping)
        return upcoming

    def finish(self) -> None:
        """Waits for the run to end, and hands the job in, unless that is done."""
        while self.begin():
            self.stop(UNFINISHED)
        with self._finishing:
            if self.outcome and not self.handed_in:
                self._hand_in(self.outcome)
                self.handed_in = True
                self.journal_sync.news.set()

    def sync(self) -> JobRow | None:
        """Stores the journal so far, and returns the job. Stops the run if the lease is over."""
        if not (job := self.journal_sync.sync()):
            self.stop(TAKEN)
        return job

    def _hand_in(self, outcome: JobOutcome) -> None:
        files = [] if outcome.state == "queued" else self._folder.files()
        if persist(lambda: self.sync() and self._store.hand_in(self.job, outcome, files), self._stopping):
            self._folder.remove()
            ending = "back in the queue" if outcome.state == "queued" else outcome.state
            coverage = outcome.result.coverage if outcome.result else ""
            said = filter(None, [ending, outcome.verdict, coverage, outcome.reason])
            log.info("Job %s: %s", self.job.id, ": ".join(said))
        else:
            where = self._folder.path
            log.warning("Job %s is no longer this station's. What it did here is in %s", self.job.id, where)

    def _watch_for_outage(self) -> None:
        while not self.at_rest.wait(min(1, OUTAGE_S)):
            if self.journal_sync.silent_s > OUTAGE_S and not self._stopped:
                log.warning("Job %s: stopping with RF off, since %s", self.job.id, CUT_OFF)
                self.stop(CUT_OFF)

    def _work(self) -> None:
        outcome = JobOutcome("done", "mcxbench has a bug. See the worker's log", "error", 3)
        try:
            outcome = self._perform_or_give_up()
        except Aborted as abort:
            outcome = _interrupted(str(abort))
        except Busy as busy:
            outcome = JobOutcome("queued", str(busy).partition(". Wait")[0], hold=_FIRST_HOLD_S)
        except (JournalError, OSError) as error:
            outcome = JobOutcome("queued", f"its PC has trouble: {error}", hold=30)
        finally:
            self.outcome = replace(outcome, reason=self._hide(outcome.reason), unsafe=self._unsafe)
            self.at_rest.set()
            self._gate.end()

    def _perform_or_give_up(self) -> JobOutcome:
        damage = persist(self._folder.restore, self._stopping)
        if self._folder.behind:  # The stored copy had the damage too.
            persist(self.journal_sync.replace, self._stopping)
        self.journal_sync.checked = True
        reason, exit_status = damage or self._given_up, 3
        try:
            if not reason:
                return self._perform()
        except SettingsError as error:
            reason, exit_status = str(error), 2
        except NotAJournal as error:
            reason = str(error)
        except (Busy, JournalError, OSError):
            raise
        except Exception as error:
            log.error("Job %s: %s", self.job.id, self._hide("".join(traceback.format_exception(error))))
            reason = f"mcxbench has a bug: {error!r}. See the worker's log"
        result = self._folder.give_up(self._hide(reason))
        if result and result.verdict == "fail":
            reason = f"{_headline(result)}. Later, {reason}"
        stored = [result.verdict] if result else self.job.verdicts.values()
        if "fail" in stored:  # It outranks the error, as in any run.
            return JobOutcome("done", reason, "fail", 1, result)
        return JobOutcome("done", reason, "error", exit_status, result)

    def _perform(self) -> JobOutcome:
        spec, folder, begun = JobSpec.decode(self._spec), self._folder.path, self._folder.journal.exists()
        settings, stepping = spec.settings(self._station.document), Stepping(every_step=spec.step)
        run = self._run = Run(settings, spec.options, operator=self.operator, stepping=stepping)
        run.listeners.append(self.journal_sync.listen)
        run.before_case = self._await_step
        log.info("Job %s: plan %s with %s", self.job.id, self.job.plan, self.job.device)
        must_move = persist(lambda: Scheduler(self._store.db), self._stopping).must_move
        with run.holding():
            if begun and self._unsafe and self._stopped == CANCELLED:
                run.abort(CANCELLED)  # The run then only makes the bench safe, and writes its reports.
            elif obstacle := self._admit(settings, must_move(self.job, self._station.name)):
                return obstacle
            else:
                self._raise_if_stopped()
                self.operator.tell(f"{'Resumed' if begun else 'Started'} on station {self._station.name}")
            self._unsafe = self._station.may_transmit = True
            try:
                result = run.resume(folder, moved=True) if begun else run.start(folder)
            finally:
                for warning in map(self._hide, run.unsafe):
                    log.warning("Job %s: %s", self.job.id, warning)
                    self.operator.tell(warning)
            self._unsafe = self._station.may_transmit = bool(run.unsafe)
        if result.aborted:
            outcome = _interrupted(result.aborted)
            return (
                outcome
                if outcome.state == "queued"
                else replace(outcome, verdict=result.verdict, result=result)
            )
        return JobOutcome("done", _headline(result), result.verdict, result.exit_status, result)

    def _admit(self, settings: Settings, move: bool) -> JobOutcome | None:
        """Has the device brought, and checks the bench. Returns None if it is ready."""
        store, station, device = self._store, self._station, settings.device.name
        self._raise_if_stopped()
        if move:
            if ailment := station.ailment():  # Nobody should carry a device to a station that cannot run it.
                return JobOutcome("queued", ailment, sick=True)
            self.journal_sync.step = f"waiting for {device} to be connected"
            if reason := bring_device(settings, self.operator, self._raise_if_stopped):
                return JobOutcome("queued", reason, hold=_MOVE_HOLD_S)
            persist(lambda: store.place(device, cabled=device in station.abilities.devices), self._stopping)
        if not (problem := complaints(examine(settings), settings)):
            return None
        if ailment := station.ailment():
            return JobOutcome("queued", ailment, sick=True)
        persist(lambda: store.misplace(device), self._stopping)
        return JobOutcome("queued", f"{device} fails its checks: {problem}", hold=_FIRST_HOLD_S)

    def _await_step(self, case: str, attempt: int) -> None:
        if not self._gate.arrive(f"{case}, attempt {attempt}", OUTAGE_S):
            self.stop(CUT_OFF)
        self._raise_if_stopped()

    def _raise_if_stopped(self) -> None:
        if self._stopped:
            raise Aborted(self._stopped)

    def _hide(self, text: str) -> str:
        return hide_secrets(text, self._run.settings) if self._run else text


def _interrupted(reason: str) -> JobOutcome:
    if reason in (STOPPING, TAKEN, CUT_OFF, UNFINISHED):
        return JobOutcome("queued", reason, hold=_FIRST_HOLD_S if reason == UNFINISHED else 0)
    return JobOutcome("cancelled", reason, exit_status=130)


def _headline(result: Result) -> str:
    worst = [f"{case.id}: {case.reason}" for case in result.cases if case.verdict == result.verdict != "pass"]
    return "; ".join([*worst[:1], *result.unsafe])
