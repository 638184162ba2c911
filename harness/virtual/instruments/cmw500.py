"""An R&S CMW500 with LTE signalling and a data application unit (DAU), as its remote interface shows it."""

import re
from collections import deque
from collections.abc import Callable
from typing import Any

from harness.virtual.instruments.scpi import ScpiEmulator
from harness.virtual.instruments.scpi_syntax import (
    Argument,
    Boolean,
    Choice,
    Integer,
    Kind,
    Number,
    ScpiError,
    Text,
    Word,
)
from harness.virtual.radio import DEFAULT_BEARER, Event, Network, Subscriber
from harness.virtual.world import World

#: Simulated seconds for which the cell or the DAU is PENDing, and for a bearer's signalling.
SWITCH_S = 0.1
BEARER_S = 0.01

_LTE = "LTE:SIGNaling<i>"
_SWITCH = Boolean(("OFF", "ON"))
_PROFILES = {"VOIC": ("Voice", 1), "VID": ("Video", 2), "DRAM": ("Data AM", 8), "DRUM": ("Data UM", 7)}
#: Each band's first downlink channel and its width in MHz. Channels are 100 kHz apart (TS 36.101 5.7.3).
_BANDS = {
    1: (0, 60), 2: (600, 60), 3: (1200, 75), 4: (1950, 45), 5: (2400, 25), 7: (2750, 70), 8: (3450, 35),
    12: (5010, 17), 13: (5180, 10), 14: (5280, 10), 17: (5730, 12), 20: (6150, 30), 25: (8040, 65),
    26: (8690, 35), 28: (9210, 45), 31: (9870, 5), 38: (37750, 50), 40: (38650, 100), 41: (39650, 194),
    42: (41590, 200), 48: (55240, 150), 66: (66436, 90), 68: (67536, 30), 71: (68586, 35), 72: (68936, 5),
    87: (70546, 5), 88: (70596, 5),
}  # fmt: skip
_EVENT_TEXTS: dict[Event, str] = {
    "attached": "State 'Attached'",
    "detached": "State 'Cell On'",
    "connected": "RRC Connection Established",
    "released": "RRC Connection Released",
    "bearer up": "EPS {kind} Bearer Established, Id {bearer}",
    "bearer down": "EPS {kind} Bearer Released, Id {bearer}",
}


class _Key:
    def parse(self, argument: Argument) -> bytes:
        if not re.fullmatch("(?i)#H[0-9A-F]{1,32}", text := Word().parse(argument)):
            raise ScpiError(-104)
        return int(text[2:], 16).to_bytes(16)

    def show(self, value: bytes) -> str:
        return "#H" + value.hex().upper()


#: Settings under CONFigure:LTE:SIGNaling that depend on no other: name, header, reset value, type.
_PLAIN: list[tuple[str, str, Any, Kind]] = [
    ("loss_in", ":RFSettings[:PCC]:EATTenuation:INPut", 0, Number(-50, 90)),
    ("loss_out", ":RFSettings[:PCC]:EATTenuation:OUTPut<n>", 0, Number(-50, 90)),
    ("bandwidth", ":CELL:BANDwidth[:PCC]:DL", "B100", Choice("B014", "B030", "B050", "B100", "B150", "B200")),
    ("mcc", ":CELL:MCC", 1, Integer(0, 999)),
    ("mnc", ":CELL:MNC", 1, Integer(0, 999)),
    ("mnc_digits", ":CELL:MNC:DIGits", "TWO", Choice("TWO", "THRee")),
    ("tac", ":CELL:TAC", 1, Integer(0, 65535)),
    ("pci", ":CELL[:PCC]:PCID", 0, Integer(0, 503)),
    ("imsi", ":CELL:UEIDentity:IMSI", "001010123456063", Text(r"\d{14,16}")),
    ("authenticate", ":CELL:SECurity:AUTHenticat", True, _SWITCH),
    ("nas_security", ":CELL:SECurity:NAS", True, _SWITCH),
    ("as_security", ":CELL:SECurity:AS", True, _SWITCH),
    ("milenage", ":CELL:SECurity:MILenage", False, _SWITCH),
    ("integrity", ":CELL:SECurity:IALGorithm", "S3G", Choice("NULL", "S3G")),
    ("ciphering", ":CELL:SECurity:NCALgorithm", "NULL", Choice("NULL", "S3G")),
    ("k", ":CELL:SECurity:SKEY", bytes(range(16)), _Key()),
    ("opc", ":CELL:SECurity:OPC", bytes(16), _Key()),
    ("connection", ":CONNection:CTYPe", "TEST", Choice("TESTmode", "DAPPlication")),
    ("apn", ":CONNection:APN", "cmw500.rohde-schwarz.com", Text()),
    ("ip_version", ":CONNection:IPVersion", "IPV4", Choice("IPV4", "IPV6", "IPV46")),
    ("qci", ":CONNection:QCI", 5, Integer(5, 9)),
    ("several_defaults", ":CONNection:AMDBearer", False, _SWITCH),
    ("keep_rrc", ":CONNection:KRRC", True, _SWITCH),
    ("inactivity", ":CONNection:RITimer", 5, Integer(1, 255)),
]


class Cmw500Emulator(ScpiEmulator):
    def __init__(self, world: World) -> None:
        super().__init__(world, "Rohde&Schwarz,CMW,1201.0002k50/000000,3.7.171", ("B450", "KS500", "KS550"))
        #: Whether KRRC acts on a cell that is on. No source says, so a driver must cope with either.
        self.live_keep_rrc = True
        self._radio = world.radio
        self._log: deque[tuple[float, str]] = deque(maxlen=200)
        #: What is under way, by "cell", "dau" or the packet-switched state: when it ends, and its effect.
        self._pending: dict[str, tuple[float, Callable[[], object]]] = {}
        self._declare_settings()
        self._declare_signalling()

    def start(self) -> None:
        self._radio.on_event = self._record
        super().start()

    def reset(self) -> None:
        """The DAU is outside the signalling application, and runs on."""
        dau = self.state["dau"]
        super().reset()
        self.state["dau"] = dau
        self._pending.clear()
        self._radio.switch_cell(None)

    def advance(self) -> None:
        for name, (due, effect) in list(self._pending.items()):
            if self.world.now() >= due:
                del self._pending[name]
                effect()
        if self.live_keep_rrc or not self._radio.status().cell_on:
            self._radio.set_inactivity(None if self.state["keep_rrc"] else self.state["inactivity"])

    def switch_off(self) -> None:
        """The ON/OFF key on the front panel."""
        with self.lock:
            self._switch_cell(False)
            self.state["cell"] = False

    def _declare_settings(self) -> None:
        conf, ims = f"CONFigure:{_LTE}", "CONFigure:DATA:CONTrol:IMS2"
        for name, header, default, kind in _PLAIN:
            self.setting(name, conf + header, default, kind)
        port = Choice("RF1C", "RF2C", "RF3C", "RF4C", "RF1O", "RF3O")
        path = (
            Choice("SUW1", "SUW2", "SUA1", "SUA2"),
            port,
            Choice("RX1", "RX2"),
            port,
            Choice("TX1", "TX2"),
        )
        default = ("SUW1", "RF1C", "RX1", "RF1C", "TX1")
        self.setting("path", f"ROUTe:{_LTE}:SCENario:SCELl:FLEXible", default, *path, before=self._route)
        self.setting("duplex", f"{conf}[:PCC]:DMODe", "FDD", Choice("FDD", "TDD"), before=self._set_duplex)
        bands = Choice(*(f"OB{band}" for band in _BANDS))
        self.setting("band", f"{conf}[:PCC]:BAND", "OB1", bands, before=self._set_band)
        self.setting("earfcn", f"{conf}:RFSettings[:PCC]:CHANnel:DL", 300, Integer(), before=self._tune)
        self.setting("level", f"{conf}:DL[:PCC]:RSEPre:LEVel", -85, Number(), before=self._set_level)
        self.setting("ims", f"{ims}:SUSage", "INT", Choice("INTernal", "EXTernal"))
        self.setting("p_cscf_v4", f"{ims}:EXTern:PCSCf:ADDRess:IPVFour", "", Text(r"[\d.]+"))
        self.setting("p_cscf_v6", f"{ims}:EXTern:PCSCf:ADDRess:IPVSix", "", Text(r"[\da-fA-F:.]+"))
        self.command("SYSTem:BASE:OPTion:LIST?", lambda: Text().show(",".join(self.installed)))

    def _declare_signalling(self) -> None:
        cell, dau, bearers = f"SOURce:{_LTE}:CELL:STATe", "SOURce:DATA:CONTrol:STATe", f"{_LTE}:CONNection"
        status = self._radio.status
        self.setting("cell", cell, False, _SWITCH, before=self._switch_cell)
        self.setting("dau", dau, False, _SWITCH, before=self._switch_dau)
        self.command(f"{cell}?", lambda: self._switch_state("cell"))
        self.command(f"{dau}?", self._dau_state)
        self.command(f"{cell}:ALL?", self._cell_states)
        self.command(f"FETCh:{_LTE}:PSWitched:STATe?", self._packet_state)
        self.command(f"SENSe:{_LTE}:RRCState?", lambda: "CONN" if status().connected else "IDLE")
        self.command(f"SENSe:{_LTE}:UESinfo:IMSI?", lambda: Text().show(status().imsi or ""))
        self.command(f"CATalog:{bearers}:DEFBearer?", lambda: _catalogue(self._defaults_up()))
        self.command(f"CATalog:{bearers}:DEDBearer?", lambda: _catalogue(self._dedicated_up()))
        prepared = (Text(), Choice("VOICe", "VIDeo", "DRAM", "DRUM"), Integer(1, 65535), Integer(1, 65535))
        default = ("", "DRAM", 1, 65535)
        self.setting("prepared", f"PREPare:{bearers}:DEDBearer", default, *prepared, before=self._prepare)
        self.setting("selected", f"CONFigure:{bearers}:DEDBearer", "", Text(), before=self._select)
        self.command(f"CALL:{_LTE}:PSWitched:ACTion", self._act, Choice("CONNect", "DISConnect", "DETach"))
        self.command(f"SENSe:{_LTE}:ELOG:ALL?", self._events, Choice("HRES"), optional=1)
        self.command(f"CLEan:{_LTE}:ELOG", self._log.clear)

    def _route(self, path: tuple[str, ...]) -> None:
        if self.state["cell"]:
            raise ScpiError(-221)
        if path[1].endswith("O"):
            raise ScpiError(-224)

    def _set_duplex(self, duplex: str) -> None:
        if ("KS500" if duplex == "FDD" else "KS550") not in self.installed:
            raise ScpiError(-241)
        if duplex != self.state["duplex"]:
            self.state.update(
                band="OB1" if duplex == "FDD" else "OB38", earfcn=300 if duplex == "FDD" else 38000
            )

    def _set_band(self, name: str) -> None:
        band = int(name[2:])
        if (33 <= band <= 53) != (self.state["duplex"] == "TDD"):
            raise ScpiError(-221)
        first, width = _BANDS[band]
        self.state["earfcn"] = first + width * 5

    def _tune(self, earfcn: int) -> None:
        first, width = _BANDS[int(self.state["band"][2:])]
        if not first <= earfcn < first + width * 10:
            raise ScpiError(-222)

    def _set_level(self, level: float) -> None:
        if not -160 <= level + self.state["loss_out"] <= -30:
            raise ScpiError(-222)

    def _later(self, name: str, seconds: float, effect: Callable[[], object] = lambda: None) -> None:
        self._pending[name] = (self.world.now() + seconds, effect)

    def _switch_dau(self, on: bool) -> None:
        self._dau_state()
        if on != self.state["dau"]:
            self._later("dau", SWITCH_S)

    def _dau_state(self) -> str:
        if "B450" not in self.installed:
            raise ScpiError(-241)
        return self._switch_state("dau")

    def _switch_cell(self, on: bool) -> None:
        if on == self.state["cell"]:
            return
        self._radio.switch_cell(None)
        self._later("cell", SWITCH_S, self._transmit if on else lambda: None)

    def _transmit(self) -> None:
        state = dict(self.state)
        known = Subscriber(
            state["imsi"], "milenage" if state["milenage"] else "xor", state["k"], state["opc"]
        )
        routes = state["connection"] == "DAPP" and state["dau"]
        self._radio.switch_cell(
            Network(lambda usim: not state["authenticate"] or known.matches(usim), state["qci"], routes)
        )

    def _switch_state(self, name: str) -> str:
        return "PEND" if name in self._pending else _SWITCH.show(self.state[name])

    def _cell_states(self) -> str:
        return f"{_SWITCH.show(self.state['cell'])},{'PEND' if 'cell' in self._pending else 'ADJ'}"

    def _packet_state(self) -> str:
        status = self._radio.status()
        if not status.attached:
            return "ON" if status.cell_on else "OFF"
        settled = "CEST" if status.dedicated else "ATT"
        return next((state for state in ("CONN", "DISC") if state in self._pending), settled)

    def _defaults_up(self) -> dict[str, int]:
        attached = self._radio.status().attached
        return {f"{DEFAULT_BEARER} ({self.state['apn']})": DEFAULT_BEARER} if attached else {}

    def _dedicated_up(self) -> dict[str, int]:
        names = {qci: name for name, qci in _PROFILES.values()}
        dedicated = self._radio.status().dedicated
        return {f"{bearer} (->{DEFAULT_BEARER}, {names[qci]})": bearer for bearer, qci in dedicated.items()}

    def _prepare(self, prepared: tuple[str, str, int, int]) -> None:
        parent, _, low, high = prepared
        if parent not in self._defaults_up() or low > high:
            raise ScpiError(-224)

    def _select(self, bearer: str) -> None:
        if bearer not in self._dedicated_up():
            raise ScpiError(-224)

    def _act(self, action: str) -> None:
        if self._packet_state() not in ("ATT", "CEST"):
            raise ScpiError(-221)
        if action == "DET":
            self._radio.detach()
        elif action == "CONN":
            _, qci = _PROFILES[self.state["prepared"][1]]
            self._later(action, BEARER_S, lambda: self._radio.add_bearer(qci))
        elif dedicated := self._dedicated_up():
            bearer = dedicated.get(self.state["selected"], max(dedicated.values()))
            self._radio.connect()
            self._later(action, BEARER_S, lambda: self._radio.remove_bearer(bearer))

    def _record(self, event: Event, when: float, bearer: int) -> None:
        kind = "Default" if bearer == DEFAULT_BEARER else "Dedicated"
        self._log.append((when, _EVENT_TEXTS[event].format(kind=kind, bearer=bearer)))

    def _events(self, resolution: str = "") -> str:
        entries = ['"",CONT,""']
        for when, text in self._log.copy():
            seconds = f"{when % 60:06.3f}"[: 6 if resolution else 2]
            entries.append(f'"{when // 3600 % 24:02.0f}:{when // 60 % 60:02.0f}:{seconds}",INFO,"{text}"')
        return ",".join(entries)


def _catalogue(bearers: dict[str, int]) -> str:
    return ",".join(map(Text().show, bearers)) or "NAV"
