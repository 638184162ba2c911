"""An R&S CMW500 with LTE signalling and a data application unit (DAU), as its remote interface shows it."""

import re
from collections import deque
from functools import partial
from typing import Any

from harness.virtual.instruments.bands import BANDS, middle_channel, require_in_band
from harness.virtual.instruments.cmw500_dau import DauEmulator
from harness.virtual.instruments.scpi import ScpiEmulator
from harness.virtual.instruments.scpi_syntax import (
    Argument,
    Boolean,
    Integer,
    Kind,
    Number,
    OneOf,
    ScpiError,
    Text,
    Word,
)
from harness.virtual.radio import DEFAULT_BEARER, Event, Network, Subscriber
from harness.virtual.world import World

#: Simulated seconds for which the cell is PENDing, and for a bearer's or a connection's signalling.
SWITCH_S = 0.1
BEARER_S = 0.01

_LTE = "LTE:SIGNaling<i>"
_SWITCH = Boolean(("OFF", "ON"))
_PROFILES = {"VOIC": ("Voice", 1), "VID": ("Video", 2), "DRAM": ("Data AM", 8), "DRUM": ("Data UM", 7)}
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
    ("bandwidth", ":CELL:BANDwidth[:PCC]:DL", "B100", OneOf("B014", "B030", "B050", "B100", "B150", "B200")),
    ("mcc", ":CELL:MCC", 1, Integer(0, 999)),
    ("mnc", ":CELL:MNC", 1, Integer(0, 999)),
    ("mnc_digits", ":CELL:MNC:DIGits", "TWO", OneOf("TWO", "THRee")),
    ("tac", ":CELL:TAC", 1, Integer(0, 65535)),
    ("pci", ":CELL[:PCC]:PCID", 0, Integer(0, 503)),
    ("imsi", ":CELL:UEIDentity:IMSI", "001010123456063", Text(r"\d{14,16}")),
    ("authenticate", ":CELL:SECurity:AUTHenticat", True, _SWITCH),
    ("nas_security", ":CELL:SECurity:NAS", True, _SWITCH),
    ("as_security", ":CELL:SECurity:AS", True, _SWITCH),
    ("milenage", ":CELL:SECurity:MILenage", False, _SWITCH),
    ("integrity", ":CELL:SECurity:IALGorithm", "S3G", OneOf("NULL", "S3G")),
    ("ciphering", ":CELL:SECurity:NCALgorithm", "NULL", OneOf("NULL", "S3G")),
    ("k", ":CELL:SECurity:SKEY", bytes(range(16)), _Key()),
    ("opc", ":CELL:SECurity:OPC", bytes(16), _Key()),
    ("connection", ":CONNection:CTYPe", "TEST", OneOf("TESTmode", "DAPPlication")),
    ("apn", ":CONNection:APN", "cmw500.rohde-schwarz.com", Text()),
    ("ip_version", ":CONNection:IPVersion", "IPV46", OneOf("IPV4", "IPV6", "IPV46")),
    ("qci", ":CONNection:QCI", 7, Integer(5, 9)),
    ("several_defaults", ":CONNection:AMDBearer", True, _SWITCH),
    ("keep_rrc", ":CONNection:KRRC", True, _SWITCH),
    ("inactivity", ":CONNection:RITimer", 5, Integer(1, 255)),
]
#: Those of them that need option KS510.
_ADVANCED = ("ip_version", "qci", "inactivity")


class Cmw500Emulator(ScpiEmulator):
    def __init__(self, world: World) -> None:
        options = ("B450", "KS500", "KS510", "KS550", "KA100", "KA150")
        super().__init__(world, "Rohde&Schwarz,CMW,1201.0002k50/000000,3.7.171", options)
        #: Licences that have run out. Only an unfiltered list shows them.
        self.expired: list[str] = []
        #: An application's version, where it is not the base software's.
        self.versions: dict[str, str] = {}
        #: The signalling units that are fitted. Newer instruments have SUA1 and SUA2.
        self.units = ["SUW1", "SUW2"]
        #: The APNs of the UE's other default bearers, which are listed first.
        self.other_apns = ["ims"]
        #: Whether the front panel is free for a person.
        self.local = True
        self.dau = DauEmulator(self)
        #: Whether KRRC acts on a cell that is on. No source says, so a driver must cope with either.
        self.live_keep_rrc = True
        self._radio = world.radio
        self._log: deque[tuple[float, str]] = deque(maxlen=200)
        #: A state that the packet-switched state passes through, and when that ends.
        self._passing = ("SIGN", 0.0)
        #: The default bearer of each dedicated one.
        self._parents: dict[int, int] = {}
        self._declare_base()
        self._declare_settings()
        self._declare_signalling()

    def start(self) -> None:
        self._radio.on_event = self._record
        super().start()

    def reset(self) -> None:
        """Does *RST, which takes in the DAU: its address type falls back to standalone."""
        super().reset()
        self.state.update(path=(self.units[0], *self.state["path"][1:]))
        self._radio.switch_cell(None)

    def advance(self) -> None:
        super().advance()
        if self.live_keep_rrc or not self._radio.status().cell_on:
            self._radio.set_inactivity(None if self.state["keep_rrc"] else self.state["inactivity"])

    def switch_off(self) -> None:
        """Presses the ON/OFF key on the front panel."""
        with self.lock:
            self._switch_cell(False)
            self.state["cell"] = False

    def pass_through(self, state: str, seconds: float) -> None:
        """Shows a passing packet-switched state, such as PAG or IHAN, for that many simulated seconds."""
        self._passing = (state, self.world.now() + seconds)

    def _declare_base(self) -> None:
        kinds = OneOf("SWOPtion", "HWOPtion", "ALL"), OneOf("FUNCtional", "VALid", "ALL")
        self.command("SYSTem:BASE:OPTion:LIST?", self._list_options, *kinds, optional=2)
        self.command("SYSTem:BASE:OPTion:VERSion?", self._list_versions)
        self.command("SYSTem:RESet", self._reset_application, Text("LTE Sig1"))
        self.setting("display", "SYSTem:DISPlay:UPDate", False, Boolean())
        for header in ("*GTL", "&GTL"):
            self.command(header, partial(setattr, self, "local", True))
        self.command("*IDN?", self._enter_remote)

    def _enter_remote(self) -> str:
        self.local = False
        return self.idn

    def _list_options(self, kind: str = "ALL", validity: str = "ALL") -> str:
        options = self.installed + (self.expired if validity == "ALL" else [])
        wanted = [each for each in options if kind == "ALL" or each.startswith("K") == (kind == "SWOP")]
        return Text().show(",".join(wanted)) if wanted else "0"

    def _list_versions(self) -> str:
        versions = dict.fromkeys(("CMW_BASE", "CMW_LTE_Sig", "CMW_DAU"), self.idn.rpartition(",")[2])
        return Text().show(";".join(f"{name},V{each}" for name, each in (versions | self.versions).items()))

    def _reset_application(self, _: str) -> None:
        others = {name: self.state[name] for name in (*self.dau.settings, "display")}
        self.reset()
        self.state.update(others)

    def _require_advanced(self, _: object = None) -> None:
        if "KS510" not in self.installed:
            raise ScpiError(-203)

    def _declare_settings(self) -> None:
        conf = f"CONFigure:{_LTE}"
        for name, header, default, kind in _PLAIN:
            self.setting(
                name,
                conf + header,
                default,
                kind,
                before=self._require_advanced if name in _ADVANCED else None,
            )
        port = OneOf("RF1C", "RF2C", "RF3C", "RF4C", "RF1O", "RF3O")
        path = (
            OneOf("SUW1", "SUW2", "SUA1", "SUA2"),
            port,
            OneOf("RX1", "RX2"),
            port,
            OneOf("TX1", "TX2"),
        )
        default = ("SUW1", "RF1C", "RX1", "RF1C", "TX1")
        self.setting("path", f"ROUTe:{_LTE}:SCENario:SCELl:FLEXible", default, *path, before=self._route)
        self.setting("duplex", f"{conf}[:PCC]:DMODe", "FDD", OneOf("FDD", "TDD"), before=self._set_duplex)
        bands = OneOf(*(f"OB{band}" for band in BANDS))
        self.setting("band", f"{conf}[:PCC]:BAND", "OB1", bands, before=self._set_band)
        self.setting("earfcn", f"{conf}:RFSettings[:PCC]:CHANnel:DL", 300, Integer(), before=self._tune)
        self.setting("level", f"{conf}:DL[:PCC]:RSEPre:LEVel", -85, Number(), before=self._set_level)

    def _declare_signalling(self) -> None:
        cell, bearers = f"SOURce:{_LTE}:CELL:STATe", f"{_LTE}:CONNection"
        status = self._radio.status
        self.setting("cell", cell, False, _SWITCH, before=self._switch_cell)
        self.command(
            f"{cell}?", lambda: "PEND" if "cell" in self.pending else _SWITCH.show(self.state["cell"])
        )
        self.command(f"{cell}:ALL?", self._cell_states)
        self.command(f"FETCh:{_LTE}:PSWitched:STATe?", self._packet_state)
        self.command(f"SENSe:{_LTE}:RRCState?", lambda: "CONN" if status().connected else "IDLE")
        self.command(f"SENSe:{_LTE}:UESinfo:IMSI?", lambda: Text().show(status().imsi or ""))
        self.command(f"CATalog:{bearers}:DEFBearer?", lambda: _catalogue(self._defaults_up()))
        self.command(f"CATalog:{bearers}:DEDBearer?", lambda: _catalogue(self._dedicated_up()))
        prepared = (Text(), OneOf("VOICe", "VIDeo", "DRAM", "DRUM"), Integer(1, 65535), Integer(1, 65535))
        default = ("", "DRUM", 1, 65535)
        self.setting("prepared", f"PREPare:{bearers}:DEDBearer", default, *prepared, before=self._prepare)
        self.setting("selected", f"CONFigure:{bearers}:DEDBearer", "", Text(), before=self._select)
        self.command(f"CALL:{_LTE}:PSWitched:ACTion", self._act, OneOf("CONNect", "DISConnect", "DETach"))
        self.command(f"SENSe:{_LTE}:ELOG:ALL?", self._events, OneOf("HRES"), optional=1)
        self.command(f"CLEan:{_LTE}:ELOG", self._log.clear)

    def _route(self, path: tuple[str, ...]) -> None:
        if self.state["cell"]:
            raise ScpiError(-221)
        if path[0] not in self.units or path[1].endswith("O"):
            raise ScpiError(-224)

    def _set_duplex(self, duplex: str) -> None:
        if ("KS500" if duplex == "FDD" else "KS550") not in self.installed:
            raise ScpiError(-203)
        if duplex != self.state["duplex"]:
            self.state.update(
                band="OB1" if duplex == "FDD" else "OB38", earfcn=300 if duplex == "FDD" else 38000
            )

    def _set_band(self, name: str) -> None:
        self.state["earfcn"] = middle_channel(int(name[2:]), self.state["duplex"])

    def _tune(self, earfcn: int) -> None:
        require_in_band(earfcn, int(self.state["band"][2:]))

    def _set_level(self, level: float) -> None:
        if not -160 <= level + self.state["loss_out"] <= -30:
            raise ScpiError(-222)

    def _switch_cell(self, on: bool) -> None:
        if on == self.state["cell"]:
            return
        self._radio.switch_cell(None)
        self.later("cell", SWITCH_S, self._transmit if on else lambda: None)

    def _transmit(self) -> None:
        state = dict(self.state)
        known = Subscriber(
            state["imsi"], "milenage" if state["milenage"] else "xor", state["k"], state["opc"]
        )
        routes = self.dau.routes if state["connection"] == "DAPP" else lambda: False
        self._radio.switch_cell(
            Network(lambda usim: not state["authenticate"] or known.matches(usim), state["qci"], routes)
        )

    def _cell_states(self) -> str:
        return f"{_SWITCH.show(self.state['cell'])},{'PEND' if 'cell' in self.pending else 'ADJ'}"

    def _packet_state(self) -> str:
        status = self._radio.status()
        if not status.attached:
            return "SIGN" if status.attaching else "ON" if status.cell_on else "OFF"
        passing, until = self._passing
        settled = passing if self.world.now() < until else "CEST" if status.dedicated else "ATT"
        return next((state for state in ("CONN", "DISC") if state in self.pending), settled)

    def _defaults_up(self) -> dict[str, int]:
        apns = {15 - index: apn for index, apn in enumerate(self.other_apns)} | {
            DEFAULT_BEARER: self.state["apn"]
        }
        return {f"{bearer} ({apn})": bearer for bearer, apn in apns.items() if self._radio.status().attached}

    def _dedicated_up(self) -> dict[str, int]:
        names = {qci: name for name, qci in _PROFILES.values()}
        return {
            f"{bearer} (->{self._parents.get(bearer, DEFAULT_BEARER)}, {names[qci]})": bearer
            for bearer, qci in self._radio.status().dedicated.items()
        }

    def _add_bearer(self, parent: int, qci: int) -> None:
        if bearer := self._radio.add_bearer(qci):
            self._parents[bearer] = parent

    def _prepare(self, prepared: tuple[str, str, int, int]) -> None:
        self._require_advanced()
        parent, _, low, high = prepared
        if parent not in self._defaults_up() or low > high:
            raise ScpiError(-224)

    def _select(self, bearer: str) -> None:
        if bearer not in self._dedicated_up():
            raise ScpiError(-224)

    def _act(self, action: str) -> None:
        if not self._radio.status().attached or {"CONN", "DISC"} & self.pending.keys():
            raise ScpiError(-221)
        if action == "DET":
            self._radio.detach()
        elif action == "CONN":
            _, qci = _PROFILES[self.state["prepared"][1]]
            parent = self._defaults_up().get(self.state["prepared"][0], DEFAULT_BEARER)
            self.later(action, BEARER_S, lambda: self._add_bearer(parent, qci))
        elif dedicated := self._dedicated_up():
            bearer = dedicated.get(self.state["selected"], max(dedicated.values()))
            self._radio.connect()
            self.later(action, BEARER_S, lambda: self._radio.remove_bearer(bearer))

    def _record(self, event: Event, when: float, bearer: int) -> None:
        if event in ("connected", "released"):
            self._passing = ("PAG" if event == "connected" else "SIGN", when + BEARER_S)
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
