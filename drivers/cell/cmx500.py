"""The Rohde & Schwarz CMX500, as an LTE cell.

Its remote commands reach neither the USIM's keys nor the P-CSCF, so a lab sets those by hand. The driver
therefore resets nothing, and touches only the objects that bear its own names.
"""

from collections.abc import Callable

from pydantic import Field

from drivers.base import Diagnosis
from drivers.cell.common import lost_ue, same_apn
from drivers.cell.scpi_cell import ScpiCell, ScpiCellOptions
from drivers.errors import Refused
from drivers.interfaces import Usim
from drivers.scpi import catalogue, fields, one_of, quote

PLMN, AREA, CELL = "mcxbench PLMN", "mcxbench TA", "mcxbench cell"

_CORE_STATE = "FETC:SIGN:TOP:CNET:STAT?"
_LIVE = "SOUR:SIGN:TOP:CNET:ENAB"
_CELL_STATE = "SOUR:SIGN:LTE:CELL:STAT"
_EMM_STATE = "FETC:SIGN:TOP:EPS:UE:STAT?"
_RRC_STATE = "FETC:SIGN:UE:RRCS?"
_DEDICATED = "CAT:SIGN:LTE:UE:BEAR?"
_CORE_BUSY = ("CRE", "TEST", "STAR", "STOP", "DEL")
_CORE_BROKEN = {
    "ERR": "Restart or delete the core network on the instrument",
    "EXH": "Delete the cells that this bench does not need, since there are too few resources for all",
}
_core_state = one_of("NAV", "IDLE", "RUNN", *_CORE_BUSY, *_CORE_BROKEN)
_REGISTERED = ("REG", "LREG", "CREG")
_EMM_PASSING = ("LRIP", "CRIP", "ERIP", "DRIP")
#: Paging, and a connection's establishment, re-establishment, release or handover.
_RRC_PASSING = ("PAG", "CEST", "CRE", "CREL", "HAND")
_VOICE_RATE = 64000
#: A release that has not shown in this many seconds has been and gone between two looks, or was ignored.
_UNSEEN_RELEASE_S = 2.0


def _emm_state(reply: str) -> str:
    """Takes the detailed state, which follows the overall one."""
    return one_of(*_REGISTERED, *_EMM_PASSING, "DREG", "EREG")(fields(reply)[-1])


def _rrc_state(reply: str) -> str:
    """Takes the procedure that is under way, and otherwise the state."""
    state, procedure = fields(reply)
    return procedure if procedure in _RRC_PASSING else one_of("IDLE", "CONN", "INAC")(state)


def _is_on(reply: str) -> bool:
    return {"ON": True, "1": True, "OFF": False, "0": False}[reply]


def _pairs(reply: str) -> list[tuple[int, str]]:
    values = fields(reply) if catalogue(reply) else []
    return [(int(first), second) for first, second in zip(values[::2], values[1::2], strict=True)]


class Cmx500Options(ScpiCellOptions):
    start_timeout: float = Field(600, gt=0, le=3600, description="Seconds for each stage of the start")


class Cmx500(ScpiCell[Cmx500Options]):
    options_model = Cmx500Options
    model = "CMX"
    # The texts of its event log are not documented, so an outage shows only while it lasts.
    watch_interval = 0.5

    def diagnose(self) -> list[Diagnosis]:
        state = self._link.query_as(_core_state, _CORE_STATE)
        said = f"{_CORE_STATE} gives {state}" + (". A run creates it, in minutes" if state == "NAV" else "")
        core = Diagnosis("core network", state not in _CORE_BROKEN, said, _CORE_BROKEN.get(state, ""))
        by_hand = {
            "USIM": "the device file's IMSI, algorithm and keys",
            "P-CSCF": f"{self.context.values.get('ss_host', 'ss.host')}, with a route to it",
            "default bearer": f"QCI 69 for the APN {self.options.apn}",
            "RF path": f"the connector and the cable loss of '{CELL}'",
        }
        unread = "not checked, since it is set by hand on the instrument"
        return [
            core,
            *(
                Diagnosis(subject, True, f"{unread}: {what}", warning=True)
                for subject, what in by_hand.items()
            ),
        ]

    def start(self, usim: Usim) -> None:
        self.make_safe()
        self._enter_edit_mode()
        self._create_cell()
        for setting, command in self._settings():
            self._link.write(command, setting=setting)
        self._order_core(f"{_LIVE} ON", "RUNN")
        self._switch(CELL, True, self.options.start_timeout)
        self._started = True
        by_hand = f"the USIM {usim.imsi} and the P-CSCF {self.context.values.get('ss_host', '')}".strip()
        self.context.note(f"{self._link.device} cannot be told {by_hand}, so they must be set by hand")

    def watch(self) -> None:
        if (state := self._link.poll_as(_emm_state, _EMM_STATE)) not in _REGISTERED:
            self._confirm_on()
            raise lost_ue(self._link.device, f"{_EMM_STATE} gives {state}")
        if self._link.poll_as(_rrc_state, _RRC_STATE) == "CRE":
            raise lost_ue(self._link.device, f"{_RRC_STATE} gives CRE, a radio link failure")
        self._confirm_cell()

    def attached(self) -> bool:
        return self._settled(_EMM_STATE, _emm_state, _EMM_PASSING.__contains__) in _REGISTERED

    def rrc_connected(self) -> bool:
        return self._settled(_RRC_STATE, _rrc_state, _RRC_PASSING.__contains__) == "CONN"

    def page(self) -> bool:
        if not self.rrc_connected():
            self._order(f"PROC:SIGN:UE:RRC {self._ue()},CONN", self.rrc_connected, _RRC_STATE)
        return True

    def bearer_active(self) -> bool:
        return bool(self._dedicated_bearers())

    def activate_bearer(self) -> None:
        if self.bearer_active():
            return
        if (parent := self._default_bearer()) is None:
            problem = f"has no default bearer for {self.options.apn} to add a dedicated one to"
            remedy = "Check the RF cable, that the UE is attached, and its APN settings"
            raise Refused(self._link.device, problem, remedy, setting="apn")
        self.page()
        port, rates = self.options.media_port, ",".join([str(_VOICE_RATE)] * 4)
        command = f"CRE:SIGN:TOP:EPS:BEAR {parent},Q65,UACK,{rates},1,65535,{port},{port + 1}"
        self._order(command, self.bearer_active, _DEDICATED, repeatable=False)

    def deactivate_bearer(self) -> None:
        for bearer in self._dedicated_bearers():
            # A core may drop an idle UE's bearer without telling it.
            self.page()
            self._delete_bearer(bearer)

    def release(self) -> None:
        if not self.rrc_connected():
            return
        self._ensure_qci_69()
        link, limit = self._link, min(_UNSEEN_RELEASE_S, self.options.state_timeout)
        link.write(f"PROC:SIGN:UE:RRC {self._ue()},DISC")
        if self.context.clock.await_state(lambda: link.poll_as(_rrc_state, _RRC_STATE) != "CONN", limit):
            self.rrc_connected()
            return
        link.check()
        self.context.deviation("The CMX500 took an order to release RRC, but the UE was never seen idle")

    def _enter_edit_mode(self) -> None:
        link, limit = self._link, self.options.start_timeout

        def at_rest() -> bool:
            return link.poll_as(_core_state, _CORE_STATE) not in _CORE_BUSY

        link.await_state(
            "an earlier change of its core network", at_rest, _CORE_STATE, limit, "Look at its screen"
        )
        if (state := link.poll(_CORE_STATE)) == "NAV":
            self._order_core("CRE:SIGN:TOP:CNET", "IDLE", repeatable=False)
        elif state == "ERR":
            raise self._broken_core(state)
        elif state != "IDLE":
            self._order_core(f"{_LIVE} OFF", "IDLE", passing=state)

    def _order_core(self, command: str, wanted: str, *, repeatable: bool = True, passing: str = "") -> None:
        def reached() -> bool:
            state = self._link.poll_as(_core_state, _CORE_STATE)
            if state in _CORE_BROKEN and state != passing:
                raise self._broken_core(state)
            return state == wanted

        self._link.write(command, wait=False, repeatable=repeatable)
        self._link.await_state(
            command, reached, _CORE_STATE, self.options.start_timeout, "Look at its screen"
        )

    def _broken_core(self, state: str) -> Refused:
        problem = f"cannot run its core network: {_CORE_STATE} gives {state}"
        return Refused(self._link.device, problem, _CORE_BROKEN[state])

    def _create_cell(self) -> None:
        """Creates what an earlier run has not. A name that is in use is refused."""
        link = self._link
        for kind, name, more in (
            ("TOP:PLMN", PLMN, ""),
            ("TOP:EPS", AREA, f",{quote(PLMN)}"),
            ("LTE:CELL", CELL, ""),
        ):
            if name not in link.query_as(catalogue, f"CAT:SIGN:{kind}?"):
                link.write(f"CRE:SIGN:{kind} {quote(name)}{more}", repeatable=False)
        if AREA not in fields(link.query(f"CONF:SIGN:LTE:CELL:INFO? {quote(CELL)}")):
            link.write(f"ADD:SIGN:TOP:EPS {quote(AREA)},{quote(CELL)}", repeatable=False)

    def _settings(self) -> list[tuple[str, str]]:
        """Lists each command after the option to blame. The duplex mode limits the band, so it is first."""
        options = self.options
        of_the_cell = [
            ("band", "RFS:DMOD", options.duplex),
            ("band", "RFS:FBIN", options.band),
            ("bandwidth", "RFS:DL:BWID", options.bandwidth_word),
            ("bandwidth", "RFS:UL:BWID", options.bandwidth_word),
            ("earfcn", "RFS:DL:EARF", options.channel),
            ("level", "POW:DL:RSEP", f"{options.level:g}"),
            ("pci", "PCID", options.pci),
        ]
        return [
            ("mcc", f"CONF:SIGN:TOP:PLMN:MCC {quote(PLMN)},{quote(options.mcc)}"),
            ("mnc", f"CONF:SIGN:TOP:PLMN:MNC {quote(PLMN)},{quote(options.mnc)}"),
            ("tac", f"CONF:SIGN:TOP:EPS:TAC {quote(AREA)},{options.tac}"),
            *(
                (blame, f"CONF:SIGN:LTE:CELL:{node} {quote(CELL)},{value}")
                for blame, node, value in of_the_cell
            ),
            ("apn", f"CONF:SIGN:EPS:DBE:APN {quote(options.apn)}"),
            ("", "CONF:SIGN:EPS:NBEH:KRRC ON"),
            ("", "CONF:SIGN:EPS:NBEH:DIT OFF"),
        ]

    def _switch_off(self) -> None:
        """Switches every LTE cell off, since the UE might camp on a lab's own."""
        if self._link.poll_as(_core_state, _CORE_STATE) not in ("NAV", "CRE"):
            for name in self._link.query_as(catalogue, "CAT:SIGN:LTE:CELL?"):
                if self._link.poll(f"{_CELL_STATE}? {quote(name)}") not in ("OFF", "0"):
                    self._switch(name, False, self.options.state_timeout)

    def _switch(self, name: str, on: bool, limit: float) -> None:
        link, query = self._link, f"{_CELL_STATE}? {quote(name)}"
        command, wanted = (
            f"{_CELL_STATE} {quote(name)},{'ON' if on else 'OFF'}",
            ("ON", "1") if on else ("OFF", "0"),
        )
        link.write(command, wait=False)
        link.await_state(command, lambda: link.poll(query) in wanted, query, limit, "Look at its screen")

    def _confirm_on(self) -> None:
        if (state := self._link.poll_as(_core_state, _CORE_STATE)) != "RUNN":
            raise self._switched_off("core network", _CORE_STATE, state)
        self._confirm_cell()

    def _confirm_cell(self) -> None:
        if not self._link.poll_as(_is_on, query := f"{_CELL_STATE}? {quote(CELL)}"):
            raise self._switched_off("cell", query, "OFF")

    def _ue(self) -> str:
        """Gives the attached UE's id, as an argument."""
        if not (known := self._link.poll_as(catalogue, "CAT:SIGN:TOP:EPS:UE?")):
            remedy = "Check the RF cable, and that the UE is attached"
            raise Refused(self._link.device, "lists no UE by CAT:SIGN:TOP:EPS:UE?", remedy)
        return quote(known[0])

    def _default_bearer(self) -> int | None:
        bearers = self._link.poll_as(_pairs, "CAT:SIGN:LTE:UE:DBE?")
        return next((bearer for bearer, apn in bearers if same_apn(apn, self.options.apn)), None)

    def _dedicated_bearers(self) -> list[str]:
        bearers = self._link.poll_as(_pairs, _DEDICATED)
        ours = self._default_bearer() if bearers else None
        return [bearer for parent, bearer in bearers if parent == ours]

    def _delete_bearer(self, bearer: str) -> None:
        def gone() -> bool:
            return bearer not in self._dedicated_bearers()

        self._order(f"DEL:SIGN:TOP:EPS:BEAR {bearer}", gone, _DEDICATED, repeatable=False)

    def _ensure_qci_69(self) -> None:
        """Holds the default bearer to the QCI that the run claims. No command sets it before the attach."""
        if (bearer := self._default_bearer()) is None:
            return
        link, which = self._link, f"{self._ue()},{bearer}"
        query = f"CONF:SIGN:LTE:UE:BEAR? {which}"

        def qci() -> str:
            return link.poll_as(lambda reply: fields(reply)[0], query)

        if (found := qci()) == "Q69":
            return
        try:
            self._order(f"CONF:SIGN:LTE:UE:BEAR {which},Q69", lambda: qci() == "Q69", query)
        except Refused as refusal:
            problem = f"gives the default bearer {found}, not Q69, and {refusal.problem}"
            raise Refused(
                link.device, problem, f"Set QCI 69 for the APN {self.options.apn} by hand"
            ) from None
        self.context.deviation(f"The default bearer had QCI {found[1:]} until the first release, and then 69")

    def _order(self, command: str, done: Callable[[], bool], query: str, *, repeatable: bool = True) -> None:
        self._link.write(command, wait=False, repeatable=repeatable)
        remedy = "Check the RF cable, and look at its event log"
        self._link.await_state(command, done, query, self.options.state_timeout, remedy)
