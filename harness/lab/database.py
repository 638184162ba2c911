"""The lab's database: an SQLite file or PostgreSQL, behind the same SQL."""

import os
import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc

from harness.lab.errors import Refused, Unreachable
from harness.lab.schema import MIGRATIONS
from harness.settings.home import home

Row = Any

_PATIENCE_S = 20
# CLOCK is the database's own, since the clocks of bench PCs differ.
_WORDS = {
    "sqlite": {
        "CLOCK": "((julianday('now') - 2440587.5) * 86400)",
        "SERIAL": "INTEGER PRIMARY KEY AUTOINCREMENT",
        "BYTES": "BLOB",
    },
    "postgresql": {
        "CLOCK": "date_part('epoch', clock_timestamp())",
        "SERIAL": "BIGSERIAL PRIMARY KEY",
        "BYTES": "BYTEA",
    },
}
#: A dead server must not hang a worker, nor a frozen worker keep its row locks.
POSTGRESQL_LIMITS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
_FORMS = "Give sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME"


class Transaction:
    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def run(self, sql: str, **values: object) -> int:
        """Returns how many rows changed."""
        return self._execute(sql, values).rowcount

    def all(self, sql: str, **values: object) -> Sequence[Row]:
        return self._execute(sql, values).all()

    def one(self, sql: str, **values: object) -> Row | None:
        return next(iter(self.all(sql, **values)), None)

    def _execute(self, sql: str, values: dict[str, object]) -> sa.CursorResult[Any]:
        for word, spelling in _WORDS[self._connection.dialect.name].items():
            sql = sql.replace(word, spelling)
        return self._connection.execute(sa.text(sql), {key: _storable(one) for key, one in values.items()})


class Database:
    """Thread-safe. Opening it brings its schema up to date. Raises `Refused` and `Unreachable`."""

    def __init__(self, url: str | None = None) -> None:
        self.url = _parse(url or os.environ.get("MCXBENCH_DB") or str(home() / "lab.sqlite"))
        self.embedded = self.url.get_backend_name() == "sqlite"
        #: The URL without its password, for messages.
        self.name = self.url.set(drivername=self.url.get_backend_name(), query={}).render_as_string()
        if self.embedded:
            _make_private(Path(str(self.url.database)))
            arguments: dict[str, object] = {"timeout": _PATIENCE_S, "isolation_level": "IMMEDIATE"}
        else:
            arguments = {"options": "-c idle_in_transaction_session_timeout=20s", **POSTGRESQL_LIMITS}
            arguments = {key: value for key, value in arguments.items() if key not in self.url.query}
        self._engine = sa.create_engine(
            self.url, connect_args=arguments, pool_size=3, pool_pre_ping=True, hide_parameters=True
        )
        try:
            #: Tells this lab from any other.
            self.id = self._migrate()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """Reads see the latest commit, so each write states what it relies on in its WHERE."""
        with self._connected() as connection:
            yield Transaction(connection)

    def run(self, sql: str, **values: object) -> int:
        with self.transaction() as tx:
            return tx.run(sql, **values)

    def all(self, sql: str, **values: object) -> Sequence[Row]:
        with self.transaction() as tx:
            return tx.all(sql, **values)

    def one(self, sql: str, **values: object) -> Row | None:
        return next(iter(self.all(sql, **values)), None)

    def check_version(self) -> None:
        """A later mcxbench on another PC may have migrated the database since it was opened."""
        with self._connected() as connection:
            self._lab(connection)

    def explain(self, error: BaseException) -> str:
        """The driver's own words, without statement or password."""
        text = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        for password in (self.url.password, *self.url.normalized_query.get("password", ())):
            text = text.replace(password, "***") if password else text
        return text

    @contextmanager
    def _connected(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except exc.IntegrityError:
            raise
        except (exc.DBAPIError, exc.TimeoutError) as error:
            raise Unreachable(f"the database {self.name} cannot be used: {self.explain(error)}") from None

    def _migrate(self) -> str:
        with self._connected() as connection:
            lab = self._lab(connection)
            if lab and lab.version == len(MIGRATIONS):
                return str(lab.id)
            tx = Transaction(connection)
            if self.embedded:
                _let_readers_pass_writers(connection)
            tx.run("BEGIN IMMEDIATE" if self.embedded else "SELECT pg_advisory_xact_lock(36579)")
            tx.run("CREATE TABLE IF NOT EXISTS lab (id TEXT NOT NULL, version INTEGER NOT NULL)")
            lab = self._lab(connection)
            id, version = lab or (secrets.token_hex(4), 0)
            for statements in MIGRATIONS[version:]:
                for statement in statements:
                    tx.run(statement)
            tx.run("DELETE FROM lab")
            tx.run("INSERT INTO lab VALUES (:id, :version)", id=id, version=len(MIGRATIONS))
            return str(id)

    def _lab(self, connection: sa.Connection) -> Row | None:
        if not sa.inspect(connection).has_table("lab"):
            return None
        lab = Transaction(connection).one("SELECT id, version FROM lab")
        if lab and lab.version > len(MIGRATIONS):
            raise Refused(
                f"the database {self.name} has schema version {lab.version}, and this mcxbench knows only "
                f"up to {len(MIGRATIONS)}. Upgrade mcxbench on this PC"
            )
        return lab


def _parse(text: str) -> sa.URL:
    """No message repeats the text, which may hold a password."""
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
    """It holds the devices' keys and passwords. SQLite gives its side files the same mode."""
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


def _storable(value: object) -> object:
    """PostgreSQL takes no NUL in text, and neither database a lone surrogate. A UE may send both."""
    if isinstance(value, str):
        return value.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
    return int(value) if isinstance(value, bool) else value
