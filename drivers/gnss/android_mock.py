"""Gives apps the position through Android's test location provider (from Android 12), with no signal."""

import math
import time
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from pydantic import Field

from drivers.base import Context, Diagnosis, Options
from drivers.errors import DriverError, Refused, Unsupported
from drivers.gnss.player import Player
from drivers.gnss.route import Journey, Point, Route

_PROVIDERS = ("cmd", "location", "providers")
#: 2000 is the user id of the adb shell.
_PERMISSION = ("appops", "set", "2000", "android:mock_location")
#: Apps distrust a stale fix, so a hold is repeated.
_REPEAT_S = 1.0
_ANDROID_12 = 31


class AndroidMockOptions(Options):
    accuracy: float = Field(3, ge=0.1, le=1000, description="The accuracy that each fix claims, in metres")


@runtime_checkable
class _Phone(Protocol):
    def shell(self, args: Sequence[str]) -> str: ...


class AndroidMock(Player[AndroidMockOptions]):
    options_model = AndroidMockOptions
    device = "Android mock location"
    over_the_air = False

    def __init__(self, options: AndroidMockOptions, context: Context) -> None:
        super().__init__(options, context)
        self._installed = False
        self._sent: Point | None = None
        self._repeat_at = -math.inf

    @classmethod
    def substitutions(cls, options: AndroidMockOptions) -> list[str]:
        return ["The position is an Android mock location, in place of a GNSS signal (TS 36.508 clause 4.11)"]

    @property
    def _phone(self) -> _Phone:
        phone = self.context.peers.get("mmi")
        if not isinstance(phone, _Phone):
            remedy = "Use a device whose MMI driver is android, or another GNSS driver"
            raise Unsupported(self.device, "needs an adb shell on the device", remedy, setting="driver")
        return phone

    def open(self) -> None:
        """Does nothing, since the MMI driver owns the link."""

    def diagnose(self) -> list[Diagnosis]:
        try:
            self._require_location()
        except DriverError as lack:
            return [Diagnosis("mock location", False, lack.problem, lack.remedy)]
        return [Diagnosis("mock location", True, "location is on")]

    def start(self, route: Route) -> None:
        self._halt()
        self._require_location()
        self._run(*_PERMISSION, "allow")
        self._installed = True
        self._run(*_PROVIDERS, "add-test-provider", "gps")
        self._run(*_PROVIDERS, "set-test-provider-enabled", "gps", "true")
        self._forget()
        self._play(Journey(route), self.context.clock.time_scale)

    def check(self) -> None:
        if self._stream is not None:
            self._require_location()
            self._stream.flush(first=self._forget)  # The phone refuses a fix once the provider is gone.

    def make_safe(self) -> None:
        self._halt()
        if self._installed:
            # Removal needs the permission, which someone may have withdrawn meanwhile.
            self._run(*_PERMISSION, "allow")
            self._run(*_PROVIDERS, "remove-test-provider", "gps")
            self._run(*_PERMISSION, "default")
            self._installed = False

    def _update(self) -> None:
        point = self.position()
        if point != self._sent or time.monotonic() >= self._repeat_at:
            self._run(
                *(*_PROVIDERS, "set-test-provider-location", "gps"),
                *("--location", f"{point.latitude:.7f},{point.longitude:.7f}"),
                *("--accuracy", f"{self.options.accuracy:g}"),
            )
            self._sent, self._repeat_at = point, time.monotonic() + _REPEAT_S

    def _forget(self) -> None:
        self._sent = None

    def _require_location(self) -> None:
        level = self._phone.shell(("getprop", "ro.build.version.sdk")).strip()
        if not level.isdecimal() or int(level) < _ANDROID_12:
            problem = f"needs Android 12 or later, and the phone's API level is {level[:20]!r}"
            raise Unsupported(self.device, problem, "Use another GNSS driver", setting="driver")
        if (said := self._phone.shell(("cmd", "location", "is-location-enabled")).strip()) != "true":
            problem = f"cannot reach apps while location is off (is-location-enabled says {said[:200]!r})"
            raise Refused(self.device, problem, "Switch it on in Settings")

    def _run(self, *args: str) -> None:
        """Runs one of the commands that print nothing unless they fail."""
        remedy = "Check that no other mock location app is active"
        try:
            complaint = " ".join(self._phone.shell(args).split())
        except Refused as error:
            raise Refused(self.device, error.problem, remedy) from None
        if complaint:
            raise Refused(self.device, f"refused {' '.join(args)}: {complaint[:200]}", remedy)
