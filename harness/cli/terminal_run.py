"""Joins a run to this terminal: its view, its prompts and its signals."""

import io
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, cast

from rich.console import Console

from harness.cli.output import print_files, print_warnings
from harness.cli.terminal_operator import TerminalOperator
from harness.engine.clock import Aborted
from harness.engine.stepper import Stepping
from harness.reports.console import LiveView, print_summary, print_unsafe
from harness.reports.results import Result
from harness.runs.run import Run, RunOptions
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError
from harness.virtual.namespaces import enter_namespaces


class _Stdout(io.TextIOBase):
    """Writes to standard output, and lets no closed pipe, closed terminal or full disk end a run."""

    encoding = getattr(sys.stdout, "encoding", "utf-8")

    def __init__(self) -> None:
        self._stream = sys.stdout

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
        return len(text)


@contextmanager
def on_signals(stop: Callable[[str], None]) -> Iterator[None]:
    """Turns Ctrl-C, SIGTERM and a closed terminal into an orderly stop, however often they come."""
    names = [name for name in ("SIGINT", "SIGTERM", "SIGQUIT", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    before = {name: signal.getsignal(getattr(signal, name)) for name in names}
    for name in names:
        if name != "SIGHUP" or before[name] != signal.SIG_IGN:  # nohup
            signal.signal(
                getattr(signal, name), lambda number, _: stop(f"stopped by {signal.Signals(number).name}")
            )
    try:
        yield
    finally:
        for name, handler in before.items():
            signal.signal(getattr(signal, name), handler)


class TerminalRun:
    def __init__(
        self, settings: Settings, options: RunOptions, step: bool, breaks: Sequence[str], pause_on_fail: bool
    ) -> None:
        enter_namespaces(settings)  # This must come before the first thread.
        stepping = Stepping(step, frozenset(map(_breakpoint, breaks)), pause_on_fail)
        self._console = Console(file=cast(IO[str], _Stdout()), highlight=False)
        # Input piped to a run that expects none, as in a shell's `while read` loop, is not meant for it.
        operator = TerminalOperator(
            self._console,
            piped=bool(stepping) or settings.device.mmi.driver == "operator",
            stepping=bool(stepping),
        )
        self.run = Run(settings, options, operator=operator, stepping=stepping)
        self._view = LiveView(self._console, bar=not stepping)
        self.run.listeners.append(self._view)

    def watch(self, go: Callable[[], Result]) -> int:
        """Shows the run while `go` performs it, and returns the exit status."""
        print_files(self.run.settings, self._console.file)
        try:
            with on_signals(self.run.abort):
                result = go()
            self._view.close()
            if self.run.folder:
                print_summary(self._console, result, self.run.folder)
                print_warnings(self.run.settings, self._console.file)  # The first ones have scrolled away.
        except Aborted:
            return 130
        finally:
            self._view.close()
            if self.run.unsafe:
                print_unsafe(Console(stderr=True), self.run.unsafe)
        return result.exit_status


def _breakpoint(text: str) -> tuple[str, str]:
    case, _, step = text.partition(":")
    if not (case and step):
        raise SettingsError(f"--break: '{text}' is not CASE:STEP, such as 5.8:3B")
    return case, step
