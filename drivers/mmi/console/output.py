"""What a console client has printed, and how its answers are told from its echo."""

import codecs
import re
import threading
import time
from collections.abc import Callable, Collection

from drivers.mmi.text import search, whole

#: Characters of output that are kept.
KEPT = 1_000_000
_TRACED_A_SECOND = 500
_LONGEST_LINE = 10_000

# ECMA-48: control sequences, command strings, other escapes. The end of each may be still to come.
_ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]?|[\]P_^][^\x07\x1b\n]*\x07?|[ -/]*[0-~]?)")
_ERASED = re.compile(r"[^\x08\n]\x08")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ufeff]")
_PROMPT_END = re.compile(r"^\s*|>\s*|[$#%»]\s+")


def plain(output: str) -> str:
    """Without terminal codes, and with every line ending in LF."""
    text = re.sub(r"\r+\n?", "\n", _ESCAPE.sub("", output.replace("\0", "")))
    return _CONTROL.sub("", _ERASED.sub("", text))


def _without_echo(line: str, sent: Collection[str]) -> str:
    """A line editor draws a command again as it grows, so the start of one is an echo too."""
    for prompt in _PROMPT_END.finditer(line):
        rest = " ".join(line[prompt.end() : prompt.end() + _LONGEST_LINE].split())
        if rest and any(command.startswith(rest) for command in sent):
            return line[: prompt.end()]
    return line


def answer(expression: re.Pattern[str], text: str, sent: Collection[str], *, complete: bool) -> str | None:
    """The line of `text` that matches, and not thanks to an echo of anything `sent`.

    Unless the text is `complete`, its last line may go on, and a match has to hold however it does.
    """
    if not search(expression, text):
        return None
    sent = {" ".join(command.split()) for command in sent} - {""}
    text = "\n".join(_without_echo(line, sent) for line in text.split("\n"))
    for command in sent:
        # Where the command itself would match, it is no answer, whatever the client puts around it.
        if search(expression, command) or search(expression, f"> {command}\n"):
            text = re.sub(whole(command).replace(r"\ ", r"\s+"), "\n", text)
            text = text if complete else text[: text.rfind("\n") + 1]
    found = search(expression, text)
    if not found or not (complete or search(expression, f"{text}0")):
        return None
    start = text.rfind("\n", 0, found.start()) + 1
    end = f"{text}\n".find("\n", max(found.end() - 1, start))
    return text[start:end].strip()


class Output:
    """Thread-safe. A position counts the characters since the client started."""

    def __init__(self, encoding: str, trace: Callable[[str], None]) -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        self._trace = trace
        self._lock = threading.Lock()
        self._text = ""
        self._dropped = 0
        self._untraced = ""
        self._second, self._lines = 0, 0

    def feed(self, data: bytes) -> None:
        with self._lock:
            text = self._decoder.decode(data)
            self._dropped += max(len(self._text) + len(text) - KEPT, 0)
            self._text = (self._text + text)[-KEPT:]
            lines, _, self._untraced = (self._untraced + text).rpartition("\n")
            self._untraced = self._untraced[:_LONGEST_LINE]
            self._record(lines)

    def mark(self) -> int:
        """The position now. A prompt that waits on an unfinished line is traced."""
        with self._lock:
            self._record(self._untraced)
            self._untraced = ""
            return self._dropped + len(self._text)

    def since(self, position: int) -> str:
        with self._lock:
            text = self._text[max(position - self._dropped, 0) :]
        return plain(text)

    def lost_since(self, position: int) -> bool:
        return position < self._dropped

    def _record(self, lines: str) -> None:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._lines = second, 0
        if self._lines > _TRACED_A_SECOND:
            return
        for line in filter(str.strip, plain(lines).split("\n")):
            self._lines += 1
            if self._lines > _TRACED_A_SECOND:
                self._trace(f"(more than {_TRACED_A_SECOND} lines in this second; the rest are not recorded)")
                return
            self._trace(line)
