"""Keeps what a console client has printed, and tells its answers from its echo."""

import codecs
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Collection

from drivers.mmi.console.terminal import plain
from drivers.mmi.text import fold, one_line, search, whole

#: Characters of output that are kept.
KEPT = 1_000_000
_TRACED_A_SECOND = 500
_LONGEST_LINE = 10_000
_PROMPT_END = re.compile(r"^\s*|>\s*|[$#%»]\s+")


def _without_echo(line: str, sent: Collection[str]) -> str:
    """Cuts an echo off a line. An editor draws a command again as it grows, so its start is one too."""
    for prompt in _PROMPT_END.finditer(line):
        rest = one_line(line[prompt.end() : prompt.end() + _LONGEST_LINE])
        if rest and any(command.startswith(rest) for command in sent):
            return line[: prompt.end()]
    return line


def answer(expression: re.Pattern[str], text: str, sent: Collection[str], *, complete: bool) -> str | None:
    """Finds the line of `text` that matches, and not thanks to an echo of anything `sent`.

    Unless the text is `complete`, its last line may go on, and a match has to hold however it does.
    """
    if not search(expression, text):
        return None
    sent = set(map(one_line, sent)) - {""}
    text = "\n".join(_without_echo(line, sent) for line in text.split("\n"))
    for command in sent:
        # Where the command itself would match, it is no answer, whatever the client puts around it.
        if search(expression, command) or search(expression, f"> {command}\n"):
            text = re.sub(whole(command).replace(r"\ ", r"\s+"), "\n", fold(text))
            text = text if complete else text[: text.rfind("\n") + 1]
    found = search(expression, text)
    if not found or not (complete or search(expression, f"{text}0")):
        return None
    text = found.string
    start = text.rfind("\n", 0, found.start()) + 1
    end = f"{text}\n".find("\n", max(found.end() - 1, start))
    return text[start:end].strip()


def after_retraction(text: str, wanted: re.Pattern[str], opposite: re.Pattern[str], subject: str) -> str:
    """Returns the text after the last line about `subject` that says the opposite of what is wanted."""
    if not search(opposite, text):
        return text
    lines = text.split("\n")
    for number in reversed(range(len(lines))):
        line = f"{lines[number]}\n"
        if subject in line and search(opposite, line) and not search(wanted, line):
            return "\n".join(lines[number + 1 :])
    return text


class Output:
    """Holds the output, for any thread. A position counts the characters since the client started."""

    def __init__(self, encoding: str, mask: Callable[[str], str], trace: Callable[[str], None]) -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        self._mask = mask
        self._trace = trace
        self._lock = threading.Lock()
        self._text = ""
        self._dropped = 0
        #: The output that may be shown to people: masked pieces, each with the position of its end.
        self._transcript: deque[tuple[int, str]] = deque()
        self._unfinished = ""
        self._second, self._lines = 0, 0

    def feed(self, data: bytes) -> None:
        with self._lock:
            text = self._decoder.decode(data)
            self._dropped += max(len(self._text) + len(text) - KEPT, 0)
            self._text = (self._text + text)[-KEPT:]
            lines, end, rest = (self._unfinished + text).rpartition("\n")
            self._record(lines + end, len(rest))
            self._unfinished = rest[:_LONGEST_LINE]

    def mark(self) -> int:
        """Gives the position now. A prompt that waits on an unfinished line is traced."""
        with self._lock:
            self._record(self._unfinished, 0)
            self._unfinished = ""
            return self._dropped + len(self._text)

    def since(self, position: int) -> str:
        """Gives the output as it is, passwords and all, for matching."""
        with self._lock:
            text = self._text[max(position - self._dropped, 0) :]
        return plain(text)

    def transcript(self, position: int = 0) -> str:
        """Gives the output with passwords masked, for messages and evidence."""
        with self._lock:
            finished = "".join(text for end, text in self._transcript if end > position)
            return (finished + self._mask(plain(self._unfinished)))[-KEPT:]

    def lost_since(self, position: int) -> bool:
        return position < self._dropped

    def _record(self, output: str, held_back: int) -> None:
        if not output:
            return
        text = self._mask(plain(output))
        self._transcript.append((self._dropped + len(self._text) - held_back, text))
        while len(self._transcript) > 1 and self._transcript[0][0] < self._dropped:
            self._transcript.popleft()
        if (second := int(time.monotonic())) != self._second:
            self._second, self._lines = second, 0
        if self._lines > _TRACED_A_SECOND:
            return
        for line in filter(str.strip, text.split("\n")):
            self._lines += 1
            if self._lines > _TRACED_A_SECOND:
                self._trace(f"(more than {_TRACED_A_SECOND} lines in this second; the rest are not recorded)")
                return
            self._trace(line)
