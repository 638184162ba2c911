"""The one SCPI link, over PyVISA. It raises what the instrument queues, and never reads a stale reply."""

import csv
import re
import select
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import Field

from drivers.base import Context, Options, matching
from drivers.errors import LinkError, Refused

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

T = TypeVar("T")

#: For the connection, and again for *IDN?, so that a dead bench is known within seconds.
OPEN_TIMEOUT = 4.0
_NEXT_ERROR = "SYST:ERR?"
_MAX_ERRORS = 32
_STRING = re.compile(r"'[^']*'|\"[^\"]*\"")
_KEY = re.compile(r"#H[0-9A-F]+", re.IGNORECASE)
_VISA_LOCK = threading.Lock()


class ScpiOptions(Options):
    address: Annotated[
        str,
        matching(
            r"(?i:TCPIP|GPIB|USB|ASRL)[!-~]*::[!-~]+", "a VISA address, such as TCPIP::host::5025::SOCKET"
        ),
    ] = Field(description="VISA address, such as TCPIP::host::5025::SOCKET")
    timeout: float = Field(5, gt=0, le=600, description="Seconds for the instrument to answer")


def quote(text: str) -> str:
    """`text` as one string argument, whatever it holds."""
    return "'" + text.replace("'", "''") + "'"


def fields(reply: str) -> list[str]:
    """The comma-separated values of a reply, with strings unquoted."""
    return [value.strip() for value in next(csv.reader([reply], skipinitialspace=True), [])]


def _masked(text: str) -> str:
    """Keys travel as #H numbers, and an instrument repeats a refused command in its error."""
    return _KEY.sub("#H***", text)


class _Lost(Exception):
    """The connection can no longer be trusted. The text says why."""


class _Socket(socket.socket):
    """PyVISA-py takes a closed peer for a silent one, and waits without limit for room to write."""

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if data := super().recv(size, flags):
            return data
        raise ConnectionResetError("the instrument closed the connection")

    def send(self, data: Any, flags: int = 0, /) -> int:
        self.sendall(data, flags)
        if not select.select([], [self], [], self.gettimeout())[1]:
            raise ConnectionError("the instrument takes no more data")
        return len(data)


class ScpiLink:
    """Safe to share between threads. Any call connects first if need be, so `make_safe` needs no `open`.

    After a time-out or a closed connection the link is reopened and the command is sent once more, with a
    note. Give `repeatable=False` for a command that must not run twice; it raises `LinkError` instead.
    """

    def __init__(self, name: str, address: str, context: Context, timeout: float, *, model: str) -> None:
        """`model` is a regular expression that the model field of *IDN? must hold."""
        self.device = f"{name} ({address})"
        self._address = address
        self._context = context
        self._timeout = timeout
        self._model = model
        self._lock = threading.RLock()
        self._resource: MessageBasedResource | None = None
        self._polled: dict[str, str] = {}
        #: `maker`, `model`, `serial` and `firmware`, once the link has been open.
        self.identity: dict[str, str] = {}

    def open(self) -> None:
        """Connect afresh and check the model. Errors that an earlier user left behind are noted."""
        with self._lock:
            self.close()
            self._polled.clear()
            try:
                self._connect()
                stale = self._drain()
            except _Lost as lost:
                raise self._link_error("*IDN?", lost) from None
        if stale:
            self._context.note(f"{self.device} held earlier errors: {stale}")

    def close(self) -> None:
        with self._lock:
            resource, self._resource = self._resource, None
            if resource is not None:
                with suppress(Exception):
                    resource.close()

    def write(
        self,
        command: str,
        *,
        setting: str = "",
        wait: bool = True,
        repeatable: bool = True,
        quiet: bool = False,
        timeout: float | None = None,
    ) -> None:
        """Send one command, and raise `Refused` if the error queue then holds anything.

        `setting` is the option to blame. `wait=False` leaves out *OPC?, for a stream or for a command whose
        completion is polled. `quiet` keeps it out of the trace. `timeout` lengthens the link's own.
        """
        self._write(command, b"", setting, wait, repeatable, quiet, timeout)

    def upload(self, command: str, data: bytes, *, setting: str = "") -> None:
        """Send `command` with `data` as its last argument: `upload("MMEM:DATA 'a.txt',", data)`."""
        size = str(len(data))
        self._write(command, f"#{len(size)}{size}".encode() + data, setting, True, True, False, None)

    def query(
        self, command: str, *, setting: str = "", quiet: bool = False, timeout: float | None = None
    ) -> str:
        """An instrument does not answer a query that it refuses, so `Refused` comes after the time-out."""

        def ask() -> str:
            self._trace(quiet, command)
            reply = self._exchange(command.encode(), timeout)
            self._trace(quiet, reply=reply)
            return reply

        return self._run(command, ask, setting, repeatable=True)

    def query_as(self, parse: Callable[[str], T], command: str, *, quiet: bool = False) -> T:
        """A query whose reply goes through `parse`. A reply that does not fit is the bench's fault."""
        reply = self.query(command, quiet=quiet)
        try:
            return parse(reply)
        except (ValueError, LookupError):
            problem = f"answered {command} with {_masked(reply)[:200]!r}, which makes no sense"
            raise Refused(self.device, problem, "Check its firmware version") from None

    def poll(self, command: str) -> str:
        """A query that is asked again and again. Only a changed answer is traced."""
        with self._lock:
            reply = self.query(command, quiet=True)
            self._trace(self._polled.get(command) == reply, command, reply)
            self._polled[command] = reply
            return reply

    def check(self) -> None:
        """Raise `Refused` if the instrument has queued an error by itself."""
        if errors := self._run(_NEXT_ERROR, self._drain, "", repeatable=True):
            raise Refused(self.device, f"answered {_NEXT_ERROR} with {errors}", "Look at its screen")

    def command(self, text: str) -> str:
        """One command that an engineer typed."""
        text = text.strip()
        if text.partition(" ")[0].endswith("?"):
            return _masked(self.query(text))
        self.write(text, repeatable=False)
        return ""

    def _write(
        self,
        command: str,
        block: bytes,
        setting: str,
        wait: bool,
        repeatable: bool,
        quiet: bool,
        timeout: float | None,
    ) -> None:
        def send() -> str:
            self._trace(quiet, command + (f"<block of {len(block)} bytes>" if block else ""))
            # One segment, so Nagle's algorithm holds nothing back; two lines, since an instrument may
            # drop the rest of a line that it refuses.
            follower = "*OPC?" if wait else _NEXT_ERROR
            reply = self._exchange(command.encode() + block + f"\n{follower}".encode(), timeout)
            return self._drain(None if wait else reply)

        if errors := self._run(command, send, setting, repeatable):
            raise self._refused(command, errors, setting)

    def _run(self, command: str, action: Callable[[], str], setting: str, repeatable: bool) -> str:
        if not re.fullmatch(r"[ -~]+", command) or re.search(r"[;'\"]|#\d", _STRING.sub("", command)):
            problem = f"was not sent {_masked(command)!r}, which is not one command in plain ASCII"
            raise Refused(self.device, problem, "Give one command at a time", setting=setting)
        with self._lock:
            if self._resource is None:
                self.open()
            try:
                return action()
            except _Lost as lost:
                first = lost
            try:
                self._connect()
                if errors := self._drain():
                    raise self._refused(command, errors, setting)
                if not repeatable:
                    raise self._link_error(command, first)
                reply = action()
            except _Lost as again:
                raise self._link_error(command, again) from None
        self._context.note(f"{self.device} failed at {_masked(command)} ({first}); reconnected and repeated")
        return reply

    def _connect(self) -> None:
        import pyvisa

        limit = min(self._timeout, OPEN_TIMEOUT)
        with self._guarded(limit):
            with _VISA_LOCK:
                manager = pyvisa.ResourceManager("@py")
            resource: Any = manager.open_resource(self._address, open_timeout=round(limit * 1000))
            self._resource = resource
            resource.read_termination = "\n"
            session = resource.visalib.sessions[resource.session]
            if isinstance(session.interface, socket.socket):
                session.interface = _Socket(fileno=session.interface.detach())
                session.interface.settimeout(self._timeout)
                session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._trace(False, "*IDN?")
        reply = self._exchange(b"*IDN?", limit, exact=True)
        self._trace(False, reply=reply)
        identity = dict(zip(("maker", "model", "serial", "firmware"), fields(reply), strict=False))
        if not re.search(self._model, identity.get("model", ""), re.IGNORECASE):
            self.close()
            problem = f"answered *IDN? with {reply[:200]!r}, which is not the model expected ({self._model})"
            raise LinkError(self.device, problem, "Check the address", setting="address")
        self.identity = identity

    def _exchange(self, message: bytes, timeout: float | None = None, *, exact: bool = False) -> str:
        assert self._resource is not None
        limit = timeout if exact and timeout else max(timeout or 0, self._timeout)
        with self._guarded(limit):
            self._resource.timeout = limit * 1000
            self._resource.write_raw(message + b"\n")
            return self._resource.read_raw().decode("latin-1").strip()

    @contextmanager
    def _guarded(self, limit: float) -> Iterator[None]:
        """Whatever breaks an exchange off, its reply may still come, and would answer the next query."""
        try:
            yield
        except BaseException as error:
            self.close()
            if not isinstance(error, Exception):
                raise
            # PyVISA-py raises a bare Exception when it cannot connect.
            if re.search("VI_ERROR_TMO|error_timeout|-1073807339", str(error)):
                raise _Lost(f"no answer in {limit:g} s") from None
            raise _Lost(getattr(error, "strerror", None) or str(error)) from None

    def _drain(self, entry: str | None = None) -> str:
        """Empty the error queue, whose first `entry` may have been read already."""
        errors: list[str] = []
        while len(errors) < _MAX_ERRORS:
            entry = self._exchange(_NEXT_ERROR.encode()) if entry is None else entry
            code, _, text = entry.partition(",")
            if re.fullmatch(r"[+-]?0", code):
                break
            self._trace(False, _NEXT_ERROR, entry)
            errors.append(_masked(f"{code} {text.strip()}"))
            entry = None
        return ", ".join(errors)

    def _trace(self, quiet: bool, command: str | None = None, reply: str | None = None) -> None:
        if not quiet and command is not None:
            self._context.trace("tx", _masked(command))
        if not quiet and reply is not None:
            self._context.trace("rx", _masked(reply))

    def _refused(self, command: str, errors: str, setting: str) -> Refused:
        remedy = "Check its options and firmware, and that nobody else uses it"
        if setting:
            remedy = f"Check that it can take this {setting}"
        return Refused(self.device, f"refused {_masked(command)}: {errors}", remedy, setting=setting)

    def _link_error(self, command: str, lost: _Lost) -> LinkError:
        remedy = "Check that it is switched on, cabled and in remote control at this address"
        return LinkError(self.device, f"failed at {_masked(command)}: {lost}", remedy, setting="address")
