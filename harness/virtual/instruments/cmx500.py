"""An R&S CMX500 with one LTE signalling topology, as its remote interface shows it.

Headers, arguments and states are those of the vendor's binding. No source gives its error codes, what edit
mode forbids or how long a change takes, so it refuses and delays wherever a real one might.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from harness.virtual.instruments.bands import middle_channel, require_in_band
from harness.virtual.instruments.scpi import ScpiEmulator
from harness.virtual.instruments.scpi_syntax import (
    Boolean,
    Integer,
    Kind,
    Number,
    OneOf,
    ScpiError,
    Text,
    Word,
)
from harness.virtual.radio import DEFAULT_BEARER, Network, Subscriber
from harness.virtual.world import World

#: Simulated seconds for the core network or a cell to change state, and for a procedure with the UE.
SWITCH_S = 0.1
PROCEDURE_S = 0.01

_CONF = "[CONFigure]:SIGNaling"
_TOPOLOGY = "SIGNaling:TOPology"
_SWITCH = Boolean(("OFF", "ON"))
_NAME = Text(".+")
_UE_ID = "UE 1"
_QCI = OneOf(*(f"Q{qci}" for qci in (*range(1, 10), 65, 66, 67, 69, 70)))
_BANDWIDTH = OneOf("B014", "B030", "B050", "B100", "B150", "B200")
_RATE, _PORT = Integer(0, 4e12), Integer(0, 65535)
_NEW: dict[str, dict[str, Any]] = {
    "plmn": {"mcc": "001", "mnc": "01"},
    "area": {"tac": 1},
    "cell": {"duplex": "FDD", "band": 1, "earfcn": 300, "down": "B100", "up": "B100", "level": -80, "pci": 0},
}


class Cmx500Emulator(ScpiEmulator):
    """Starts with no core network, and with what a lab sets by hand already set for the phone."""

    def __init__(self, world: World) -> None:
        super().__init__(world, "Rohde&Schwarz,CMX,1201.0002k70/000000,7.70.0.18")
        #: Set by hand. None takes the USIM that is in the phone at the start.
        self.subscriber: Subscriber | None = None
        self.default_qci = 69
        #: The APNs of the UE's other default bearers, which are listed first.
        self.other_apns = ["ims"]
        self.core = "NAV"
        #: How many cells it has the resources for.
        self.capacity = 2
        #: The settings of each PLMN, tracking area and cell, by kind and name.
        self.objects: dict[str, dict[str, dict[str, Any]]] = {kind: {} for kind in _NEW}
        #: The arguments of the latest dedicated bearer.
        self.bearer: tuple[Any, ...] = ()
        self._radio = world.radio
        self._parents: dict[int, int] = {}
        self._declare_topology()
        self._declare_cell()
        self._declare_ue()

    def start(self) -> None:
        self.subscriber = self.subscriber or self._radio.usim
        super().start()

    def reset(self) -> None:
        """Does *RST, which takes the core network with it, and what was set by hand."""
        super().reset()
        self.core, self.objects = "NAV", {kind: {} for kind in _NEW}
        self.subscriber, self.default_qci = None, 9
        self._radio.switch_cell(None)

    def advance(self) -> None:
        super().advance()
        timer = self.state["inactivity"]
        self._radio.set_inactivity(None if timer == "OFF" else float(timer))

    def switch_off(self) -> None:
        """Switches every cell off, as someone at the instrument's own interface would."""
        with self.lock:
            for name in self.objects["cell"]:
                self._switched(name, False)

    def _declare_topology(self) -> None:
        command = self.command
        command(f"CREate:{_TOPOLOGY}:CNETwork", self._create_core)
        command(f"FETCh:{_TOPOLOGY}:CNETwork:STATe?", lambda: self.core)
        command(f"SOURce:{_TOPOLOGY}:CNETwork:ENABle", self._enable, _SWITCH)
        command(f"CREate:{_TOPOLOGY}:PLMN", partial(self._create, "plmn"), _NAME)
        command(f"CREate:{_TOPOLOGY}:EPS", self._create_area, _NAME, _NAME)
        command("CREate:SIGNaling:LTE:CELL", partial(self._create, "cell"), _NAME)
        command(f"ADD:{_TOPOLOGY}:EPS", self._add_cell, _NAME, _NAME)
        for kind, node in (("plmn", "TOPology:PLMN"), ("area", "TOPology:EPS"), ("cell", "LTE:CELL")):
            command(f"CATalog:SIGNaling:{node}?", partial(self._names, kind))
        self._named("plmn", "mcc", "TOPology:PLMN:MCC", Text(r"\d{3}"))
        self._named("plmn", "mnc", "TOPology:PLMN:MNC", Text(r"\d{2,3}"))
        self._named("area", "tac", "TOPology:EPS:TACode", Integer(0, 65535))
        self.setting("apn", f"{_CONF}:EPS:DBEarer:APN", "internet", Text())
        self.setting("keep_rrc", f"{_CONF}:EPS:NBEHavior:KRRC", True, _SWITCH)
        self.setting("inactivity", f"{_CONF}:EPS:NBEHavior:DITimer", "10", Word(), before=_require_timer)

    def _declare_cell(self) -> None:
        named, rf, state = (
            partial(self._named, "cell"),
            "LTE:CELL:RFSettings",
            "SOURce:SIGNaling:LTE:CELL:STATe",
        )
        named("duplex", f"{rf}:DMODe", OneOf("FDD", "TDD"), _set_duplex)
        named("band", f"{rf}:FBINdicator", Integer(1, 256), _set_band)
        named(
            "earfcn", f"{rf}:DL:EARFcn", Integer(), lambda cell, earfcn: require_in_band(earfcn, cell["band"])
        )
        named("down", f"{rf}:DL:BWIDth", _BANDWIDTH)
        named("up", f"{rf}:UL:BWIDth", _BANDWIDTH)
        named("level", "LTE:CELL:POWer:DL:RSEPre", Number(-160, -30))
        named("pci", "LTE:CELL:PCID", Integer(0, 503))
        self.command(f"{_CONF}:LTE:CELL:INFO?", self._cell_info, _NAME)
        self.command(state, self._switch, _NAME, _SWITCH)
        self.command(f"{state}?", lambda name: _SWITCH.show("on" in self._find_object("cell", name)), _NAME)

    def _declare_ue(self) -> None:
        command, ue, bearer = self.command, Text(_UE_ID), Integer(5, 15)
        command(f"CATalog:{_TOPOLOGY}:EPS:UE?", lambda: Text().show(_UE_ID * self._radio.status().attached))
        command(f"FETCh:{_TOPOLOGY}:EPS:UE:STATe?", self._emm_state)
        command("FETCh:SIGNaling:UE:RRCState?", self._rrc_state)
        command("PROCedure:SIGNaling:UE:RRC", self._rrc, ue, OneOf("CONNect", "DISConnect"))
        command("CATalog:SIGNaling:LTE:UE:DBEarer?", self._list_default)
        command("CATalog:SIGNaling:LTE:UE:BEARer?", self._list_dedicated)
        more: tuple[Kind, ...] = (_QCI, OneOf("ACK", "UACK"), *[_RATE] * 4, *[_PORT] * 4)
        command(f"CREate:{_TOPOLOGY}:EPS:BEARer", self._create_bearer, bearer, *more, optional=len(more) - 1)
        command(f"DELete:{_TOPOLOGY}:EPS:BEARer", self._delete_bearer, bearer)
        command(f"{_CONF}:LTE:UE:BEARer", self._modify_bearer, ue, bearer, _QCI)
        command(f"{_CONF}:LTE:UE:BEARer?", lambda _, each: f"Q{self._qci(each)},0,0,0,0", ue, bearer)

    def _named(
        self,
        kind: str,
        key: str,
        node: str,
        value: Kind,
        before: Callable[[dict[str, Any], Any], None] | None = None,
    ) -> None:
        """Declares a setting of a named object. The name is its first argument."""

        def store(name: str, new: Any) -> None:
            self._require_core("IDLE")
            settings = self._find_object(kind, name)
            if before:
                before(settings, new)
            settings[key] = new

        self.command(f"{_CONF}:{node}", store, _NAME, value)
        self.command(f"{_CONF}:{node}?", lambda name: value.show(self._find_object(kind, name)[key]), _NAME)

    def _require_core(self, *states: str) -> None:
        if self.core not in states:
            raise ScpiError(-221)

    def _change_core(self, passing: str, final: str) -> None:
        self.core = passing
        self.later("core", SWITCH_S, partial(setattr, self, "core", final))

    def _create_core(self) -> None:
        self._require_core("NAV")
        self._change_core("CRE", "IDLE")

    def _enable(self, live: bool) -> None:
        if self.core in (("STAR", "RUNN") if live else ("STOP", "IDLE")):
            return
        self._require_core("IDLE", "RUNN", "EXH")
        if live:
            self._change_core("STAR", "RUNN" if len(self.objects["cell"]) <= self.capacity else "EXH")
        else:
            self.switch_off()
            self._change_core("STOP", "IDLE")

    def _find_object(self, kind: str, name: str) -> dict[str, Any]:
        if name not in self.objects[kind]:
            raise ScpiError(-224)
        return self.objects[kind][name]

    def _names(self, kind: str) -> str:
        return ",".join(map(Text().show, self.objects[kind])) or '""'

    def _create(self, kind: str, name: str) -> None:
        self._require_core("IDLE")
        if any(name in named for named in self.objects.values()):
            raise ScpiError(-224)
        self.objects[kind][name] = dict(_NEW[kind])

    def _create_area(self, name: str, plmn: str) -> None:
        self._find_object("plmn", plmn)
        self._create("area", name)

    def _add_cell(self, area: str, name: str) -> None:
        self._require_core("IDLE")
        self._find_object("area", area)
        if "area" in (cell := self._find_object("cell", name)):
            raise ScpiError(-221)
        cell["area"] = area

    def _cell_info(self, name: str) -> str:
        cell = self._find_object("cell", name)
        return f"{cell['pci']},{Text().show(cell.get('area', ''))}"

    def _switch(self, name: str, on: bool) -> None:
        cell = self._find_object("cell", name)
        if on and (self.core != "RUNN" or "area" not in cell or cell["down"] != cell["up"]):
            raise ScpiError(-221)
        self.pending.pop(f"cell {name}", None)
        if on != ("on" in cell):
            self.later(f"cell {name}", SWITCH_S, partial(self._switched, name, on))

    def _switched(self, name: str, on: bool) -> None:
        cells, known = self.objects["cell"], self.subscriber
        cells[name].pop("on", None)
        cells[name].update({"on": True} if on else {})
        network = Network(lambda usim: bool(known and known.matches(usim)), self.default_qci)
        self._radio.switch_cell(network if any("on" in cell for cell in cells.values()) else None)

    def _emm_state(self) -> str:
        status = self._radio.status()
        return "REG,CREG" if status.attached else "DREG,CRIP" if status.attaching else "DREG,DREG"

    def _rrc_state(self) -> str:
        procedure = next((each for each in ("PAG", "CREL", "CRE") if each in self.pending), "OK")
        return f"{'CONN' if self._radio.status().connected else 'IDLE'},{procedure}"

    def _rrc(self, _: str, action: str) -> None:
        if not self._radio.status().attached:
            raise ScpiError(-224)
        if action == "CONN":
            self.later("PAG", PROCEDURE_S, self._radio.connect)
        else:
            self.later("CREL", PROCEDURE_S, self._radio.release)

    def _default_bearers(self) -> dict[int, str]:
        apns = {15 - index: apn for index, apn in enumerate(self.other_apns)}
        return apns | {DEFAULT_BEARER: self.state["apn"]} if self._radio.status().attached else {}

    def _list_default(self) -> str:
        return (
            ",".join(f"{bearer},{Text().show(apn)}" for bearer, apn in self._default_bearers().items())
            or "NAV"
        )

    def _list_dedicated(self) -> str:
        return (
            ",".join(f"{self._parents[bearer]},{bearer}" for bearer in self._radio.status().dedicated)
            or "NAV"
        )

    def _create_bearer(self, parent: int, qci: str, *more: Any) -> None:
        def establish() -> None:
            if bearer := self._radio.add_bearer(int(qci[1:])):
                self._parents[bearer] = parent

        if parent not in self._default_bearers():
            raise ScpiError(-224)
        self.bearer = (parent, qci, *more)
        self.later("bearer", PROCEDURE_S, establish)

    def _delete_bearer(self, bearer: int) -> None:
        if bearer not in self._radio.status().dedicated:
            raise ScpiError(-224)
        self.later("bearer", PROCEDURE_S, partial(self._radio.remove_bearer, bearer))

    def _qci(self, bearer: int) -> int:
        if bearer not in (bearers := self._radio.status().bearers):
            raise ScpiError(-224)
        return bearers[bearer]

    def _modify_bearer(self, _: str, bearer: int, qci: str) -> None:
        self._qci(bearer)
        self.later("bearer", PROCEDURE_S, partial(self._radio.modify_bearer, bearer, int(qci[1:])))


def _require_timer(value: str) -> None:
    if value != "OFF":
        Number(1, 86400).parse(value)


def _set_duplex(cell: dict[str, Any], duplex: str) -> None:
    if duplex != cell["duplex"]:
        cell["band"] = 1 if duplex == "FDD" else 38
        cell["earfcn"] = middle_channel(cell["band"], duplex)


def _set_band(cell: dict[str, Any], band: int) -> None:
    cell["earfcn"] = middle_channel(band, cell["duplex"])
