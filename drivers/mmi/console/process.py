"""Starts a console client with pexpect, drains its output all the time, and ends it with its children."""

import contextlib
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pexpect
from pexpect.popen_spawn import PopenSpawn

#: Seconds that a client gets to end by itself, and that its last output gets to arrive.
_GRACE = 2.0
_IDLE = 0.01


def _on_terminal(command: Sequence[str], folder: Path, environment: Any) -> Any:
    class Terminal(pexpect.spawn):  # type: ignore[type-arg]
        # Once this reaches ptyprocess, asking whether a client lives waits until it does not.
        flag_eof = False

    program, *arguments = command
    child: Any = Terminal(
        program if arguments else shlex.quote(program),  # alone, it would be split into words
        arguments,
        cwd=str(folder),
        env=environment,
        echo=False,
        dimensions=(24, 1000),
        use_poll=sys.platform == "linux",
    )
    child.delaybeforesend = None
    child.ptyproc.delayafterclose = 0
    return child


class ClientProcess:
    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        sink: Callable[[bytes], None],
        *,
        terminal: bool,
    ) -> None:
        """Starts the program. Raises `OSError` when it cannot."""
        self._terminal = terminal and sys.platform != "win32"
        self._child: Any
        variables: Any = dict(environment)
        if self._terminal:
            self._child = _on_terminal(command, folder, variables)
        else:
            own_group = getattr(os, "setsid", None)
            self._child = PopenSpawn(list(command), cwd=folder, env=variables, preexec_fn=own_group)
        #: The Enter key sends CR. A terminal turns that into LF, unless the client has made it raw.
        self.enter: str = "\r" if self._terminal else os.linesep
        #: Set once the client has ended and its output is in. Negative for a signal.
        self.status: int | None = None
        self._sink = sink
        self._lock = threading.Lock()
        self._died: float | None = None
        self._abandoned = False
        self._reader = threading.Thread(target=self._drain, name="console-client", daemon=True)
        self._reader.start()

    def pump(self) -> bool:
        """Takes in what has been printed so far. True if there was something."""
        with self._lock:
            if self.status is not None or self._abandoned:
                return False
            status = self._exit_status()
            if status is not None and self._died is None:
                self._died = time.monotonic()
                self._end_group(gently=False)  # now, before the system can give its number to another
            data, closed = b"", False
            try:
                # PopenSpawn never waits, but it reads nothing when given no time.
                data = self._child.read_nonblocking(65536, 0 if self._terminal else 1)
            except pexpect.EOF:
                closed = True
            except pexpect.TIMEOUT:
                pass
            if data:
                self._sink(data)
            if self._died is not None and (closed or time.monotonic() - self._died > _GRACE):
                self.status = status
            return bool(data)

    def busy(self) -> bool:
        """Tells whether the client is still at work, and so not waiting for input. Only Linux tells."""
        with contextlib.suppress(OSError):
            return Path(f"/proc/{self._child.pid}/stat").read_bytes().rpartition(b") ")[2][:1] in (b"R", b"D")
        return False

    def write(self, data: bytes) -> threading.Thread:
        """Writes in a thread, since a client that reads nothing blocks its writer."""

        def send() -> None:
            rest = data
            with contextlib.suppress(OSError, ValueError):  # it has ended, which `status` will tell
                while rest:
                    rest = rest[self._child.send(rest) :]

        writer = threading.Thread(target=send, name="console-input", daemon=True)
        writer.start()
        return writer

    def end(self) -> None:
        """Ends the client. The waits are not on the run's clock, since an abort must not leave it running."""
        for gently in (True, False):
            with self._lock:
                if self._died is None:
                    self._end_group(gently=gently)
            self._reader.join(_GRACE)
        with self._lock, contextlib.suppress(OSError, pexpect.ExceptionPexpect):
            self._abandoned = True
            if self._terminal:
                self._child.close()
            else:
                self._child.proc.stdin.close()
                self._child.proc.stdout.close()

    def _drain(self) -> None:
        while self.status is None and not self._abandoned:
            time.sleep(0.0001 if self.pump() else _IDLE)  # a flood must not starve other threads

    def _exit_status(self) -> int | None:
        child = self._child
        if not self._terminal:
            status: int | None = child.proc.poll()
            return status
        if child.isalive():
            return None
        return int(-child.signalstatus if child.signalstatus else child.exitstatus)

    def _end_group(self, *, gently: bool) -> None:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            if sys.platform != "win32":
                os.killpg(self._child.pid, signal.SIGTERM if gently else signal.SIGKILL)
            elif self._died is None:
                command = ["taskkill", "/T", "/F", "/PID", str(self._child.pid)]
                subprocess.run(command, capture_output=True, timeout=5, check=False)
