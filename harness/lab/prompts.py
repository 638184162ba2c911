"""Reads the prompts that jobs have posted, and answers them.

A prompt is the event of a DBOS workflow of its own, and its answer is a message to that workflow. Both are
read straight from DBOS's tables, so that `lab status` does not spend the time to import DBOS.
"""

import json
from collections.abc import Iterable
from contextlib import suppress

import sqlalchemy as sa

from harness.lab import job_store
from harness.lab.database import Database
from harness.lab.errors import Refused
from harness.lab.tables import (
    JobRow,
    storable,
)
from harness.lab.views import PendingPrompt

EVENT = "prompt"


def workflow_id(job: JobRow, prompt: str) -> str:
    return f"job-{job.id}-{job.lease}-prompt-{prompt}"


def unanswered(db: Database, connection: sa.Connection, among: Iterable[JobRow]) -> dict[int, PendingPrompt]:
    """Returns the prompt of each of these jobs that waits for an answer, by job."""
    if not (running := [job for job in among if job.state == "running"]) or not db.has_workflows(connection):
        return {}
    schema = db.workflow_schema
    events = sa.table("workflow_events", *map(sa.column, ("workflow_uuid", "key", "value")), schema=schema)
    messages = sa.table("notifications", sa.column("destination_uuid"), schema=schema)
    answered = sa.exists().where(messages.c.destination_uuid == events.c.workflow_uuid)
    posted = sa.select(events.c.workflow_uuid, events.c.value).where(events.c.key == EVENT, ~answered)
    return {
        job.id: PendingPrompt(**json.loads(value))
        for id, value in connection.execute(posted)
        for job in running
        if id.startswith(workflow_id(job, ""))
    }


def answer(db: Database, job: JobRow, prompt: str, key: str, argument: str) -> None:
    """Sends an answer. Raises `Refused` if the prompt is over or answered, or has no such choice."""
    from dbos import error

    workflows = db.workflows
    with suppress(error.DBOSNonExistentWorkflowError), db.transaction() as connection:
        pending = job_store.lock(connection, job) and unanswered(db, connection, [job]).get(job.id)
        if pending and pending.id == prompt:
            _check_choice(pending, key, argument)
            workflows.send_in_transaction(connection, workflow_id(job, prompt), [key, storable(argument)])
            return
    raise Refused(f"job {job.id} no longer asks that")


def _check_choice(prompt: PendingPrompt, key: str, argument: str) -> None:
    choices = {choice["key"]: choice for choice in prompt.choices}
    if not (chosen := choices.get(key)):
        listed = ", ".join(f"{one or 'Enter'} ({choice['label']})" for one, choice in choices.items())
        raise Refused(f"'{key or 'Enter'}' is none of the choices: {listed}")
    if chosen["argument"] and not (argument or chosen["optional"]):
        raise Refused(f"'{key}' needs the {chosen['argument']} after it")
