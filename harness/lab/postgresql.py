"""Connects to PostgreSQL so that no statement can wait without end."""

import time
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from psycopg.abc import PQGen

T = TypeVar("T")

#: The client gives a statement up after this long. A server that still works ends it five seconds sooner.
STATEMENT_LIMIT_S = 20.0
_DEFAULTS: dict[str, Any] = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
    # A frozen worker must not keep its row locks.
    "options": "-c statement_timeout=15s -c idle_in_transaction_session_timeout=20s",
}


def limit_waits(engine: sa.Engine) -> None:
    """Gives the engine's connections their time limits. Parameters in its URL go before ours."""

    @sa.event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, arguments: list[Any], given: dict[str, Any]) -> object:
        return _LimitedConnection.connect(*arguments, **(_DEFAULTS | given))


class _LimitedConnection(psycopg.Connection[Any]):
    """Closes itself when an answer is overdue.

    Neither TCP's limits nor the server's end the wait for a server that takes bytes and does nothing.
    """

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        return super().wait(self._limited(gen), *args, **kwargs)

    def _limited(self, exchange: PQGen[T]) -> PQGen[T]:
        """Adds the limit to an exchange. psycopg resumes it ten times a second, even with no bytes."""
        deadline = time.monotonic() + STATEMENT_LIMIT_S
        try:
            awaited = next(exchange)
            while (ready := (yield awaited)) or time.monotonic() < deadline:
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result
        self.pgconn.finish()
        raise psycopg.OperationalError(f"it has not answered for {STATEMENT_LIMIT_S:g} s")
