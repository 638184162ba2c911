"""Emulates Android's location service: its last fix, and `cmd location providers` of Android 12."""

from harness.virtual.world import Fix, World

_UPTIME_S = 4000
_SHELL_USER = ("2000", "shell", "com.android.shell")


class ShellError(Exception):
    """Carries the Java exception that a system service reports."""


class LocationService:
    def __init__(self, world: World) -> None:
        self._sky = world.sky
        self._now = world.now
        #: The last fix, with the seconds since the phone started. It outlasts the signal, and any reset.
        self._last: tuple[Fix, float] = ((48.0, 11.0), _UPTIME_S / 2)
        self._allowed = False
        self._enabled: dict[str, bool] = {}

    def set_app_op(self, who: str, operation: str, mode: str) -> None:
        if mode not in ("allow", "ignore", "deny", "default", "foreground"):
            raise ShellError(f"Error: Mode {mode} is not valid")
        if operation not in ("android:mock_location", "MOCK_LOCATION"):
            raise ShellError(f"Error: Unknown operation string: {operation}")
        if who in _SHELL_USER:
            self._allowed = mode == "allow"

    def dump(self) -> str:
        """Gives `dumpsys location`."""
        if fix := self._sky.fix():
            self._last = fix, _UPTIME_S + self._now()
        (latitude, longitude), seconds = self._last
        minutes, rest = divmod(int(seconds * 1000), 60_000)
        elapsed = f"{minutes // 60}h{minutes % 60}m{rest // 1000}s{rest % 1000}ms"
        return (
            "Location Manager State:\n  Location Providers:\n    gps provider:\n"
            f"      last location=Location[gps {latitude:.6f},{longitude:.6f} hAcc=3.0 et=+{elapsed}]"
        )

    def providers(self, command: str, provider: str, arguments: list[str]) -> None:
        if command == "send-extra-command":
            if [provider, *arguments] == ["gps", "delete_aiding_data"]:
                self._sky.reset()
            return
        if not self._allowed:
            raise ShellError(
                "java.lang.SecurityException: android from uid 2000 not allowed to perform MOCK_LOCATION"
            )
        match command, arguments:
            case "add-test-provider", _:
                self._enabled[provider] = False
                self._report(provider, None)
            case "remove-test-provider", []:
                self._enabled.pop(provider, None)
                self._report(provider, None)
            case (("set-test-provider-enabled" | "set-test-provider-location"), _) if (
                provider not in self._enabled
            ):
                raise _illegal(f"{provider} provider is not a test provider")
            case "set-test-provider-enabled", [enabled]:
                self._enabled[provider] = enabled.lower() == "true"
                if not self._enabled[provider]:
                    self._report(provider, None)
            case "set-test-provider-location", _:
                fix = _fix(arguments)
                if self._enabled[provider]:
                    self._report(provider, fix)
            case _:
                raise ShellError(f"Unknown command: {command}")

    def _report(self, provider: str, fix: Fix | None) -> None:
        if provider == "gps":
            self._sky.mock = fix


def _illegal(problem: str) -> ShellError:
    return ShellError(f"java.lang.IllegalArgumentException: {problem}")


def _fix(arguments: list[str]) -> Fix:
    try:
        options = dict(zip(arguments[::2], arguments[1::2], strict=True))
        if unknown := options.keys() - {"--location", "--accuracy", "--time"}:
            raise _illegal(f"Unknown option: {min(unknown)}")
        if "--location" not in options:
            raise _illegal('Option "--location" is required')
        float(options.get("--accuracy", 0))
        int(options.get("--time", 0))
        latitude, longitude = map(float, options["--location"].split(","))
    except ValueError as error:
        raise _illegal(str(error)) from None
    return latitude, longitude
