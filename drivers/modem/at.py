"""A UE's AT interface (TS 27.007)."""

import re
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, field_validator

from drivers.base import Context, Diagnosis, Options, matching
from drivers.errors import DriverError, LinkError, Refused, Unsupported
from drivers.interfaces import Modem

if TYPE_CHECKING:
    from drivers.modem.link import AtLink, Reply

#: TS 27.007 clause 9.2.
_CME_ERRORS = {
    "0": "phone failure",
    "3": "operation not allowed",
    "4": "operation not supported",
    "10": "SIM not inserted",
    "11": "SIM PIN required",
    "12": "SIM PUK required",
    "13": "SIM failure",
    "14": "SIM busy",
    "30": "no network service",
    "100": "unknown",
}
#: A line with no prefix that is not one of the usual unsolicited ones.
_PLAIN = r"(?![+^*%#$!]|(?:RING|NO CARRIER|RDY|.* (?i:ready|done))$)"


class AtOptions(Options):
    port: Annotated[
        str,
        matching(
            r"(socket|rfc2217)://[^\s/]+:[0-9]{1,5}(\?\S*)?|(?!.*://)[^\x00-\x1f]+",
            "a device path, a COM port, socket://host:port or rfc2217://host:port",
        ),
    ] = Field(description="Device path, COM port, socket://host:port or rfc2217://host:port")
    baud: int = Field(115200, ge=50, le=20_000_000, description="Bits per second")
    timeout: float = Field(5, gt=0, le=600, description="Seconds for an answer. +CFUN gets three times that")
    reconnect: float = Field(20, ge=0, le=600, description="Seconds for a port that vanished to return")
    radio_off: int = Field(4, description="The +CFUN level for radio off: 4 (flight mode) or 0")

    @field_validator("radio_off")
    @classmethod
    def _off_level(cls, level: int) -> int:
        if level not in (0, 4):
            raise ValueError("must be 4 or 0")
        return level


def _result(reply: "Reply") -> str:
    meaning = _CME_ERRORS.get(reply.result.removeprefix("+CME ERROR:").strip())
    return f"{reply.result} ({meaning})" if meaning else reply.result


def _find(reply: "Reply", pattern: str) -> str | None:
    """The group of the last line that fits. Other lines are unsolicited."""
    matches = [found[1] for line in reply.lines if (found := re.fullmatch(pattern, line))]
    return matches[-1] if reply.ok and matches else None


class AtModem(Modem[AtOptions]):
    options_model = AtOptions

    def __init__(self, options: AtOptions, context: Context) -> None:
        super().__init__(options, context)
        #: Set before test mode is asked for, and cleared only once it is known to be off.
        self._test_mode = False
        self._left_on = False

    @cached_property
    def _link(self) -> "AtLink":
        from drivers.modem.link import AtLink

        options = self.options
        return AtLink(options.port, options.baud, options.timeout, options.reconnect, self.context)

    def open(self) -> None:
        self._link.open()

    def close(self) -> None:
        self._link.close()

    def identity(self) -> dict[str, str]:
        found = {
            "model": self._ask("AT+CGMM", rf'(?:\+CGMM: *|{_PLAIN})"?(.+?)"?'),
            "imei": self._ask("AT+CGSN", r'(?:\+CGSN: *|IMEI: *)?"?(\d{14,17})"?'),
        }
        imsi = _find(self._send("AT+CIMI"), r'(?:\+CIMI: *)?"?(\d{6,15})"?')
        return found | ({"imsi": imsi} if imsi else {})

    def diagnose(self) -> list[Diagnosis]:
        reply = self._send("AT+CPIN?")
        sim = _find(reply, r'\+CPIN: *"?(.+?)"?') or _result(reply)
        remedy = "" if sim == "READY" else "Insert the test USIM, and switch its PIN off"
        reset = "supported" if self.supports_reset() else "not supported: test case 5.9 resets by the MMI"
        return [Diagnosis("SIM", not remedy, sim, remedy), Diagnosis("+CUTCR", True, reset)]

    def supports_reset(self) -> bool:
        """By the test form of +CUTCR, which changes nothing."""
        return self._send("AT+CUTCR=?").ok

    def radio(self, on: bool) -> None:
        self._left_on = False
        command = f"AT+CFUN={1 if on else self.options.radio_off}"
        reply = self._send(command, 3 * self.options.timeout)
        if not reply.ok:
            remedy = "Check that the UE takes AT control of its radio"
            raise self._refused(command, reply, remedy, setting="" if on else "radio_off")
        if not self.context.clock.poll(lambda: self._radio_on() == on, self.options.timeout, interval=0.5):
            problem = f"took {command}, but +CFUN? does not show it"
            raise Refused(self._link.device, problem, "Check that nothing else controls its radio")
        self._left_on = on

    def registered(self) -> bool:
        # The unsolicited +CEREG lacks the leading <n>, and has a tracking area in second place.
        return self._ask("AT+CEREG?", r"\+CEREG: *\d, *(\d{1,2})(?:,.*)?") in ("1", "5")

    def reset_time_and_location(self) -> None:
        if (reply := self._send("AT+CUTCR")).ok:
            return
        # Some modems take +CUTCR only in test mode.
        self._test_mode = True
        try:
            if self._send("AT+CATM=1,1").ok:
                reply = self._send("AT+CUTCR")
            else:
                self._test_mode = self._in_test_mode()
        except BaseException:
            with suppress(DriverError):
                self.make_safe()
            raise
        self.make_safe()
        if reply.ok:
            return
        remedy = "Reset the time and location by the MMI"
        if self.supports_reset():
            raise self._refused("AT+CUTCR", reply, remedy)
        raise Unsupported(self._link.device, f"has no AT+CUTCR: {_result(reply)}", remedy)

    def check(self) -> None:
        if not self._radio_on() and self._left_on:
            problem = "no longer has its radio on (AT+CFUN?)"
            raise Refused(self._link.device, problem, "Check that nothing else controls its radio")

    def make_safe(self) -> None:
        if not self._test_mode and self._link.is_open:
            # A run that was killed may have left it on.
            with suppress(LinkError):
                self._test_mode = self._in_test_mode()
        if self._test_mode:
            reply = self._send("AT+CATM=0")
            if self._in_test_mode(unknown=not reply.ok):
                problem = f"is still in test mode after AT+CATM=0 ({_result(reply)})"
                raise Refused(self._link.device, problem, "Switch the UE off and on")
            self._test_mode = False

    def command(self, text: str) -> str:
        text = text.strip()
        self._test_mode |= bool(re.search(r"\+CATM= *1", text, re.IGNORECASE))
        reply = self._link.send(text, timeout=3 * self.options.timeout, repeatable=text.endswith("?"))
        return "\n".join([*reply.lines, _result(reply)])

    def _in_test_mode(self, unknown: bool = False) -> bool:
        status = _find(self._send("AT+CATM?"), r"\+CATM: *(\d).*")
        return unknown if status is None else status != "0"

    def _radio_on(self) -> bool:
        return self._ask("AT+CFUN?", r"\+CFUN: *(\d+).*") == "1"

    def _ask(self, command: str, pattern: str) -> str:
        reply = self._send(command)
        if (value := _find(reply, pattern)) is None:
            raise self._refused(command, reply, "Check that this is the UE's AT port, and its SIM")
        return value

    def _send(self, command: str, timeout: float | None = None) -> "Reply":
        """The SIM is busy for a while after the radio comes on, so that answer is waited out."""
        replies: list[Reply] = []

        def answered() -> bool:
            replies.append(self._link.send(command, timeout=timeout))
            return "SIM busy" not in _result(replies[-1])

        if self.context.clock.poll(answered, self.options.timeout, interval=0.5) and len(replies) > 1:
            self.context.note(f"{self._link.device} answered {command} with SIM busy; repeated")
        return replies[-1]

    def _refused(self, command: str, reply: "Reply", remedy: str, setting: str = "") -> Refused:
        problem = f"refused {command}: {_result(reply)}"
        if reply.ok:
            problem = f"answered {command} with {list(reply.lines)[-3:]}, which makes no sense"
        return Refused(self._link.device, problem, remedy, setting=setting)
