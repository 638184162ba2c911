"""The operator at a terminal, or a script of answers on standard input."""

import os
import sys
import threading
from contextlib import suppress
from queue import Empty, Queue

from rich.console import Console
from rich.text import Text

from harness.engine.operator import Answer, Operator, Prompt
from harness.reports.text import printable

_PIPE_PATIENCE_S = 1.0
_ENTER = "Enter"
_WORDS = {"yes": "y", "no": "n", "quit": "q", "abort": "q", "skip": "s", "continue": "c"}


class TerminalOperator(Operator):
    """Standard input is left alone until the first question."""

    def __init__(self, console: Console, *, piped: bool = True) -> None:
        """`piped` says whether answers may come from a pipe or a file."""
        self._piped = piped
        self._console = console
        self._interactive = sys.stdin is not None and sys.stdin.isatty()
        self._lines: Queue[str | None] = Queue(maxsize=64)
        self._reader = threading.Thread(target=self._read, name="stdin", daemon=True)
        self._heard = threading.Event()
        self._spoke = False

    def present(self) -> bool:
        """A pipe counts as a person once it has brought a line."""
        if self._piped and not self._interactive and self._listen():
            self._heard.wait(_PIPE_PATIENCE_S)
        return self._interactive or self._spoke

    def tell(self, text: str) -> None:
        self._console.print(Text(printable(text)), soft_wrap=True)

    def show(self, prompt: Prompt) -> None:
        rows = [""]
        for choice in prompt.choices:
            entry = f"[{f'{choice.key or _ENTER} {choice.argument.upper()}'.strip()}] {choice.label}  "
            if len(rows[-1] + entry) > self._console.width:
                rows.append("")
            rows[-1] += entry
        self._console.print(Text(f"\n{printable(prompt.text)}", style="bold"), soft_wrap=True)
        self._console.print(Text("\n".join(map(str.rstrip, rows)), style="dim"), soft_wrap=True)
        self._console.print("> ", end="")

    def answer(self, timeout: float) -> Answer | None:
        self._listen()
        try:
            line = self._lines.get(timeout=timeout)
        except Empty:
            return None
        if line is None:
            self._lines.put(None)
            self._console.print()
            raise EOFError
        if not self._interactive:
            self.tell(line)
        key, _, argument = line.partition(" ")
        if key.lower().startswith("at") and len(key) > 2:
            return Answer("at", line)
        return Answer(_WORDS.get(key.lower(), key.lower()), argument.strip())

    def _listen(self) -> bool:
        """Returns whether this call started the reader."""
        if starting := self._reader.ident is None:
            self._reader.start()
        return starting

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
