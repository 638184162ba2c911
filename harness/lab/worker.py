"""Serves one station: reports that it lives, watches its health, and runs the jobs that it claims."""

import logging
import threading
import time
from contextlib import ExitStack, suppress

from filelock import BaseFileLock, FileLock, Timeout

from harness.engine.clock import Aborted
from harness.engine.locks import lock_path
from harness.lab.database import Database
from harness.lab.errors import Refused, Unreachable
from harness.lab.job_runner import STOPPING, JobRunner, persist
from harness.lab.scheduler import Scheduler
from harness.lab.station_health import StationHealth
from harness.lab.tables import JobRow
from harness.lab.worker_store import StationRow, WorkerStore
from harness.lab.workflow import Workflows

log = logging.getLogger(__name__)

_POLL_S = 0.2
_RECHECK_S = (1.0, 30.0)
#: For a run to stop and make its bench safe, and then for the database to take the job back.
_STOP_S, _HAND_IN_S = 120.0, 60.0
#: A worker may start while its database does.
_START_S = 20.0


class Worker:
    """Serves a station from threads of its own, and opens no port. A process can run one at a time."""

    def __init__(
        self, url: str | None, station: str, *, attended: bool = False, lost_after: float = 20
    ) -> None:
        """Reads the station, by name or path. `attended` holds for every job. Raises `SettingsError`."""
        self.station = StationHealth(station)
        #: Set when the worker is to stop. Call `stop` then.
        self.stopping = threading.Event()
        #: Why it stops by itself, or "".
        self.failure = ""
        self._url, self._attended, self._lost_after = url, attended, lost_after
        self._resources = ExitStack()
        self._thread = threading.Thread(target=self._serve, name="lab-worker", daemon=True)
        self._runner: JobRunner | None = None
        self._runner_lock = threading.Lock()
        self._away, self._rf_warning = False, ""
        self._recheck_at, self._recheck_s = 0.0, _RECHECK_S[0]

    def start(self) -> None:
        """Announces the station, and serves it. Raises `Unreachable`, and `Refused` if it has a worker."""
        log.info("The station's file is %s", self.station.document.path)
        for warning in self.station.document.warnings:
            log.warning("Warning: %s", warning)
        deadline = time.monotonic() + _START_S
        while True:
            try:
                self._announce()
                break
            except Unreachable as error:
                self._note_contact(error)
                if time.monotonic() > deadline or self.stopping.wait(0.5):
                    raise
        log.info("Station %s serves the lab %s", self.station.name, self._store.db.name)
        self._thread.start()
        threading.Thread(target=self._beat, name="lab-heartbeat", daemon=True).start()

    def stop(self) -> bool:
        """Stops the worker. A running job stops with RF off, and goes back to the queue.

        Returns False if the database was away. DBOS may then still wait for it in a thread that keeps the
        process alive, and the job resumes when a worker starts here again.
        """
        self.stopping.set()
        if (runner := self._runner) and not runner.handed_in:
            runner.stop(STOPPING)
            runner.at_rest.wait(_STOP_S)
        self._switch_off_leftover_rf()
        deadline = time.monotonic() + _HAND_IN_S
        while self._thread.is_alive():
            self._thread.join(1)
            if self._thread.is_alive() and (self._away or time.monotonic() > deadline):
                return False
        try:
            if self._thread.ident:
                self._store.report("stopped")
                self._workflows.close()
        except Unreachable:
            return False
        self._resources.close()
        return True

    def _announce(self) -> None:
        name = self.station.name
        with ExitStack() as resources:
            db = Database(self._url)
            resources.callback(db.close)
            if not (lock := _try_lock("worker", f"{name} {db.id}")):
                raise Refused(f"station '{name}' already has a worker on this PC")
            resources.callback(lock.release)
            self._store = WorkerStore(db, name)
            self._store.announce(self.station.abilities, attended=self._attended, lost_after=self._lost_after)
            self._workflows = Workflows(db, f"{name}@{self._store.pc}", self._runner_of, self.stopping)
            self._resources = resources.pop_all()

    def _beat(self) -> None:
        while self._thread.is_alive():
            try:
                self._store.beat()
                self._note_contact(None)
            except Unreachable as error:
                self._note_contact(error)
            except Refused as error:
                self.failure = str(error)
                self.stopping.set()
            self._thread.join(min(2.0, self._lost_after / 5))

    def _note_contact(self, error: Unreachable | None) -> None:
        if error and not self._away:
            log.warning("Waiting, since %s", error)
        elif self._away and not error:
            log.info("The database is back")
        self._away = error is not None
        if error:
            self._switch_off_leftover_rf()

    def _switch_off_leftover_rf(self) -> None:
        """Switches off what a killed or failed run has left on, without asking the database."""
        if (
            self.station.may_transmit
            and not self.failure
            and (lock := _try_lock("station", self.station.name))
        ):
            try:
                warning = self.station.make_safe()
            finally:
                lock.release()
            if warning and warning != self._rf_warning:
                log.warning("%s", warning)
            self._rf_warning = warning

    def _serve(self) -> None:
        launched, complaint = False, ""
        while not self.stopping.is_set():
            try:
                if not launched:
                    self._workflows.launch()
                    launched = True
                if not self._turn():
                    self.stopping.wait(_POLL_S)
            except (Unreachable, Aborted):
                self.stopping.wait(0.5)
            except Exception as error:
                if complaint != (complaint := f"{type(error).__name__}: {self._store.db.explain(error)}"):
                    log.error("The station cannot work. %s", complaint)
                with suppress(Unreachable):
                    self._store.report("offline", complaint)
                self.stopping.wait(2)
        with suppress(Unreachable, Aborted):  # A job that was claimed just now goes back too.
            if launched and (job := self._store.look()[1]):
                self._carry_out(job)

    def _turn(self) -> bool:
        """Does the next thing that the station needs. Returns whether there may be more to do at once."""
        if self._runner and not self._runner.handed_in:  # Its lease may have ended during an outage.
            self._workflows.see_through(self._runner)
            return True
        station, running = self._store.look()
        if not station:
            return False
        if running:
            self._carry_out(running)
            return True
        if station.state != "idle" or station.unsafe:
            return self._check_station(station)
        if not (queue := self._store.queue()):
            return False
        wary = bool(self._runner and self._runner.outcome and self._runner.outcome.hold)
        if not (job := Scheduler(self._store.db).choose(self.station.name, queue, wary=wary)):
            return False
        if _in_use("station", self.station.name):
            self._store.report("manual")
        elif _in_use("device", job.device):
            self._store.hold(job.profile, f"{job.device} is in use by a manual run", 1)
        else:
            self._store.claim(job.id)
        return True

    def _check_station(self, row: StationRow) -> bool:
        """Makes the station safe if it may not be, and checks it. Returns whether it is fit for work."""
        if row.state == "offline" and time.monotonic() < self._recheck_at:
            return False
        if not (lock := _try_lock("station", self.station.name)):
            if row.state not in ("manual", "offline"):
                self._store.report("manual")
            return False
        try:
            unsafe = self.station.make_safe() if row.unsafe else ""
            ailment = unsafe or self.station.ailment()
        finally:
            lock.release()
        self._store.report("offline" if ailment else "idle", ailment, made_safe=row.unsafe and not unsafe)
        if ailment != row.reason or row.state == "starting":
            log.info("The station is %s", f"offline: {ailment}" if ailment else "ready")
        self._recheck_s = min(1.5 * self._recheck_s, _RECHECK_S[1]) if ailment else _RECHECK_S[0]
        self._recheck_at = time.monotonic() + self._recheck_s
        return not ailment

    def _carry_out(self, job: JobRow) -> None:
        if runner := self._runner_of(job.id, job.lease or ""):
            self._workflows.see_through(runner)

    def _runner_of(self, job: int, lease: str) -> JobRunner | None:
        """Returns the one runner of this lease, or None once the lease is over."""
        with self._runner_lock:
            if self._runner and self._runner.job.lease == lease:
                return self._runner
            if not (found := persist(lambda: self._store.job(job, lease), self.stopping)):
                return None
            runner = self._runner = JobRunner(
                self._store, self.station, *found, attended=self._attended, stopping=self.stopping
            )
        if self.stopping.is_set():
            runner.stop(STOPPING)
        return runner


def _try_lock(kind: str, name: str) -> BaseFileLock | None:
    path = lock_path(kind, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, blocking=False, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        return None
    return lock


def _in_use(kind: str, name: str) -> bool:
    if lock := _try_lock(kind, name):
        lock.release()
    return not lock
