"""Emulates the phone's operating system as a finger meets it: one app, other windows, a keyboard, a lock."""

import itertools
import threading
import time
from collections import deque
from dataclasses import replace

from harness.virtual.phone.faults import PhoneFaults
from harness.virtual.phone.layout import DIALOG, HEIGHT, PAGE, STATUS_BAR, WIDTH, View, uncovered, window
from harness.virtual.screen import App, Widget

KEYBOARD = "example.softkeys"
APP_USER = 10123
_SYSTEM_UI = "com.android.systemui"


class Android:
    """Keeps the windows, and passes each touch to the one on top. Callers hold `lock`."""

    def __init__(self, app: App, faults: PhoneFaults) -> None:
        self.app = app
        self.faults = faults
        self.lock = threading.RLock()
        self.pid: int | None = None
        self.screen_on = True
        self.locked = False
        self.keyboard_shown = False
        #: Windows over the app that take only the touches which fall on them, lowest first.
        self.overlays: list[View] = []
        #: The time, process and text of each line that the app has logged.
        self.log: deque[tuple[float, int, str]] = deque(maxlen=20_000)
        self._pids = itertools.count(4000)
        self._in_front = False
        self._dialogs: list[View] = []
        self._focus: Widget | None = None
        self._scroll = 0
        self._busy_until = 0.0

    def now(self) -> float:
        return time.time() + self.faults.clock_ahead

    def write_log(self, text: str) -> None:
        if self.pid is not None:
            self.log.append((self.now(), self.pid, text))

    def launch(self) -> None:
        if self.pid is None:
            self.pid = next(self._pids)
            self._scroll = 0
            self.write_log(f"ActivityThread: launching {self.app.activity}")
            self.app.launch()
        self._in_front = True
        self._keep_busy()

    def force_stop(self) -> None:
        """Ends the app. Its dialogs and the keyboard go with it."""
        if self.pid is not None:
            self.app.force_stop()
        self.pid = None
        self._dialogs.clear()
        self.home()

    def sleep(self) -> None:
        self.screen_on = self.keyboard_shown = False
        self.locked = True

    def dismiss_keyguard(self) -> None:
        if self.screen_on and not self.faults.secure_lock:
            self.locked = False

    def show_dialog(self, package: str, message: Widget, buttons: dict[str, str]) -> None:
        """Queues a dialog. Each of the `buttons`, given as id and label, closes it."""
        row = [Widget("button", name, label, on_tap=self._close_dialog) for name, label in buttons.items()]
        self._dialogs.append(window([message, *row], package, DIALOG))

    def home(self) -> None:
        self._in_front = self.keyboard_shown = False
        self._focus = None

    def back(self) -> None:
        if self._dialogs:
            self._close_dialog()
        elif self.keyboard_shown:
            self.keyboard_shown = self.faults.keyboard_stays
        else:
            self.home()

    def enter(self) -> None:
        if self._focus and self._focus.on_enter:
            self._focus.on_enter()

    def focus(self, field: Widget) -> None:
        self._focus, self.keyboard_shown = field, True

    def front(self) -> View:
        """Gives the active window. Android does not report those under a modal one."""
        if self.locked:
            return window([Widget("text", "keyguard_indication_text", "Swipe up to open")], _SYSTEM_UI, PAGE)
        if self._dialogs:
            return self._dialogs[0]
        if not self._in_front:
            return window([Widget("text", "workspace", "Home")], "com.android.launcher3", PAGE)
        widgets = self.app.screen() if time.monotonic() >= self._busy_until else ()
        return window(widgets, self.app.package, PAGE, self._scroll)

    def windows(self) -> list[View]:
        """Lists the windows from the bottom up."""
        if not self.screen_on:
            return []
        windows = [self.front(), *self.overlays]
        if self.keyboard_shown and not self._dialogs:
            keys = [Widget("button", "key_row", row) for row in ("q w e r t y", "a s d f g h", "z x c v b n")]
            windows.append(window(keys, KEYBOARD, (0, self.faults.keyboard_top, WIDTH, HEIGHT)))
        return [*windows, window([Widget("text", "clock", time.strftime("%H:%M"))], _SYSTEM_UI, STATUS_BAR)]

    def reported_windows(self) -> list[View]:
        """Lists the windows as accessibility has them: without the views that lie wholly under another."""
        windows = self.windows()
        return [
            replace(each, children=uncovered(each.children, windows[index + 1 :]))
            for index, each in enumerate(windows)
        ]

    def tap(self, x: float, y: float) -> None:
        touched = self._window_at(x, y)
        widget = touched.touched(x, y) if touched else None
        if not (widget and widget.enabled):
            return
        self.write_log(f"View: touch on {widget.id or widget.kind}")
        if widget.on_tap:
            widget.on_tap()
            self._keep_busy()
        elif widget.on_text:
            self.focus(widget)

    def drag(self, x: float, y: float, upwards: int) -> None:
        touched = self._window_at(x, y)
        if touched and touched.overflow and touched.package == self.app.package:
            self._scroll = min(max(min(self._scroll, touched.overflow) + upwards, 0), touched.overflow)

    def _window_at(self, x: float, y: float) -> View | None:
        return next((each for each in reversed(self.windows()) if each.holds(x, y)), None)

    def _close_dialog(self) -> None:
        del self._dialogs[0]

    def _keep_busy(self) -> None:
        self._busy_until = time.monotonic() + self.faults.slow_screen
