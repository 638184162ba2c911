"""An Android app, worked through adb and uiautomator2 as its profile says."""

import base64
import contextlib
import re
import shlex
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from drivers.base import Context, Diagnosis
from drivers.errors import DriverError, LinkError, ProfileError, Refused, Unsupported
from drivers.interfaces import Mmi, Sighting
from drivers.mmi.android.profile import AndroidOptions
from drivers.mmi.text import Secrets, Values, shorten

if TYPE_CHECKING:
    from drivers.mmi.android.link import Link
    from drivers.mmi.android.ui import Ui

_INSTALL = "Install it with `adb install`, or correct the package name"


class AndroidMmi(Mmi[AndroidOptions]):
    """Thread-safe. `shell` does not wait for an action or a look to end."""

    options_model = AndroidOptions

    def __init__(self, options: AndroidOptions, context: Context) -> None:
        super().__init__(options, context)
        self._name = f"phone ({options.serial})"
        self._secrets = Secrets()
        self._known_ids: set[str] = set()
        self._finger = threading.RLock()
        self._session: tuple[Link, Ui] | None = None
        self._pids: set[str] = set()

    @classmethod
    def repertoire(cls, options: AndroidOptions) -> frozenset[str]:
        return frozenset({*options.actions, *options.indications})

    def open(self) -> None:
        from drivers.mmi.android.link import Link
        from drivers.mmi.android.ui import Ui

        self.close()
        link = Link(self._name, self.options, self.context, self._secrets)
        link.probe()
        self._session = link, Ui(link, self.options, self.context, self._secrets, self._known_ids)

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session[0].close()

    def shell(self, args: Sequence[str]) -> str:
        """Run a command that is safe to repeat, and give its output or complaint. A silent failure raises."""
        command = shlex.join(args)
        self.context.trace("tx", command)
        status, output = self._link.shell(args)
        if output:
            self.context.trace("rx", shorten(output))
        elif status:
            raise Refused(self._name, f"refused `{command}` with status {status}", "Try it in `adb shell`")
        return output

    def identity(self) -> dict[str, str]:
        version = re.search(r"versionName=(.*)", self._ask("dumpsys", "package", self.options.package))
        return {
            "serial": self.options.serial,
            "model": self._ask("getprop", "ro.product.model"),
            "android": self._ask("getprop", "ro.build.version.release"),
            "app": self.options.package,
            "app_version": version[1].strip() if version else "not installed",
        }

    def diagnose(self) -> list[Diagnosis]:
        try:
            installed = self._installed()
        except DriverError as error:
            return [Diagnosis("adb state", False, error.problem, error.remedy)]
        state = f"{self.options.package} is {'installed' if installed else 'not installed'}"
        return [
            Diagnosis("adb state", True, f"{self.options.serial} is online and authorised"),
            Diagnosis("app installed", installed, state, "" if installed else _INSTALL),
        ]

    def start(self) -> None:
        package, activity = self.options.package, self.options.activity
        with self._finger:
            if not self._installed():
                raise DriverError(self._name, f"has no app {package}", _INSTALL, setting="package")
            self.stop()
            self._ui.wake()
            launcher = ["monkey", "-p", package, "-c", "android.intent.category.LAUNCHER", "1"]
            output = self.shell(["am", "start", "-n", f"{package}/{activity}"] if activity else launcher)
            if error := re.search(r"(Error: |\w+Exception|No activities).*\w", output):
                problem = f"cannot start {activity or package}: {shorten(error[0])}"
                raise Refused(self._name, problem, "Name an exported activity", setting="activity")
            self._ui.screen("the app's start")
            self._pids = set(self._ask("pidof", package).split())

    def stop(self) -> None:
        with self._finger:
            self._pids = set()
            if self._session:
                self.shell(["am", "force-stop", self.options.package])

    def perform(self, action: str, values: Mapping[str, str]) -> None:
        if action not in self.options.actions:
            raise Unsupported(self._name, f"has no action {action} in its profile", setting="actions")
        with self._working():
            self._secrets.learn(values)
            self._ui.run(action, self.options.actions[action], self._values(values))

    def shows(self, indication: str, values: Mapping[str, str], timeout: float) -> Sighting:
        from drivers.mmi.android.look import Look

        if not (entry := self.options.indications.get(indication)):
            problem = f"has no indication {indication} in its profile"
            raise Unsupported(self._name, problem, setting="indications")
        with self._working():
            values = self._values(values)
            self._ui.run(indication, entry.steps, values)
            look = Look(self._ui, indication, entry, values)
            sighting = look.watch(self.context.clock, timeout, self._known_ids)
            self._check_process()
        self.context.trace("rx", f"{indication} {'seen' if sighting.seen else 'not seen'}: {sighting.detail}")
        return sighting

    def check(self) -> None:
        """Mends nothing: whatever is in the way now may have swallowed the last tap."""
        with self._finger:
            if not self._ui.screen_on():
                raise DriverError(
                    self._name, "has its screen off", "Turn on Stay awake in the developer options"
                )
            screen = self._ui.dump()
            if not screen.windows_of():
                raise self._ui.hidden(screen, "a check of the bench")
            self._check_process()

    def evidence(self) -> dict[str, bytes]:
        """Gives what can be had. An app may forbid screenshots."""
        files = {}
        with contextlib.suppress(DriverError):
            files["tree.xml"] = self._ui.dump().xml()
            if picture := self._link.call("takeScreenshot", 1, 80):
                files["screen.jpg"] = base64.b64decode(picture)
        return files

    def elements(self) -> list[dict[str, str]]:
        return self._ui.dump().selectors()

    @property
    def _link(self) -> "Link":
        return self._opened()[0]

    @property
    def _ui(self) -> "Ui":
        return self._opened()[1]

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        with self._finger:
            try:
                yield
            except (ProfileError, Refused):
                self._check_process()  # a restarted app is on another screen, and the profile is not to blame
                raise

    def _opened(self) -> tuple["Link", "Ui"]:
        if not (session := self._session):
            raise LinkError(self._name, "is not connected", "Open the driver first")
        return session

    def _values(self, values: Mapping[str, str]) -> Values:
        return Values(self._name, self.context.values, values)

    def _ask(self, *command: str) -> str:
        return self._link.shell(command)[1]

    def _installed(self) -> bool:
        return self._ask("pm", "path", self.options.package).startswith("package:")

    def _check_process(self) -> None:
        """Android may restart a crashed app without a word, and its screen then proves nothing."""
        package = self.options.package
        if self._pids and self._pids.isdisjoint(self._ask("pidof", package).split()):
            problem = f"has lost the process of {package}: the app has crashed or was ended"
            raise DriverError(self._name, problem, "See `adb logcat -b crash`")
