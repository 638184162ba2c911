"""The Rohde & Schwarz CMW500, with its LTE signalling application and data application unit (DAU)."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field, field_validator

from drivers.base import Context, Diagnosis, matching
from drivers.cell.options import EARFCNS, TDD_BANDS, CellOptions
from drivers.errors import DriverError, Refused
from drivers.interfaces import Cell, Usim
from drivers.scpi import ScpiLink, ScpiOptions, fields, quote

_CONF = "CONF:LTE:SIGN1"
_CELL = "SOUR:LTE:SIGN1:CELL:STAT"
_DAU = "SOUR:DATA:CONT:STAT"
_ACTION = "CALL:LTE:SIGN1:PSW:ACT"
_KEEP_RRC = f"{_CONF}:CONN:KRRC"
_EVENTS = "SENS:LTE:SIGN1:ELOG:ALL?"
_ATTACHED = ("ATT", "CONN", "CEST", "DISC", "SMES", "RMES")
_NOT_ATTACHED = ("OFF", "ON", "SIGN", "IHAN", "OHAN")
_BANDWIDTHS = (1.4, 3, 5, 10, 15, 20)
_LICENCES = {"FDD": "KS500", "TDD": "KS550"}


class Cmw500Options(ScpiOptions, CellOptions):
    bandwidth: float = Field(5, description="Channel bandwidth in MHz")
    level: float = Field(-85, ge=-150, le=0, description="RS EPRE at the UE, in dBm/15 kHz")
    tac: int = Field(1, ge=0, le=65535, description="Tracking area code")
    pci: int = Field(0, ge=0, le=503, description="Physical cell id")
    ip_version: Literal["ipv4", "ipv6", "ipv4v6"] = Field("ipv4v6", description="Of the default bearer")
    rf_path: Annotated[
        str, matching(r"[A-Za-z0-9]+(, ?[A-Za-z0-9]+){4}", "five names, such as SUW1,RF1C,RX1,RF1C,TX1")
    ] = Field("SUW1,RF1C,RX1,RF1C,TX1", description="Signalling unit, RX port, RX, TX port, TX")
    cable_loss: float = Field(0, ge=-50, le=90, description="Between the port and the UE, in dB each way")
    reset: bool = Field(True, description="Send *RST first. False keeps what was set by hand")
    keep_rrc: bool = Field(True, description="Run the inactivity timer only while a release is wanted")
    inactivity: int = Field(1, ge=1, le=255, description="Seconds of the timer that releases RRC")
    start_timeout: float = Field(
        180, gt=0, le=3600, description="Seconds for the reset, the DAU and the cell to come up, each"
    )

    @field_validator("bandwidth")
    @classmethod
    def _channel_bandwidth(cls, bandwidth: float) -> float:
        if bandwidth not in _BANDWIDTHS:
            raise ValueError("must be 1.4, 3, 5, 10, 15 or 20")
        return bandwidth

    @property
    def duplex(self) -> str:
        return "TDD" if self.band in TDD_BANDS else "FDD"


class Cmw500(Cell[Cmw500Options]):
    options_model = Cmw500Options

    def __init__(self, options: Cmw500Options, context: Context) -> None:
        super().__init__(options, context)
        self._link = ScpiLink("cell simulator", options.address, context, options.timeout, model="CMW")
        self._started = False

    @classmethod
    def substitutions(cls, options: Cmw500Options) -> list[str]:
        when = "at the step that releases it" if options.keep_rrc else "whenever the UE is quiet"
        return [
            "The CMW500 has no QCI 69: SIP and HTTP use a default bearer with QCI 5",
            "The CMW500 has no QCI 65: the dedicated bearer uses its Voice profile (QCI 1)",
            f"The CMW500 cannot order an RRC release: a {options.inactivity} s inactivity timer runs {when}",
            "The CMW500 cannot page on command: the first downlink packet makes it page",
        ]

    def open(self) -> None:
        self._link.open()

    def close(self) -> None:
        self._link.close()

    def identity(self) -> dict[str, str]:
        return dict(self._link.identity)

    def command(self, text: str) -> str:
        return self._link.command(text)

    def diagnose(self) -> list[Diagnosis]:
        subject, option = f"LTE {self.options.duplex} signalling", _LICENCES[self.options.duplex]
        signalling = Diagnosis(subject, True, f"CMW-{option} is installed")
        if option not in self._link.query("SYST:BASE:OPT:LIST?"):
            signalling = Diagnosis(subject, False, f"CMW-{option} is not listed", "Have it installed")
        try:
            dau = Diagnosis("DAU", True, f"state {self._link.query(f'{_DAU}?')}")
        except Refused as refusal:
            dau = Diagnosis("DAU", False, refusal.problem, "IP traffic needs the data application unit")
        return [signalling, dau]

    def start(self, usim: Usim) -> None:
        limit = self.options.start_timeout
        # Retuning a live cell would hand the UE over.
        self._switch("OFF", self.options.state_timeout)
        if self.options.reset:
            self._link.write("*RST", timeout=limit)
        for setting, command in self._cell_settings() + self._usim_settings(usim) + self._data_settings():
            self._link.write(command, setting=setting)
        if self._link.query(f"{_DAU}?") != "ON":
            self._order(f"{_DAU} ON", lambda: self._link.poll(f"{_DAU}?") == "ON", limit, "Look at the DAU")
        self._switch("ON", limit)
        self._started = True

    def check(self) -> None:
        self._link.check()
        if self._started:
            for name, query in (("cell", f"{_CELL}:ALL?"), ("DAU", f"{_DAU}?")):
                if not (state := self._link.query(query)).startswith("ON"):
                    problem = f"no longer has its {name} on: {query} gives {state}"
                    raise Refused(self._link.device, problem, "Check that nobody else uses it")

    def make_safe(self) -> None:
        self._started = False
        # A queued error is not about this command, and only the state counts.
        with suppress(Refused):
            self._switch("OFF", self.options.state_timeout)
            return
        self._switch("OFF", self.options.state_timeout)

    def attached(self) -> bool:
        return self._packet_state() in _ATTACHED

    def rrc_connected(self) -> bool:
        return self._state("SENS:LTE:SIGN1:RRCS?", ("IDLE", "CONN")) == "CONN"

    def page(self) -> bool:
        return self.rrc_connected()

    def bearer_active(self) -> bool:
        return bool(self._bearers("DEDB"))

    def activate_bearer(self) -> None:
        if self.bearer_active():
            return
        if not (defaults := self._bearers("DEFB")):
            problem = "has no default bearer to add a dedicated one to"
            raise Refused(self._link.device, problem, "Check the RF cable, and that the UE is attached")
        parent = next(
            (each for each in defaults if f"({self.options.apn}".lower() in each.lower()), defaults[0]
        )
        port = self.options.media_port
        self._link.write(f"PREP:LTE:SIGN1:CONN:DEDB {quote(parent)},VOIC,{port},{port + 1}")
        # Each CONNect adds one more bearer.
        self._act("CONN", lambda: self._packet_state() == "CEST")

    def deactivate_bearer(self) -> None:
        for bearer in self._bearers("DEDB"):
            self._disconnect(bearer)

    def release(self) -> None:
        if not self.rrc_connected():
            return
        # The UE may be back before the next look at its state, so the event log is the witness.
        # What the log held goes into the trace before it is cleared.
        self._link.query(_EVENTS)
        self._link.write("CLE:LTE:SIGN1:ELOG")
        remedy = "Stop other traffic to and from the UE. If there is none, set keep_rrc to false"
        limit = self.options.inactivity * self.context.clock.time_scale + self.options.state_timeout
        try:
            self._order(f"{_KEEP_RRC} OFF", self._released, limit, remedy)
        except BaseException:
            with suppress(DriverError):
                self._link.write(self._keep_rrc())
            raise
        self._link.write(self._keep_rrc())

    def _released(self) -> bool:
        return not self.rrc_connected() or "RRC Connection Released" in self._link.poll(_EVENTS)

    def _keep_rrc(self) -> str:
        return f"{_KEEP_RRC} {'ON' if self.options.keep_rrc else 'OFF'}"

    def _disconnect(self, bearer: str) -> None:
        self._link.write(f"{_CONF}:CONN:DEDB {quote(bearer)}")
        self._act("DISC", lambda: self._packet_state() != "DISC" and bearer not in self._bearers("DEDB"))

    def _packet_state(self) -> str:
        return self._state("FETC:LTE:SIGN1:PSW:STAT?", _ATTACHED + _NOT_ATTACHED)

    def _state(self, query: str, known: tuple[str, ...]) -> str:
        """An answer that is not understood must not pass for "idle" or "not attached"."""
        if (state := self._link.poll(query)) not in known:
            problem = f"answered {query} with the unknown state {state[:40]!r}"
            raise Refused(self._link.device, problem, "Check its firmware version")
        return state

    def _bearers(self, kind: Literal["DEFB", "DEDB"]) -> list[str]:
        catalogue = fields(self._link.poll(f"CAT:LTE:SIGN1:CONN:{kind}?"))
        return [bearer for bearer in catalogue if bearer not in ("", "NAV")]

    def _switch(self, state: Literal["ON", "OFF"], limit: float) -> None:
        def settled() -> bool:
            return fields(self._link.poll(f"{_CELL}:ALL?")) == [state, "ADJ"]

        self._order(f"{_CELL} {state}", settled, limit, "Look at its screen")

    def _act(self, action: str, done: Callable[[], bool]) -> None:
        remedy = "Check the RF cable, and look at its event log"
        self._order(f"{_ACTION} {action}", done, self.options.state_timeout, remedy, repeatable=False)

    def _order(
        self, command: str, done: Callable[[], bool], limit: float, remedy: str, *, repeatable: bool = True
    ) -> None:
        self._link.write(command, wait=False, repeatable=repeatable)
        if not self.context.clock.poll(done, limit, interval=0.02):
            self._link.check()
            raise Refused(self._link.device, f"did not complete {command} in {limit:g} s", remedy)

    def _cell_settings(self) -> list[tuple[str, str]]:
        """Each command, after the option to blame. The duplex mode limits the band, and that the channel."""
        options = self.options
        first, last = EARFCNS[options.band]
        earfcn = (first + last + 1) // 2 if options.earfcn is None else options.earfcn
        return [
            ("rf_path", f"ROUT:LTE:SIGN1:SCEN:SCEL:FLEX {options.rf_path}"),
            ("cable_loss", f"{_CONF}:RFS:EATT:INP {options.cable_loss:g}"),
            ("cable_loss", f"{_CONF}:RFS:EATT:OUTP {options.cable_loss:g}"),
            ("band", f"{_CONF}:DMOD {options.duplex}"),
            ("band", f"{_CONF}:BAND OB{options.band}"),
            ("bandwidth", f"{_CONF}:CELL:BAND:DL B{round(options.bandwidth * 10):03}"),
            ("earfcn", f"{_CONF}:RFS:CHAN:DL {earfcn}"),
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
        if host := self.context.values.get("ss_host"):
            family = "IPVS" if ":" in host else "IPVF"
            settings.append(("", "CONF:DATA:CONT:IMS2:SUS EXT"))
            settings.append(("", f"CONF:DATA:CONT:IMS2:EXT:PCSC:ADDR:{family} {quote(host.strip('[]'))}"))
        return settings
