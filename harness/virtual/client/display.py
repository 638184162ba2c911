"""What the client has to tell its user. The screens and the console each render it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from harness.virtual.client.seams import Seams


@dataclass(frozen=True)
class Field:
    name: str
    secret: bool = False


@dataclass(frozen=True)
class Form:
    title: str
    fields: tuple[Field, ...]


class Display:
    """Written by the client's thread, read by any. `changed` gets each line as it appears."""

    def __init__(self, seams: Seams, changed: Callable[[str], None] = lambda line: None) -> None:
        self.form: Form | None = None
        self.logged_in = False
        #: The areas of the screen that are no longer redrawn.
        self.frozen: set[str] = set()
        self._seams = seams
        self._changed = changed
        self._lock = threading.Lock()
        self._lines: dict[tuple[str, ...], str] = {}

    def show(self, line: str | None, area: str, *subject: str) -> None:
        """Replace the line about a subject in an area of the screen. None removes it."""
        if area in self.frozen:
            return
        for edit in self._seams.at("screen"):
            line = line and edit(line)
        with self._lock:
            if line:
                self._lines[area, *subject] = line
            else:
                self._lines.pop((area, *subject), None)
        if line:
            self._changed(line)

    def notice(self, line: str) -> None:
        self.show(line, "notice")

    def lines(self, area: str) -> dict[tuple[str, ...], str]:
        with self._lock:
            return {key[1:]: line for key, line in self._lines.items() if key[0] == area}

    def clear(self) -> None:
        self.form, self.logged_in = None, False
        with self._lock:
            self._lines.clear()
