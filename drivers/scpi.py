"""The one SCPI link. It raises what the instrument queues, and never reads a stale reply."""

import csv
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from pydantic import Field, ValidationInfo, field_validator

from drivers.base import Context, Options
from drivers.errors import LinkError, Refused
from drivers.retry import OPEN_RETRY_S, ConnectionLost, Glitch, Retrier
from drivers.scpi_visa import PYVISA_PY, VisaSession

T = TypeVar("T")

#: For the connection, and again for *IDN?, so that a dead bench is known within seconds.
OPEN_TIMEOUT = 4.0
_NEXT_ERROR = "SYST:ERR?"
_MAX_ERRORS = 32
_STRING = re.compile(r"'[^']*'|\"[^\"]*\"")
_KEY = re.compile(r"#H[0-9A-F]+", re.IGNORECASE)
#: Errors of syntax, range, options and files (SCPI 21.8), which no second attempt can cure.
_FINAL_ERROR = re.compile(r"-(1\d\d|203|22[2-4]|241|25\d) ")
#: A bus instrument queues these when a read is given up, so they tell of silence and not of a refusal.
_QUERY_ERROR = re.compile(r"-4[12]0 ")


class ScpiOptions(Options):
    visa_library: str = Field(
        PYVISA_PY,
        min_length=1,
        description="@py for PyVISA-py, @ivi for a vendor's VISA, or a library's path",
    )
    address: str = Field(description="VISA address, such as TCPIP::host::5025::SOCKET")
    timeout: float = Field(5, gt=0, le=600, description="Seconds for the instrument to answer")

    @field_validator("address")
    @classmethod
    def _visa_address(cls, address: str, info: ValidationInfo) -> str:
        if re.fullmatch(r"(?i:TCPIP|GPIB|USB|ASRL)[!-~]*::[!-~]+", address):
            # VISA ignores letter case, but PyVISA knows the last word only in capitals.
            return re.sub(r"(?i)::(socket|instr)$", lambda word: word[0].upper(), address)
        problem = "must be a VISA address, such as TCPIP::host::5025::SOCKET"
        if not re.fullmatch(r"[A-Za-z][\w-]*", address, re.ASCII):
            raise ValueError(problem)
        if info.data.get("visa_library") == PYVISA_PY:
            raise ValueError(f"{problem}. An alias needs a vendor's VISA as visa_library")
        return address


def quote(text: str) -> str:
    """Makes `text` one string argument, whatever it holds."""
    return "'" + text.replace("'", "''") + "'"


def fields(reply: str) -> list[str]:
    """Splits a reply into its comma-separated values, with strings unquoted."""
    return [value.strip() for value in next(csv.reader([reply], skipinitialspace=True), [])]


def catalogue(reply: str) -> list[str]:
    """Splits a list, which an instrument gives as NAV or as an empty string when it has no entry."""
    return [entry for entry in fields(reply) if entry not in ("", "NAV")]


def is_query(command: str) -> bool:
    return command.strip().partition(" ")[0].endswith("?") and ";" not in _STRING.sub("", command)


def one_of(*states: str) -> Callable[[str], str]:
    """Makes a parser that takes only these replies, so that no other can pass for "idle" or "off"."""
    return lambda reply: states[states.index(reply)]


def _masked(text: str) -> str:
    """Hides keys. They travel as #H numbers, and an instrument repeats a refused command in its error."""
    return _KEY.sub("#H***", text)


class ScpiLink:
    """Talks to one instrument, for any number of threads. Each call connects first if need be.

    After a time-out, a closed connection, a senseless reply or an error that may pass, the command is tried
    again for up to `timeout` seconds, and that is noted. Give `repeatable=False` for a command that must not
    run twice.
    """

    def __init__(
        self,
        name: str,
        address: str,
        context: Context,
        timeout: float,
        *,
        model: str,
        library: str = PYVISA_PY,
    ) -> None:
        """Makes a link. The answer to *IDN? must hold the regular expression `model`."""
        self.device = f"{name} ({address})"
        #: `maker`, `model`, `serial` and `firmware`, once the link has been open.
        self.identity: dict[str, str] = {}
        self._context = context
        self._timeout = timeout
        self._model = model
        self._lock = threading.RLock()
        self._session = VisaSession(self.device, address, library, timeout)
        self._retrier = Retrier(context, timeout)
        self._polled: dict[str, str] = {}

    @classmethod
    def from_options(cls, name: str, options: ScpiOptions, context: Context, *, model: str) -> "ScpiLink":
        return cls(name, options.address, context, options.timeout, model=model, library=options.visa_library)

    def open(self) -> None:
        """Connect afresh and check the model. Errors that an earlier user left behind are noted."""
        with self._lock:
            self.close()
            self._polled.clear()
            self._retrier.run(lambda: self._ensure_open("*IDN?"), OPEN_RETRY_S)

    def close(self, *, go_to_local: bool = False) -> None:
        """Drop the link. `go_to_local` first hands an R&S instrument's front panel back."""
        with self._lock:
            if go_to_local and self._session.is_open:
                with suppress(ConnectionLost):
                    self._session.send(b"&GTL" if self._session.raw else b"*GTL", self._timeout)
            self._session.close()

    def write(
        self,
        command: str,
        *,
        setting: str = "",
        wait: bool = True,
        repeatable: bool = True,
        quiet: bool = False,
        timeout: float | None = None,
        block: bytes = b"",
    ) -> None:
        """Send one command, and raise `Refused` if the error queue then holds anything.

        `setting` is the option to blame. `wait=False` leaves out *OPC?, for a stream or for a command whose
        completion is polled. `quiet` keeps it out of the trace. `timeout` lengthens the link's own.
        """

        def send() -> None:
            self._trace(quiet, command + (f"<block of {len(block)} bytes>" if block else ""))
            # One segment, so Nagle's algorithm holds nothing back; two lines, since an instrument may
            # drop the rest of a line that it refuses.
            follower = "*OPC?" if wait else _NEXT_ERROR
            reply = self._exchange(command.encode() + block + f"\n{follower}".encode(), timeout)
            if errors := self._drain(None if wait else reply):
                raise self._refusal(command, errors, setting, repeatable)

        self._run(command, send, setting, repeatable)

    def upload(self, command: str, data: bytes, *, setting: str = "") -> None:
        """Send `command` with `data` as its last argument: `upload("MMEM:DATA 'a.txt',", data)`."""
        size = str(len(data))
        self.write(command, setting=setting, block=f"#{len(size)}{size}".encode() + data)

    def query(self, command: str, *, quiet: bool = False) -> str:
        """Ask. An instrument does not answer a query that it refuses, so `Refused` follows the time-out."""
        return self.query_as(str, command, quiet=quiet)

    def query_as(self, parse: Callable[[str], T], command: str, *, quiet: bool = False) -> T:
        """Ask, and pass the reply through `parse`, which raises `ValueError` or `LookupError` at nonsense."""

        def ask() -> T:
            self._trace(quiet, command)
            reply = self._exchange(command.encode())
            self._trace(quiet, reply=reply)
            try:
                return parse(reply)
            except (ValueError, LookupError):
                problem = f"answered {command} with {_masked(reply)[:200]!r}, which makes no sense"
                said = "".join(f"; it queued {error}" for error in self._drain())
                raise Glitch(Refused(self.device, problem + said, "Check its firmware version")) from None

        return self._run(command, ask, "", repeatable=True)

    def poll(self, command: str) -> str:
        """Ask a query that is asked again and again. Only a changed answer is traced."""
        return self.poll_as(str, command)

    def poll_as(self, parse: Callable[[str], T], command: str) -> T:
        def traced(reply: str) -> T:
            self._trace(self._polled.get(command) == reply, command, reply)
            self._polled[command] = reply
            return parse(reply)

        return self.query_as(traced, command, quiet=True)

    def await_state(self, what: str, done: Callable[[], bool], query: str, limit: float, remedy: str) -> None:
        """Wait for the command `what` to take effect. If it does not, quote the error queue, or `query`."""
        if not self._context.clock.await_state(done, limit):
            problem = f"did not complete {what} in {limit:g} s: {query} gives {self.poll(query)[:80]!r}"
            self.check()
            raise Refused(self.device, problem, remedy)

    def check(self) -> None:
        """Raise `Refused` if the instrument has queued an error by itself."""
        if errors := self._run(_NEXT_ERROR, self._drain, "", repeatable=True):
            problem = f"answered {_NEXT_ERROR} with {', '.join(errors)}"
            raise Refused(self.device, problem, "Look at its screen")

    def command(self, text: str) -> str:
        """Send one command that an engineer typed."""
        text = text.strip()
        if is_query(text):
            return _masked(self.query(text))
        self.write(text, repeatable=False)
        return ""

    def _run(self, command: str, action: Callable[[], T], setting: str, repeatable: bool) -> T:
        if not re.fullmatch(r"[ -~]+", command) or re.search(r"[;'\"]|#\d", _STRING.sub("", command)):
            problem = f"was not sent {_masked(command)!r}, which is not one command in plain ASCII"
            raise Refused(self.device, problem, "Give one command at a time", setting=setting)

        def attempt() -> T:
            self._ensure_open(command)
            try:
                return action()
            except ConnectionLost as lost:
                glitch = self._glitch(command, lost)
            if errors := self._errors_behind_silence():
                raise self._refusal(command, errors, setting, repeatable)
            raise glitch if repeatable else glitch.error

        with self._lock:
            return self._retrier.run(attempt)

    def _ensure_open(self, command: str) -> None:
        if self._session.is_open:
            return
        try:
            stale = self._connect()
        except ConnectionLost as lost:
            raise self._glitch(command, lost) from None
        if stale:
            self._context.note(f"{self.device} held earlier errors: {', '.join(stale)}")

    def _errors_behind_silence(self) -> list[str]:
        try:
            return [error for error in self._connect() if not _QUERY_ERROR.match(error)]
        except ConnectionLost:
            return []

    def _connect(self) -> list[str]:
        """Open a session and check the model. Returns what the error queue held."""
        limit = min(self._timeout, OPEN_TIMEOUT)
        self._session.open(limit)
        self._trace(False, "*IDN?")
        reply = self._session.exchange(b"*IDN?", limit)
        self._trace(False, reply=reply)
        if not re.search(self._model, reply, re.IGNORECASE):
            self._session.close()
            problem = f"answered *IDN? with {reply[:200]!r}, which is not the model expected ({self._model})"
            raise LinkError(self.device, problem, "Check the address", setting="address")
        self.identity = dict(zip(("maker", "model", "serial", "firmware"), fields(reply), strict=False))
        return self._drain()

    def _exchange(self, message: bytes, timeout: float | None = None) -> str:
        return self._session.exchange(message, max(timeout or 0, self._timeout))

    def _drain(self, entry: str | None = None) -> list[str]:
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
        return errors

    def _trace(self, quiet: bool, command: str | None = None, reply: str | None = None) -> None:
        if not quiet and command is not None:
            self._context.trace("tx", _masked(command))
        if not quiet and reply is not None:
            self._context.trace("rx", _masked(reply))

    def _refusal(self, command: str, errors: list[str], setting: str, repeatable: bool) -> Refused | Glitch:
        remedy = "Check its options and firmware, and that nobody else uses it"
        if setting:
            remedy = f"Check that it can take this {setting}"
        problem = f"refused {_masked(command)}: {', '.join(errors)}"
        refused = Refused(self.device, problem, remedy, setting=setting)
        # The queue is oldest first, so its last entry is this command's if any is.
        return Glitch(refused) if repeatable and not _FINAL_ERROR.match(errors[-1]) else refused

    def _glitch(self, command: str, lost: ConnectionLost) -> Glitch:
        failure = f"failed at {_masked(command)}"
        remedy = "Check that it is switched on, cabled and in remote control at this address"
        error = LinkError(self.device, f"{failure}: {lost}", remedy, setting="address")
        return Glitch(error, f"{self.device} {failure} ({lost}); reconnected and repeated")
