"""Subclasses adbutils and uiautomator2 where their habits would spoil a verdict.

As they come, they start an adb server when none answers, sit out a stall for ten minutes, repeat a
click after an error, and sleep where they could poll.
"""

import atexit
import contextlib
import socket
import time
from collections.abc import Callable
from typing import Any, TypeVar

import adbutils
import uiautomator2
from adbutils.errors import AdbConnectionError
from uiautomator2 import core
from uiautomator2.exceptions import LaunchUiAutomationError

from drivers.base import Clock

T = TypeVar("T")

_SLICE = 0.5
_CONNECT_LIMIT = 3
_LAUNCH_LIMIT = 20


class Stalled(Exception):
    """Says that a call ran out of time. It is no `OSError`, so that the libraries let it through."""


class _Socket(socket.socket):
    """Has one deadline for its whole life, and heeds an abort while it waits."""

    clock: Clock
    deadline: float | None

    def recv(self, *arguments: Any) -> bytes:
        return self._patiently(super().recv, *arguments)

    def recv_into(self, *arguments: Any) -> int:
        return self._patiently(super().recv_into, *arguments)

    def send(self, data: Any, flags: int = 0) -> int:
        """Sends all of the data, as adbutils takes for granted."""
        rest = memoryview(data)
        while rest:
            rest = rest[self._patiently(super().send, rest, flags) :]
        return len(data)

    def _patiently(self, operation: Callable[..., T], *arguments: Any) -> T:
        if self.deadline is None:
            self.settimeout(None)
            return operation(*arguments)
        try:
            while (left := self.deadline - time.monotonic()) > 0:
                self.settimeout(min(left, _SLICE))
                with contextlib.suppress(TimeoutError):
                    return operation(*arguments)
                self.clock.sleep(0)
            raise Stalled
        except BaseException:
            self.close()  # adbutils leaves a connection open when its set-up fails
            raise


class _Connection(adbutils.AdbConnection):  # type: ignore[misc]
    def __init__(self, link: _Socket) -> None:
        self._link = link
        super().__init__("", 0)

    def _safe_connect(self) -> _Socket:
        return self._link

    def check_okay(self) -> None:
        try:
            super().check_okay()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)
        self._link.close()


class AdbClient(adbutils.AdbClient):  # type: ignore[misc]
    def __init__(self, host: str, port: int, clock: Clock, limit: float) -> None:
        super().__init__(host, port)
        self.clock = clock
        self._limit = limit
        self._version = 0

    def make_connection(self, timeout: float | None = None) -> _Connection:
        try:
            plain = socket.create_connection((self.host, self.port), min(self._limit, _CONNECT_LIMIT))
        except (OSError, UnicodeError) as error:
            raise AdbConnectionError(str(error)) from error
        link = _Socket(fileno=plain.detach())
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.clock, link.deadline = self.clock, time.monotonic() + self._limit
        return _Connection(link)

    def server_version(self) -> int:
        """Remembers the version, for which adbutils would open a connection before every call."""
        self._version = self._version or super().server_version()
        return self._version


class AdbDevice(adbutils.AdbDevice):  # type: ignore[misc]
    def open_transport(self, *arguments: Any, **options: Any) -> Any:
        self._client.server_version()  # asked later, its failure would leave a connection open
        return super().open_transport(*arguments, **options)

    def shell(self, command: Any, stream: bool = False, **options: Any) -> Any:
        result = super().shell(command, stream=stream, **options)
        if stream:  # the UI server lives as long as this connection
            result.conn.deadline = None
        return result

    def create_connection(self, *address: Any) -> Any:
        """Connects to a port of the phone. An `AdbError` tells the caller that nothing was sent."""
        try:
            return super().create_connection(*address)
        except OSError as error:
            raise adbutils.AdbError(str(error)) from error


class UiClient(uiautomator2.Device):  # type: ignore[misc]
    def __init__(self, device: AdbDevice, clock: Clock) -> None:
        self._clock = clock
        try:
            super().__init__(device)
        except BaseException:
            self.close()
            raise

    def jsonrpc_call(self, method: str, params: Any = None, timeout: float = 0) -> Any:
        return core._jsonrpc_call(self._dev, self._device_server_port, method, params, timeout, False)

    def _wait_ready(self) -> None:
        def settled() -> bool:
            return self._process.pool() is not None or bool(self._check_alive())

        if not self._clock.poll(settled, _LAUNCH_LIMIT, 0.2) or self._process.pool() is not None:
            raise LaunchUiAutomationError(
                self._process.output.decode(errors="replace").strip() or "no output"
            )

    def close(self) -> None:
        atexit.unregister(self.stop_uiautomator)
        self.stop_uiautomator(wait=False)
