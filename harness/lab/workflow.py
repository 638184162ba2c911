"""Runs each claimed job as a DBOS workflow with a step for each case, and each prompt as a small workflow.

DBOS waits without end for a database that is away. So no thread in this module ever holds the bench.
"""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer, SetWorkflowID

from harness.engine.operator import Answer
from harness.lab import prompts
from harness.lab.database import Database
from harness.lab.errors import Unreachable
from harness.lab.job_runner import STOPPING, UNFINISHED, JobRunner
from harness.lab.job_store import CANCELLED

log = logging.getLogger(__name__)

#: DBOS recovers only workflows of the same version. Change it when the steps change: a job that was under
#: way then gets a new workflow, which goes on from the journal.
APPLICATION_VERSION = "2"
MAX_DEATHS = 10
_START_S = 30.0
_POLL_S = 0.2
#: A prompt that the run has withdrawn stays posted for up to this long.
_RECEIVE_S = 1.0


class Workflows:
    """Runs a worker's workflows. A process can have one of these at a time, as it can have one DBOS."""

    def __init__(
        self,
        db: Database,
        executor: str,
        runner_of: Callable[[int, str], JobRunner | None],
        stopping: threading.Event,
    ) -> None:
        """Starts nothing yet. `runner_of(job, lease)` gives None once the lease is over."""
        self._db, self._executor, self._runner_of, self._stopping = db, executor, runner_of, stopping
        # A recovered workflow goes back to its queue. With one for each executor, no other PC can take it.
        self._queue = f"station {executor}"
        # The runners whose workflows have last begun, and last left, in this process.
        self._begun: JobRunner | None = None
        self._left: JobRunner | None = None
        self._followed: JobRunner | None = None
        self._closed = threading.Event()
        self._prompter = threading.Thread(target=self._post_prompts, name="lab-prompts", daemon=True)

    def launch(self) -> None:
        """Starts DBOS, which recovers the workflow of a job that was under way."""
        config: DBOSConfig = {
            "name": "mcxbench",
            "system_database_url": self._db.url.render_as_string(),
            "system_database_engine": self._db.engine,
            "application_version": APPLICATION_VERSION,
            "executor_id": self._executor,
            "serializer": DBOSPortableJSONSerializer(),
            "enable_otlp": False,
            "use_listen_notify": False,
            "notification_listener_polling_interval_sec": 0.05,
            # It logs a traceback a second while the database is away. The worker says so once.
            "log_level": "CRITICAL",
        }
        try:
            DBOS(config=config)
            self._delete_prompts()
            # The first start is no recovery.
            register = DBOS.workflow(name="job", max_recovery_attempts=MAX_DEATHS - 1)
            self._job = register(lambda job, lease: self._run_job(job, lease))
            self._prompt = DBOS.workflow(name="prompt")(lambda prompt: self._ask(prompt))
            DBOS.listen_queues([self._queue])
            with self._db.reaching():
                DBOS.launch()
                DBOS.register_queue(self._queue, on_conflict="always_update")
        except BaseException:
            DBOS.destroy(destroy_registry=True)
            raise
        self._prompter.start()

    def close(self) -> None:
        self._closed.set()
        if self._prompter.ident:
            self._prompter.join(3 * _RECEIVE_S)
        DBOS.destroy(destroy_registry=True)

    def see_through(self, runner: JobRunner) -> None:
        """Starts the job's workflow unless it exists, and returns once the job is handed in.

        It raises `Unreachable` at an outage, and can then be called again.
        """
        job = runner.job
        id = f"job-{job.id}-{job.lease}-v{APPLICATION_VERSION}"
        with self._db.reaching():
            if self._followed is not runner:
                with SetWorkflowID(id):
                    DBOS.enqueue_workflow(self._queue, self._job, job.id, job.lease)
                self._followed = runner
            deadline = time.monotonic() + _START_S
            while not runner.handed_in:
                if self._begun is not runner:
                    DBOS.wake_queue(self._queue)
                runner.journal_sync.news.wait(_POLL_S)
                runner.journal_sync.news.clear()
                if not runner.handed_in and not self._is_alive(id, runner, deadline):
                    runner.finish()

    def _is_alive(self, id: str, runner: JobRunner, deadline: float) -> bool:
        """Passes on the journal and a cancel. If the workflow will not end the job, tells the runner why."""
        if (job := runner.sync()) and job.cancel:
            self._db.workflows.cancel_workflow(id)
        elif job and self._begun is runner and self._left is not runner:
            return True
        found = self._db.workflows.list_workflows(workflow_ids=[id], load_input=False, load_output=False)
        status = found[0].status if found else "deleted"
        stuck = self._begun is not runner and time.monotonic() > deadline
        if status in ("ENQUEUED", "PENDING") and job and not stuck and self._left is not runner:
            return True
        if status == "MAX_RECOVERY_ATTEMPTS_EXCEEDED":
            runner.give_up(f"the worker died {MAX_DEATHS} times in this job")
        elif status == "CANCELLED":
            runner.stop(CANCELLED)
        else:
            runner.stop(STOPPING if self._stopping.is_set() else UNFINISHED)
        return False

    def _run_job(self, job: int, lease: str) -> None:
        """Runs a job, as a workflow. After a crash, DBOS skips the steps that had ended."""
        if not (runner := self._runner_of(job, lease)):
            return
        self._begun = runner
        try:
            case = DBOS.run_step({"name": "prepare the bench"}, runner.begin)
            while case:
                case = DBOS.run_step({"name": f"case {case}"}, runner.play, case)
            DBOS.run_step({"name": "hand in"}, runner.finish)
        finally:
            self._left = runner

    def _ask(self, prompt: dict[str, Any]) -> None:
        """Posts a prompt and awaits its answer, as a workflow."""
        id, runner = prompt["id"], self._followed
        if runner and runner.operator.asks(id):
            DBOS.set_event(prompts.EVENT, prompt)
            while runner.operator.asks(id):
                if answer := DBOS.recv(timeout_seconds=_RECEIVE_S):
                    runner.operator.deliver(id, Answer(*answer))

    def _post_prompts(self) -> None:
        posted = False
        while not self._closed.is_set():
            try:
                if posted:
                    self._delete_prompts()
                    posted = False
                if not (runner := self._followed):
                    self._closed.wait(_POLL_S)
                elif prompt := runner.operator.await_prompt(_POLL_S):
                    runner.sync()  # Whoever sees a prompt can read the journal up to it.
                    posted = True
                    with self._db.reaching(), SetWorkflowID(prompts.workflow_id(runner.job, prompt.id)):
                        self._prompt(asdict(prompt))
            except Exception as error:
                if not isinstance(error, Unreachable):
                    log.error("A prompt could not be posted: %s", self._db.explain(error))
                self._closed.wait(1)

    def _delete_prompts(self) -> None:
        """Deletes this executor's prompts with their answers, of which one may be a password."""
        with self._db.transaction() as connection:
            if not self._db.has_workflows(connection):
                return
        with self._db.reaching():
            client = self._db.workflows
            found = client.list_workflows(name="prompt", executor_id=self._executor, load_input=False)
            if found:
                client.delete_workflows([one.workflow_id for one in found])
