"""The Amarisoft Callbox. Its configuration files set up the cell; this driver checks them, and drives it."""

import json
import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from drivers.base import Context, Diagnosis, matching
from drivers.cell.amarisoft_link import AmarisoftLink
from drivers.cell.common import lost_ue, same_apn
from drivers.cell.options import CellOptions
from drivers.errors import LinkError, Outage, Refused
from drivers.interfaces import Cell, Usim

SIGNALLING_QCI = 69
MEDIA_QCI = 65
_MUTED = -200
_HELD_ALREADY = re.compile("already|exist|duplicate|in use", re.IGNORECASE)
_VOICE_RATES = {f"{kind}_bitrate_{way}": 64000 for kind in ("maximum", "guaranteed") for way in ("dl", "ul")}

_Url = Annotated[
    str, matching(r"wss?://([\w.-]+|\[[0-9A-Fa-f:]+\]):[0-9]{1,5}/?", "a URL such as ws://callbox:9000")
]


class AmarisoftOptions(CellOptions):
    mme: _Url = Field(description="The core's remote API, usually ws://host:9000")
    enb: _Url = Field(description="The eNB's remote API, usually ws://host:9001")
    password: str | None = Field(None, repr=False, description="If the servers have com_auth set")
    timeout: float = Field(5, gt=0, le=600, description="Seconds for a server to answer")
    cell_id: int = Field(1, ge=0, le=1023, description="The cell to use. All others are muted")
    gain: float = Field(0, gt=_MUTED, le=0, description="The cell's gain while it is on, in dB")
    mme_code: int = Field(1, ge=0, le=255, description="As in the core's configuration, for paging")
    inactivity: int = Field(600, ge=1, le=86400, description="Seconds before the eNB releases RRC by itself")
    add_usim: bool = Field(True, description="Put the device's USIM in the core's database")


class _Reply(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _Plmn(_Reply):
    plmn: str


class _Carrier(_Reply):
    gain: float


class _LteCell(_Carrier):
    band: int
    dl_earfcn: int
    plmn_list: list[_Plmn]


class _Config(_Reply):
    cells: dict[int, _LteCell] = {}
    nb_cells: dict[int, _Carrier] = {}
    nr_cells: dict[int, _Carrier] = {}

    def radiating(self) -> list[int]:
        every = [*self.cells.items(), *self.nb_cells.items(), *self.nr_cells.items()]
        return [number for number, cell in every if cell.gain > _MUTED]


class _Bearer(_Reply):
    erab_id: int


class _Pdn(_Bearer):
    apn: str
    dedicated: list[_Bearer] = []


class _Ue(_Reply):
    registered: bool = False
    #: New for each attach.
    m_tmsi: int | None = None
    #: There only while the UE is connected, and new for each connection.
    enb_ue_id: int | None = None
    bearers: list[_Pdn] = []

    @field_validator("m_tmsi", mode="before")
    @classmethod
    def _as_number(cls, value: object) -> object:
        """Reads a string too, which is what the manual calls it. `page_ue` takes only a number."""
        return int(value, 10 if value.isdecimal() else 16) if isinstance(value, str) else value


class _Ues(_Reply):
    ue_list: list[_Ue]


class _Erab(_Bearer):
    qci: int
    enb_ue_id: int | None = None


class _Erabs(_Reply):
    erab_list: list[_Erab]


class _Enbs(_Reply):
    enb_list: list[Any]


class Amarisoft(Cell[AmarisoftOptions]):
    options_model = AmarisoftOptions

    def __init__(self, options: AmarisoftOptions, context: Context) -> None:
        super().__init__(options, context)
        self._mme = AmarisoftLink("mme", options.mme, options.password, options.timeout, context)
        self._enb = AmarisoftLink("enb", options.enb, options.password, options.timeout, context)
        self._imsi = ""
        self._started = False
        self._watched_m_tmsi: int | None = None

    def open(self) -> None:
        self._mme.open()
        self._enb.open()

    def close(self) -> None:
        self._mme.close()
        self._enb.close()

    def identity(self) -> dict[str, str]:
        versions = {"firmware": self._enb.greeting.get("version"), "core": self._mme.greeting.get("version")}
        known = {name: str(version) for name, version in versions.items() if version}
        return {"maker": "Amarisoft", "model": "Callbox"} | known

    def only_reads(self, text: str) -> bool:
        return "".join(text.split()[1:2]).endswith("_get")

    def command(self, text: str) -> str:
        """Takes the server, a message and any arguments: `enb cell_gain {"cell_id": 1, "gain": -10}`."""
        try:
            server, message, *rest = text.split(None, 2)
            link = {"mme": self._mme, "enb": self._enb}[server.lower()]
            arguments = {**json.loads(rest[0])} if rest else {}
        except (ValueError, KeyError, TypeError):
            remedy = "Type mme or enb, a message, and any arguments as a JSON object"
            raise Refused("cell simulator", "was not sent that text", remedy) from None
        return json.dumps(link.request(message, arguments, repeatable=False))

    def diagnose(self) -> list[Diagnosis]:
        rows = []
        for subject, verify, detail in (
            ("cell configuration", self._verify_cell, "as the station file says"),
            ("S1 link", self._verify_s1, "up"),
        ):
            try:
                verify()
                rows.append(Diagnosis(subject, True, detail))
            except Refused as refusal:
                rows.append(Diagnosis(subject, False, refusal.problem, refusal.remedy))
        return rows

    def start(self, usim: Usim) -> None:
        options = self.options
        self._imsi = usim.imsi
        self.make_safe()
        self._verify_cell()
        self._verify_s1()
        if options.add_usim:
            self._add_usim(usim)
        if host := self.context.values.get("ss_host"):
            pdn = {"apn": options.apn, "p_cscf_addr": host.strip("[]")}
            self._mme.request("config_set", {"pdn_list": [pdn]}, setting="apn")
        timer = {str(options.cell_id): {"inactivity_timer": options.inactivity * 1000}}
        self._enb.request("config_set", {"cells": timer}, setting="inactivity")
        self._enb.request("cell_gain", {"cell_id": options.cell_id, "gain": options.gain}, setting="gain")
        self._started = True

    def check(self) -> None:
        self._verify_s1()
        if self._started and self.options.cell_id not in self._config().radiating():
            problem = "no longer has its cell on, by config_get"
            raise Outage(self._enb.device, problem, "Check that nobody else uses it")

    def begin_watch(self) -> None:
        self._watched_m_tmsi = self._ue().m_tmsi

    def watch(self) -> None:
        self.check()
        if not (ue := self._ue()).registered:
            raise lost_ue(self._mme.device, "ue_get does not list it as registered")
        if self._watched_m_tmsi not in (None, ue.m_tmsi):
            raise lost_ue(self._mme.device, "ue_get gives a new m_tmsi, so it has attached again")

    def make_safe(self) -> None:
        self._started = False
        refusals = []
        for cell in self._config().radiating():
            # One refusal must not leave the other cells on. The state is what counts.
            try:
                self._enb.request("cell_gain", {"cell_id": cell, "gain": _MUTED})
            except Refused as refusal:
                refusals.append(refusal.problem)
                self.context.note(str(refusal))
        if left := self._config().radiating():
            problem = "; it ".join([f"still transmits on cell {left[0]} after cell_gain", *refusals])
            raise Refused(self._enb.device, problem, "Stop its LTE service by hand")

    def attached(self) -> bool:
        return self._ue().registered

    def rrc_connected(self) -> bool:
        return self._ue().enb_ue_id is not None

    def page(self) -> bool:
        ue = self._attached_ue("page_ue")
        if ue.enb_ue_id is None:
            # Paged by its IMSI, the UE would attach anew (TS 24.301 clause 5.6.2.2.2).
            identity = {"imsi": self._imsi, "s-tmsi": {"mmec": self.options.mme_code, "m-tmsi": ue.m_tmsi}}
            where = {"type": "normal", "cn_domain": "ps", "cell_id": [self.options.cell_id]}
            self._enb.request("page_ue", identity | where)
            self._await(self._enb, "page_ue", self.rrc_connected, setting="mme_code")
        return True

    def bearer_active(self) -> bool:
        return bool(self._dedicated())

    def activate_bearer(self) -> None:
        message, port = "ue_activate_dedicated_bearer", self.options.media_port
        if (pdn := self._pdn(self._attached_ue(message))) is None:
            problem = f"has no PDN connection to {self.options.apn} for {message}"
            raise Refused(self._mme.device, problem, "Check the UE's APN settings", setting="apn")
        if pdn.dedicated:
            return
        udp = [{"proto_id": 17}, {"remote_port_range": [port, port + 1]}]
        bearer = {"imsi": self._imsi, "apn": self.options.apn, "qci": MEDIA_QCI, "gbr": _VOICE_RATES}
        filters = [{"direction": "both", "id": 1, "precedence": 0, "components": udp}]
        self._mme.request(message, bearer | {"filters": filters}, repeatable=False)
        self._await(self._mme, message, self.bearer_active)

    def deactivate_bearer(self) -> None:
        if not (bearers := self._dedicated()):
            return
        # For an idle UE the core drops a bearer without telling it.
        self.page()
        message = "ue_deactivate_bearer"
        for bearer in bearers:
            self._mme.request(message, {"imsi": self._imsi, "erab_id": bearer.erab_id}, repeatable=False)
        self._await(self._mme, message, lambda: not self.bearer_active())

    def release(self) -> None:
        ue = self._ue()
        if ue.enb_ue_id is None:
            return
        self._verify_qci(ue)

        def released() -> bool:
            return self._ue().enb_ue_id != ue.enb_ue_id

        try:
            self._enb.request("rrc_cnx_release", {"ran_ue_id": ue.enb_ue_id})
        except Refused as refusal:
            if not released():
                raise
            self.context.note(f"{refusal.device} {refusal.problem}, but the connection is released")
        self._await(self._enb, "rrc_cnx_release", released)

    def _add_usim(self, usim: Usim) -> None:
        """Adds the subscriber. Only a key that the device file gives may replace an entry of the lab's."""
        entry: dict[str, Any] = {"imsi": usim.imsi, "sim_algo": usim.algorithm, "K": usim.k.hex()}
        entry["amf"] = int.from_bytes(usim.amf)
        # A UE that names no APN would otherwise get the first of the core's list.
        entry["pdn_list"] = [{"access_point_name": self.options.apn, "default": True}]
        if usim.algorithm == "milenage" and usim.opc:
            entry["opc"] = usim.opc.hex()
        if usim.res_length:
            entry["res_len"] = usim.res_length
        if usim.key_given:
            self._replace_subscriber(entry)
            return
        try:
            self._mme.request("ue_add", {"ue_db": [entry]}, setting="add_usim")
        except Refused as refusal:
            if not _HELD_ALREADY.search(refusal.problem):
                remedy = "If the core has this subscriber already, set add_usim to false"
                raise Refused(refusal.device, refusal.problem, remedy, setting="add_usim") from None
            self.context.note(
                f"{refusal.device} {refusal.problem}. The device file gives no usim.k, so the entry that the "
                f"core has for {usim.imsi} is kept"
            )

    def _replace_subscriber(self, entry: dict[str, Any]) -> None:
        """Deletes and adds. The pair is safe to repeat, although ue_add alone is not."""

        def replace() -> None:
            self._delete_subscriber(entry["imsi"])
            self._mme.request("ue_add", {"ue_db": [entry]}, setting="add_usim", repeatable=False)

        try:
            replace()
        except (LinkError, Refused) as glitch:
            replace()
            self.context.note(f"{glitch.device} {glitch.problem}; repeated")

    def _delete_subscriber(self, imsi: str, *, local: bool = True) -> None:
        """Deletes the entry if there is one. A refusal for any other cause makes ue_add fail next."""
        try:
            self._mme.request("ue_del", {"imsi": imsi} | ({"local": True} if local else {}))
        except Refused as refusal:
            # Releases before 2024-12-13 have no `local`.
            if local and "local" in refusal.problem:
                self._delete_subscriber(imsi, local=False)

    def _verify_cell(self) -> None:
        options, remedy = self.options, "Make the station file and the eNB's configuration file agree"
        if (cell := self._config().cells.get(options.cell_id)) is None:
            raise Refused(self._enb.device, f"has no LTE cell {options.cell_id}", remedy, setting="cell_id")
        plmns = [each.plmn for each in cell.plmn_list]
        plmn_setting = "mnc" if any(plmn.startswith(options.mcc) for plmn in plmns) else "mcc"
        for setting, name, wanted, found in (
            ("band", "band", options.band, [cell.band]),
            ("earfcn", "EARFCN", options.earfcn, [cell.dl_earfcn]),
            (plmn_setting, "PLMN", options.mcc + options.mnc, plmns),
        ):
            if wanted is not None and wanted not in found:
                problem = f"has {name} {', '.join(map(str, found))} by config_get, not {wanted}"
                raise Refused(self._enb.device, problem, remedy, setting=setting)

    def _verify_s1(self) -> None:
        if not self._mme.read(_Enbs, "enb").enb_list:
            raise Outage(self._mme.device, "has no eNB connected to it", "Restart the LTE service")

    def _verify_qci(self, ue: _Ue) -> None:
        """Raises unless the default bearer has QCI 69. Only the core's own file sets that."""
        if pdn := self._pdn(ue):
            for erab in self._enb.read(_Erabs, "erab_get").erab_list:
                ours = erab.erab_id == pdn.erab_id and erab.enb_ue_id in (None, ue.enb_ue_id)
                if ours and erab.qci != SIGNALLING_QCI:
                    problem = f"gives the default bearer QCI {erab.qci} by erab_get, not {SIGNALLING_QCI}"
                    remedy = f"Set it for the APN {self.options.apn} in the core's configuration file"
                    raise Refused(self._enb.device, problem, remedy)

    def _config(self) -> _Config:
        return self._enb.read(_Config, "config_get")

    def _ue(self) -> _Ue:
        found = self._mme.read(_Ues, "ue_get", {"imsi": self._imsi}).ue_list if self._imsi else []
        return next((ue for ue in found if ue.registered), _Ue())

    def _attached_ue(self, message: str) -> _Ue:
        if not (ue := self._ue()).registered:
            remedy = "Check the RF cable, and that the UE is attached"
            raise Refused(self._mme.device, f"has no attached UE for {message}", remedy)
        return ue

    def _pdn(self, ue: _Ue) -> _Pdn | None:
        return next((pdn for pdn in ue.bearers if same_apn(pdn.apn, self.options.apn)), None)

    def _dedicated(self) -> list[_Bearer]:
        pdn = self._pdn(self._ue())
        return pdn.dedicated if pdn else []

    def _await(self, link: AmarisoftLink, message: str, done: Callable[[], bool], setting: str = "") -> None:
        limit = self.options.state_timeout
        if not self.context.clock.await_state(done, limit):
            problem = f"did not complete {message} in {limit:g} s"
            raise Refused(link.device, problem, "Check the RF cable, and look at its log", setting=setting)
