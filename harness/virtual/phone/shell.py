"""Emulates the commands of `adb shell` that a test bench uses."""

import shlex
import time

from harness.virtual.phone.android import APP_USER, KEYBOARD, Android
from harness.virtual.phone.location import LocationService, ShellError
from harness.virtual.phone.telephony import Telephony

_PROPERTIES = {
    "ro.product.manufacturer": "mcxbench",
    "ro.product.model": "Virtual phone",
    "ro.build.version.release": "14",
    "ro.build.version.sdk": "34",
    "ro.build.display.id": "VIRTUAL.240101.001",
    "gsm.version.baseband": "virtual-baseband-1.0",
    "gsm.sim.state": "LOADED,ABSENT",
}


def _commands(line: str) -> list[list[str]]:
    """Splits at each `;` outside quotes."""
    commands, pending = [], ""
    for piece in line.split(";"):
        pending += piece
        try:
            commands.append(shlex.split(pending))
            pending = ""
        except ValueError:
            pending += ";"
    if pending:
        raise ShellError("/system/bin/sh: no closing quote")
    return [command for command in commands if command]


class Shell:
    def __init__(self, android: Android, location: LocationService, telephony: Telephony) -> None:
        self._android = android
        self._location = location
        self._telephony = telephony
        self.properties = _PROPERTIES | {"gsm.sim.operator.numeric": f"{telephony.imsi[:5]},"}
        #: By their namespace and name.
        self.settings = {
            ("global", "stay_on_while_plugged_in"): "7",
            ("secure", "default_input_method"): f"{KEYBOARD}/.Service",
        }
        #: The MD5 digest and size of each pushed file.
        self.files: dict[str, tuple[str, int]] = {}

    def run(self, line: str) -> tuple[int, str]:
        """Gives the last command's exit status, and all the output."""
        try:
            commands = _commands(line)
        except ShellError as error:
            return 1, f"{error}\n"
        outputs, status = [], 0
        for command in commands:
            try:
                with self._android.lock:
                    status, output = self._execute(command, status)
            except ShellError as error:
                status, output = 255, str(error)
            outputs.append(output and f"{output}\n")
        return status, "".join(outputs)

    def _execute(self, command: list[str], last_status: int) -> tuple[int, str]:
        android, package = self._android, self._android.app.package
        for start, answers in android.faults.shell_answers.items():
            if answers and " ".join(command).startswith(start):
                return answers.pop(0)
        match command:
            case ["echo", *words]:
                return 0, " ".join(words).replace("$?", str(last_status))
            case ["getprop", name]:
                return 0, self.properties.get(name, "")
            case ["settings", "get", namespace, name]:
                return 0, self.settings.get((namespace, name), "null")
            case ["date", form] if form.startswith("+%s"):
                return 0, f"{android.now():.9f}" if "%N" in form else str(int(android.now()))
            case ["logcat", "-d", *options]:
                return 0, self._logcat(options)
            case ["pm", "list", "packages", *_]:
                return 0, f"package:{package}"
            case ["dumpsys", "lock_settings"]:
                credential = "PIN" if android.faults.secure_lock else "NONE"
                return 0, f"User State:\n  User 0\n    CredentialType: {credential}"
            case ["dumpsys", "input_method"]:
                shown = str(android.keyboard_shown).lower()
                return 0, f"Current Input Method Manager state:\n  mShowForced=false mInputShown={shown}"
            case ["dumpsys", "location"]:
                return 0, self._location.dump()
            case ["dumpsys", "telephony.registry"]:
                return 0, self._telephony.registry()
            case ["service", "call", "iphonesubinfo", code, "s16", "com.android.shell"]:
                return 0, self._telephony.subscriber_info(code)
            case ["cmd", "connectivity", "airplane-mode", *words] if words in ([], ["enable"], ["disable"]):
                return 0, self._telephony.airplane_mode(*words)
            case ["toybox", "md5sum", path] if path in self.files:
                return 0, f"{self.files[path][0]}  {path}"
            case ["toybox", "md5sum", path]:
                return 1, f"md5sum: {path}: No such file or directory"
            case ["pidof", name]:
                return (0, str(android.pid)) if name == package and android.pid else (1, "")
            case ["pm", "path", name]:
                return (0, f"package:/data/app/{name}/base.apk") if name == package else (1, "")
            case ["dumpsys", "package", name] if name == package:
                return 0, f"Packages:\n  Package [{name}]:\n    appId={APP_USER}\n    versionName=1.0"
            case ["dumpsys", "package", name]:
                return 0, f"Unable to find package: {name}"
            case ["am", "start", *_, "-n", component]:
                return self._start(component)
            case ["monkey", "-p", name, "-c", "android.intent.category.LAUNCHER", "1"]:
                if name != package:
                    return 252, "** No activities found to run, monkey aborted."
                android.launch()
                return 0, "Events injected: 1"
            case ["am", "force-stop", name]:
                if name == package:
                    android.force_stop()
            case ["wm", "dismiss-keyguard"]:
                android.dismiss_keyguard()
            case ["appops", "set", *_, who, op, mode] | ["cmd", "appops", "set", *_, who, op, mode]:
                self._location.set_app_op(who, op, mode)
            case ["cmd", "location", "is-location-enabled"]:
                return 0, "true"
            case ["cmd", "location", "providers", verb, provider, *arguments]:
                self._location.providers(verb, provider, arguments)
            case ["cmd", "location", *words]:
                return 255, f"Unknown command: {' '.join(words)}"
            case _:
                return 127, f"/system/bin/sh: {command[0]}: inaccessible or not found"
        return 0, ""

    def _logcat(self, options: list[str]) -> str:
        since = float(options[options.index("-T") + 1]) if "-T" in options else 0
        filters = {option for option in options if option.startswith(("--pid=", "--uid="))}
        return "\n".join(
            f"{time.strftime('%m-%d %H:%M:%S', time.localtime(when))}.{int(when % 1 * 1000):03d} "
            f"{pid:5} {pid:5} I {text}"
            for when, pid, text in self._android.log
            if when >= since and filters <= {f"--pid={pid}", f"--uid={APP_USER}"}
        )

    def _start(self, component: str) -> tuple[int, str]:
        """Starts an activity. `am start` has long reported a missing activity with status 0."""
        app = self._android.app
        package, _, activity = component.partition("/")
        starting = f"Starting: Intent {{ cmp={component} }}"
        if package != app.package or _class(package, activity) != _class(package, app.activity):
            return 0, f"{starting}\nError type 3\nError: Activity class {{{component}}} does not exist."
        self._android.launch()
        return 0, starting


def _class(package: str, activity: str) -> str:
    return package + activity if activity.startswith(".") else activity
