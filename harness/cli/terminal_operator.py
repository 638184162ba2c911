"""Shows prompts at a terminal, and takes the answers from there or from a pipe."""

import time
from collections.abc import Iterable
from textwrap import TextWrapper

from rich.console import Console
from rich.text import Text

from harness.cli.input_lines import CURSOR, InputLines
from harness.engine.operator import Answer, Choice, Operator, Prompt
from harness.reports.text import printable

_PIPE_PATIENCE_S = 1.0
_UNDO_S = 3
_ENTER = "Enter"
_MENU = Choice("?", "menu")
_WORDS = {"yes": "y", "no": "n", "quit": "q", "abort": "q", "skip": "s", "continue": "c", "help": "?"}


class TerminalOperator(Operator):
    def __init__(self, console: Console, *, piped: bool = True, stepping: bool = False) -> None:
        """`piped` says whether answers may come from a pipe or a file."""
        self._piped = piped
        self._console = console
        self._input = InputLines(editing=stepping)
        self._choices: tuple[Choice, ...] = ()
        self._known: set[Choice] = set()

    def present(self) -> bool:
        """Counts a terminal as a person, and a pipe too once it has brought a line."""
        return self._input.interactive or (self._piped and self._input.brings_a_line(_PIPE_PATIENCE_S))

    def tell(self, text: str) -> None:
        self._console.print(Text(self._wrapped(printable(text))), soft_wrap=True)

    def show(self, prompt: Prompt) -> None:
        """Shows a question's choices every time, but each entry of the stepping menu only once."""
        shown = self._choices = prompt.choices
        if prompt.kind in ("step", "failure"):
            shown = (*(choice for choice in shown if not choice.key or choice not in self._known), _MENU)
            self._known.update(shown)
        self._console.print()
        if prompt.place:
            self._console.print(Text(printable(prompt.place), style="dim"), soft_wrap=True)
        self._console.print(Text(self._wrapped(printable(prompt.text)), style="bold"), soft_wrap=True)
        self._offer(shown)

    def answer(self, timeout: float) -> Answer | None:
        try:
            line = self._input.next(timeout)
        except EOFError:
            self._console.print()
            raise
        if line is None:
            return None
        if not self._input.interactive:
            self.tell(line)
        key, _, argument = line.partition(" ")
        if key.lower().startswith("at") and len(key) > 2:
            return Answer("at", line)
        key = key.lower().rstrip(",:")
        if (key := _WORDS.get(key, key)) == _MENU.key:
            self._offer(self._choices)
            return None
        return Answer(key, argument.strip())

    def takes_back(self, choice: str) -> bool:
        if not self._input.interactive:
            return False
        self.tell(f"{choice} To take it back, type u and Enter within {_UNDO_S} s.")
        deadline, line = time.monotonic() + _UNDO_S, None
        try:
            while line is None and time.monotonic() < deadline:
                line = self._input.next(0.1)
        except EOFError:
            return False
        if line is not None and line.lower() not in ("u", "undo"):
            self._input.put_back(line)  # It was typed ahead, for the next prompt.
            return False
        return line is not None

    def _offer(self, choices: Iterable[Choice]) -> None:
        rows = [""]
        for choice in choices:
            argument = f"[{choice.argument.upper()}]" if choice.optional else choice.argument.upper()
            entry = f"[{f'{choice.key or _ENTER} {argument}'.strip()}] {choice.label}  "
            if len(rows[-1] + entry) > self._console.width:
                rows.append("")
            rows[-1] += entry
        self._console.print(Text("\n".join(map(str.rstrip, rows)), style="dim"), soft_wrap=True)
        if not self._input.draws_cursor:
            self._console.print(CURSOR, end="")

    def _wrapped(self, text: str) -> str:
        """Breaks lines at spaces only, where a terminal would break them inside a URI."""
        if not self._console.is_terminal:
            return text
        wrapper = TextWrapper(
            self._console.width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        return "\n".join(map(wrapper.fill, text.splitlines()))
