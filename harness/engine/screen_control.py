"""Works the phone's screen for an operator who sees only pictures of it, as in the web console."""

from collections.abc import Callable
from functools import partial
from typing import Any

from drivers.errors import DriverError
from drivers.interfaces import Mmi
from harness.engine.journal import Journal
from harness.engine.prompts import Answer, Choice

PICTURE = "pause-screen.jpg"
_SETTLING_PICTURES, _SETTLING_S = 6, 0.3


class ScreenControl:
    choices = (
        Choice("screen", "take a new picture"),
        Choice("tap", "tap", "point"),
        Choice("swipe", "swipe", "pair of points"),
        Choice("type", "type into a field", "point and a text"),
        Choice("press", "press back or enter", "key"),
    )

    def __init__(self, mmi: Callable[[], Mmi[Any]], journal: Journal, password: str) -> None:
        self._mmi = mmi
        self._journal = journal
        self._password = password
        self._shown: bytes | None = None

    def refresh(self, *, settled: bool = False) -> bool:
        """Puts a picture of the screen into the journal if it has changed. Tells whether there is one.

        With `settled`, it first gives the app a moment to react to a touch.
        """
        try:
            picture = (mmi := self._mmi()).screenshot()
            for _ in range(_SETTLING_PICTURES if settled else 0):
                mmi.context.clock.sleep(_SETTLING_S)
                if picture == (picture := mmi.screenshot()):
                    break
        except DriverError as error:
            self._journal.record("note", text=f"Could not take a screenshot: {error}")
            return False
        if picture and picture != self._shown:
            self._journal.attach(PICTURE, picture)
            self._shown = picture
        return picture is not None

    def serve(self, answer: Answer, on_touch: Callable[[], None]) -> str:
        """Does what the operator has asked for. Returns the problem, if there is one."""
        if answer.key != "screen":
            try:
                touch = self._touch(answer)
            except ValueError:
                return "That is no point or key of the screen."
            on_touch()
            try:
                touch()
            except DriverError as error:
                return str(error)
        self.refresh(settled=answer.key != "screen")
        return ""

    def _touch(self, answer: Answer) -> Callable[[], None]:
        mmi = self._mmi()
        if answer.key == "type":
            x, y, *text = answer.argument.split(" ", 2)
            return partial(mmi.type_at, int(x), int(y), "".join(text).replace("{password}", self._password))
        if answer.key == "press":
            if answer.argument not in ("back", "enter"):
                raise ValueError(answer.argument)
            return partial(mmi.press, answer.argument)
        if answer.key == "tap":
            x, y = answer.argument.split()
            return partial(mmi.tap, int(x), int(y))
        x1, y1, x2, y2 = map(int, answer.argument.split())
        return partial(mmi.swipe, x1, y1, x2, y2)
