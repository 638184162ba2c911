"""The link to one phone: shell commands and UI calls, each with a limit, and each fault named."""

import http.client
import shlex
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from adbutils.errors import AdbConnectionError, AdbError
from uiautomator2 import Selector as UiSelector
from uiautomator2 import exceptions as u2

from drivers.base import Context
from drivers.errors import DriverError, LinkError, Refused
from drivers.mmi.android.adb import Automator, Client, Device, Stalled
from drivers.mmi.android.profile import AndroidOptions
from drivers.mmi.text import Secrets, shorten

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
_ALLOW_INPUT = "Allow simulated input in the developer options; some makers give it a switch of its own"


def _root(error: BaseException) -> BaseException:
    """uiautomator2 wraps what adb said."""
    return error.__cause__ if isinstance(error.__cause__, AdbError) else error


class Link:
    """Thread-safe. A call that can safely be repeated rides out a short loss of the link."""

    def __init__(self, name: str, options: AndroidOptions, context: Context, secrets: Secrets) -> None:
        self.name = name
        self._options = options
        self._context = context
        self._secrets = secrets
        client = Client(options.adb.host, options.adb.port, context.clock, options.call_timeout)
        self._device = Device(client, options.serial)
        self._automator: Automator | None = None
        self._lock = threading.RLock()

    def probe(self) -> None:
        """Raises at once unless the phone takes commands."""
        self._attempt("adb shell", lambda: self._device.shell2(["echo"]), patience=0)

    def close(self) -> None:
        with self._lock:
            automator, self._automator = self._automator, None
            if automator:
                automator.close()

    def shell(self, arguments: Sequence[str]) -> tuple[int, str]:
        command = shlex.join(arguments)
        result = self._attempt(f"`{command}`", lambda: self._device.shell2(command))
        return result.returncode, result.output.strip()

    def call(self, method: str, *parameters: object) -> Any:
        """A UI call that changes nothing, or nothing more when it is repeated."""
        with self._lock:
            return self._attempt(method, lambda: self._ui().jsonrpc_call(method, parameters))

    def inject(self, what: str, method: str, *parameters: object) -> None:
        """A touch or a key. Once it may have reached the phone, it is never sent again."""

        def send() -> object:
            ui = self._ui()
            try:
                return ui.jsonrpc_call(method, parameters)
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

    def set_text(self, address: dict[str, Any], text: str) -> bool:
        if text:
            return bool(self.call("setText", UiSelector(**address), text))
        self.call("clearTextField", UiSelector(**address))
        return True

    def _ui(self) -> Automator:
        if self._automator is None:
            self._automator = Automator(self._device, self._context.clock)
        return self._automator

    def _attempt(self, what: str, operation: Callable[[], T], patience: float | None = None) -> T:
        results: list[T] = []
        troubles: list[BaseException] = []

        def settled() -> bool:
            try:
                results.append(operation())
                return True
            except (Stalled, u2.BaseException, *_BROKEN_LINK) as error:
                troubles.append(trouble := _root(error))
            if not isinstance(trouble, u2.RPCError):
                self.close()  # also ends the UI server, and with it a stalled call
            return not isinstance(trouble, _BROKEN_LINK) or "unauthorized" in str(trouble)

        self._context.clock.poll(settled, self._options.call_timeout if patience is None else patience, 0.5)
        if not results:
            raise self._explain(what, troubles[-1])
        if troubles:
            self._context.note(f"{self.name} lost its adb link at {what} ({troubles[0]}); reconnected")
        return results[0]

    def _explain(self, what: str, error: BaseException) -> DriverError:
        name, adb = self.name, self._options.adb
        # Past its message, a library error holds the call's parameters, and so what was typed.
        said = error.args[0] if isinstance(error, u2.RPCError) else error
        cause = shorten(" ".join(self._secrets.hide(str(said)).split()), 200)
        if isinstance(error, Stalled):
            problem = f"did not answer {what} within {self._options.call_timeout:g} s"
            return LinkError(name, problem, "Restart the phone and the adb server", setting="call_timeout")
        if isinstance(error, AdbConnectionError):
            problem = f"has no adb server at {adb.host}:{adb.port} for {what} ({cause})"
            return LinkError(name, problem, "Run `adb start-server`", setting="adb")
        if isinstance(error, u2.LaunchUiAutomationError):
            problem = f"cannot start uiautomator2's server for {what} ({cause})"
            return LinkError(name, problem, "Close any other UI automation tool, or restart the phone")
        if isinstance(error, u2.UiObjectNotFoundError):
            return Refused(name, f"lost the element during {what}", "Add a `wait` step before it")
        if isinstance(error, u2.RPCError):
            remedy = _ALLOW_INPUT if "INJECT_EVENTS" in cause else "Restart the phone"
            return Refused(name, f"refused {what} ({cause})", remedy)
        if "unauthorized" in cause:
            return LinkError(name, f"is unauthorised for {what}", "Unlock it and allow USB debugging")
        if "offline" in cause:
            return LinkError(name, f"is offline for {what}", "Replug it, or run `adb reconnect offline`")
        if "not found" in cause:
            problem = f"is not known to the adb server for {what}"
            return LinkError(name, problem, "Plug it in, and compare with `adb devices`", setting="serial")
        return LinkError(name, f"lost its adb link at {what} ({cause})", "Check the USB cable")
