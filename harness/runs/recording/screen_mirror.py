"""Keeps the latest picture of the phone's screen, with the elements that can be clicked on it."""

import hashlib
import threading
import time
from typing import Literal

from drivers.errors import DriverError
from drivers.mmi.android.driver import AndroidMmi
from drivers.mmi.android.screen import Node, Screen, bounds, is_field
from drivers.mmi.android.touch import looks_like_a_keyboard
from harness.engine.clock import Aborted
from harness.runs.recording.screen_picture import ScreenElement, ScreenPicture

_REFRESH_S = 0.7


def elements_of(screen: Screen) -> dict[ScreenElement, Node]:
    """Returns what can be tapped, typed into or pointed at. A keyboard's keys are left out."""
    found = {}
    windows = [window for window in screen.windows if not looks_like_a_keyboard(window)]
    for node in (node for window in windows for node in window.iter("node")):
        kind: Literal["field", "button", "text"]
        kind = "field" if is_field(node) else "button" if node.get("clickable") == "true" else "text"
        name = node.get("resource-id", "").rpartition("/")[2]
        label = "" if kind == "field" else ", ".join(screen.texts([node])[:2])
        marked = node.get("text") or node.get("content-desc") or (name and len(node) == 0)
        if kind != "text" or marked:
            key = hashlib.sha256(repr((name, kind, label, bounds(node))).encode()).hexdigest()[:12]
            label = label or name or node.get("content-desc") or kind
            found[ScreenElement(key, kind, label, bounds(node), kind == "field" and not node.get("text"))] = (
                node
            )
    return dict(sorted(found.items(), key=lambda item: -_area(item[0])))


def _area(element: ScreenElement) -> int:
    left, top, right, bottom = element.bounds
    return (right - left) * (bottom - top)


class ScreenMirror:
    """Any thread may call it."""

    def __init__(self, mmi: AndroidMmi) -> None:
        self.picture = ScreenPicture()
        self._mmi = mmi
        self._lock = threading.RLock()
        self._taken = 0.0
        self._closed = False

    def refresh(self) -> None:
        with self._lock:
            if self._closed:
                return
            try:
                self.picture = self._take()
            except DriverError as error:
                self.picture = ScreenPicture(trouble=str(error))
            self._taken = time.monotonic()

    def refresh_if_old(self) -> None:
        if time.monotonic() > self._taken + _REFRESH_S and self._lock.acquire(blocking=False):
            try:
                self.refresh()
            except Aborted:
                pass
            finally:
                self._lock.release()

    def close(self) -> None:
        """Returns once the phone is no longer being read."""
        with self._lock:
            self._closed = True

    def _take(self) -> ScreenPicture:
        screen, image = self._mmi.screen(), self._mmi.screenshot()
        if not screen.windows:
            return ScreenPicture(trouble="The screen is off. Wake the phone, or restart the app.")
        elements, frames = tuple(elements_of(screen)), [bounds(window) for window in screen.windows]
        size = max(frame[2] for frame in frames), max(frame[3] for frame in frames)
        return ScreenPicture.of(image or b"", elements) or ScreenPicture("", size, elements)
