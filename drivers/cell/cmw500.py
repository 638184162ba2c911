"""The Rohde & Schwarz CMW500, with its LTE signalling application and data application unit (DAU)."""

import re
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from drivers.base import Context, Diagnosis, matching
from drivers.cell import cmw500_setup as setup
from drivers.cell.common import lost_ue, same_apn
from drivers.cell.scpi_cell import ScpiCell, ScpiCellOptions
from drivers.errors import DriverError, Outage, Refused, Unsupported
from drivers.interfaces import Usim
from drivers.scpi import catalogue, fields, one_of, quote

_CONF = "CONF:LTE:SIGN1"
_CELL = "SOUR:LTE:SIGN1:CELL:STAT"
_PATH = "ROUT:LTE:SIGN1:SCEN:SCEL:FLEX"
_ACTION = "CALL:LTE:SIGN1:PSW:ACT"
_KEEP_RRC = f"{_CONF}:CONN:KRRC"
_PACKET_STATE = "FETC:LTE:SIGN1:PSW:STAT?"
_RRC_STATE = "SENS:LTE:SIGN1:RRCS?"
_EVENTS = "SENS:LTE:SIGN1:ELOG:ALL? HRES"
_ATTACHED = ("ATT", "CONN", "CEST", "DISC", "SMES", "RMES")
_NOT_ATTACHED = ("OFF", "ON")
#: Signalling, paging and handover say nothing about the attach.
_PASSING = ("SIGN", "PAG", "IHAN", "OHAN")
_packet_state = one_of(*_ATTACHED, *_NOT_ATTACHED, *_PASSING)

RfPath = Annotated[
    str, matching(r"[A-Za-z0-9]+(, ?[A-Za-z0-9]+){4}", "five names, such as SUW1,RF1C,RX1,RF1C,TX1")
]


class Cmw500Options(ScpiCellOptions):
    ip_version: Literal["ipv4", "ipv6", "ipv4v6"] = Field("ipv4v6", description="Of the default bearer")
    rf_path: RfPath | None = Field(
        None, description="Signalling unit, RX port, RX, TX port, TX. Unset: the path that is in use"
    )
    cable_loss: float = Field(0, ge=-50, le=90, description="Between the port and the UE, in dB each way")
    reset: bool = Field(True, description="Reset the LTE application first. False keeps what was set by hand")
    keep_rrc: bool = Field(True, description="Run the inactivity timer only while a release is wanted")
    inactivity: int = Field(1, ge=1, le=255, description="Seconds of the timer that releases RRC")


class Cmw500(ScpiCell[Cmw500Options]):
    options_model = Cmw500Options
    model = "CMW"

    def __init__(self, options: Cmw500Options, context: Context) -> None:
        super().__init__(options, context)
        self._took_the_panel = False
        self._traced_events: set[tuple[str, str]] = set()
        #: Matches an entry of the event log which shows that the watched attach has ended.
        self._end_of_attach = "State 'Cell O(n|ff)'"

    @classmethod
    def substitutions(cls, options: Cmw500Options) -> list[str]:
        when = "at the step that releases it" if options.keep_rrc else "whenever the UE is quiet"
        return [
            "The CMW500 has no QCI 69: SIP and HTTP use a default bearer with QCI 5",
            "The CMW500 has no QCI 65: the dedicated bearer uses its Voice profile (QCI 1)",
            f"The CMW500 cannot order an RRC release: a {options.inactivity} s inactivity timer runs {when}",
            "The CMW500 cannot page on command: the first downlink packet makes it page",
        ]

    def close(self) -> None:
        self._link.close(go_to_local=self._took_the_panel)
        self._took_the_panel = False

    def diagnose(self) -> list[Diagnosis]:
        return self._licence_rows() + setup.dau_rows(self._link, self._ss_host)

    def start(self, usim: Usim) -> None:
        self._started, self._took_the_panel = False, True
        try:
            # Retuning a live cell would hand the UE over.
            self._switch_off()
            self._link.write("SYST:DISP:UPD ON")
            self._choose_path_and_reset()
            for setting, command in self._cell_settings() + self._usim_settings(usim) + self._data_settings():
                self._link.write(command, setting=setting)
        except Refused as refusal:
            # The instrument has one error text for a missing option and for a conflict of values.
            if lack := next((row for row in self._licence_rows() if not row.ok), None):
                problem = f"{refusal.problem}. {lack.subject}: {lack.detail}"
                raise Unsupported(self._link.device, problem, lack.remedy) from None
            raise
        self._start_dau()
        self._switch("ON", self.options.start_timeout)
        self._started = True

    def begin_watch(self) -> None:
        self._events()
        self._link.write("CLE:LTE:SIGN1:ELOG")
        self._traced_events = set()
        bearer = _number(self._default_bearer() or "5")
        self._end_of_attach = rf"State 'Cell O(n|ff)'|Default Bearer (Established|Released), Id {bearer}\b"

    def watch(self) -> None:
        if (state := self._link.poll_as(_packet_state, _PACKET_STATE)) == "OFF":
            raise self._switched_off("cell", _PACKET_STATE, state)
        if state == "ON":
            raise lost_ue(self._link.device, f"{_PACKET_STATE} gives {state}")
        self._confirm_dau()
        for time, text in self._events():
            if re.search(self._end_of_attach, text):
                raise lost_ue(self._link.device, f"its event log has {text!r} at {time}")

    def attached(self) -> bool:
        return self._settled(_PACKET_STATE, _packet_state, _PASSING.__contains__) in _ATTACHED

    def rrc_connected(self) -> bool:
        return self._link.poll_as(one_of("IDLE", "CONN"), _RRC_STATE) == "CONN"

    def page(self) -> bool:
        return self.rrc_connected()

    def bearer_active(self) -> bool:
        return bool(self._dedicated_bearers())

    def activate_bearer(self) -> None:
        if self.bearer_active():
            return
        if (parent := self._default_bearer()) is None:
            problem = f"has no default bearer for {self.options.apn} to add a dedicated one to"
            held = ", ".join(self._bearers("DEFB")) or "none"
            remedy = "Check the RF cable, that the UE is attached, and its APN settings"
            raise Refused(self._link.device, f"{problem}: it lists {held}", remedy)
        port = self.options.media_port
        self._link.write(f"PREP:LTE:SIGN1:CONN:DEDB {quote(parent)},VOIC,{port},{port + 1}")
        self._act("CONN", self.bearer_active)

    def deactivate_bearer(self) -> None:
        for bearer in self._dedicated_bearers():
            self._disconnect(bearer)

    def release(self) -> None:
        if not self.rrc_connected():
            return
        earlier = set(self._events())

        def released() -> bool:
            # The UE may be back before the next look at its state, so the event log is a witness too.
            return not self.rrc_connected() or any(
                "RRC Connection Released" in text for _, text in set(self._events()) - earlier
            )

        remedy = "Stop other traffic to and from the UE. If there is none, set keep_rrc to false"
        limit = self.options.inactivity * self.context.clock.time_scale + self.options.state_timeout
        try:
            self._link.write(f"{_KEEP_RRC} OFF", wait=False)
            self._link.await_state(f"{_KEEP_RRC} OFF", released, _RRC_STATE, limit, remedy)
        except BaseException:
            try:
                self._link.write(self._keep_rrc())
            except DriverError as error:
                self.context.note(f"The inactivity timer may still be running: {error}")
            raise
        self._link.write(self._keep_rrc())

    @property
    def _ss_host(self) -> str:
        return self.context.values.get("ss_host", "").strip("[]")

    def _licence_rows(self) -> list[Diagnosis]:
        ipv6 = self.options.ip_version == "ipv6" or ":" in self._ss_host
        return setup.option_rows(self._link, self.options.duplex, ipv6=ipv6) + setup.firmware_rows(self._link)

    def _choose_path_and_reset(self) -> None:
        """Resets the LTE application alone, since *RST would undo the lab's set-up of the DAU."""
        path = self.options.rf_path
        if self.options.reset:
            path = path or ",".join(fields(self._link.query(f"{_PATH}?")))
            try:
                self._link.write("SYST:RES 'LTE Sig1'", timeout=self.options.start_timeout)
            except Refused as refusal:
                self.context.note(f"{refusal.device} {refusal.problem}; settings made by hand stay in force")
        if path:
            self._link.write(f"{_PATH} {path}", setting="rf_path")

    def _start_dau(self) -> None:
        link, query = self._link, f"{setup.DAU_STATE}?"
        if link.poll(query) != "ON":
            link.write(command := f"{setup.DAU_STATE} ON", wait=False)
            limit = self.options.start_timeout
            link.await_state(command, lambda: link.poll(query) == "ON", query, limit, "Look at the DAU")
        self._confirm_dau()
        if not (row := setup.address_row(link, self._ss_host)).ok:
            raise Refused(f"{link.device}'s DAU", row.detail, row.remedy)

    def _confirm_on(self) -> None:
        if not (state := self._link.poll(f"{_CELL}:ALL?")).startswith("ON"):
            raise self._switched_off("cell", f"{_CELL}:ALL?", state)
        self._confirm_dau()

    def _confirm_dau(self) -> None:
        query = f"{setup.DAU_STATE}?"
        if (state := self._link.poll_as(one_of("ON", "OFF", "PEND"), query)) != "ON":
            raise self._switched_off("DAU", query, state)
        if not (cable := setup.cable_row(self._link)).ok:
            raise Outage(self._link.device, cable.detail, cable.remedy)

    def _events(self) -> list[tuple[str, str]]:
        """Reads the event log, as pairs of time and text. Each entry goes into the trace once."""
        values = fields(self._link.query(_EVENTS, quiet=True))
        events = [(time, text) for time, text in zip(values[::3], values[2::3], strict=False) if text]
        for time, text in events:
            if (time, text) not in self._traced_events:
                self._traced_events.add((time, text))
                self.context.trace("rx", f"event log {time} {text}")
        return events

    def _keep_rrc(self) -> str:
        return f"{_KEEP_RRC} {'ON' if self.options.keep_rrc else 'OFF'}"

    def _bearers(self, kind: Literal["DEFB", "DEDB"]) -> list[str]:
        return self._link.poll_as(catalogue, f"CAT:LTE:SIGN1:CONN:{kind}?")

    def _default_bearer(self) -> str | None:
        """Finds the MCX default bearer, such as "5 (mcptt)". A UE's only one counts, whatever its APN."""
        bearers = self._bearers("DEFB")
        named = [each for each in bearers if same_apn(each.partition("(")[2].rstrip(")"), self.options.apn)]
        return named[0] if named else bearers[0] if len(bearers) == 1 else None

    def _dedicated_bearers(self) -> list[str]:
        """Lists those of the MCX default bearer, such as "7 (->5, Voice)"."""
        bearers = self._bearers("DEDB")
        parent = self._default_bearer() if bearers else None
        return [each for each in bearers if parent and re.search(rf"->\s*{_number(parent)}\b", each)]

    def _disconnect(self, bearer: str) -> None:
        self._link.write(f"{_CONF}:CONN:DEDB {quote(bearer)}")
        self._act("DISC", lambda: bearer not in self._bearers("DEDB"))

    def _act(self, action: str, done: Callable[[], bool]) -> None:
        """Orders an action and awaits its end. It is never repeated, since each CONNect adds a bearer."""
        link, command, busy = self._link, f"{_ACTION} {action}", (*_PASSING, "CONN", "DISC")

        def complete() -> bool:
            return link.poll_as(_packet_state, _PACKET_STATE) not in busy and done()

        self._settled(_PACKET_STATE, _packet_state, busy.__contains__)
        link.write(command, wait=False, repeatable=False)
        remedy = "Check the RF cable, and look at its event log"
        link.await_state(command, complete, _PACKET_STATE, self.options.state_timeout, remedy)

    def _switch_off(self) -> None:
        self._switch("OFF", self.options.state_timeout)

    def _switch(self, state: Literal["ON", "OFF"], limit: float) -> None:
        link, command, query = self._link, f"{_CELL} {state}", f"{_CELL}:ALL?"
        link.write(command, wait=False)
        link.await_state(
            command, lambda: fields(link.poll(query)) == [state, "ADJ"], query, limit, "Look at its screen"
        )

    def _cell_settings(self) -> list[tuple[str, str]]:
        """Lists each command after the option to blame. The duplex mode limits the band, so it is first."""
        options = self.options
        return [
            ("cable_loss", f"{_CONF}:RFS:EATT:INP {options.cable_loss:g}"),
            ("cable_loss", f"{_CONF}:RFS:EATT:OUTP {options.cable_loss:g}"),
            ("band", f"{_CONF}:DMOD {options.duplex}"),
            ("band", f"{_CONF}:BAND OB{options.band}"),
            ("bandwidth", f"{_CONF}:CELL:BAND:DL {options.bandwidth_word}"),
            ("earfcn", f"{_CONF}:RFS:CHAN:DL {options.channel}"),
            ("level", f"{_CONF}:DL:RSEP:LEV {options.level:g}"),
            ("mcc", f"{_CONF}:CELL:MCC {int(options.mcc)}"),
            ("mnc", f"{_CONF}:CELL:MNC:DIG {'TWO' if len(options.mnc) == 2 else 'THR'}"),
            ("mnc", f"{_CONF}:CELL:MNC {int(options.mnc)}"),
            ("tac", f"{_CONF}:CELL:TAC {options.tac}"),
            ("pci", f"{_CONF}:CELL:PCID {options.pci}"),
            ("inactivity", f"{_CONF}:CONN:RIT {options.inactivity}"),
            ("keep_rrc", self._keep_rrc()),
        ]

    def _usim_settings(self, usim: Usim) -> list[tuple[str, str]]:
        milenage = usim.algorithm == "milenage"
        security = ["AUTH ON", "NAS ON", "AS ON", "IALG S3G", f"MIL {'ON' if milenage else 'OFF'}"]
        security.append(f"SKEY #H{usim.k.hex().upper()}")
        if milenage and usim.opc:
            security.append(f"OPC #H{usim.opc.hex().upper()}")
        commands = [f"UEID:IMSI {quote(usim.imsi)}", *(f"SEC:{each}" for each in security)]
        return [("", f"{_CONF}:CELL:{command}") for command in commands]

    def _data_settings(self) -> list[tuple[str, str]]:
        version = {"ipv4": "IPV4", "ipv6": "IPV6", "ipv4v6": "IPV46"}[self.options.ip_version]
        settings = [
            ("", f"{_CONF}:CONN:CTYP DAPP"),
            ("apn", f"{_CONF}:CONN:APN {quote(self.options.apn)}"),
            ("ip_version", f"{_CONF}:CONN:IPV {version}"),
            ("", f"{_CONF}:CONN:QCI 5"),
        ]
        if host := self._ss_host:
            family = "IPVS" if ":" in host else "IPVF"
            settings.append(("", "CONF:DATA:CONT:IMS2:SUS EXT"))
            settings.append(("", f"CONF:DATA:CONT:IMS2:EXT:PCSC:ADDR:{family} {quote(host)}"))
        return settings


def _number(bearer: str) -> str:
    return re.escape(bearer.partition("(")[0].strip())
