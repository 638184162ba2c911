"""The base of the SCPI emulators: a command tree, settings, an error queue and IEEE 488.2 status."""

import re
import socket
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from harness.virtual.instruments.faults import Faults
from harness.virtual.instruments.scpi_syntax import (
    Integer,
    Kind,
    ScpiError,
    Text,
    Unit,
    header_regex,
    take_message,
    with_paths,
)
from harness.virtual.instruments.server import HOST, LoopbackServer
from harness.virtual.world import World

_QUEUE_LENGTH = 20
_NO_ERROR = '0,"No error"'
#: The bit of the event status register for each hundred of error codes (SCPI 21.8).
_ERROR_BITS = {1: 32, 2: 16, 3: 8, 4: 4}


@dataclass(frozen=True)
class _Command:
    regex: str
    handler: Callable[..., str | None]
    kinds: tuple[Kind, ...]
    optional: int


class ScpiEmulator:
    """Serves the tree that a subclass declares with `command` and `setting`. Handlers run under `lock`.

    Faults: `faults.inject(...)`; `close()` refuses connections until the next `start()`; `drop()` closes the
    open ones; `queue_error(...)`; and another model's answer in `idn`. State outlives all of them.
    """

    def __init__(self, world: World, idn: str, installed: tuple[str, ...] = ()) -> None:
        self.world = world
        self.idn = idn
        #: The answer to *OPT?.
        self.installed = list(installed)
        #: The value of each `setting`, by its name.
        self.state: dict[str, Any] = {}
        #: The latest commands, as they were sent.
        self.received: deque[str] = deque(maxlen=1000)
        #: What is under way, by name: when it ends, and its effect.
        self.pending: dict[str, tuple[float, Callable[[], object]]] = {}
        self.faults = Faults()
        self.lock = threading.RLock()
        self._defaults: dict[str, Any] = {}
        self._commands: list[_Command] = []
        self._found: dict[str, _Command] = {}
        self._errors: list[str] = []
        self._status = {"ESR": 0, "ESE": 0, "SRE": 0}
        self._closing = threading.Event()
        self._server = LoopbackServer(type(self).__name__, self._serve)
        self._declare_common()

    def start(self) -> None:
        self._closing.clear()
        self._server.start()

    def close(self) -> None:
        self._closing.set()
        self._server.close()

    def drop(self) -> None:
        self._server.drop()

    def options(self) -> dict[str, str]:
        """Gives the driver options that reach this emulator."""
        return {"address": f"TCPIP::{HOST}::{self._server.port}::SOCKET"}

    def command(
        self, pattern: str, handler: Callable[..., str | None], *kinds: Kind, optional: int = 0
    ) -> None:
        """Declare a header as the manual prints it, with `?` for a query. Any `<n>` must be 1 or left out.

        `handler` gets one value for each of `kinds`, of which the last `optional` may be missing. It returns
        a query's reply, or raises `ScpiError`. A later declaration hides an earlier one.
        """
        self._commands.insert(0, _Command(header_regex(pattern), handler, kinds, optional))
        self._found.clear()

    def setting(
        self, name: str, pattern: str, default: Any, *kinds: Kind, before: Callable[[Any], None] | None = None
    ) -> None:
        """Declare a value that is set, read back with `?` and kept in `state[name]`: a tuple if it has
        several `kinds`. `before` gets each new value before it is stored, and may raise `ScpiError`."""

        def store(*values: Any) -> None:
            value = values if len(kinds) > 1 else values[0]
            if before:
                before(value)
            self.state[name] = value

        def read() -> str:
            values = self.state[name] if len(kinds) > 1 else (self.state[name],)
            return ",".join(kind.show(value) for kind, value in zip(kinds, values, strict=True))

        self.state[name] = self._defaults[name] = default
        self.command(pattern, store, *kinds)
        self.command(pattern + "?", read)

    def reset(self) -> None:
        """Does *RST. A subclass extends it for what is not a `setting`."""
        self.state.update(self._defaults)
        self.pending.clear()

    def later(self, name: str, seconds: float, effect: Callable[[], object] = lambda: None) -> None:
        """Keeps `name` in `pending` for that many simulated seconds, and then calls `effect`."""
        self.pending[name] = (self.world.now() + seconds, effect)

    def advance(self) -> None:
        """Catches up with time, before and after each command. A subclass extends it."""
        for name, (due, effect) in list(self.pending.items()):
            if self.world.now() >= due:
                del self.pending[name]
                effect()

    def queue_error(self, error: ScpiError, command: str = "") -> None:
        with self.lock:
            self._status["ESR"] |= _ERROR_BITS.get(-error.code // 100, 8)
            if len(self._errors) >= _QUEUE_LENGTH:
                self._errors.pop()
                error, command = ScpiError(-350), ""
            self._errors.append(f"{error.code}," + Text().show(f"{error};{command}".rstrip(";")[:255]))

    def _declare_common(self) -> None:
        status = self._status
        self.command("*IDN?", lambda: self.idn)
        self.command("*OPT?", lambda: ",".join(self.installed) or "0")
        self.command("*RST", self.reset)
        self.command("*CLS", self._clear_status)
        self.command("*WAI", lambda: None)
        self.command("*OPC?", lambda: "1")
        self.command("*OPC", lambda: status.update(ESR=status["ESR"] | 1))
        self.command("*ESE", lambda mask: status.update(ESE=mask), Integer(0, 255))
        self.command("*SRE", lambda mask: status.update(SRE=mask), Integer(0, 255))
        self.command("*ESE?", lambda: str(status["ESE"]))
        self.command("*SRE?", lambda: str(status["SRE"]))
        self.command("*ESR?", self._read_events)
        self.command("*STB?", self._status_byte)
        self.command("SYSTem:ERRor[:NEXT]?", lambda: self._errors.pop(0) if self._errors else _NO_ERROR)
        self.command("SYSTem:ERRor:ALL?", self._all_errors)
        self.command("SYSTem:ERRor:COUNt?", lambda: str(len(self._errors)))

    def _clear_status(self) -> None:
        self._errors.clear()
        self._status["ESR"] = 0

    def _read_events(self) -> str:
        events, self._status["ESR"] = self._status["ESR"], 0
        return str(events)

    def _status_byte(self) -> str:
        byte = 4 * bool(self._errors) | 32 * bool(self._status["ESR"] & self._status["ESE"])
        return str(byte | 64 * bool(byte & self._status["SRE"]))

    def _all_errors(self) -> str:
        errors, self._errors = self._errors, []
        return ",".join(errors) or _NO_ERROR

    def _serve(self, connection: socket.socket) -> None:
        buffer = bytearray()
        while data := connection.recv(65536):
            buffer += data
            while (units := take_message(buffer)) is not None:
                if not self._answer(connection, units):
                    return

    def _answer(self, connection: socket.socket, units: list[Unit]) -> bool:
        """Run one message. False ends the connection."""
        replies = []
        for unit in with_paths(units):
            self.received.append(str(unit))
            fault = self.faults.take(str(unit))
            kind = fault.kind if fault else None
            while kind == "silent" and connection.recv(65536):
                pass
            if kind in ("silent", "close"):
                return False
            if kind == "error":
                self.queue_error(ScpiError(-240), str(unit))
            elif (reply := self._execute(unit)) is not None:
                replies.append(reply)
            if kind == "cut" or (fault and kind == "late" and self._closing.wait(fault.delay)):
                return False
        if replies:
            connection.sendall(";".join(replies).encode("latin-1") + b"\n")
        return True

    def _execute(self, unit: Unit) -> str | None:
        with self.lock:
            try:
                command = self._find(unit.header)
                if len(unit.arguments) > len(command.kinds):
                    raise ScpiError(-108)
                if len(unit.arguments) < len(command.kinds) - command.optional or "" in unit.arguments:
                    raise ScpiError(-109)
                values = [kind.parse(each) for kind, each in zip(command.kinds, unit.arguments, strict=False)]
                self.advance()
                reply = command.handler(*values)
                self.advance()
            except ScpiError as error:
                self.queue_error(error, str(unit))
                return None
        return reply if unit.header.endswith("?") else None

    def _find(self, header: str) -> _Command:
        if header in self._found:
            return self._found[header]
        for command in self._commands:
            if found := re.fullmatch(command.regex, ":" + header):
                if any(suffix not in (None, "", "1") for suffix in found.groups()):
                    raise ScpiError(-114)
                return self._found.setdefault(header, command)
        raise ScpiError(-113)
