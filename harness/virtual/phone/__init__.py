"""The emulated Android phone, behind an adb server of its own."""

from typing import Any

from harness.virtual.phone.adb import AdbServer
from harness.virtual.phone.android import Android
from harness.virtual.phone.automator import Automator
from harness.virtual.phone.faults import Faults
from harness.virtual.phone.location import LocationService
from harness.virtual.phone.shell import Shell
from harness.virtual.screen import App, Widget
from harness.virtual.world import World


class Phone:
    """Hosts one app. To inject a fault, set a field of `faults` or call a method below `options`."""

    serial = "VIRTUAL0001"

    def __init__(self, world: World, app: App) -> None:
        self.faults = Faults()
        self._android = Android(app, self.faults)
        self._shell = Shell(self._android, LocationService(world.sky))
        self._server: AdbServer | None = None

    def start(self) -> None:
        if self._server is None:
            automator = Automator(self._android, self.faults)
            self._server = AdbServer(self.serial, self._shell, automator, self.faults)

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()
        with self._android.lock:
            self._android.force_stop()

    def options(self) -> dict[str, Any]:
        """The options of the `android` driver that reach this phone."""
        host, port = self._running().address
        return {"adb": {"host": host, "port": port}, "serial": self.serial}

    def switch_screen_off(self) -> None:
        with self._android.lock:
            self._android.sleep()

    def press_home(self) -> None:
        with self._android.lock:
            self._android.home()

    def ask_permission(self, what: str = "record audio") -> None:
        """Puts up a dialog with the buttons Allow and Deny. Several queue up."""
        question = Widget("text", "permission_message", f"Allow the app to {what}?")
        buttons = {"permission_allow_button": "Allow", "permission_deny_button": "Deny"}
        with self._android.lock:
            self._android.show_dialog("com.android.permissioncontroller", question, buttons)

    def crash_app(self, *, restart: bool = False) -> None:
        """Android either shows a dialog, or restarts the app without a word."""
        android = self._android
        with android.lock:
            android.force_stop()
            if restart:
                android.launch()
            else:
                title = Widget("text", "alertTitle", f"{android.app.package} keeps stopping")
                android.show_dialog("android", title, {"aerr_close": "Close app"})

    def reset_link(self, offline_for: float = 0.0) -> None:
        """As a replug does: every connection drops, and the UI server ends."""
        self._running().reset_link(offline_for)

    def _running(self) -> AdbServer:
        if self._server is None:
            raise RuntimeError("the virtual phone has not been started")
        return self._server
