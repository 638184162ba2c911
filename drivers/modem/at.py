"""Works a UE's modem through its AT port (TS 27.007)."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, field_validator

from drivers.base import Context, Diagnosis, Options, matching
from drivers.errors import DriverError, LinkError, Outage, Refused, Unsupported
from drivers.interfaces import Modem

if TYPE_CHECKING:
    from drivers.modem.link import AtLink, Reply

#: Refusals that say that the modem lacks the command, or that asking again will not help.
_FINAL = re.compile(r"^ERROR$|(?i:not[ _](allowed|support|inserted)|required|incorrect)")
#: Every modem has the SIM's commands, so only these of their refusals last.
_NO_SIM = re.compile("not inserted|required|PACM", re.IGNORECASE)
#: Commands that only read, although they have no question mark.
_READS = "C?GM[IMR]|C?GSN(=[0-3])?|CIMI|CSQ|CESQ|CNUM|CLAC|CPAS|CBC|CEER|CLCC|GCAP|I?CCID|CGPADDR|CGCONTRDP"
#: The test form of +COPS searches for networks, which interrupts the service.
_READ = re.compile(rf"I\d*|S\d+\?|\+(?:{_READS})|(?!\+COPS=)[+^$%#*!][A-Z][A-Z0-9_]*=?\?")
#: Some modems take 30 s over +CFUN.
_CFUN_TIMEOUTS = 6
#: At home, and roaming.
_REGISTERED = ("1", "5")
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
    timeout: float = Field(5, gt=0, le=600, description="Seconds for an answer. +CFUN gets six times that")
    reconnect: float = Field(20, ge=0, le=600, description="Seconds for a port that vanished to return")
    radio_off: int = Field(4, description="The +CFUN level for radio off: 4 (flight mode) or 0")

    @field_validator("radio_off")
    @classmethod
    def _off_level(cls, level: int) -> int:
        if level not in (0, 4):
            raise ValueError("must be 4 or 0")
        return level


def _find(reply: "Reply", pattern: str) -> str | None:
    """Gives the group of the last line that fits. Other lines are unsolicited."""
    matches = [found[1] for line in reply.lines if (found := re.fullmatch(pattern, line))]
    return matches[-1] if reply.ok and matches else None


def _is_final(reply: "Reply") -> bool:
    return reply.ok or bool(_FINAL.search(reply.words))


def _registration(reply: "Reply") -> str | None:
    """Gives the <stat> of +CEREG?.

    The unsolicited form lacks the leading <n>. Only an <n> of 2 or more brings a location, so a longer
    line with a lower one is taken only if there is no better.
    """
    well_formed = _find(reply, r"\+CEREG: *0*(?=[2-5]|\d, *\d+$)\d, *0{0,2}(\d{1,2})(?:,.*)?")
    return well_formed or _find(reply, r"\+CEREG: *\d, *(\d{1,2}),.*")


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
        model = rf'(?:\+CGMM: *|{_PLAIN})"?(.+?)"?'
        imei = r'(?:\+C?GSN: *)?(?:IMEI:? *)?"?((?:\d[ -]?){13,16}\d)"?(?:,.*)?'
        found = {
            "model": self._ask(lambda reply: _find(reply, model), "AT+CGMM"),
            # Without its parameter, +CGSN may give a maker's serial number (TS 27.007 clause 5.4).
            "imei": re.sub("[ -]", "", self._ask(lambda reply: _find(reply, imei), "AT+CGSN=1", "AT+CGSN")),
            "imsi": _find(self._ask_sim("AT+CIMI"), r'(?:\+CIMI: *)?"?(\d{6,15})"?'),
            "firmware": _find(self._send("AT+CGMR"), rf'(?:\+CGMR: *|{_PLAIN})(?:Revision: *)?"?(.+?)"?'),
        }
        return {key: value for key, value in found.items() if value}

    def diagnose(self) -> list[Diagnosis]:
        reply = self._ask_sim("AT+CPIN?")
        sim = _find(reply, r'\+CPIN: *"?(.+?)"?') or reply.words
        remedy = "" if sim == "READY" else "Insert the test USIM, and switch its PIN off"
        reset = "supported" if self.supports_reset() else "not supported: test case 5.9 resets by the MMI"
        return [Diagnosis("SIM", not remedy, sim, remedy), Diagnosis("+CUTCR", True, reset)]

    def supports_reset(self) -> bool:
        """Asks the test form of +CUTCR, which changes nothing. A bare ERROR may pass, so it asks twice."""
        if (first := self._send("AT+CUTCR=?")).ok:
            return True
        if supported := self._link.send("AT+CUTCR=?").ok:
            self.context.note(f"{self._link.device} answered AT+CUTCR=? with {first.words}; repeated")
        return supported

    def radio(self, on: bool) -> None:
        self._left_on = False
        command = f"AT+CFUN={1 if on else self.options.radio_off}"
        reply = self._send(command, _CFUN_TIMEOUTS * self.options.timeout, lambda reply: reply.ok)
        if not reply.ok:
            remedy = "Check that the UE takes AT control of its radio"
            raise self._refused(command, reply, remedy, setting="" if on else "radio_off")
        if not self.context.clock.poll(lambda: self._radio_on() == on, self.options.timeout, interval=0.5):
            problem = f"took {command}, but +CFUN? does not show it"
            remedy = "Android may switch the radio back by itself. If it does, use the adb modem driver"
            raise Refused(self._link.device, problem, remedy)
        self._left_on = on

    def registered(self) -> bool:
        return self._ask(_registration, "AT+CEREG?") in _REGISTERED

    def watch(self) -> None:
        """Raises if the UE has lost the cell, which a network does not notice while the UE is idle."""
        reply = self._link.peek("AT+CEREG?") if self._left_on else None
        if reply and _registration(reply) not in (None, *_REGISTERED):
            problem = f"has lost its registration ({', '.join(reply.lines)})"
            raise Outage(self._link.device, problem, "Check the RF cable, the level and the battery")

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
        raise Unsupported(self._link.device, f"has no AT+CUTCR: {reply.words}", remedy)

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
                problem = f"is still in test mode after AT+CATM=0 ({reply.words})"
                raise Refused(self._link.device, problem, "Switch the UE off and on")
            self._test_mode = False

    def only_reads(self, text: str) -> bool:
        line = text.upper().replace(" ", "")
        parts = line[2:].split(";")
        return line == "AT" or (line.startswith("AT") and all(map(_READ.fullmatch, parts)))

    def command(self, text: str) -> str:
        text = text.strip()
        self._test_mode |= bool(re.search(r"\+CATM= *1", text, re.IGNORECASE))
        timeout = _CFUN_TIMEOUTS * self.options.timeout
        reply = self._link.send(text, timeout=timeout, repeatable=self.only_reads(text))
        return "\n".join([*reply.lines, reply.words])

    def _in_test_mode(self, unknown: bool = False) -> bool:
        status = _find(self._send("AT+CATM?"), r"\+CATM: *(\d).*")
        return unknown if status is None else status != "0"

    def _radio_on(self) -> bool:
        return self._ask(lambda reply: _find(reply, r"\+CFUN: *(\d+).*"), "AT+CFUN?") == "1"

    def _ask(self, read: Callable[["Reply"], str | None], *commands: str) -> str:
        """Asks until `read` gets a value from the answer to one of the commands, the preferred one first."""
        *preferred, last = commands

        def ask() -> "Reply":
            for command in preferred:
                if read(reply := self._send(command)):
                    return reply
            return self._link.send(last)

        reply = self._repeat(last, ask, lambda reply: read(reply) is not None)
        if (value := read(reply)) is None:
            raise self._refused(last, reply, "Check that this is the UE's AT port, and its SIM")
        return value

    def _ask_sim(self, command: str) -> "Reply":
        return self._send(command, done=lambda reply: reply.ok or bool(_NO_SIM.search(reply.words)))

    def _send(
        self, command: str, timeout: float | None = None, done: Callable[["Reply"], bool] = _is_final
    ) -> "Reply":
        return self._repeat(command, lambda: self._link.send(command, timeout=timeout), done)

    def _repeat(self, command: str, send: Callable[[], "Reply"], done: Callable[["Reply"], bool]) -> "Reply":
        """Sends until `done`, within the time limit. A modem refuses much just after its radio comes on."""
        replies: list[Reply] = []

        def answered() -> bool:
            replies.append(send())
            return done(replies[-1])

        if self.context.clock.poll(answered, self.options.timeout, interval=0.5) and len(replies) > 1:
            said = list(replies[0].lines)[-3:] if replies[0].ok else replies[0].words
            self.context.note(f"{self._link.device} answered {command} with {said}; repeated")
        return replies[-1]

    def _refused(self, command: str, reply: "Reply", remedy: str, setting: str = "") -> Refused:
        problem = f"refused {command}: {reply.words}"
        if reply.ok:
            problem = f"answered {command} with {list(reply.lines)[-3:]}, which makes no sense"
        return Refused(self._link.device, problem, remedy, setting=setting)
