"""AT commands over pyserial, with pexpect matching the lines of each reply (ITU-T V.250, TS 27.007)."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pexpect
import serial
from pexpect.spawnbase import SpawnBase

from drivers.base import Context
from drivers.errors import LinkError, Refused

#: For the port, and again for its first answer, so that a dead bench is known within seconds.
OPEN_TIMEOUT = 3.0
_LINE = re.compile(rb"[\r\n]*([^\r\n]+)[\r\n]")
_RESULT = re.compile(r"OK|ERROR|COMMAND NOT SUPPORT|\+CM[ES] ERROR:.*")
_BUSY = re.compile(r"lock|busy|Access is denied|PermissionError\(13", re.IGNORECASE)


@dataclass(frozen=True)
class Reply:
    #: All that came before the result but the echo. Unsolicited lines may be among them.
    lines: tuple[str, ...]
    result: str

    @property
    def ok(self) -> bool:
        return self.result == "OK"


class _Lost(Exception):
    """The port is gone, or the modem is silent. The text says which."""


class _Port(SpawnBase):  # type: ignore[type-arg]
    """pexpect's own adapters need a file descriptor, which COM ports and rfc2217:// lack."""

    def __init__(self, port: serial.Serial) -> None:
        super().__init__()
        self.port = port
        self.delayafterread = None

    def read_nonblocking(self, size: int = 1, timeout: Any = None) -> bytes:
        # The port's own time-out is short and fixed: changing it costs rfc2217:// a round trip.
        return self.port.read(min(size, self.port.in_waiting or 1))

    def waiting(self, deadline: float) -> Iterator[str]:
        """The whole lines that have come already."""
        while time.monotonic() < deadline and (self.port.in_waiting or _LINE.search(self.buffer)):
            if not self.expect([_LINE, pexpect.TIMEOUT], timeout=0):
                yield self._matched()

    def line(self, deadline: float) -> str | None:
        left = deadline - time.monotonic()
        if left <= 0 or self.expect([_LINE, pexpect.TIMEOUT], timeout=left):
            return None
        return self._matched()

    def _matched(self) -> str:
        found: Any = self.match
        return str(found[1].decode("latin-1").strip(" \t\0"))


class AtLink:
    """After silence or a vanished port it reconnects, and sends a `repeatable` command once more."""

    def __init__(self, port: str, baud: int, timeout: float, reconnect: float, context: Context) -> None:
        self.device = f"modem ({port})"
        self._url = port
        self._baud = baud
        self._timeout = timeout
        self._reconnect = reconnect
        self._context = context
        self._lock = threading.RLock()
        self._port: _Port | None = None

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def open(self) -> None:
        with self._lock:
            try:
                self._connect(min(self._timeout, OPEN_TIMEOUT))
            except _Lost as lost:
                raise self._link_error("AT+CFUN?", lost) from None

    def close(self) -> None:
        with self._lock:
            port, self._port = self._port, None
            if port:
                with suppress(Exception):
                    port.port.close()

    def send(self, command: str, *, timeout: float | None = None, repeatable: bool = True) -> Reply:
        if not re.fullmatch(r"(?i:AT)[ -~]*", command):
            problem = f"was not sent {command!r}, which is not one AT command line"
            raise Refused(self.device, problem, "Start it with AT, and use plain ASCII")
        with self._lock:
            if self._port is None:
                self.open()
            try:
                return self._exchange(command, timeout or self._timeout)
            except _Lost as lost:
                first = lost
            try:
                self._connect(self._reconnect)
                if not repeatable:
                    raise self._link_error(command, first)
                reply = self._exchange(command, timeout or self._timeout)
            except _Lost as again:
                raise self._link_error(command, again) from None
        self._context.note(f"{self.device} failed at {command} ({first}); reconnected and repeated")
        return reply

    def _connect(self, patience: float) -> None:
        self.close()
        failures: list[Exception] = []

        def opened() -> bool:
            # pyserial has no write time-out for rfc2217://.
            write_timeout = None if self._url.startswith("rfc2217:") else self._timeout
            try:
                self._port = _Port(
                    serial.serial_for_url(
                        self._url, self._baud, timeout=0.02, write_timeout=write_timeout, exclusive=True
                    )
                )
            except (OSError, ValueError) as error:
                failures.append(error)
            return self._port is not None

        deadline = time.monotonic() + patience
        self._context.clock.poll(lambda: opened() or time.monotonic() > deadline, patience, interval=0.2)
        if self._port is None:
            busy = "the port is in use" if _BUSY.search(str(failures[-1]).replace(self._url, "")) else ""
            raise _Lost(busy or f"the port cannot be opened ({failures[-1]})")
        if failures:
            self._context.note(f"{self.device} could be opened only after a wait ({failures[-1]})")
        # A modem may miss its first command, or still owe an answer to an old one. So read on to a reply
        # that can only be to this question.
        limit = min(self._timeout, OPEN_TIMEOUT)
        self._exchange("AT+CMEE=1", limit / 2, optional=True)
        self._exchange("AT+CFUN?", limit, after="+CFUN:")

    def _exchange(self, command: str, timeout: float, *, after: str = "", optional: bool = False) -> Reply:
        """The reply ends at the first result code, or at the first that follows a line with `after`."""
        assert self._port is not None
        port, lines = self._port, list[str]()
        deadline = time.monotonic() + timeout
        try:
            # What came between two commands is no part of the next reply.
            for unsolicited in port.waiting(deadline):
                self._context.trace("rx", unsolicited)
            self._context.trace("tx", command)
            port.port.write(command.encode() + b"\r")
            while (line := port.line(deadline)) is not None:
                if not line or line == command:
                    continue
                self._context.trace("rx", line)
                if not _RESULT.fullmatch(line):
                    lines.append(line)
                elif not after or any(each.startswith(after) for each in lines):
                    return Reply(tuple(lines), line)
            if optional:
                return Reply(tuple(lines), "")
            raise _Lost(f"no answer in {timeout:g} s")
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise _Lost(f"the port went away ({error})") from None
            raise

    def _link_error(self, command: str, lost: _Lost) -> LinkError:
        remedy = "Check the cable, that the UE is on, and that this is its AT port"
        if "in use" in str(lost):
            remedy = "Close the program that holds it, such as a terminal or ModemManager"
        return LinkError(self.device, f"failed at {command}: {lost}", remedy, setting="port")
