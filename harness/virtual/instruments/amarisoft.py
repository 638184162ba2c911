"""An Amarisoft Callbox: the remote API of its core (MME) and of its eNB."""

import hmac
import json
import secrets
import socket
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from harness.virtual.instruments.faults import Faults
from harness.virtual.instruments.server import HOST, LoopbackServer
from harness.virtual.instruments.websocket import JsonSocket
from harness.virtual.radio import DEFAULT_BEARER, Event, Network, Subscriber
from harness.virtual.world import World

Message = dict[str, Any]

_MUTED = -200
#: TS 23.203 table 6.1.7.
_GBR_QCIS = (1, 2, 3, 4, 65, 66, 67, 75)
_RATES = [f"{kind}_bitrate_{way}" for kind in ("maximum", "guaranteed") for way in ("dl", "ul")]


class _Error(Exception):
    """Becomes the `error` member of the reply."""


def _require(condition: object, text: str) -> None:
    if not condition:
        raise _Error(text)


class AmarisoftEmulator:
    """Serves both remote APIs.

    Faults: `faults.inject(...)`, matched on a request's JSON; `close()` refuses connections until the next
    `start()`; `drop()` closes the open ones; and another server's type in `types`.
    """

    def __init__(self, world: World) -> None:
        self.world = world
        self.faults = Faults()
        self.types = {"mme": "MME", "enb": "ENB"}
        #: Events and notifications that are sent before each reply.
        self.interleaved: list[Message] = []
        #: The latest requests, as they were sent.
        self.received: deque[str] = deque(maxlen=1000)
        # From here on, what the configuration files would say.
        self.password: str | None = None
        plmns = [{"plmn": "00101", "reserved": False}]
        first = {"band": 14, "dl_earfcn": 5330, "n_rb_dl": 25, "tac": 1, "plmn_list": plmns, "gain": _MUTED}
        #: By cell id. The phone is cabled to cell 1.
        self.cells: dict[str, Message] = {"1": first}
        self.pdn: Message = {"apn": "mcptt", "qci": 69}
        #: The first APN of the core's list, which a UE gets unless its entry marks another as its default.
        self.first_apn = "default"
        self.drb_qcis = {1, 2, 5, 6, 7, 8, 9, 65, 69}
        #: Whether a QCI that `drb_config` lacks is set up with the radio parameters of QCI 9.
        self.qci_fallback = True
        self.mme_code = 1
        self.s1_up = True
        self.inactivity_ms = 10_000
        self.ue_db: dict[str, Subscriber] = {}
        #: What `ue_add` was given, by IMSI.
        self.added: dict[str, Message] = {}
        self.m_tmsi = 0xC0000000
        self._radio = world.radio
        self._connection_id = 0
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._servers = {role: LoopbackServer(role, partial(self._serve, role)) for role in self.types}
        self._handlers: dict[tuple[str, str], Callable[[Message], Message | None]] = {
            ("mme", "config_set"): self._set_core,
            ("mme", "enb"): lambda _: {"enb_list": [{"plmn": "00101", "eNB_ID": 1}] if self.s1_up else []},
            ("mme", "ue_add"): self._add_ue,
            ("mme", "ue_del"): self._delete_ue,
            ("mme", "ue_get"): self._get_ue,
            ("mme", "ue_activate_dedicated_bearer"): self._activate_bearer,
            ("mme", "ue_deactivate_bearer"): self._deactivate_bearer,
            ("enb", "config_get"): lambda _: {"type": "ENB", "name": "ENB", "cells": self.cells},
            ("enb", "config_set"): self._set_enb,
            ("enb", "cell_gain"): self._set_gain,
            ("enb", "erab_get"): self._get_erabs,
            ("enb", "page_ue"): self._page,
            ("enb", "rrc_cnx_release"): self._release,
        }

    def start(self) -> None:
        self._closing.clear()
        self._radio.on_event = self._count_events
        for server in self._servers.values():
            server.start()

    def close(self) -> None:
        self._closing.set()
        for server in self._servers.values():
            server.close()

    def drop(self) -> None:
        for server in self._servers.values():
            server.drop()

    def options(self) -> dict[str, str]:
        """Gives the driver options that reach this emulator."""
        return {role: f"ws://{HOST}:{server.port}" for role, server in self._servers.items()}

    def switch_off(self) -> None:
        """Mutes the cell, as someone at the Callbox's own console would."""
        with self._lock:
            self._set_gain({"cell_id": 1, "gain": _MUTED})

    def _serve(self, role: str, connection: socket.socket) -> None:
        peer = JsonSocket(connection)
        if not peer.accept():
            return
        name = self.types[role]
        challenge = secrets.token_hex(8) if self.password is not None else None
        hello = {"message": "authenticate", "challenge": challenge} if challenge else {"message": "ready"}
        peer.send(hello | {"type": name, "name": name, "version": "2025-12-12"})
        silent = False
        for data in peer.messages():
            self.received.append(text := data.decode(errors="replace"))
            fault = self.faults.take(text)
            kind = fault.kind if fault else None
            if kind == "close":
                return
            if silent := silent or kind == "silent":
                continue
            reply: Message = {}
            try:
                request = {**json.loads(text)}
                reply = {key: request[key] for key in ("message", "message_id") if key in request}
                _require(kind != "error", "Internal error")
                if challenge:
                    self._authenticate(name, challenge, request)
                    challenge, reply["ready"] = None, True
                else:
                    reply |= self._execute(role, request)
            except _Error as error:
                reply["error"] = str(error)
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                reply["error"] = f"Missing or invalid parameter: {error}"
            if kind == "cut" or (fault and kind == "late" and self._closing.wait(fault.delay)):
                return
            for event in self.interleaved:
                own = {"message_id": reply.get("message_id")} if "notification" in event else {}
                peer.send(event | own)
            peer.send(reply | {"time": round(self.world.now(), 3)})

    def _authenticate(self, name: str, challenge: str, request: Message) -> None:
        _require(request["message"] == "authenticate", "Authentication not done")
        expected = hmac.digest(f"{name}:{self.password}:{name}".encode(), challenge.encode(), "sha256")
        _require(request["res"] == expected.hex(), "Authentication failed")

    def _execute(self, role: str, request: Message) -> Message:
        if (handler := self._handlers.get((role, request["message"]))) is None:
            raise _Error(f"Unknown message: {request['message']}")
        with self._lock:
            return handler(request) or {}

    def _count_events(self, event: Event, when: float, bearer: int) -> None:
        self._connection_id += event == "connected"
        self.m_tmsi += event == "attached"

    def _has_radio_bearer(self, qci: int) -> bool:
        return self.qci_fallback or qci in self.drb_qcis

    def _apn(self, imsi: str | None) -> str:
        """Gives the APN of the UE's default bearer. The emulated phone names none when it attaches."""
        if imsi not in self.added:
            return str(self.pdn["apn"])
        marked = [
            pdn["access_point_name"] for pdn in self.added[imsi].get("pdn_list", []) if pdn.get("default")
        ]
        return str(marked[0]) if marked else self.first_apn

    def _admits(self, usim: Subscriber) -> bool:
        known = self.ue_db.get(usim.imsi)
        # For E-UTRAN the UE requires the separation bit of AMF (TS 33.401 6.1.1).
        separated = self.added.get(usim.imsi, {}).get("amf", 0x9001) & 0x8000
        serves = self.s1_up and self._has_radio_bearer(self.pdn["qci"])
        return bool(serves and separated and known and known.matches(usim))

    def _set_gain(self, request: Message) -> None:
        cell, gain = self._cell(request["cell_id"]), request["gain"]
        _require(_MUTED <= gain <= 0, "gain must be from -200 to 0")
        was_on, cell["gain"] = cell["gain"] > _MUTED, gain
        if cell is self.cells["1"] and was_on != (gain > _MUTED):
            self._radio.set_inactivity(self.inactivity_ms / 1000)
            self._radio.switch_cell(None if was_on else Network(self._admits, self.pdn["qci"]))

    def _cell(self, cell_id: int | str) -> Message:
        _require(str(cell_id) in self.cells, f"Cell {cell_id} not found")
        return self.cells[str(cell_id)]

    def _set_enb(self, request: Message) -> None:
        for cell_id, settings in request.get("cells", {}).items():
            if self._cell(cell_id) is self.cells["1"] and "inactivity_timer" in settings:
                self.inactivity_ms = int(settings["inactivity_timer"])
                self._radio.set_inactivity(self.inactivity_ms / 1000)

    def _set_core(self, request: Message) -> None:
        for pdn in request.get("pdn_list", []):
            _require(pdn["apn"] == self.pdn["apn"], f"APN {pdn['apn']} not found")
            self.pdn["p_cscf_addr"] = pdn.get("p_cscf_addr", self.pdn.get("p_cscf_addr"))

    def _add_ue(self, request: Message) -> None:
        for entry in request["ue_db"]:
            imsi, algorithm = entry["imsi"], entry.get("sim_algo", "xor")
            _require(imsi not in self.ue_db, f"IMSI {imsi} already exists")
            _require(algorithm in ("xor", "milenage", "tuak"), "Invalid sim_algo")
            _require(
                isinstance(entry.get("amf"), int) and 0 <= entry["amf"] <= 0xFFFF, "Missing or invalid amf"
            )
            opc = bytes.fromhex(entry["opc"]) if algorithm == "milenage" else None
            self.ue_db[imsi] = Subscriber(imsi, algorithm, bytes.fromhex(entry["K"]), opc)
            self.added[imsi] = entry

    def _delete_ue(self, request: Message) -> None:
        _require(self.ue_db.pop(request["imsi"], None), "UE not found")
        self.added.pop(request["imsi"], None)
        if self._radio.status().imsi == request["imsi"]:
            self._radio.detach()

    def _get_ue(self, request: Message) -> Message:
        status = self._radio.status()
        if not status.attached or request.get("imsi", status.imsi) != status.imsi:
            return {"ue_list": []}
        pdn: Message = {"erab_id": DEFAULT_BEARER, "apn": self._apn(status.imsi), "ip": HOST}
        if status.dedicated:
            pdn["dedicated"] = [{"erab_id": bearer} for bearer in status.dedicated]
        ue = {"imsi": status.imsi, "registered": True, "m_tmsi": self.m_tmsi, "tac": 1, "bearers": [pdn]}
        if status.connected:
            ue |= {"enb_ue_id": self._connection_id, "mme_ue_id": 100 + self._connection_id}
        return {"ue_list": [ue]}

    def _get_erabs(self, request: Message) -> Message:
        status = self._radio.status()
        bearers = status.bearers.items() if status.connected else ()
        ue = {"enb_ue_id": self._connection_id}
        return {"erab_list": [ue | {"erab_id": bearer, "qci": qci} for bearer, qci in bearers]}

    def _activate_bearer(self, request: Message) -> Message:
        _require(request["imsi"] == self._radio.status().imsi, "UE not found")
        linked = request.get("apn") == self.pdn["apn"] or request.get("linked_erab_id") == DEFAULT_BEARER
        _require(linked, "Default bearer not found")
        qci = request["qci"]
        _require(self._has_radio_bearer(qci), f"E-RAB setup failed: QCI {qci} is not in drb_config")
        _require(qci not in _GBR_QCIS or all(rate in request["gbr"] for rate in _RATES), "Incomplete gbr")
        _require(request["filters"], "No filter")
        for each in request["filters"]:
            in_range = 1 <= each["id"] <= 15 and 0 <= each["precedence"] <= 254
            single = all(len(component.keys() - {"mask"}) == 1 for component in each["components"])
            _require(in_range and single and each["direction"] in ("dl", "ul", "both"), "Invalid filter")
        _require(bearer := self._radio.add_bearer(qci), "No bearer id left")
        return {"erab_id": bearer}

    def _deactivate_bearer(self, request: Message) -> None:
        status = self._radio.status()
        _require(
            request["imsi"] == status.imsi and request["erab_id"] in status.dedicated, "Bearer not found"
        )
        self._radio.remove_bearer(request["erab_id"])

    def _page(self, request: Message) -> None:
        _require(request["type"] == "normal" and request["cn_domain"] == "ps", "Unsupported paging")
        heard = any(self._cell(cell_id) is self.cells["1"] for cell_id in request["cell_id"])
        if not heard or request["imsi"] != self._radio.status().imsi:
            return
        if "s-tmsi" not in request:
            # Paged by IMSI, a UE attaches anew (TS 24.301 5.6.2.2.2).
            self._radio.switch_cell(Network(self._admits, self.pdn["qci"]))
        elif request["s-tmsi"] == {"mmec": self.mme_code, "m-tmsi": self.m_tmsi}:
            self._radio.connect()

    def _release(self, request: Message) -> None:
        _require(
            self._radio.status().connected and request["ran_ue_id"] == self._connection_id, "UE not found"
        )
        self._radio.release()
