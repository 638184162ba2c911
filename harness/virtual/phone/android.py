"""The phone's operating system, as far as a finger can tell: one app, dialogs and a lock screen."""

import itertools
import threading
import time

from harness.virtual.phone.faults import Faults
from harness.virtual.phone.layout import DIALOG, PAGE, STATUS_BAR, View, window
from harness.virtual.screen import App, Widget

_SYSTEM_UI = "com.android.systemui"


class Android:
    """Callers hold `lock`."""

    def __init__(self, app: App, faults: Faults) -> None:
        self.app = app
        self.lock = threading.RLock()
        self.pid: int | None = None
        self.screen_on = True
        self._faults = faults
        self._pids = itertools.count(4000)
        self._in_front = False
        self._locked = False
        self._dialogs: list[View] = []
        self._scroll = 0
        self._busy_until = 0.0

    def launch(self) -> None:
        if self.pid is None:
            self.pid = next(self._pids)
            self._scroll = 0
            self.app.launch()
        self._in_front = True
        self._keep_busy()

    def force_stop(self) -> None:
        """The app's dialogs go with it."""
        if self.pid is not None:
            self.app.force_stop()
        self.pid = None
        self._in_front = False
        self._dialogs.clear()

    def sleep(self) -> None:
        self.screen_on = False
        self._locked = True

    def dismiss_keyguard(self) -> None:
        if self.screen_on and not self._faults.secure_lock:
            self._locked = False

    def show_dialog(self, package: str, message: Widget, buttons: dict[str, str]) -> None:
        """Each of the `buttons`, given as id and label, closes it."""
        row = [Widget("button", name, label, on_tap=self.back) for name, label in buttons.items()]
        self._dialogs.append(window([message, *row], package, DIALOG))

    def home(self) -> None:
        self._in_front = False

    def back(self) -> None:
        if self._dialogs:
            del self._dialogs[0]
        else:
            self.home()

    def front(self) -> View:
        """The window that takes input. Android does not report those under a modal one."""
        if self._locked:
            return window([Widget("text", "keyguard_indication_text", "Swipe up to open")], _SYSTEM_UI, PAGE)
        if self._dialogs:
            return self._dialogs[0]
        if not self._in_front:
            return window([Widget("text", "workspace", "Home")], "com.android.launcher3", PAGE)
        widgets = self.app.screen() if time.monotonic() >= self._busy_until else ()
        return window(widgets, self.app.package, PAGE, self._scroll)

    def windows(self) -> list[View]:
        status_bar = window([Widget("text", "clock", time.strftime("%H:%M"))], _SYSTEM_UI, STATUS_BAR)
        return [self.front(), status_bar] if self.screen_on else []

    def tap(self, x: float, y: float) -> None:
        widget = self.front().touched(x, y)
        if widget and widget.on_tap:
            widget.on_tap()
            self._keep_busy()

    def drag(self, x: float, y: float, upwards: int) -> None:
        front = self.front()
        if front.overflow and front.holds(x, y):
            self._scroll = min(max(min(self._scroll, front.overflow) + upwards, 0), front.overflow)

    def _keep_busy(self) -> None:
        self._busy_until = time.monotonic() + self._faults.slow_screen
