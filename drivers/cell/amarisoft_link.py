"""One server of Amarisoft's remote API: JSON messages over a WebSocket."""

import hmac
import itertools
import json
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from drivers.base import Context
from drivers.errors import LinkError, Refused
from drivers.retry import OPEN_RETRY_S, ConnectionLost, Glitch, Retrier

if TYPE_CHECKING:
    from websockets.sync.client import ClientConnection

T = TypeVar("T")
ModelT = TypeVar("ModelT", bound=BaseModel)

#: For the connection, and again for the greeting, so that a dead bench is known within seconds.
OPEN_TIMEOUT = 3.0
_TRACE_LENGTH = 2000
_KEY = re.compile(r"[0-9A-Fa-f]{32,}")
#: Words of an error that no second attempt can cure.
_FINAL_ERROR = re.compile("not found|unknown|invalid|missing|already|duplicate|must", re.IGNORECASE)
#: Members of a reply that differ each time.
_ENVELOPE = ("message_id", "time", "utc")


def _masked(text: str) -> str:
    return _KEY.sub("***", text)


def _answers(reply: dict[str, Any], number: int) -> bool:
    """Tells a reply from events and notifications. An error in reading a request cannot bear its id."""
    if "message_id" not in reply:
        return "error" in reply
    return reply["message_id"] == number and "notification" not in reply


class AmarisoftLink:
    """Talks to one server, for any number of threads.

    After a time-out, a closed connection or an error that may pass, a `repeatable` request is tried again for
    up to `timeout` seconds, and that is noted.
    """

    def __init__(self, role: str, url: str, password: str | None, timeout: float, context: Context) -> None:
        """Makes a link to the "mme" or the "enb". That `role` also names the option that holds `url`."""
        self.device = f"cell simulator's {role.upper()} ({url})"
        self.greeting: dict[str, Any] = {}
        self._role = role
        self._url = url
        self._password = password
        self._timeout = timeout
        self._context = context
        self._lock = threading.RLock()
        self._retrier = Retrier(context, timeout)
        self._ids = itertools.count(1)
        self._stack = ExitStack()
        self._socket: ClientConnection | None = None
        self._polled: dict[str, BaseModel] = {}

    def open(self) -> None:
        with self._lock:
            self.close()
            self._retrier.run(lambda: self._ensure_open("the greeting"), OPEN_RETRY_S)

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
    ) -> dict[str, Any]:
        return self._run({"message": message} | (arguments or {}), dict, setting, repeatable, quiet=False)

    def read(self, model: type[ModelT], message: str, arguments: dict[str, Any] | None = None) -> ModelT:
        """Sends a request that changes nothing. It is traced only when what `model` takes has changed."""
        body = {"message": message} | (arguments or {})

        def parse(reply: dict[str, Any]) -> ModelT:
            try:
                value = model.model_validate(reply)
            except ValidationError as error:
                where = ".".join(map(str, error.errors()[0]["loc"]))
                self._trace(body, reply)
                problem = f"answered {message} without a usable {where}"
                raise Glitch(Refused(self.device, problem, "Check its software version")) from None
            if self._polled.get(message) != value:
                self._polled[message] = value
                self._trace(body, reply)
            return value

        return self._run(body, parse, "", repeatable=True, quiet=True)

    def _run(
        self,
        body: dict[str, Any],
        parse: Callable[[dict[str, Any]], T],
        setting: str,
        repeatable: bool,
        quiet: bool,
    ) -> T:
        message = body["message"]

        def attempt() -> T:
            self._ensure_open(message)
            try:
                reply = self._exchange(body, self._timeout, quiet)
            except ConnectionLost as lost:
                glitch = self._glitch(message, lost)
                raise (glitch if repeatable else glitch.error) from None
            if "error" not in reply:
                return parse(reply)
            said, remedy = _masked(str(reply["error"])), f"Check {setting}, and" if setting else "Check"
            remedy += " its configuration file and log"
            refused = Refused(self.device, f"refused {message}: {said}", remedy, setting=setting)
            raise Glitch(refused) if repeatable and not _FINAL_ERROR.search(said) else refused

        with self._lock:
            return self._retrier.run(attempt)

    def _ensure_open(self, message: str) -> None:
        try:
            if self._socket is None:
                self._connect()
        except ConnectionLost as lost:
            raise self._glitch(message, lost) from None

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
        if "error" in greeting and greeting.get("message") != "authenticate":
            self.close()
            problem = f"refused the connection: {_masked(str(greeting['error']))}"
            raise Refused(self.device, problem, "Check its configuration file and log")
        if (found := greeting.get("type")) != self._role.upper():
            self.close()
            problem = f"says in its greeting that it is {found!r}, which is not the model expected"
            remedy = "Check the address: the MME is usually on port 9000, the eNB on 9001"
            raise LinkError(self.device, problem, remedy, setting=self._role)
        if greeting.get("message") == "authenticate":
            self._log_in(greeting, limit)
        self.greeting = greeting

    def _log_in(self, greeting: dict[str, Any], limit: float) -> None:
        problem = "wants a password"
        if self._password is not None:
            key = f"{greeting['type']}:{self._password}:{greeting.get('name')}"
            answer = hmac.new(key.encode(), str(greeting.get("challenge")).encode(), "sha256").hexdigest()
            reply = self._exchange({"message": "authenticate", "res": answer}, limit, quiet=False)
            if reply.get("ready"):
                return
            problem = f"refused the password: {_masked(str(reply.get('error', 'it is not ready')))}"
        self.close()
        raise Refused(self.device, problem, "Give the one in its com_auth setting", setting="password")

    def _exchange(self, body: dict[str, Any], limit: float, quiet: bool) -> dict[str, Any]:
        assert self._socket is not None
        number, deadline = next(self._ids), time.monotonic() + limit
        with self._guarded(limit):
            self._trace(None if quiet else body)
            self._socket.send(json.dumps(body | {"message_id": number}))
            while not _answers(reply := self._receive(deadline), number):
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
            raise ConnectionLost(f"no answer in {limit:g} s" if silent else _masked(str(error))) from None

    def _trace(self, body: dict[str, Any] | None = None, reply: dict[str, Any] | None = None) -> None:
        if body is not None:
            self._context.trace("tx", f"{self._role} {_masked(json.dumps(body))}")
        if reply is not None:
            self._context.trace("rx", f"{self._role} {_masked(json.dumps(reply))[:_TRACE_LENGTH]}")

    def _glitch(self, message: str, lost: ConnectionLost) -> Glitch:
        remedy = "Check that the LTE service runs, and that its com_addr is this address"
        error = LinkError(self.device, f"failed at {message}: {lost}", remedy, setting=self._role)
        return Glitch(error, f"{self.device} failed at {message} ({lost}); reconnected and repeated")
