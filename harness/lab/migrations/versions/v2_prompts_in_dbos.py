"""Leaves prompts to DBOS, stores files in parts, and adds a job's labels and how much of its plan ran."""

import json

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    for name in ("prompt_id", "prompt", "answer"):  # A job that resumes asks again.
        op.drop_column("lab_jobs", name)
    for name, default in (("meta", "{}"), ("partial", "[]"), ("coverage", "")):
        op.add_column("lab_jobs", sa.Column(name, sa.Text, nullable=False, server_default=default))
    op.add_column("lab_jobs", sa.Column("whole", sa.Integer, nullable=False, server_default="0"))
    _fill_coverage()

    key = "lab_evidence_pkey"
    with op.batch_alter_table("lab_evidence", naming_convention={"pk": key}) as evidence:
        evidence.add_column(sa.Column("part", sa.Integer, nullable=False, server_default="0"))
        evidence.drop_constraint(key, type_="primary")
        evidence.create_primary_key(key, ["job", "name", "part"])


def _fill_coverage() -> None:
    names = ("id", "plan", "needs", "verdict", "verdicts", "coverage", "whole")
    jobs, connection = sa.table("lab_jobs", *map(sa.column, names)), op.get_bind()
    for job in connection.execute(sa.select(jobs).where(jobs.c.verdict.is_not(None))).all():
        plan, chosen, _ = job.plan.partition(" (only ")
        ran = sum(verdict != "skipped" for verdict in json.loads(job.verdicts).values())
        cases = len(json.loads(job.needs)["cases"])
        coverage = f"{ran} of {cases} cases of plan {plan} ran"
        if chosen:
            coverage = f"{ran} chosen case{'s' * (ran != 1)} ran, in place of plan {plan}"
        whole = int(ran == cases and not chosen)
        connection.execute(sa.update(jobs).where(jobs.c.id == job.id).values(coverage=coverage, whole=whole))
