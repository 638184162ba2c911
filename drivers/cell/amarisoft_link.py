"""One server of Amarisoft's remote API: JSON messages over a WebSocket."""

import hmac
import itertools
import json
import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from drivers.base import Context
from drivers.errors import LinkError, Refused

if TYPE_CHECKING:
    from websockets.sync.client import ClientConnection

ModelT = TypeVar("ModelT", bound=BaseModel)

#: For the connection, and again for the greeting, so that a dead bench is known within seconds.
OPEN_TIMEOUT = 3.0
_TRACE_LENGTH = 2000
_KEY = re.compile(r"[0-9A-Fa-f]{32,}")
#: Members of a reply that differ each time.
_ENVELOPE = ("message_id", "time", "utc")


def _masked(text: str) -> str:
    return _KEY.sub("***", text)


class _Lost(Exception):
    """The connection can no longer be trusted. The text says why."""


class AmarisoftLink:
    """After a time-out or a closed connection it reconnects, and sends a `repeatable` request once more."""

    def __init__(self, role: str, url: str, password: str | None, timeout: float, context: Context) -> None:
        """`role` is "mme" or "enb": the type of server, and the name of the option that holds `url`."""
        self.device = f"cell simulator's {role.upper()} ({url})"
        self.greeting: dict[str, Any] = {}
        self._role = role
        self._url = url
        self._password = password
        self._timeout = timeout
        self._context = context
        self._lock = threading.RLock()
        self._ids = itertools.count(1)
        self._stack = ExitStack()
        self._socket: ClientConnection | None = None
        self._polled: dict[str, BaseModel] = {}

    def open(self) -> None:
        with self._lock:
            try:
                self._connect()
            except _Lost as lost:
                raise self._link_error("the greeting", lost) from None

    def close(self) -> None:
        with self._lock, suppress(Exception):
            self._socket = None
            self._polled.clear()
            self._stack.close()

    def request(
        self,
        message: str,
        arguments: dict[str, Any] | None = None,
        *,
        setting: str = "",
        repeatable: bool = True,
        quiet: bool = False,
    ) -> dict[str, Any]:
        body = {"message": message} | (arguments or {})
        with self._lock:
            if self._socket is None:
                self.open()
            try:
                reply = self._exchange(body, self._timeout, quiet)
            except _Lost as lost:
                reply = self._repeat(body, lost, repeatable)
        if "error" in reply:
            remedy = f"Check {setting}, and" if setting else "Check"
            problem = f"refused {message}: {_masked(str(reply['error']))}"
            raise Refused(self.device, problem, f"{remedy} its configuration file and log", setting=setting)
        return reply

    def read(self, model: type[ModelT], message: str, arguments: dict[str, Any] | None = None) -> ModelT:
        """A request that changes nothing. It is traced only when what `model` takes from it has changed."""
        reply = self.request(message, arguments, quiet=True)
        try:
            value = model.model_validate(reply)
        except ValidationError as error:
            where = ".".join(map(str, error.errors()[0]["loc"]))
            problem = f"answered {message} without a usable {where}"
            raise Refused(self.device, problem, "Check its software version") from None
        if self._polled.get(message) != value:
            self._polled[message] = value
            self._trace({"message": message} | (arguments or {}), reply)
        return value

    def _repeat(self, body: dict[str, Any], first: _Lost, repeatable: bool) -> dict[str, Any]:
        if not repeatable:
            raise self._link_error(body["message"], first) from None
        try:
            self._connect()
            reply = self._exchange(body, self._timeout, quiet=False)
        except _Lost as again:
            raise self._link_error(body["message"], again) from None
        self._context.note(f"{self.device} failed at {body['message']} ({first}); reconnected and repeated")
        return reply

    def _connect(self) -> None:
        from websockets.sync.client import connect
        from websockets.typing import Origin

        self.close()
        limit = min(self._timeout, OPEN_TIMEOUT)
        with self._guarded(limit):
            self._socket = self._stack.enter_context(
                connect(
                    self._url,
                    origin=Origin("mcxbench"),
                    proxy=None,
                    compression=None,
                    open_timeout=limit,
                    ping_interval=None,
                    close_timeout=0.2,
                    max_size=2**24,
                )
            )
            greeting = self._receive(time.monotonic() + limit)
        self._trace(reply=greeting)
        if (found := greeting.get("type")) != self._role.upper():
            self.close()
            problem = f"says in its greeting that it is {found!r}, which is not the model expected"
            remedy = "Check the address: the MME is usually on port 9000, the eNB on 9001"
            raise LinkError(self.device, problem, remedy, setting=self._role)
        if greeting.get("message") == "authenticate":
            self._log_in(greeting, limit)
        self.greeting = greeting

    def _log_in(self, greeting: dict[str, Any], limit: float) -> None:
        if self._password is not None:
            key = f"{greeting['type']}:{self._password}:{greeting.get('name')}"
            answer = hmac.new(key.encode(), str(greeting.get("challenge")).encode(), "sha256").hexdigest()
            if self._exchange({"message": "authenticate", "res": answer}, limit, quiet=False).get("ready"):
                return
        self.close()
        problem = "wants a password" if self._password is None else "refused the password"
        raise Refused(self.device, problem, "Give the one in its com_auth setting", setting="password")

    def _exchange(self, body: dict[str, Any], limit: float, quiet: bool) -> dict[str, Any]:
        assert self._socket is not None
        number, deadline = next(self._ids), time.monotonic() + limit
        with self._guarded(limit):
            self._trace(None if quiet else body)
            self._socket.send(json.dumps(body | {"message_id": number}))
            # Events, and notifications that bear the request's id, come in between.
            while (reply := self._receive(deadline)).get("message_id") != number or "notification" in reply:
                pass
        reply = {name: value for name, value in reply.items() if name not in _ENVELOPE}
        self._trace(reply=None if quiet else reply)
        return reply

    def _receive(self, deadline: float) -> dict[str, Any]:
        assert self._socket is not None
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        if not isinstance(message := json.loads(self._socket.recv(left)), dict):
            raise ValueError("it sent something other than a JSON object")
        return message

    @contextmanager
    def _guarded(self, limit: float) -> Iterator[None]:
        from websockets.exceptions import WebSocketException

        try:
            yield
        except (OSError, EOFError, ValueError, WebSocketException) as error:
            self.close()
            silent = isinstance(error, TimeoutError)
            raise _Lost(f"no answer in {limit:g} s" if silent else _masked(str(error))) from None

    def _trace(self, body: dict[str, Any] | None = None, reply: dict[str, Any] | None = None) -> None:
        if body is not None:
            self._context.trace("tx", f"{self._role} {_masked(json.dumps(body))}")
        if reply is not None:
            self._context.trace("rx", f"{self._role} {_masked(json.dumps(reply))[:_TRACE_LENGTH]}")

    def _link_error(self, message: str, lost: _Lost) -> LinkError:
        remedy = "Check that the LTE service runs, and that its com_addr is this address"
        return LinkError(self.device, f"failed at {message}: {lost}", remedy, setting=self._role)
