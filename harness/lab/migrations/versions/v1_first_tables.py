"""Makes the tables of format 1."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _required(kind: type[sa.types.TypeEngine[Any]], *names: str, default: str | None = None) -> list[Any]:
    return [sa.Column(name, kind, nullable=False, server_default=default) for name in names]


def _optional(kind: type[sa.types.TypeEngine[Any]], *names: str) -> list[Any]:
    return [sa.Column(name, kind) for name in names]


def _serial() -> sa.Column[int]:
    return sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)


def _job() -> sa.Column[int]:
    return sa.Column("job", sa.BigInteger, sa.ForeignKey("lab_jobs.id"), nullable=False)


def upgrade() -> None:
    lab = op.create_table("lab", *_required(sa.Text, "id"), *_required(sa.Integer, "version"))
    op.bulk_insert(lab, [{"id": secrets.token_hex(4), "version": 1}])
    op.create_table(
        "lab_jobs",
        _serial(),
        *_required(sa.Text, "state", default="queued"),
        *_required(sa.Text, "plan", "device", "profile", "needs"),
        *_required(sa.Text, "step", "reason", default=""),
        *_required(sa.Text, "verdicts", default="{}"),
        *_required(sa.Integer, "priority", "attended"),
        *_required(sa.Integer, "cancel", default="0"),
        *_required(sa.BigInteger, "mirrored", "records", default="0"),
        *_required(sa.Double, "submitted"),
        *_optional(sa.Text, "pin", "model", "station", "lease", "prompt_id", "prompt", "answer", "verdict"),
        *_optional(sa.Integer, "exit_status"),
        *_optional(sa.Double, "started", "finished"),
        sqlite_autoincrement=True,
    )
    running = sa.text("state = 'running'")
    for column in ("station", "device"):
        name = f"lab_one_job_a_{column}"
        op.create_index(
            name, "lab_jobs", [column], unique=True, sqlite_where=running, postgresql_where=running
        )
    op.create_index("lab_jobs_by_state", "lab_jobs", ["state"])
    op.create_index("lab_jobs_by_end", "lab_jobs", ["finished"])
    op.create_index("lab_jobs_by_device", "lab_jobs", ["device", "finished"])
    op.create_table("lab_orders", _job(), *_required(sa.Text, "content"), sa.PrimaryKeyConstraint("job"))
    op.create_table(
        "lab_journals",
        _job(),
        *_required(sa.BigInteger, "last_record"),
        *_required(sa.LargeBinary, "data"),
        sa.PrimaryKeyConstraint("job", "last_record"),
    )
    op.create_table(
        "lab_evidence",
        _job(),
        *_required(sa.Text, "name"),
        *_required(sa.BigInteger, "size"),
        *_required(sa.LargeBinary, "data"),
        sa.PrimaryKeyConstraint("job", "name"),
    )
    op.create_table(
        "lab_notes",
        _serial(),
        _job(),
        *_required(sa.Double, "time"),
        *_required(sa.Text, "text"),
        sqlite_autoincrement=True,
    )
    op.create_index("lab_notes_by_job", "lab_notes", ["job", "id"])
    op.create_table(
        "lab_stations",
        *_required(sa.Text, "name", "abilities", "pc", "worker", "state", "reason"),
        *_required(sa.Integer, "attended"),
        *_required(sa.Integer, "unsafe", default="0"),
        *_required(sa.Double, "seen", "lost_after"),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "lab_holds",
        *_required(sa.Text, "station", "profile", "reason"),
        *_required(sa.Double, "seconds", "until"),
        sa.PrimaryKeyConstraint("station", "profile"),
    )
    op.create_table(
        "lab_places",
        *_required(sa.Text, "device"),
        *_optional(sa.Text, "station"),
        sa.PrimaryKeyConstraint("device"),
    )
