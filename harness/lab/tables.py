"""The lab's own tables. A change here needs a script in `migrations/versions`, and a new `VERSION`.

The scripts also make the indexes. The tables avoid SQLAlchemy's ORM, whose import slows `lab status`.
"""

import json
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from harness.lab.views import JobState, StationState
from harness.records.kinds import Verdict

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


def _required(kind: type[sa.types.TypeEngine[Any]], **options: Any) -> sa.Column[Any]:
    return sa.Column(kind, nullable=False, **options)


def _optional(kind: type[sa.types.TypeEngine[Any]]) -> sa.Column[Any]:
    return sa.Column(kind, nullable=True)


def _serial() -> sa.Column[int]:
    return sa.Column(sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)


def _job(**options: Any) -> sa.Column[int]:
    return sa.Column(sa.BigInteger, sa.ForeignKey("lab_jobs.id"), nullable=False, **options)


class _Lab(sa.TypedColumns):
    """The one row that identifies the lab. Every release reads `version` from it."""

    id: sa.Column[str] = _required(_Text)
    version: sa.Column[int] = _required(sa.Integer)


class _Jobs(sa.TypedColumns):
    """`JobRow` explains the columns. Unique indexes allow one running job a station, and one a device."""

    id = _serial()
    state: sa.Column[JobState] = _required(_Text)
    priority: sa.Column[int] = _required(sa.Integer)
    plan: sa.Column[str] = _required(_Text)
    device: sa.Column[str] = _required(_Text)
    profile: sa.Column[str] = _required(_Text)
    needs: sa.Column[str] = _required(_Text)
    pin: sa.Column[str | None] = _optional(_Text)
    attended: sa.Column[bool] = _required(_Flag)
    meta: sa.Column[dict[str, str]] = _required(_Json)
    model: sa.Column[str | None] = _optional(_Text)
    station: sa.Column[str | None] = _optional(_Text)
    lease: sa.Column[str | None] = _optional(_Text)
    cancel: sa.Column[bool] = _required(_Flag)
    step: sa.Column[str] = _required(_Text)
    mirrored: sa.Column[int] = _required(sa.BigInteger)
    records: sa.Column[int] = _required(sa.BigInteger)
    verdicts: sa.Column[dict[str, Verdict]] = _required(_Json)
    partial: sa.Column[list[str]] = _required(_Json)
    coverage: sa.Column[str] = _required(_Text)
    whole: sa.Column[bool] = _required(_Flag)
    verdict: sa.Column[str | None] = _optional(_Text)
    exit_status: sa.Column[int | None] = _optional(sa.Integer)
    reason: sa.Column[str] = _required(_Text)
    submitted: sa.Column[float] = _required(sa.Double, default=Now())
    started: sa.Column[float | None] = _optional(sa.Double)
    finished: sa.Column[float | None] = _optional(sa.Double)


class JobRow(NamedTuple):
    """A job as it was read. Its fields mean the same as those of `views.Job`, unless they say otherwise."""

    id: int
    state: JobState
    priority: int
    plan: str
    device: str
    #: A digest of the device file.
    profile: str
    #: `matching.Needs`, as JSON. Jobs are grouped by this text.
    needs: str
    #: The station that was asked for.
    pin: str | None
    attended: bool
    meta: dict[str, str]
    #: The test model with which the job began.
    model: str | None
    station: str | None
    #: Names one station's hold on a running job. Every write of that station is conditional on it.
    lease: str | None
    #: Somebody has asked for the job to be cancelled.
    cancel: bool
    step: str
    #: How many bytes of the journal are stored.
    mirrored: int
    records: int
    verdicts: dict[str, Verdict]
    partial: list[str]
    coverage: str
    whole: bool
    verdict: str | None
    exit_status: int | None
    reason: str
    submitted: float
    started: float | None
    finished: float | None


class _Specs(sa.TypedColumns):
    """A job's `JobSpec`, which holds the device's secrets."""

    job = _job(primary_key=True)
    content: sa.Column[str] = _required(_Text)


class _Journals(sa.TypedColumns):
    """Whole lines of a job's journal, compressed."""

    job = _job(primary_key=True)
    last_record: sa.Column[int] = _required(sa.BigInteger, primary_key=True)
    data: sa.Column[bytes] = _required(sa.LargeBinary)


class _Files(sa.TypedColumns):
    """A part of one of the other files of a job's run, compressed."""

    job = _job(primary_key=True)
    name: sa.Column[str] = _required(_Text, primary_key=True)
    part: sa.Column[int] = _required(sa.Integer, primary_key=True)
    size: sa.Column[int] = _required(sa.BigInteger)
    data: sa.Column[bytes] = _required(sa.LargeBinary)


class _Notes(sa.TypedColumns):
    id = _serial()
    job = _job()
    time: sa.Column[float] = _required(sa.Double, default=Now())
    text: sa.Column[str] = _required(_Text)


class _Stations(sa.TypedColumns):
    name: sa.Column[str] = _required(_Text, primary_key=True)
    #: `matching.Abilities`, as JSON.
    abilities: sa.Column[str] = _required(_Text)
    attended: sa.Column[bool] = _required(_Flag)
    pc: sa.Column[str] = _required(_Text)
    #: Names the worker process that serves the station.
    worker: sa.Column[str] = _required(_Text)
    state: sa.Column[StationState] = _required(_Text)
    reason: sa.Column[str] = _required(_Text)
    #: RF may be on, since a run there was cut off or could not confirm it off.
    unsafe: sa.Column[bool] = _required(_Flag)
    seen: sa.Column[float] = _required(sa.Double)
    lost_after: sa.Column[float] = _required(sa.Double)


class _Holds(sa.TypedColumns):
    """A time for which a station leaves the jobs of one device file alone."""

    station: sa.Column[str] = _required(_Text, primary_key=True)
    profile: sa.Column[str] = _required(_Text, primary_key=True)
    reason: sa.Column[str] = _required(_Text)
    seconds: sa.Column[float] = _required(sa.Double)
    until: sa.Column[float] = _required(sa.Double)


class _Places(sa.TypedColumns):
    """A device that is not where the station files put it. Without a station, nobody knows where it is."""

    device: sa.Column[str] = _required(_Text, primary_key=True)
    station: sa.Column[str | None] = _optional(_Text)


metadata = sa.MetaData()
lab = sa.Table("lab", metadata, _Lab)
jobs = sa.Table("lab_jobs", metadata, _Jobs)
specs = sa.Table("lab_orders", metadata, _Specs)
journals = sa.Table("lab_journals", metadata, _Journals)
files = sa.Table("lab_evidence", metadata, _Files)
notes = sa.Table("lab_notes", metadata, _Notes)
stations = sa.Table("lab_stations", metadata, _Stations)
holds = sa.Table("lab_holds", metadata, _Holds)
places = sa.Table("lab_places", metadata, _Places)

#: The start of every query for `read_jobs`.
ALL_JOBS = sa.select(*(jobs.c[name] for name in JobRow._fields))


def read_jobs(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[JobRow]:
    return list(map(JobRow._make, connection.execute(query)))


def read_job(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> JobRow | None:
    return next(iter(read_jobs(connection, query)), None)
