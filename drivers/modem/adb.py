"""Works the modem of an Android phone that has no AT port, through the adb shell (Android 11 and later)."""

import re
import struct
from typing import TYPE_CHECKING

from pydantic import Field

from drivers.base import Context, Diagnosis, Options
from drivers.errors import DriverError, LinkError, Outage, Refused, Unsupported
from drivers.interfaces import Modem
from drivers.mmi.android.profile import AdbServer, AndroidOptions
from drivers.mmi.passwords import Passwords

if TYPE_CHECKING:
    from drivers.mmi.android.link import Link

_AIRPLANE_MODE = ("cmd", "connectivity", "airplane-mode")
_ANDROID_11, _ANDROID_12 = 30, 31
#: The numbers of getDeviceId and getSubscriberId in Android's IPhoneSubInfo.
_IMEI_CALL, _IMSI_CALL = "1", "8"
_UTC_NOT_RESET = "A GNSS cold start through adb stands in for +CUTCR, and leaves the phone's clock as it is"


class AdbModemOptions(Options):
    adb: AdbServer | None = Field(None, description="A running adb server. The Android MMI's, if unset")
    serial: str | None = Field(
        None, pattern=r"^[!-~]+$", description="The phone, as `adb devices` lists it. The MMI's, if unset"
    )
    timeout: float = Field(
        8, gt=0, le=600, description="Seconds for a command. The radio gets four times that"
    )


def _parcel(output: str) -> str:
    """Reads the string in the hex dump that `service call` prints: the answer, or the reason for none."""
    rows = re.findall(r"(?:Parcel\(|0x[0-9a-f]{8}:)\s*((?:[0-9a-f]{8} +)+)", output)
    data = b"".join(struct.pack("<I", int(word, 16)) for row in rows for word in row.split())
    if len(data) < 8:
        return " ".join(output.split())[:200]
    (length,) = struct.unpack_from("<i", data, 4)
    return data[8 : 8 + 2 * max(length, 0)].decode("utf-16-le", "replace")


class AdbModem(Modem[AdbModemOptions]):
    """Switches the radio by airplane mode, and resets the position by a GNSS cold start."""

    options_model = AdbModemOptions

    def __init__(self, options: AdbModemOptions, context: Context) -> None:
        super().__init__(options, context)
        self._opened: Link | None = None
        self._left_on = False
        self._last_state = ""

    def open(self) -> None:
        from drivers.mmi.android.link import Link

        mmi = getattr(self.context.peers.get("mmi"), "options", None)
        shared = (mmi.adb, mmi.serial) if isinstance(mmi, AndroidOptions) else (None, None)
        server, serial = self.options.adb or shared[0], self.options.serial or shared[1]
        if not (server and serial):
            remedy = "Give it adb and serial, since the MMI driver is not android"
            raise DriverError("the adb modem", "does not know its phone", remedy, setting="serial")
        link = Link(server, serial, self.options.timeout, self.context, Passwords())
        link.probe()
        self._opened = link

    def close(self) -> None:
        self._opened = None

    def identity(self) -> dict[str, str]:
        """Reads the identities. Many phones keep the IMEI and the IMSI from the shell."""
        found = {
            "model": self._property("ro.product.model"),
            "firmware": self._property("gsm.version.baseband"),
        }
        if re.fullmatch(r"\d{14,16}", imei := self._subscriber_info(_IMEI_CALL)):
            found["imei"] = imei
        # Makers may renumber the calls, so an answer counts as the IMSI only if it is of the SIM's network.
        networks = tuple(filter(None, self._property("gsm.sim.operator.numeric").split(",")))
        if re.fullmatch(r"\d{14,15}", imsi := self._subscriber_info(_IMSI_CALL)) and imsi.startswith(
            networks
        ):
            found["imsi"] = imsi
        return {key: value for key, value in found.items() if value}

    def diagnose(self) -> list[Diagnosis]:
        sim = self._property("gsm.sim.state")
        ready = bool({"READY", "LOADED"} & set(sim.split(",")))
        rows = [Diagnosis("SIM", ready, sim, "" if ready else "Insert the test USIM, and switch its PIN off")]
        try:
            rows.append(Diagnosis("airplane mode", True, "on" if self._in_airplane_mode() else "off"))
        except (Refused, Unsupported) as error:
            remedy = "This needs Android 11 or later. Without a modem section, a person cycles the radio"
            rows.append(Diagnosis("airplane mode", False, error.problem, remedy))
        if not (imei := self._subscriber_info(_IMEI_CALL)).isdecimal():
            rows.append(Diagnosis("identities", True, f"not given to the shell: {imei or 'an empty answer'}"))
        reset = (
            "by a cold start" if self.supports_reset() else "not supported: test case 5.9 resets by the MMI"
        )
        return [*rows, Diagnosis("GNSS reset", True, reset)]

    def radio(self, on: bool) -> None:
        """Switches airplane mode. The modem follows later, and must be off before it is switched on again."""
        self._left_on = False
        command = (*_AIRPLANE_MODE, "disable" if on else "enable")
        self._run(*command)

        def followed() -> bool:
            return self._in_airplane_mode() != on and (on or not self.registered())

        if not self.context.clock.poll(followed, 4 * self.options.timeout, interval=0.5):
            problem = f"took `{' '.join(command)}`, but its radio is not {'on' if on else 'off'}"
            raise Refused(self._link.name, problem, "Check that no device policy forbids airplane mode")
        self._left_on = on

    def registered(self) -> bool:
        """Tells whether a SIM slot has packet service from a cell, which Wi-Fi calling is not."""
        output, states = "", list[str]()

        def read() -> bool:
            nonlocal output
            output = self._link.shell(["dumpsys", "telephony.registry"])
            states[:] = re.findall(r"^\s*mServiceState=.*mDataRegState=(\d.*)", output, re.MULTILINE)
            return bool(states)

        if not self.context.clock.poll(read, self.options.timeout, interval=0.5):
            problem = f"shows no service state in `dumpsys telephony.registry`: {output[:200]!r}"
            raise Refused(self._link.name, problem, "Use the phone's AT port, or no modem section")
        summary = "; ".join(f"mDataRegState={state.partition(',')[0]}" for state in states)
        if summary != self._last_state:
            self._last_state = summary
            self.context.trace("rx", summary)
        return any(
            state[0] == "0" and not re.search(r"RilDataRadioTechnology=18\b", state) for state in states
        )

    def watch(self) -> None:
        """Raises if the UE has lost the cell, which a network does not notice while the UE is idle."""
        if self._left_on and not self.registered():
            problem = f"has lost its registration ({self._last_state})"
            raise Outage(self._link.name, problem, "Check the RF cable, the level and the battery")

    def supports_reset(self) -> bool:
        return self._api_level() >= _ANDROID_11

    def reset_time_and_location(self) -> None:
        providers = ["providers"] if self._api_level() >= _ANDROID_12 else []
        try:
            self._run("cmd", "location", *providers, "send-extra-command", "gps", "delete_aiding_data")
        except Refused as error:
            raise Refused(error.device, error.problem, "Set reset_time_and_location: mmi") from None
        self.context.deviation(_UTC_NOT_RESET)

    def check(self) -> None:
        if self._left_on and self._in_airplane_mode():
            problem = "has been put in airplane mode"
            raise Refused(self._link.name, problem, "Check that nothing else controls its radio")

    @property
    def _link(self) -> "Link":
        if self._opened is None:
            raise LinkError("the adb modem", "is not connected", "Open the driver first")
        return self._opened

    def _run(self, *command: str) -> None:
        """Runs one of the commands that print nothing unless they fail."""
        if complaint := " ".join(self._link.traced_shell(command).split()):
            problem = f"refused `{' '.join(command)}` ({complaint[:200]})"
            raise Refused(self._link.name, problem, "Try it in `adb shell`")

    def _property(self, name: str) -> str:
        return self._link.shell(["getprop", name])

    def _api_level(self) -> int:
        level = self._property("ro.build.version.sdk")
        return int(level) if level.isdecimal() else 0

    def _in_airplane_mode(self) -> bool:
        if (said := self._link.shell(_AIRPLANE_MODE)) not in ("enabled", "disabled"):
            problem = f"answered `{' '.join(_AIRPLANE_MODE)}` with {said[:200]!r}"
            raise Refused(self._link.name, problem, "This needs Android 11 or later")
        return said == "enabled"

    def _subscriber_info(self, call: str) -> str:
        """Gives the answer to one call, or the phone's reason for giving none."""
        try:
            command = ["service", "call", "iphonesubinfo", call, "s16", "com.android.shell"]
            return _parcel(self._link.shell(command, optional=True))
        except (Refused, Unsupported) as error:
            return error.problem
