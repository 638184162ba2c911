"""Works the phone's screen for an operator who sees only pictures of it, as in the web console."""

from collections.abc import Callable
from typing import Any

from drivers.errors import DriverError
from drivers.interfaces import Mmi
from harness.engine.journal import Journal
from harness.engine.prompts import Answer, Choice

PICTURE = "pause-screen.jpg"


class ScreenControl:
    choices = (Choice("screen", "take a new picture"),)

    def __init__(self, mmi: Callable[[], Mmi[Any]], journal: Journal, password: str) -> None:
        self._mmi = mmi
        self._journal = journal
        self._password = password
        self._shown: bytes | None = None

    def refresh(self) -> bool:
        """Puts a picture of the screen into the journal if it has changed. Tells whether there is one."""
        try:
            picture = self._mmi().screenshot()
        except DriverError as error:
            self._journal.record("note", text=f"Could not take a screenshot: {error}")
            return False
        if picture and picture != self._shown:
            self._journal.attach(PICTURE, picture)
            self._shown = picture
        return picture is not None

    def serve(self, answer: Answer, on_touch: Callable[[], None]) -> str:
        """Does what the operator has asked for. Returns the problem, if there is one."""
        self.refresh()
        return ""
