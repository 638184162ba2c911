"""Works an Android app through adb and uiautomator2, as its profile says."""

import base64
import contextlib
import re
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from drivers.base import Context, Diagnosis
from drivers.errors import DriverError, LinkError, ProfileError, Refused, Unsupported
from drivers.interfaces import Mmi, Sighting
from drivers.mmi.android.profile import AndroidOptions, Indication, Step
from drivers.mmi.passwords import Passwords
from drivers.mmi.text import Values

if TYPE_CHECKING:
    from drivers.mmi.android.link import Link
    from drivers.mmi.android.screen import Screen
    from drivers.mmi.android.steps import Finger
    from drivers.mmi.android.ui import Ui

#: Characters of the app's log that are kept, from its end.
LOG_KEPT = 200_000
#: Seconds after a reset in which the receiver may still deliver a fix from before it.
_LAST_GASP = 1.0
_INSTALL = "Install it with `adb install`, or correct the package name"


class _Fixes:
    """Tells a fix made after a reset from those made before it."""

    def __init__(self) -> None:
        self._read_at: list[float] = []
        self._stale = 0

    def is_new(self, fix: int, last_gasp: float) -> bool:
        """Takes each reading as stale, up to and with the first that is `last_gasp` seconds on."""
        if not self._read_at or self._read_at[-1] - self._read_at[0] < last_gasp:
            self._read_at.append(time.monotonic())
            self._stale = max(self._stale, fix)
        return fix > self._stale


class AndroidMmi(Mmi[AndroidOptions]):
    """Drives one app from any thread. `shell` and `screenshot` do not wait for an action or a look to end."""

    options_model = AndroidOptions

    def __init__(self, options: AndroidOptions, context: Context) -> None:
        super().__init__(options, context)
        self._name = f"phone ({options.serial})"
        self._passwords = Passwords()
        self._known_ids: set[str] = set()
        self._busy = threading.RLock()
        self._session: tuple[Ui, Finger] | None = None
        self._pids: set[str] = set()
        #: The phone's time at the last `start`, if it told, and the processes that the start gave.
        self._launch: tuple[float | None, set[str]] | None = None
        self._fixes = _Fixes()

    @classmethod
    def repertoire(cls, options: AndroidOptions) -> frozenset[str]:
        return frozenset({*options.actions, *options.indications})

    def open(self) -> None:
        from drivers.mmi.android.link import Link
        from drivers.mmi.android.steps import Finger
        from drivers.mmi.android.ui import Ui

        self.close()
        options = self.options
        link = Link(options.adb, options.serial, options.call_timeout, self.context, self._passwords)
        link.probe()
        ui = Ui(link, options, self.context, self._passwords, self._known_ids)
        self._session = ui, Finger(ui)

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session[0].link.close()

    def use_profile(self, options: AndroidOptions) -> None:
        """Takes another profile for the same phone, without opening the link again."""
        with self._busy:
            self.options = options
            if self._session:
                self._ui.options = options

    def shell(self, args: Sequence[str]) -> str:
        """Runs a command that is safe to repeat, and gives its output. Raises if the command fails."""
        return self._link.traced_shell(args)

    def apps(self) -> list[str]:
        """Lists the packages that the user has installed."""
        return sorted(re.findall(r"^package:(\S+)", self._ask("pm", "list", "packages", "-3"), re.MULTILINE))

    def identity(self) -> dict[str, str]:
        version = re.search(r"versionName=(.*)", self._ask("dumpsys", "package", self.options.package))
        return {
            "serial": self.options.serial,
            "model": self._ask("getprop", "ro.product.model"),
            "android": self._ask("getprop", "ro.build.version.release"),
            "android_build": self._ask("getprop", "ro.build.display.id"),
            "app": self.options.package,
            "app_version": version[1].strip() if version else "not installed",
        }

    def diagnose(self) -> list[Diagnosis]:
        from drivers.mmi.android.status import diagnose_settings

        try:
            installed = self._installed()
        except DriverError as error:
            return [Diagnosis("adb state", False, error.problem, error.remedy)]
        state = f"{self.options.package} is {'installed' if installed else 'not installed'}"
        return [
            Diagnosis("adb state", True, f"{self.options.serial} is online and authorised"),
            Diagnosis("app installed", installed, state, "" if installed else _INSTALL),
            self._diagnose_screen(),
            *diagnose_settings(self._link),
        ]

    def start(self) -> None:
        from drivers.mmi.android.status import phone_time

        package, activity = self.options.package, self.options.activity
        with self._busy:
            if not self._installed():
                raise DriverError(self._name, f"has no app {package}", _INSTALL, setting="package")
            self.stop()
            self._ui.wake()
            self._fixes, self._launch = _Fixes(), (None, set())
            with contextlib.suppress(Refused, Unsupported):  # the log is then read by process
                self._launch = phone_time(self._link), set()
            launcher = ["monkey", "-p", package, "-c", "android.intent.category.LAUNCHER", "1"]
            try:
                self.shell(["am", "start", "-n", f"{package}/{activity}"] if activity else launcher)
            except Refused as error:
                raise Refused(
                    self._name, error.problem, "Name an exported activity", setting="activity"
                ) from None
            self._ui.await_app()
            self._pids = self._running()
            self._launch[1].update(self._pids)

    def stop(self) -> None:
        with self._busy:
            self._pids = set()
            if self._session:
                self._finger.forget_tap()
                self.shell(["am", "force-stop", self.options.package])

    def perform(self, action: str, values: Mapping[str, str]) -> None:
        if action not in self.options.actions:
            raise Unsupported(self._name, f"has no action {action} in its profile", setting="actions")
        if action == "reset_time_and_location":
            self._fixes = _Fixes()
        self.run_steps(action, self.options.actions[action], values)

    def run_steps(self, name: str, steps: Sequence[Step], values: Mapping[str, str]) -> None:
        """Takes steps that need not be in the profile."""
        with self._working():
            self._passwords.learn(values)
            self._finger.run(name, steps, self._values(values))

    def shows(self, indication: str, values: Mapping[str, str], timeout: float) -> Sighting:
        if not (entry := self.options.indications.get(indication)):
            problem = f"has no indication {indication} in its profile"
            raise Unsupported(self._name, problem, setting="indications")
        return self.look(indication, entry, values, timeout)

    def look(self, name: str, indication: Indication, values: Mapping[str, str], timeout: float) -> Sighting:
        """Looks for an indication that need not be in the profile."""
        from drivers.mmi.android.look import Look

        with self._working():
            values = self._values(values)
            self._finger.run(name, indication.steps, values)
            sighting = Look(self._ui, name, indication, values).watch(timeout)
            if sighting.seen or indication.within:  # then the steps have led to the right screen
                self._finger.forget_tap()
            self._check_process()
        self.context.trace("rx", f"{name} {'seen' if sighting.seen else 'not seen'}: {sighting.detail}")
        return sighting

    def glance(self, indication: str, values: Mapping[str, str]) -> bool:
        from drivers.mmi.android.look import Look

        entry = self.options.indications.get(indication)
        with self._busy, contextlib.suppress(DriverError):
            return bool(entry and Look(self._ui, indication, entry, self._values(values)).glance())
        return False

    def check(self) -> None:
        """Raises if anything is in the way, and mends nothing: it may have swallowed the last tap."""
        with self._busy:
            if not self._ui.screen_on():
                remedy = "Turn on Stay awake in the developer options"
                raise DriverError(self._name, "has its screen off", remedy)
            screen = self._ui.dump()
            if not screen.windows_of():
                raise self._ui.hidden(screen, "a check of the bench")
            self._check_process()
            self._finger.doubt_last_tap(screen)

    def screen(self) -> "Screen":
        """Reads the screen as it is, and clears nothing away."""
        return self._ui.dump()

    def elements(self) -> list[dict[str, str]]:
        return self.screen().selectors()

    def screenshot(self) -> bytes | None:
        """Takes a JPEG of the screen. None if the app forbids that."""
        return self._link.read(
            lambda picture: base64.b64decode(picture or "") or None, "takeScreenshot", 1, 80
        )

    def evidence(self) -> dict[str, bytes]:
        """Gives as much of the tree and the picture as can be had."""
        files = {}
        with contextlib.suppress(DriverError):
            with contextlib.suppress(Refused):
                files["tree.xml"] = self.screen().xml()
            if picture := self.screenshot():
                files["screen.jpg"] = picture
        return files

    def app_log(self) -> str:
        from drivers.mmi.android.status import logcat

        if not self._launch:
            return ""
        try:
            log = self._passwords.hide(logcat(self._link, self.options.package, *self._launch))
        except DriverError as error:
            self.context.note(f"Could not read the app's log: {error}")
            return ""
        if len(log) > LOG_KEPT:
            log = "(earlier lines are left out)\n" + log[-LOG_KEPT:].partition("\n")[2]
        return log

    def has_fix(self) -> bool | None:
        """Tells whether a GNSS fix has come since this was first asked. Android keeps the last for ever."""
        from drivers.mmi.android.status import last_fix

        try:
            fix = last_fix(self._link)
        except (Refused, Unsupported) as error:
            self.context.note(f"Cannot tell when the phone has a fix: {error}")
            return None
        return None if fix is None else self._fixes.is_new(fix, _LAST_GASP * self.context.clock.time_scale)

    def tap(self, x: int, y: int) -> None:
        self._by_hand(f"tap {x}, {y}", "click", x, y)

    def swipe(self, x1: int, y1: int, x2: int, y2: int) -> None:
        from drivers.mmi.android.ui import SWIPE_STEPS

        self._by_hand(f"swipe {x1}, {y1} to {x2}, {y2}", "swipe", x1, y1, x2, y2, SWIPE_STEPS)

    def press(self, key: str) -> None:
        if key not in ("back", "enter"):
            raise Unsupported(self._name, f"was not sent the key {key!r}", "Choose back or enter")
        self._by_hand(f"press {key}", "pressKey", key)

    def type_at(self, x: int, y: int, text: str) -> None:
        with self._busy:
            self._finger.type_at(x, y, text)

    def _by_hand(self, what: str, method: str, *parameters: object) -> None:
        with self._busy:
            self._finger.forget_tap()
            self.context.trace("tx", what)
            self._link.inject(what, method, *parameters)

    @property
    def _link(self) -> "Link":
        return self._ui.link

    @property
    def _ui(self) -> "Ui":
        return self._opened()[0]

    @property
    def _finger(self) -> "Finger":
        return self._opened()[1]

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        with self._busy:
            try:
                yield
            except (ProfileError, Refused):
                self._check_process()  # a restarted app is on another screen, and the profile is not to blame
                raise

    def _opened(self) -> tuple["Ui", "Finger"]:
        if not (session := self._session):
            raise LinkError(self._name, "is not connected", "Open the driver first")
        return session

    def _values(self, values: Mapping[str, str]) -> Values:
        return Values(self._name, self.context.values, values)

    def _ask(self, *command: str) -> str:
        return self._link.shell(command, may_find_nothing=True)

    def _installed(self) -> bool:
        return "package:" in self._ask("pm", "path", self.options.package)

    def _running(self) -> set[str]:
        return set(self._ask("pidof", self.options.package).split())

    def _diagnose_screen(self) -> Diagnosis:
        """Starts the UI server and reads the screen, as a run would. A dark screen is switched on."""
        try:
            self._ui.wake()
            screen = self.screen()
        except DriverError as error:
            return Diagnosis("screen", False, error.problem, error.remedy)
        if not screen.all_windows:
            return Diagnosis("screen", False, "the UI server reports no window", "Restart the phone")
        count = sum(1 for window in screen.all_windows for _ in window.iter("node"))
        return Diagnosis("screen", True, f"can be read: {count} elements")

    def _check_process(self) -> None:
        """Raises if Android has restarted the app without a word, since its screen then proves nothing."""
        if self._pids and self._pids.isdisjoint(self._running()):
            problem = f"has lost the process of {self.options.package}: the app has crashed or was ended"
            raise DriverError(self._name, problem, "See `adb logcat -b crash`")
