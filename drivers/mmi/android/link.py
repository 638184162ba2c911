"""Sends shell commands and UI calls to one phone, rides out passing faults, and names those that stay."""

import http.client
import re
import shlex
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from adbutils.errors import AdbConnectionError, AdbError
from uiautomator2 import Selector as UiSelector
from uiautomator2 import exceptions as u2

from drivers.base import Clock, Context
from drivers.errors import DriverError, LinkError, Refused, Unsupported
from drivers.mmi.android.adb import AdbClient, AdbDevice, Stalled, UiClient
from drivers.mmi.android.profile import AdbServer
from drivers.mmi.passwords import Passwords
from drivers.mmi.text import shorten

T = TypeVar("T")

_BROKEN_LINK = (
    OSError,
    EOFError,
    ValueError,  # a garbled answer
    AssertionError,  # adbutils' word for one
    http.client.HTTPException,
    AdbError,
    u2.HTTPError,
    u2.UiAutomationNotConnectedError,
)
#: Android's tools report many failures with exit status 0. Some makers' also print harmless stack traces.
_COMPLAINT = re.compile(
    r"^(Error\b|Exception occurred|Failure\b|cmd: |Can't find service|Security exception"
    r"|java\.lang\.(Security|Illegal\w+)Exception|Permission Denial|Unknown command"
    r"|\*\* (No activities|Error|Monkey aborted)|\*\*\* SERVICE .* TIMEOUT)",
    re.MULTILINE,
)
_LACKING = re.compile(r"(?i)un(known|recognized) (command|option)|(:|or|method) not found|No shell command")
_FINAL = re.compile(r"Security ?[eE]xception|Permission Denial|IllegalArgument|does not exist|No activities")
_ALLOW_INPUT = "Allow simulated input in the developer options; some makers give it a switch of its own"
#: Seconds that a phone gets to come online when the link is opened.
_OPEN_PATIENCE = 2.0
_OPTIONAL_PATIENCE = 1.0


class _Failed(Exception):
    """Says that the phone answered, but with a complaint or with nonsense. The text is its own words."""


class AttachedPhone(NamedTuple):
    serial: str
    #: As `adb devices` has it: "device", "unauthorized", "offline" and so on.
    state: str
    model: str


def phones(server: AdbServer) -> list[AttachedPhone]:
    """Lists the phones that an adb server knows."""
    try:
        with AdbClient(server.host, server.port, Clock(), 8).make_connection() as connection:
            connection.send_command("host:devices-l")
            connection.check_okay()
            listing = connection.read_string_block()
    except (Stalled, *_BROKEN_LINK) as error:
        problem = f"cannot list its phones: {str(error) or 'no answer'}"
        name = f"the adb server ({server.host}:{server.port})"
        raise LinkError(name, problem, "Run `adb start-server`", setting="adb") from None
    rows = re.findall(r"^(\S+)\s+(no permissions|\S+)(?:.*\bmodel:(\S+))?", listing, re.MULTILINE)
    return [AttachedPhone(serial, state, model.replace("_", " ")) for serial, state, model in rows]


def _root(error: BaseException) -> BaseException:
    """Gives what adb said, where uiautomator2 has wrapped it."""
    return error.__cause__ if isinstance(error.__cause__, AdbError) else error


def _words(error: BaseException) -> str:
    """Gives what the phone said. A UI error also holds the call's parameters, and so what was typed."""
    if isinstance(error, u2.UiObjectNotFoundError):
        return str(error.args[1])
    if isinstance(error, u2.RPCError):
        # The message is only the exception's class. Its text is at the head of the stack trace.
        trace = str(error.args[2] or "") if len(error.args) > 2 else ""
        lines = [line for line in trace.splitlines() if re.match(r"\S", line)]
        return "; ".join(lines) or str(error.args[0]).removeprefix("Unknown RPC error: ")
    return "no answer" if isinstance(error, Stalled) else str(error)


def _is_final(error: BaseException) -> bool:
    words = _words(error)
    if isinstance(error, _Failed | u2.RPCError):
        return isinstance(error, u2.UiObjectNotFoundError) or bool(
            _FINAL.search(words) or _LACKING.search(words)
        )
    return False


class Link:
    """Talks to one phone, from any thread. What is safe to repeat is tried again for `limit` seconds."""

    def __init__(
        self, server: AdbServer, serial: str, limit: float, context: Context, passwords: Passwords
    ) -> None:
        self.name = f"phone ({serial})"
        self._server = server
        self._limit = limit
        self._context = context
        self._passwords = passwords
        self._device = AdbDevice(AdbClient(server.host, server.port, context.clock, limit), serial)
        self._ui_client: UiClient | None = None
        self._lock = threading.RLock()

    def probe(self) -> None:
        """Raises soon unless the phone takes commands."""
        enough = time.monotonic() + _OPEN_PATIENCE * self._context.clock.time_scale

        def hopeless(trouble: BaseException) -> bool:
            return isinstance(trouble, Stalled | AdbConnectionError) or time.monotonic() > enough

        self._attempt("adb shell", lambda: self._device.shell2(["echo"]), hopeless)

    def close(self) -> None:
        with self._lock:
            client, self._ui_client = self._ui_client, None
            if client:
                client.close()

    def shell(
        self, arguments: Sequence[str], *, may_find_nothing: bool = False, optional: bool = False
    ) -> str:
        """Runs a command that is safe to repeat, and gives its output. Raises if the command fails.

        With `may_find_nothing`, status 1 without a word is an answer, as it is from `pidof`. An `optional`
        command is one that the caller can do without, so its refusal is not repeated for long.
        """
        command = shlex.join(arguments)

        def run() -> str:
            result = self._device.shell2(command)
            output: str = result.output.replace("\r\n", "\n").strip()
            head = "\n".join(output.split("\n", 12)[:12])
            if complaint := _COMPLAINT.search(head):
                raise _Failed(head[complaint.start() :])
            if result.returncode and not (may_find_nothing and result.returncode == 1 and not output):
                raise _Failed(f"{head}, status {result.returncode}".removeprefix(", "))
            return output

        enough = time.monotonic() + _OPTIONAL_PATIENCE

        def hopeless(trouble: BaseException) -> bool:
            return optional and isinstance(trouble, _Failed) and time.monotonic() > enough

        return self._attempt(f"`{command}`", run, hopeless)

    def traced_shell(self, arguments: Sequence[str]) -> str:
        """Runs a command as `shell` does, and puts it and its output in the journal."""
        self._context.trace("tx", shlex.join(arguments))
        if output := self.shell(arguments):
            self._context.trace("rx", shorten(output))
        return output

    def call(self, method: str, *parameters: object) -> Any:
        """Makes a UI call that changes nothing, or nothing more when it is repeated."""
        return self.read(lambda result: result, method, *parameters)

    def read(self, parse: Callable[[Any], T], method: str, *parameters: object) -> T:
        """Makes a UI call as `call` does, and again while `parse` can make nothing of the result."""

        def run() -> T:
            result = self._ui().jsonrpc_call(method, parameters)
            try:
                return parse(result)
            except (ValueError, TypeError, KeyError) as error:
                raise _Failed(f"a garbled answer: {error}") from None

        with self._lock:
            return self._attempt(method, run)

    def inject(self, what: str, method: str, *parameters: object) -> None:
        """Sends a touch or a key. Once it may have reached the phone, it is never sent again."""

        def send() -> object:
            ui = self._ui()
            try:
                return ui.jsonrpc_call(method, parameters)
            except u2.RPCError as error:
                raise self._explain(what, error) from None
            except Stalled as error:
                self.close()
                raise self._explain(what, error) from None
            except _BROKEN_LINK as error:
                if isinstance(_root(error), AdbError):
                    raise
                self.close()
                problem = f"lost the answer to {what} ({error}), so it may or may not have acted"
                raise LinkError(self.name, problem, "Check the USB cable, and run the case again") from None

        with self._lock:
            done = self._attempt(what, send)
        # pressKey is also false when the key merely changed nothing on the screen.
        if not done and method != "pressKey":
            raise Refused(self.name, f"refused {what}", _ALLOW_INPUT)

    def set_text(self, address: dict[str, Any], text: str) -> str:
        """Replaces a field's text. Gives the phone's objection, if it had one that may pass."""
        method, parameters = ("setText", [text]) if text else ("clearTextField", [])

        def run() -> str:
            try:
                done = self._ui().jsonrpc_call(method, [UiSelector(**address), *parameters])
            except u2.UiObjectNotFoundError as error:
                return _words(error)
            return "" if done or not text else "setText answered false"

        with self._lock:
            return self._attempt(method, run)

    def _ui(self) -> UiClient:
        if self._ui_client is None:
            self._ui_client = UiClient(self._device, self._context.clock)
        return self._ui_client

    def _attempt(
        self,
        what: str,
        operation: Callable[[], T],
        hopeless: Callable[[BaseException], bool] = lambda _: False,
    ) -> T:
        results: list[T] = []
        troubles: list[BaseException] = []

        def settled() -> bool:
            try:
                results.append(operation())
                return True
            except (_Failed, Stalled, u2.BaseException, *_BROKEN_LINK) as error:
                troubles.append(trouble := _root(error))
            if not isinstance(trouble, _Failed | u2.RPCError):
                self.close()  # also ends the UI server, and with it a stalled call
            return _is_final(trouble) or hopeless(trouble)

        self._context.clock.poll(settled, self._limit, 0.5)
        if not results:
            raise self._explain(what, troubles[-1])
        if troubles and isinstance(troubles[0], _Failed | u2.RPCError):
            self._context.note(f"{self.name} failed at {what} ({self._quote(troubles[0])}); repeated")
        elif troubles:
            cause = self._quote(troubles[0])
            self._context.note(f"{self.name} lost its adb link at {what} ({cause}); reconnected")
        return results[0]

    def _quote(self, error: BaseException) -> str:
        return shorten(" ".join(self._passwords.hide(_words(error)).split()), 300)

    def _explain(self, what: str, error: BaseException) -> DriverError:
        name, cause = self.name, self._quote(error)
        if isinstance(error, Stalled):
            problem = f"did not answer {what} within {self._limit:g} s"
            return LinkError(name, problem, "Restart the phone and the adb server", setting="call_timeout")
        if isinstance(error, AdbConnectionError):
            problem = f"has no adb server at {self._server.host}:{self._server.port} for {what} ({cause})"
            return LinkError(name, problem, "Run `adb start-server`", setting="adb")
        if isinstance(error, u2.LaunchUiAutomationError):
            problem = f"cannot start uiautomator2's server for {what} ({cause})"
            return LinkError(name, problem, "Close any other UI automation tool, or restart the phone")
        if isinstance(error, _Failed | u2.RPCError):
            remedy = "Try it in `adb shell`" if what.startswith("`") else "Restart the phone"
            kind = Unsupported if _LACKING.search(cause) else Refused
            return kind(
                name, f"refused {what} ({cause})", _ALLOW_INPUT if "INJECT_EVENTS" in cause else remedy
            )
        if re.search("unauthorized|still authorizing", cause):
            problem = f"is unauthorised for {what} ({cause})"
            return LinkError(name, problem, "Unlock it and allow USB debugging")
        if "permissions" in cause:
            problem = f"cannot be opened by the adb server for {what} ({cause})"
            return LinkError(name, problem, "Give this user access to the USB device, with a udev rule")
        if "offline" in cause:
            problem = f"is offline for {what}" + ("" if cause == "device offline" else f" ({cause})")
            return LinkError(name, problem, "Replug it, or run `adb reconnect offline`")
        if "not found" in cause:
            problem = f"is not known to the adb server for {what} ({cause})"
            return LinkError(name, problem, "Plug it in, and compare with `adb devices`", setting="serial")
        return LinkError(name, f"lost its adb link at {what} ({cause})", "Check the USB cable")
