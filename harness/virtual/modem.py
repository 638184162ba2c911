"""Emulates the phone's AT interface (ITU-T V.250, TS 27.007), on a pty or a socket."""

import os
import re
import threading
from collections import deque
from typing import Literal

from harness.virtual.instruments.faults import Faults
from harness.virtual.serial_port import PtyPort, TcpPort, Transport, Wire
from harness.virtual.world import World

#: Simulated seconds for which the port is away in a restart.
RESTART_S = 3.0
#: Simulated seconds for which the SIM cannot be read after it is powered.
SIM_START_S = 1.5
_CHATTER_S = 0.2
_ERRORS = {
    0: "phone failure",
    3: "operation not allowed",
    10: "SIM not inserted",
    11: "SIM PIN required",
    13: "SIM failure",
    14: "SIM busy",
}


class _Error(Exception):
    """Ends a command with +CME ERROR `code`, or, without one, as a command that is unknown."""

    def __init__(self, code: int | None = None) -> None:
        self.code = code


class ModemEmulator:
    """Answers AT commands. Its faults are the attributes below, `unplug()` and `plug()`, and `faults`.

    Of the injected ones, `silent` loses one command, `error` answers +CME ERROR with `error_code`, and
    `close` and `cut` take the port away for `RESTART_S`.
    """

    def __init__(
        self,
        world: World,
        imei: str = "001234567890128",
        imsi: str = "001010123456789",
        *,
        transport: Transport | None = None,
    ) -> None:
        self.world = world
        self.imei = imei
        self.imsi = imsi
        self.model = "mcxbench virtual phone"
        self.firmware = "virtual-baseband-1.0"
        #: What +CGSN gives without a parameter. Where it is None, that is the IMEI, as on most modems.
        self.serial_number: str | None = None
        self.knows_cgsn_1 = True
        #: If set, each command but AT gets this line and then OK, as on Samsung phones.
        self.locked_with = ""
        #: Whether Android switches the radio on again as soon as it finds it off.
        self.radio_comes_back = False
        self.echo = True
        #: Sent before every line of every reply.
        self.unsolicited: list[str] = []
        #: Once a command has come, sent five times a second while the line is quiet.
        self.chatter = ""
        #: Whether replies go out a few bytes at a time.
        self.in_pieces = False
        #: What follows the level in the answer to +CFUN?. Some modems add ",0".
        self.cfun_suffix = ""
        self.cutcr: Literal["test mode", "always", "absent"] = "test mode"
        self.has_test_mode = True
        self.sim: Literal["READY", "SIM PIN", "absent"] = "READY"
        self.error_code = 0
        self.faults = Faults()
        self.test_mode = False
        self.restarts = 0
        #: The latest command lines.
        self.received: deque[str] = deque(maxlen=1000)
        self._off_level = 4
        self._sim_ready_at = 0.0
        self._error_format = 0
        self._restart_due = False
        self._closing = threading.Event()
        self._outage: threading.Thread | None = None
        transport = transport or ("pty" if hasattr(os, "openpty") else "socket")
        self._port = PtyPort(self._serve) if transport == "pty" else TcpPort(transport, self._serve)

    def start(self) -> None:
        self._closing.clear()
        self._port.plug()

    def close(self) -> None:
        self._closing.set()
        if self._outage:
            self._outage.join()
        self._port.close()

    def options(self) -> dict[str, str]:
        """Gives the driver options that reach this emulator."""
        return {"port": self._port.name}

    def unplug(self) -> None:
        self._port.unplug()

    def plug(self) -> None:
        self._port.plug()

    def _serve(self, wire: Wire) -> None:
        buffer = b""
        while True:
            data = wire.receive(_CHATTER_S if self.chatter else None)
            if not data and self.chatter:
                self._say(wire, [self.chatter])
            if self.echo:
                wire.send(data)
            *lines, buffer = (buffer + data).split(b"\r")
            for line in lines:
                # V.250 5.2.1: all before the prefix is ignored.
                found = re.search("(?:AT|at).*", line.decode("latin-1"))
                if found and not self._answer(wire, found[0]):
                    self._go_away()
                    return

    def _answer(self, wire: Wire, line: str) -> bool:
        """Runs one command line. False takes the port away."""
        self.received.append(line)
        fault = self.faults.take(line)
        kind = fault.kind if fault else None
        if kind in ("silent", "close"):
            return kind == "silent"
        reply = [self._error(self.error_code)] if kind == "error" else self._run(line[2:].upper())
        if kind == "cut" or (fault and kind == "late" and self._closing.wait(fault.delay)):
            return False
        self._say(wire, [each for text in reply for each in (*self.unsolicited, text)])
        if self._restart_due:
            self._closing.wait(0.05)
        return not self._restart_due

    def _say(self, wire: Wire, lines: list[str]) -> None:
        data = "".join(f"\r\n{line}\r\n" for line in lines).encode("latin-1")
        if not self.in_pieces:
            wire.send(data)
            return
        for start in range(0, len(data), 3):
            wire.send(data[start : start + 3])
            self._closing.wait(0.001)

    def _go_away(self) -> None:
        def outage() -> None:
            self._port.unplug()
            if not self._closing.wait(RESTART_S * self.world.time_scale):
                self._port.plug()

        self._restart_due = False
        if not self._closing.is_set():
            outage_thread = threading.Thread(target=outage, name="modem outage", daemon=True)
            outage_thread.start()
            self._outage = outage_thread

    def _run(self, commands: str) -> list[str]:
        if self.locked_with and commands:
            return [self.locked_with, "OK"]
        lines: list[str] = []
        try:
            for command in commands.replace(" ", "").split(";"):
                if (text := self._execute(command)) is not None:
                    lines.append(text)
        except _Error as error:
            return [*lines, self._error(error.code)]
        return [*lines, "OK"]

    def _error(self, code: int | None) -> str:
        if code is None or not self._error_format:
            return "ERROR"
        return f"+CME ERROR: {code if self._error_format == 1 else _ERRORS.get(code, 'unknown')}"

    def _execute(self, command: str) -> str | None:
        radio = self.world.radio.status()
        match command:
            case "":
                pass
            case "E" | "E0" | "E1":
                self.echo = command == "E1"
            case "+CMEE=0" | "+CMEE=1" | "+CMEE=2":
                self._error_format = int(command[-1])
            case "+CGMI" | "+CGMM" | "+CGMR" | "I":
                return {"+CGMI": "mcxbench", "+CGMR": self.firmware}.get(command, self.model)
            case "+CGSN":
                return self.serial_number or self.imei
            case "+CGSN=1" if self.knows_cgsn_1:
                return f'+CGSN: "{self.imei}"'
            case "+CSQ":
                return "+CSQ: 24,99" if radio.attached else "+CSQ: 99,99"
            case "+CEREG?" | "+CIMI" | "+CPIN?" if self.world.now() < self._sim_ready_at:
                raise _Error(13)
            case "+CIMI" | "+CPIN?":
                return self._read_sim(command)
            case "+CFUN?":
                return f"+CFUN: {1 if radio.ue_on else self._off_level}{self.cfun_suffix}"
            case "+CEREG?":
                return f"+CEREG: 0,{1 if radio.attached else 2 if radio.ue_on else 0}"
            case "+CGATT?":
                return f"+CGATT: {radio.attached:d}"
            case "+CSCON?":
                return f"+CSCON: 0,{radio.connected:d}"
            case _ if found := re.fullmatch(r"\+CFUN=([014])(?:,([01]))?", command):
                self._set_level(int(found[1]), restart=found[2] == "1")
            case _:
                return self._test_function(command)
        return None

    def _read_sim(self, command: str) -> str:
        if self.sim == "absent":
            raise _Error(10)
        if command == "+CPIN?":
            return f"+CPIN: {self.sim}"
        if self.sim != "READY":
            raise _Error(11)
        return self.imsi

    def _set_level(self, level: int, restart: bool) -> None:
        if restart:
            self.restarts += 1
            self.world.radio.switch_ue(False)
            self._restart_due, self.echo, self.test_mode, self._error_format = True, True, False, 0
        self._off_level = level if level != 1 else self._off_level
        # Flight mode leaves the SIM powered.
        if level == 1 and (restart or (self._off_level == 0 and not self.world.radio.status().ue_on)):
            self._sim_ready_at = self.world.now() + SIM_START_S
        self.world.radio.switch_ue(level == 1)
        if self.radio_comes_back:
            self.world.radio.switch_ue(True)

    def _test_function(self, command: str) -> str | None:
        """Runs a test function of TS 27.007 clause 15."""
        if self.has_test_mode and command == "+CATM?":
            return "+CATM: 1,1" if self.test_mode else "+CATM: 0"
        if self.has_test_mode and command in ("+CATM=0", "+CATM=1", "+CATM=1,1"):
            self.test_mode = command != "+CATM=0"
        elif self.cutcr == "absent" or command not in ("+CUTCR", "+CUTCR=?"):
            raise _Error
        elif command == "+CUTCR":
            if self.cutcr == "test mode" and not self.test_mode:
                raise _Error(3)
            self.world.sky.reset()
        return None
