"""The lab's own tables. A change here needs a script in `migrations/versions`, and a new `VERSION`."""

import json
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column
from sqlalchemy.sql.functions import FunctionElement

from harness.lab.views import JobState, StationState

#: The format of the database, which is also the revision of the latest migration.
VERSION = 2


def storable(text: str) -> str:
    """Escapes NUL and lone surrogates, which a UE may send and the databases refuse."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()


class _Text(sa.TypeDecorator[str]):
    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return value and storable(value)


class _Json(sa.TypeDecorator[Any]):
    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: object, dialect: sa.Dialect) -> str:
        return json.dumps(value)

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> object:
        return value and json.loads(value)


class _Flag(sa.TypeDecorator[bool]):
    impl = sa.Integer
    cache_ok = True

    def process_bind_param(self, value: bool | None, dialect: sa.Dialect) -> int:
        return int(bool(value))

    def process_result_value(self, value: int | None, dialect: sa.Dialect) -> bool:
        return bool(value)


class Now(FunctionElement[float]):
    """Seconds since the epoch by the database's clock, since the clocks of bench PCs differ."""

    type = sa.Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: object, **__: object) -> str:
    return "((julianday('now') - 2440587.5) * 86400)"


@compiles(Now, "postgresql")
def _postgresql_now(*_: object, **__: object) -> str:
    return "date_part('epoch', clock_timestamp())"


_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")


class Base(DeclarativeBase):
    type_annotation_map: ClassVar = {
        str: _Text,
        JobState: _Text,
        StationState: _Text,
        bool: _Flag,
        int: sa.BigInteger,
        float: sa.Double,
        list[str]: _Json,
        dict[str, str]: _Json,
    }


class LabRow(Base):
    """The one row that identifies the lab. Every release reads `version` from it."""

    __tablename__ = "lab"

    id: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int] = mapped_column(sa.Integer)


class JobRow(Base):
    __tablename__ = "lab_jobs"
    __table_args__ = (
        sa.Index("lab_jobs_by_state", "state"),
        sa.Index("lab_jobs_by_end", "finished"),
        sa.Index("lab_jobs_by_device", "device", "finished"),
    )

    id: Mapped[int] = mapped_column(_SERIAL, primary_key=True)
    state: Mapped[JobState] = mapped_column(default="queued")
    priority: Mapped[int] = mapped_column(sa.Integer)
    plan: Mapped[str]
    device: Mapped[str]
    #: A digest of the device file.
    profile: Mapped[str]
    #: `matching.Needs`, as JSON. Jobs are grouped by this text.
    needs: Mapped[str]
    #: The station that was asked for.
    pin: Mapped[str | None]
    attended: Mapped[bool]
    meta: Mapped[dict[str, str]] = mapped_column(default=dict)
    #: The test model with which the job began.
    model: Mapped[str | None]
    station: Mapped[str | None]
    #: Names one station's hold on a running job. Every write of that station is conditional on it.
    lease: Mapped[str | None]
    #: Somebody has asked for the job to be cancelled.
    cancel: Mapped[bool] = mapped_column(default=False)
    step: Mapped[str] = mapped_column(default="")
    #: How many bytes, and how many records, of the journal are stored.
    mirrored: Mapped[int] = mapped_column(default=0)
    records: Mapped[int] = mapped_column(default=0)
    verdicts: Mapped[dict[str, str]] = mapped_column(default=dict)
    partial: Mapped[list[str]] = mapped_column(default=list)
    coverage: Mapped[str] = mapped_column(default="")
    whole: Mapped[bool] = mapped_column(default=False)
    verdict: Mapped[str | None]
    exit_status: Mapped[int | None] = mapped_column(sa.Integer)
    reason: Mapped[str] = mapped_column(default="")
    submitted: Mapped[float] = mapped_column(default=Now())
    started: Mapped[float | None]
    finished: Mapped[float | None]


class SpecRow(Base):
    """A job's `JobSpec`, which holds the device's secrets."""

    __tablename__ = "lab_orders"

    job: Mapped[int] = mapped_column(sa.BigInteger, sa.ForeignKey(JobRow.id), primary_key=True)
    content: Mapped[str]


class JournalRow(Base):
    """Whole lines of a job's journal, compressed."""

    __tablename__ = "lab_journals"

    job: Mapped[int] = mapped_column(sa.BigInteger, sa.ForeignKey(JobRow.id), primary_key=True)
    last_record: Mapped[int] = mapped_column(primary_key=True)
    data: Mapped[bytes]


class FileRow(Base):
    """A part of one of the other files of a job's run, compressed."""

    __tablename__ = "lab_evidence"

    job: Mapped[int] = mapped_column(sa.BigInteger, sa.ForeignKey(JobRow.id), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    part: Mapped[int] = mapped_column(sa.Integer, primary_key=True)
    size: Mapped[int]
    data: Mapped[bytes]


class NoteRow(Base):
    __tablename__ = "lab_notes"
    __table_args__ = (sa.Index("lab_notes_by_job", "job", "id"),)

    id: Mapped[int] = mapped_column(_SERIAL, primary_key=True)
    job: Mapped[int] = mapped_column(sa.BigInteger, sa.ForeignKey(JobRow.id))
    time: Mapped[float] = mapped_column(default=Now())
    text: Mapped[str]


class StationRow(Base):
    __tablename__ = "lab_stations"

    name: Mapped[str] = mapped_column(primary_key=True)
    #: `matching.Abilities`, as JSON.
    abilities: Mapped[str]
    attended: Mapped[bool]
    pc: Mapped[str]
    #: Names the worker process that serves the station.
    worker: Mapped[str]
    state: Mapped[StationState]
    reason: Mapped[str]
    #: RF may be on, since a run there was cut off or could not confirm it off.
    unsafe: Mapped[bool] = mapped_column(default=False)
    seen: Mapped[float]
    lost_after: Mapped[float]


class HoldRow(Base):
    """A time for which a station leaves the jobs of one device file alone."""

    __tablename__ = "lab_holds"

    station: Mapped[str] = mapped_column(primary_key=True)
    profile: Mapped[str] = mapped_column(primary_key=True)
    reason: Mapped[str]
    seconds: Mapped[float]
    until: Mapped[float]


class PlaceRow(Base):
    """A device that is not where the station files put it. Without a station, nobody knows where it is."""

    __tablename__ = "lab_places"

    device: Mapped[str] = mapped_column(primary_key=True)
    station: Mapped[str | None]
