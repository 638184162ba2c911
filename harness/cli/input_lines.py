"""Reads standard input line by line on a thread, so that a run can stop while it waits for an answer."""

import atexit
import os
import sys
import threading
from collections import deque
from contextlib import suppress
from queue import Empty, Queue

CURSOR = "> "


class InputLines:
    """Standard input is left alone until the first line is wanted."""

    def __init__(self, *, editing: bool) -> None:
        """With `editing`, a terminal gets line editing and a history."""
        self.interactive = sys.stdin is not None and sys.stdin.isatty()
        self._editing = editing and self.interactive and sys.stdout.isatty() and _load_readline()
        self._lines: Queue[str | None] = Queue(maxsize=64)
        self._put_back: deque[str] = deque()
        self._reader = threading.Thread(
            target=self._edit if self._editing else self._read, name="stdin", daemon=True
        )
        self._wanted = threading.Event()
        self._heard = threading.Event()
        self._spoke = False

    @property
    def draws_cursor(self) -> bool:
        """Whether the line editor is about to print the cursor itself."""
        return self._editing and not self._wanted.is_set()

    def brings_a_line(self, patience: float) -> bool:
        if self._start():
            self._heard.wait(patience)
        return self._spoke

    def next(self, timeout: float) -> str | None:
        """Returns a line, or None if none comes in time. Raises `EOFError` at the end of the input."""
        if self._put_back:
            return self._put_back.popleft()
        self._start()
        if self._lines.empty():
            self._wanted.set()
        try:
            line = self._lines.get(timeout=timeout)
        except Empty:
            return None
        if line is None:
            self._lines.put(None)
            raise EOFError
        return line

    def put_back(self, line: str) -> None:
        self._put_back.append(line)

    def _start(self) -> bool:
        if starting := self._reader.ident is None:
            self._reader.start()
        return starting

    def _edit(self) -> None:
        with suppress(EOFError, OSError, ValueError):
            while self._wanted.wait():
                line = input(CURSOR)
                self._wanted.clear()
                self._put(line.encode(errors="replace"))
        self._lines.put(None)

    def _read(self) -> None:
        # Unbuffered, since a daemon thread that holds the lock of sys.stdin can abort the interpreter's exit.
        pending = b""
        with suppress(OSError, ValueError, AttributeError):
            while chunk := os.read(sys.stdin.fileno(), 4096):
                *lines, pending = (pending + chunk).split(b"\n")
                for line in lines:
                    self._put(line)
        if pending:
            self._put(pending)
        self._heard.set()
        self._lines.put(None)

    def _put(self, line: bytes) -> None:
        self._spoke = True
        self._heard.set()
        self._lines.put(line.decode("utf-8-sig", errors="replace").strip())


def _load_readline() -> bool:
    if sys.platform == "win32":  # Its console keeps a history by itself.
        return False
    import termios

    try:
        import readline  # noqa: F401
    except ImportError:
        return False
    # A run may end while the editor has the terminal in raw mode.
    before = termios.tcgetattr(sys.stdin)

    def restore() -> None:
        with suppress(termios.error):
            termios.tcsetattr(0, termios.TCSANOW, before)

    atexit.register(restore)
    return True
