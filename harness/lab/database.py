"""Opens the lab's database, an SQLite file or PostgreSQL, and brings its format up to date."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy as sa
from sqlalchemy import exc

from harness.lab.errors import Refused, Unreachable
from harness.lab.tables import (
    VERSION,
    lab,
)
from harness.settings.home import home

if TYPE_CHECKING:
    from dbos import DBOSClient

_PATIENCE_S = 20
_MIGRATION_LOCK = 36579
_FORMS = "Give sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME"


class Database:
    """The connections to one lab. It is thread-safe, and raises `Refused` and `Unreachable`."""

    def __init__(self, url: str | None = None) -> None:
        self.url = _parse(url or os.environ.get("MCXBENCH_DB") or str(home() / "lab.sqlite"))
        self.embedded = self.url.get_backend_name() == "sqlite"
        #: The URL without its password, for messages.
        self.name = self.url.set(drivername=self.url.get_backend_name(), query={}).render_as_string()
        self.engine = _sqlite_engine(self.url) if self.embedded else _postgresql_engine(self.url)
        #: Where DBOS keeps its tables.
        self.workflow_schema = None if self.embedded else "dbos"
        self._has_workflows = False
        try:
            #: Tells this lab from any other.
            self.id = self._migrate()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """Commits at its end. Reads see the latest commit, so each write states what it relies on."""
        with self.reaching(), self.engine.begin() as connection:
            yield connection

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turns the driver's errors into `Unreachable`."""
        try:
            yield
        except exc.IntegrityError:
            raise
        except (exc.DBAPIError, exc.TimeoutError) as error:
            raise Unreachable(f"the database {self.name} cannot be used: {self.explain(error)}") from None

    @cached_property
    def workflows(self) -> "DBOSClient":
        """DBOS's client, for use inside `reaching`. Unlike DBOS itself, it does not wait out an outage."""
        from dbos import DBOSClient, DBOSPortableJSONSerializer

        return DBOSClient(
            system_database_engine=self.engine,
            serializer=DBOSPortableJSONSerializer(),
            lazy=True,
            retry_connection_errors=False,
        )

    def has_workflows(self, connection: sa.Connection) -> bool:
        """Returns whether DBOS has made its tables, which it does when the lab's first worker starts."""
        if not self._has_workflows:
            tables = sa.inspect(connection)
            self._has_workflows = tables.has_table("workflow_events", self.workflow_schema)
        return self._has_workflows

    def check_version(self) -> None:
        """Raises `Refused` if a later mcxbench on another PC has migrated the database."""
        with self.transaction() as connection:
            self._identify(connection)

    def explain(self, error: BaseException) -> str:
        """Returns the driver's own words, without statement or password."""
        text = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        for password in (self.url.password, *self.url.normalized_query.get("password", ())):
            text = text.replace(password, "***") if password else text
        return text

    def _migrate(self) -> str:
        with self.transaction() as connection:
            id, version = self._identify(connection)
            if version == VERSION:
                return id
            from harness.lab.migrations import upgrade

            if self.embedded:
                _let_readers_pass_writers(connection)
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            upgrade(connection, self._identify(connection)[1])
            return connection.execute(lab.update().values(version=VERSION).returning(lab.c.id)).one()[0]

    def _identify(self, connection: sa.Connection) -> tuple[str, int]:
        """Returns the lab's id and format version, which is 0 for an empty database."""
        if not sa.inspect(connection).has_table(lab.name):
            return "", 0
        id, version = connection.execute(sa.select(lab.c.id, lab.c.version)).one()
        if version > VERSION:
            raise Refused(
                f"the database {self.name} has schema version {version}, and this mcxbench knows only "
                f"up to {VERSION}. Upgrade mcxbench on this PC"
            )
        return id, version


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    _make_private(Path(str(url.database)))
    arguments = {"timeout": _PATIENCE_S, "isolation_level": "IMMEDIATE"}
    engine = sa.create_engine(url, connect_args=arguments, hide_parameters=True)
    # DBOS deletes a workflow's events and messages by cascade.
    sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA foreign_keys = ON"))
    return engine


def _postgresql_engine(url: sa.URL) -> sa.Engine:
    from harness.lab.postgresql import limit_waits

    engine = sa.create_engine(url, pool_pre_ping=True, pool_timeout=_PATIENCE_S, hide_parameters=True)
    limit_waits(engine)
    return engine


def _parse(text: str) -> sa.URL:
    """Reads a URL or a path. No message repeats the text, which may hold a password."""
    if "://" not in text:
        if "@" in text or "password=" in text:
            raise Refused(f"--db: that is no database URL. {_FORMS}")
        text = f"sqlite:///{text}"
    try:
        url = sa.make_url(text)
    except (exc.ArgumentError, ValueError):
        raise Refused(f"--db: that is no database URL. {_FORMS}") from None
    if url.get_backend_name() == "sqlite":
        if url.host or url.username or url.database in (None, "", ":memory:"):
            raise Refused(f"--db: an SQLite URL names a file. {_FORMS}")
        return sa.URL.create("sqlite", database=str(Path(str(url.database)).expanduser().resolve()))
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise Refused(f"--db: the lab runs on SQLite or PostgreSQL. {_FORMS}")
    if "@" in f"{url.host}{url.database}":
        raise Refused("--db: write an @ in the password as %40")
    return url.set(drivername="postgresql+psycopg")


def _make_private(path: Path) -> None:
    """Makes a new file readable by its owner only. SQLite gives its side files the same mode."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Closing a file drops every lock that this process has on it, so an existing one is never opened.
        with suppress(FileExistsError):
            path.touch(mode=0o600, exist_ok=False)
        if path.is_file() and not path.stat().st_size:
            path.chmod(0o600)
    except OSError as error:
        raise Refused(f"--db: {path} cannot be made: {error.strerror}") from None


def _let_readers_pass_writers(connection: sa.Connection) -> None:
    # SQLite does not wait for a lock here, and several workers may start on a new file at once.
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
            return
        except exc.OperationalError as error:
            if (
                getattr(error.orig, "sqlite_errorcode", 0) != sqlite3.SQLITE_BUSY
                or time.monotonic() > deadline
            ):
                raise
            time.sleep(0.05)
