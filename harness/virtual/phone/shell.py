"""The commands of `adb shell` that a test bench uses."""

import shlex

from harness.virtual.phone.android import Android
from harness.virtual.phone.location import LocationService, ShellError

_PROPERTIES = {
    "ro.product.manufacturer": "mcxbench",
    "ro.product.model": "Virtual phone",
    "ro.build.version.release": "14",
    "ro.build.version.sdk": "34",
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
    def __init__(self, android: Android, location: LocationService) -> None:
        self._android = android
        self._location = location
        #: The MD5 digest and size of each pushed file.
        self.files: dict[str, tuple[str, int]] = {}

    def run(self, line: str) -> str:
        try:
            commands = _commands(line)
        except ShellError as error:
            return f"{error}\n"
        outputs, status = [], 0
        for command in commands:
            try:
                with self._android.lock:
                    status, output = self._execute(command, status)
            except ShellError as error:
                status, output = 255, str(error)
            outputs.append(output and f"{output}\n")
        return "".join(outputs)

    def _execute(self, command: list[str], last_status: int) -> tuple[int, str]:
        android, package = self._android, self._android.app.package
        match command:
            case ["echo", *words]:
                return 0, " ".join(words).replace("$?", str(last_status))
            case ["getprop", name]:
                return 0, _PROPERTIES.get(name, "")
            case ["toybox", "md5sum", path] if path in self.files:
                return 0, f"{self.files[path][0]}  {path}"
            case ["toybox", "md5sum", path]:
                return 1, f"md5sum: {path}: No such file or directory"
            case ["pidof", name]:
                return (0, str(android.pid)) if name == package and android.pid else (1, "")
            case ["pm", "path", name]:
                return (0, f"package:/data/app/{name}/base.apk") if name == package else (1, "")
            case ["dumpsys", "package", name] if name == package:
                return (
                    0,
                    f"Packages:\n  Package [{name}]:\n    versionCode=1 targetSdk=34\n    versionName=1.0",
                )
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

    def _start(self, component: str) -> tuple[int, str]:
        """`am start` has long reported a missing activity with status 0."""
        app = self._android.app
        package, _, activity = component.partition("/")
        starting = f"Starting: Intent {{ cmp={component} }}"
        if package != app.package or _class(package, activity) != _class(package, app.activity):
            return 0, f"{starting}\nError type 3\nError: Activity class {{{component}}} does not exist."
        self._android.launch()
        return 0, starting


def _class(package: str, activity: str) -> str:
    return package + activity if activity.startswith(".") else activity
