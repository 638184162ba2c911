"""Runs each claimed job as a workflow, which DBOS takes up again after a crash. Only this imports DBOS."""

import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer, SetWorkflowID

from harness.lab.database import POSTGRESQL_LIMITS, Database
from harness.lab.job_runner import JobRunner
from harness.lab.worker_store import JobOutcome

#: DBOS recovers only workflows of the same version. Change it only when the steps below change.
APPLICATION_VERSION = "1"
MAX_RECOVERIES = 10
_START_S = 30.0


class JobWorkflow:
    """One to a process, as DBOS is."""

    def __init__(self, db: Database, executor: str, task_of: Callable[[int, str], JobRunner | None]) -> None:
        """`task_of(job, lease)` gives None once the lease is over, which ends that lease's workflow."""
        self._db, self._executor, self._task_of = db, executor, task_of
        # A recovered workflow goes back to its queue. With one for each executor, no other PC can take it.
        self._queue = f"station {executor}"
        self._begun: set[str] = set()
        self._over: set[str] = set()
        self._news = threading.Event()

    def launch(self) -> None:
        config: DBOSConfig = {
            "name": "mcxbench",
            "system_database_url": self._db.url.render_as_string(hide_password=False),
            "application_version": APPLICATION_VERSION,
            "executor_id": self._executor,
            "serializer": DBOSPortableJSONSerializer(),
            "enable_otlp": False,
            "use_listen_notify": False,
            "sys_db_pool_size": 4,
            # It logs a traceback a second while the database is away. The worker says so once.
            "log_level": "CRITICAL",
        }
        if not self._db.embedded:
            config["db_engine_kwargs"] = {"connect_args": dict(POSTGRESQL_LIMITS), "pool_pre_ping": True}
        try:
            DBOS(config=config)
            self._workflow = self._define()
            DBOS.listen_queues([self._queue])
            DBOS.launch()
            DBOS.register_queue(self._queue, on_conflict="always_update")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        DBOS.destroy(destroy_registry=True)

    def see_through(self, job: int, lease: str) -> JobOutcome | None:
        """Starts the lease's workflow unless it exists, and waits. Gives an outcome if it will never run."""
        with SetWorkflowID(f"job-{job}-{lease}"):
            handle = DBOS.enqueue_workflow(self._queue, self._workflow, job, lease)
        deadline = time.monotonic() + _START_S
        while lease not in self._over:
            if lease not in self._begun:
                DBOS.wake_queue(self._queue)
            if not self._news.wait(0.25) and lease not in self._begun:
                status = handle.get_status().status
                if status == "MAX_RECOVERY_ATTEMPTS_EXCEEDED":
                    return JobOutcome(
                        "done", f"the worker died {MAX_RECOVERIES} times in this job", "error", 3
                    )
                if lease not in self._begun and (
                    status not in ("ENQUEUED", "PENDING") or time.monotonic() > deadline
                ):
                    return JobOutcome("queued", f"its workflow did not start, and is {status}")
            self._news.clear()
        self._begun.discard(lease)
        self._over.discard(lease)
        return None

    def _define(self) -> Callable[[int, str], None]:
        # A step that was cut off runs again, and `perform` then resumes from the journal.
        @DBOS.step(name="perform")
        def perform(job: int, lease: str) -> dict[str, Any] | None:
            task = self._task_of(job, lease)
            return asdict(task.perform()) if task else None

        @DBOS.step(name="hand_in")
        def hand_in(job: int, lease: str, outcome: dict[str, Any]) -> None:
            if task := self._task_of(job, lease):
                task.hand_in(JobOutcome(**outcome))

        @DBOS.workflow(name="job", max_recovery_attempts=MAX_RECOVERIES)
        def workflow(job: int, lease: str) -> None:
            self._begun.add(lease)
            try:
                if outcome := perform(job, lease):
                    hand_in(job, lease, outcome)
            finally:
                self._over.add(lease)
                self._news.set()

        return workflow
