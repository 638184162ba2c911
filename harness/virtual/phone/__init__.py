"""Emulates an Android phone, behind an adb server of its own."""

from collections.abc import Sequence
from typing import Any

from harness.virtual.phone.adb import AdbServerEmulator
from harness.virtual.phone.android import Android
from harness.virtual.phone.faults import PhoneFaults
from harness.virtual.phone.layout import Bounds, window
from harness.virtual.phone.location import LocationService
from harness.virtual.phone.shell import Shell
from harness.virtual.phone.telephony import Telephony
from harness.virtual.phone.ui_server import UiServer
from harness.virtual.screen import App, Widget
from harness.virtual.world import World


class Phone:
    """Hosts one app. To inject a fault, set a field of `faults` or call a method below `options`."""

    serial = "VIRTUAL0001"

    def __init__(
        self, world: World, app: App, imei: str = "001234567890128", imsi: str = "001010123456789"
    ) -> None:
        self.faults = PhoneFaults()
        self.android = Android(app, self.faults)
        telephony = Telephony(world.radio, self.faults, imei, imsi)
        self.shell = Shell(self.android, LocationService(world), telephony)
        self._server: AdbServerEmulator | None = None

    def start(self) -> None:
        if self._server is None:
            self._server = AdbServerEmulator(self.serial, self.shell, UiServer(self.android), self.faults)

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()
        with self.android.lock:
            self.android.force_stop()

    def options(self) -> dict[str, Any]:
        """Gives the options of the `android` driver that reach this phone."""
        host, port = self._running().address
        return {"adb": {"host": host, "port": port}, "serial": self.serial}

    def switch_screen_off(self) -> None:
        with self.android.lock:
            self.android.sleep()

    def press_home(self) -> None:
        with self.android.lock:
            self.android.home()

    def raise_keyboard(self) -> None:
        self.android.keyboard_shown = True

    def show_overlay(self, package: str, frame: Bounds, widgets: Sequence[Widget] = ()) -> None:
        """Puts a window over the app, such as a notification, a chat bubble or a drop-down list."""
        with self.android.lock:
            self.android.overlays.append(window(widgets, package, frame))

    def close_overlays(self) -> None:
        with self.android.lock:
            self.android.overlays.clear()

    def ask_permission(self, what: str = "record audio") -> None:
        """Puts up a dialog with the buttons Allow and Deny. Several queue up."""
        question = Widget("text", "permission_message", f"Allow the app to {what}?")
        buttons = {"permission_allow_button": "Allow", "permission_deny_button": "Deny"}
        with self.android.lock:
            self.android.show_dialog("com.android.permissioncontroller", question, buttons)

    def crash_app(self, *, restart: bool = False) -> None:
        """Crashes the app. Android either shows a dialog, or restarts the app without a word."""
        android = self.android
        with android.lock:
            android.force_stop()
            if restart:
                android.launch()
            else:
                title = Widget("text", "alertTitle", f"{android.app.package} keeps stopping")
                android.show_dialog("android", title, {"aerr_close": "Close app"})

    def reset_link(self, offline_for: float = 0.0) -> None:
        """Drops every connection and ends the UI server, as a replug does."""
        self._running().reset_link(offline_for)

    def _running(self) -> AdbServerEmulator:
        if self._server is None:
            raise RuntimeError("the virtual phone has not been started")
        return self._server
