"""Sends AT commands over pyserial, with pexpect matching the lines of each reply (ITU-T V.250, TS 27.007)."""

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
#: A maker's own way of refusing. An OK may follow, which then means nothing.
_ODD_REFUSAL = re.compile(r"(?i:\+CM[ES] ERROR\b|ERROR\b|PACM\b.*NOT_ALLOWED).*")
#: Seconds within which more of the same reply would have come.
_TAIL = 0.3
_BUSY = re.compile(r"lock|busy|Access is denied|PermissionError\(13", re.IGNORECASE)
#: TS 27.007 clause 9.2.
_CME_ERRORS = {
    "0": "phone failure",
    "3": "operation not allowed",
    "4": "operation not supported",
    "10": "SIM not inserted",
    "11": "SIM PIN required",
    "12": "SIM PUK required",
    "13": "SIM failure",
    "14": "SIM busy",
    "30": "no network service",
    "50": "incorrect parameters",
    "100": "unknown",
}


@dataclass(frozen=True)
class Reply:
    #: All that came before the result but the echo. Unsolicited lines may be among them.
    lines: tuple[str, ...]
    result: str

    @property
    def ok(self) -> bool:
        return self.result == "OK"

    @property
    def words(self) -> str:
        """Gives the result code as the modem said it, with the meaning of its number."""
        meaning = _CME_ERRORS.get(self.result.removeprefix("+CME ERROR:").strip())
        return f"{self.result} ({meaning})" if meaning else self.result


class _Lost(Exception):
    """Says that the port is gone, or that the modem is silent."""


class _Silent(_Lost):
    """Says that the port is there, and no result code came."""


class _Port(SpawnBase):  # type: ignore[type-arg]
    """Lets pexpect read a port. Its own adapters need a file descriptor, which COM and rfc2217:// lack."""

    def __init__(self, port: serial.Serial) -> None:
        super().__init__()
        self.port = port
        self.delayafterread = None

    def read_nonblocking(self, size: int = 1, timeout: Any = None) -> bytes:
        # The port's own time-out is short and fixed: changing it costs rfc2217:// a round trip.
        return self.port.read(min(size, self.port.in_waiting or 1))

    def waiting(self, deadline: float) -> Iterator[str]:
        """Yields the whole lines that have come already."""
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
    """Talks to one AT port. After silence or a replug it reconnects, and repeats a `repeatable` command."""

    def __init__(self, port: str, baud: int, timeout: float, reconnect: float, context: Context) -> None:
        self.device = f"modem ({port})"
        self._url = port
        self._baud = baud
        self._timeout = timeout
        self._reconnect = reconnect
        self._context = context
        self._lock = threading.RLock()
        self._port: _Port | None = None
        self._was_open = False

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def open(self, patience: float = 0) -> None:
        with self._lock:
            try:
                self._connect(patience or min(self._timeout, OPEN_TIMEOUT))
                self._was_open = True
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
                self.open(self._reconnect if self._was_open else 0)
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

    def peek(self, command: str) -> Reply | None:
        """Asks without tracing or repeating, for a watch beside a case. None if that cannot be."""
        if not self._lock.acquire(blocking=False):
            return None
        was_open = self.is_open
        try:
            if not was_open:
                self._connect(0)
            return self._exchange(command, self._timeout, traced=False)
        except _Lost as lost:
            if was_open:
                self._context.note(f"{self.device} failed at {command} ({lost}); it is opened again")
            return None
        finally:
            self._lock.release()

    def _connect(self, patience: float) -> None:
        """Opens the port, and waits for one that is busy, away, or dropped by its port server."""
        self.close()
        failures: list[_Lost] = []

        def connected() -> bool:
            try:
                self._open_port()
                self._synchronise()
            except _Silent:
                raise
            except _Lost as lost:
                failures.append(lost)
            return self._port is not None

        deadline = time.monotonic() + patience
        self._context.clock.poll(lambda: connected() or time.monotonic() > deadline, patience, interval=0.2)
        if self._port is None:
            raise failures[-1]
        if failures:
            self._context.note(f"{self.device} could be opened only after a wait ({failures[-1]})")

    def _open_port(self) -> None:
        # pyserial has no write time-out for rfc2217://.
        write_timeout = None if self._url.startswith("rfc2217:") else self._timeout
        try:
            self._port = _Port(
                serial.serial_for_url(
                    self._url, self._baud, timeout=0.02, write_timeout=write_timeout, exclusive=True
                )
            )
        except (OSError, ValueError) as error:
            busy = _BUSY.search(str(error).replace(self._url, ""))
            raise _Lost("the port is in use" if busy else f"the port cannot be opened ({error})") from None

    def _synchronise(self) -> None:
        """Reads on to a reply that can only be to a question of now.

        A modem may miss its first command, or still owe an answer to an old one.
        """
        limit = min(self._timeout, OPEN_TIMEOUT)
        greeting = self._exchange("AT+CMEE=1", limit / 2, optional=True)
        replies: list[Reply] = []

        def answered() -> bool:
            # A modem that has just spoken is alive, so one lost answer is forgiven.
            forgiven = bool(greeting.result) and not replies
            replies.append(self._exchange("AT+CFUN?", limit, after="+CFUN:", optional=forgiven))
            return replies[-1].ok

        if not self._context.clock.poll(answered, limit, interval=0.5):
            self.close()
            remedy = "Allow AT commands in the phone's developer or USB settings, or use the adb modem driver"
            raise Refused(self.device, f"refused AT+CFUN?: {replies[-1].words}", remedy, setting="port")
        if len(replies) > 1:
            self._context.note(
                f"{self.device} failed at AT+CFUN? ({replies[0].words or 'no answer'}); repeated"
            )
        if not greeting.ok and not (greeting := self._exchange("AT+CMEE=1", limit, optional=True)).ok:
            said = greeting.words or "no answer"
            self._context.note(f"{self.device} did not take AT+CMEE=1 ({said}), so its errors give no cause")

    def _exchange(
        self, command: str, timeout: float, *, after: str = "", optional: bool = False, traced: bool = True
    ) -> Reply:
        """Sends a command, and reads to its result. With `after`, an OK counts only after such a line."""
        assert self._port is not None
        port, lines, refusal = self._port, list[str](), ""
        deadline = time.monotonic() + timeout
        try:
            # What came between two commands is no part of the next reply.
            for unsolicited in port.waiting(deadline):
                self._context.trace("rx", unsolicited)
            if traced:
                self._context.trace("tx", command)
            port.port.write(command.encode() + b"\r")
            while (line := port.line(deadline)) is not None:
                if not line or line == command:
                    continue
                if traced:
                    self._context.trace("rx", line)
                awaited = not after or any(each.startswith(after) for each in lines)
                if _RESULT.fullmatch(line) and awaited:
                    return Reply(tuple(lines), line if after else refusal or line)
                if _ODD_REFUSAL.fullmatch(line) or (line != "OK" and _RESULT.fullmatch(line)):
                    refusal, deadline = line, min(deadline, time.monotonic() + _TAIL)
                else:
                    lines.append(line)
            if refusal or optional:
                return Reply(tuple(lines), refusal)
            heard = f"; it said only {', '.join(repr(line[:80]) for line in lines[-3:])}" if lines else ""
            raise _Silent(f"no answer in {timeout:g} s{heard}")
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
