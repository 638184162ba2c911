"""Drives a headless client that takes typed commands and prints what it knows."""

import contextlib
import os
import re
import shlex
import shutil
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.base import Context, Diagnosis
from drivers.errors import ClientExited, DriverError, LinkError, ProfileError, Unsupported
from drivers.interfaces import Mmi, Sighting
from drivers.mmi.console.echo import TELLING, EchoMask
from drivers.mmi.console.output import KEPT, Output, after_retraction, answer
from drivers.mmi.console.profile import ConsoleOptions, exchanges
from drivers.mmi.text import Values, fill, pattern, shorten
from drivers.mmi.vocabulary import PLACEHOLDER

if TYPE_CHECKING:
    from drivers.mmi.console.process import ClientProcess

# Each of these ends a line, or is an editing key or a signal to a terminal.
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
#: Seconds between a prompt and the next line of an action.
_AFTER_PROMPT = 0.05
#: The most seconds that a client without `ready` gets to come to rest.
_START_UP = 2
# A later line with the one takes back the other.
_OPPOSITES = {"affiliated": "not_affiliated", "not_affiliated": "affiliated"}


@dataclass
class _Session:
    process: "ClientProcess"
    output: Output
    #: Where the output since the last action begins.
    window: int = 0
    #: The last lines of each action, whose echo may yet come.
    sent: dict[str, deque[str]] = field(default_factory=dict)


class ConsoleMmi(Mmi[ConsoleOptions]):
    """Drives one client, from any thread: a GNSS driver may send `set_location` while a case acts."""

    options_model = ConsoleOptions
    runs_by_itself = False

    def __init__(self, options: ConsoleOptions, context: Context) -> None:
        super().__init__(options, context)
        self._name = "console client"
        self._passwords = EchoMask()
        for secret in context.secrets:
            if len(secret) >= TELLING:
                self._passwords.learn({"password": secret})
        self._lock = threading.RLock()
        self._keyboard = threading.Lock()
        self._session: _Session | None = None
        self._output: Output | None = None

    @classmethod
    def repertoire(cls, options: ConsoleOptions) -> frozenset[str]:
        return frozenset({*options.actions, *options.indications})

    def open(self) -> None:
        """Does nothing, since there is no client before `start`."""

    def close(self) -> None:
        self.stop()

    def identity(self) -> dict[str, str]:
        return {"program": self.options.command[0]}

    def diagnose(self) -> list[Diagnosis]:
        try:
            return [Diagnosis("client program", True, self._program())]
        except DriverError as error:
            return [Diagnosis("client program", False, error.problem, error.remedy)]

    def start(self) -> None:
        from drivers.mmi.console.process import ClientProcess

        options, values = self.options, self._values()
        command = [self._program(), *(fill(word, values) for word in options.command[1:])]
        added = {name: fill(text, values) for name, text in options.env.items()}
        environment = {**os.environ, "TERM": "dumb", **added}
        with self._lock:
            self.stop()
            self.context.trace("tx", self._passwords.hide(f"start {shlex.join(command)}"))
            output = self._output = Output(options.encoding, self._passwords.hide_echo, self._trace_output)
            try:
                process = ClientProcess(
                    command, self._folder(), environment, output.feed, terminal=options.terminal
                )
            except OSError as error:
                raise self._cannot_start(f"{command[0]}: {error.strerror or error}") from None
            session = self._session = _Session(process, output)
        if options.ready:
            self._await(session, options.ready, values, 0, "ready")
        else:  # what is typed while a client sets its terminal up may be discarded
            self.context.clock.poll(lambda: not process.busy(), min(_START_UP, options.timeout))

    def stop(self) -> None:
        with self._lock:
            session, self._session = self._session, None
            if session:
                session.process.end()
                session.output.mark()

    def perform(self, action: str, values: Mapping[str, str]) -> None:
        if not (entry := self.options.actions.get(action)):
            raise Unsupported(self._name, f"has no action {action} in its profile", setting="actions")
        self._passwords.learn(values)
        values = self._values(values)
        steps = exchanges(entry)
        for name in PLACEHOLDER.findall(" ".join(step.send or "" for step in steps)):
            if _NOT_TEXT.search(values[name]):
                problem = f"was not sent {action}: {{{name}}} holds a line break or a control character"
                raise DriverError(self._name, problem, "Correct that value in the settings")
        session = self._running()
        position, begun = session.window, False
        for index, step in enumerate(steps):
            if step.send is not None:
                if index:  # a client may print its prompt just before it discards what was typed ahead
                    self.context.clock.sleep(_AFTER_PROMPT)
                position = self._send(session, action, fill(step.send, values).removesuffix("\n").split("\n"))
                if not begun and action != "set_location":
                    session.window, begun = max(position, session.window), True
            if step.expect:
                setting = f"actions.{action}" + (f".{index}" if isinstance(entry, tuple) else "")
                self._await(session, step.expect, values, position, f"{setting}.expect")

    def shows(self, indication: str, values: Mapping[str, str], timeout: float) -> Sighting:
        if not (entry := self.options.indications.get(indication)):
            problem = f"has no indication {indication} in its profile"
            raise Unsupported(self._name, problem, setting="indications")
        session = self._running()
        expression, position = pattern(entry.expect, self._values(values)), session.window
        opposite = self.options.indications.get(_OPPOSITES.get(indication, ""))

        def standing(text: str) -> str:
            if opposite is None:
                return text
            retraction = pattern(opposite.expect, self._values(values))
            return after_retraction(text, expression, retraction, values.get("group", ""))

        line = self._watch(session, expression, position, timeout, eager=False, trim=standing)
        if line is not None:
            return Sighting(True, f'"{shorten(self._passwords.hide(line))}"')
        if session.output.lost_since(position):
            problem = f"printed over {KEPT:,} characters since the last action, so {indication} may be lost"
            raise DriverError(self._name, problem, "Lower its log level", setting="command")
        return Sighting(False, self._last_lines(session, position))

    def glance(self, indication: str, values: Mapping[str, str]) -> bool:
        with contextlib.suppress(DriverError):
            return self.shows(indication, values, 0).seen
        return False

    def check(self) -> None:
        if session := self._session:
            self._check(session)

    raise_if_exited = check

    def forget_shown(self) -> None:
        session = self._running()
        session.process.pump()
        session.window = session.output.mark()

    def evidence(self) -> dict[str, bytes]:
        return {"output.txt": self._output.transcript().encode()} if self._output else {}

    def _values(self, values: Mapping[str, str] | None = None) -> Values:
        return Values(self._name, {"python": sys.executable}, self.context.values, values or {})

    def _trace_output(self, line: str) -> None:
        self.context.trace("rx", shorten(line, 2000))

    def _folder(self) -> Path:
        if not self.context.folder.is_dir():
            raise self._cannot_start(f"there is no folder {self.context.folder}")
        return self.context.folder.absolute()

    def _program(self) -> str:
        name = fill(self.options.command[0], self._values())
        places = [str(self._folder() / name), str(Path.cwd() / name), name]
        if found := next(filter(None, map(shutil.which, places)), None):
            return str(Path(found).absolute())
        if present := next((place for place in places if Path(place).is_file()), None):
            raise self._cannot_start(f"{present} is not executable")
        raise self._cannot_start(f"{name} is not in {self._folder()}, the working folder or PATH")

    def _cannot_start(self, cause: str) -> DriverError:
        remedy = "Name a program that runs on this computer"
        return DriverError(self._name, f"cannot be started: {cause}", remedy, setting="command")

    def _running(self) -> _Session:
        if not (session := self._session):
            raise LinkError(self._name, "is not running", "Start it first")
        return session

    def _check(self, session: _Session) -> None:
        if (status := session.process.status) is None:
            return
        if session is not self._session:
            raise LinkError(self._name, "was stopped by the bench")
        how = f"exited with status {status}" if status >= 0 else f"exited on signal {-status}"
        raise ClientExited(self._name, f"{how}; its last output: {self._last_lines(session, 0)}")

    def _last_lines(self, session: _Session, position: int) -> str:
        lines = session.output.transcript(position).split("\n")
        last = [line.strip() for line in lines if line.strip()][-5:]
        return ", ".join(f'"{shorten(line, 200)}"' for line in last) or "nothing"

    def _send(self, session: _Session, action: str, lines: list[str]) -> int:
        """Types the lines, and gives the position at which the answer can begin."""
        process, options = session.process, self.options
        line_end = {"enter": process.enter, "lf": "\n", "crlf": "\r\n"}[options.line_end]
        try:
            data = "".join(line + line_end for line in lines).encode(options.encoding)
        except UnicodeError:
            problem = f"was not sent {action}: it cannot be written in {options.encoding}"
            raise DriverError(self._name, problem, "Choose another encoding", setting="encoding") from None
        with self._keyboard:
            process.pump()
            self._check(session)
            position = session.output.mark()
            with self._lock:
                session.sent.setdefault(action, deque(maxlen=max(4 * len(lines), 12))).extend(lines)
            for line in lines:
                self._passwords.expect_echo(line)
                self.context.trace("tx", self._passwords.hide(line))
            writer = process.write(data)
            writer.join(0.05)
            if not self.context.clock.poll(lambda: not writer.is_alive(), options.timeout):
                self._check(session)
                problem = f"did not read {action} within {options.timeout:g} s"
                raise LinkError(self._name, problem, "It must read its standard input", setting="command")
        return position

    def _watch(
        self,
        session: _Session,
        expression: re.Pattern[str],
        position: int,
        timeout: float,
        *,
        eager: bool,
        trim: Callable[[str], str] = str,
    ) -> str | None:
        """Waits for a matching line. Unless `eager`, an unfinished one counts only when the time is up."""
        line = None

        def look(complete: bool = eager) -> bool:
            nonlocal line
            ended = session.process.status is not None
            text = trim(session.output.since(position))
            with self._lock:
                sent = [command for commands in session.sent.values() for command in commands]
            line = answer(expression, text, sent, complete=complete or ended)
            if line is None and ended:
                self._check(session)
            return line is not None

        session.process.pump()
        if not self.context.clock.poll(look, timeout):
            look(complete=True)
        return line

    def _await(self, session: _Session, expect: str, values: Values, position: int, setting: str) -> None:
        timeout = self.options.timeout
        if self._watch(session, pattern(expect, values), position, timeout, eager=True) is None:
            problem = (
                f'did not print "{expect}" for {setting} within {timeout:g} s; '
                f"its last output: {self._last_lines(session, position)}"
            )
            raise ProfileError(self._name, problem, "Compare the two, or raise `timeout`", setting=setting)
