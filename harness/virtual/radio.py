"""The air between the emulated cell and the phone: attach, RRC state and EPS bearers."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

ATTACH_S = 0.05
DEFAULT_BEARER = 5

Event = Literal["attached", "detached", "connected", "released", "bearer up", "bearer down"]


@dataclass(frozen=True)
class Subscriber:
    imsi: str
    algorithm: str
    k: bytes = field(repr=False)
    opc: bytes | None = field(default=None, repr=False)

    def matches(self, other: "Subscriber") -> bool:
        same_opc = self.algorithm == "xor" or self.opc == other.opc
        return same_opc and (self.imsi, self.algorithm, self.k) == (other.imsi, other.algorithm, other.k)


@dataclass(frozen=True)
class Network:
    """What a cell that is on offers."""

    admits: Callable[[Subscriber], bool]
    #: The QCI of the default bearer.
    qci: int
    #: Tells whether there is an IP network behind the cell just now. It must take no lock.
    routes: Callable[[], bool] = lambda: True


@dataclass(frozen=True)
class RadioStatus:
    cell_on: bool
    ue_on: bool
    #: The IMSI of the UE while it is attached.
    imsi: str | None
    connected: bool
    #: The QCI of each EPS bearer, by its id.
    bearers: dict[int, int]
    #: Whether the UE is in the middle of an attach that will succeed.
    attaching: bool = False

    @property
    def attached(self) -> bool:
        return self.imsi is not None

    @property
    def dedicated(self) -> dict[int, int]:
        return {bearer: qci for bearer, qci in self.bearers.items() if bearer != DEFAULT_BEARER}


class Radio:
    """Holds the radio state. It has no thread: each call first catches up with the time that has passed."""

    def __init__(self, now: Callable[[], float], *, wifi: bool = False) -> None:
        self._now = now
        self._wifi = wifi
        self._lock = threading.RLock()
        self._usim: Subscriber | None = None
        self._network: Network | None = None
        self._ue_on = self._cabled = True
        self._changed = self._last_active = now()
        self._inactivity: float | None = None
        self._connected = False
        self._bearers: dict[int, int] = {}
        #: Set by the cell. It gets each event with its time and bearer id, and must take no lock.
        self.on_event: Callable[[Event, float, int], None] = lambda *_: None

    @property
    def usim(self) -> Subscriber | None:
        return self._usim

    def status(self) -> RadioStatus:
        with self._current():
            imsi = self._usim.imsi if self._usim and self._bearers else None
            cell_on, attaching = self._network is not None, self._welcome() and self._changed < float("inf")
            return RadioStatus(cell_on, self._ue_on, imsi, self._connected, dict(self._bearers), attaching)

    def carry(self) -> bool:
        """Carries one IP packet of the phone, up or down. False means that the packet is lost."""
        if self._wifi:
            return True
        with self._current():
            if not (self._network and self._network.routes() and self.connect()):
                return False
            self._last_active = self._now()
            return True

    def insert_usim(self, imsi: str, algorithm: str, k: bytes, opc: bytes | None = None) -> None:
        with self._current():
            self._usim = Subscriber(imsi, algorithm, k, opc)
            self._detach()

    def switch_ue(self, on: bool) -> None:
        with self._current():
            if on != self._ue_on:
                self._ue_on = on
                self._detach()

    def plug(self, cabled: bool) -> None:
        """Plugs or pulls the RF cable. Without it the cell is on, and the phone does not hear it."""
        with self._current():
            if cabled != self._cabled:
                self._cabled = cabled
                self._detach()

    def switch_cell(self, network: Network | None) -> None:
        with self._current():
            self._network = network
            self._detach()

    def set_inactivity(self, seconds: float | None) -> None:
        """Release the connection that long after its last packet, or never."""
        with self._current():
            self._inactivity = seconds
            if seconds is not None:
                self._last_active = max(self._last_active, self._now() - seconds)

    def connect(self) -> bool:
        """Runs a service request, after paging or for the UE itself. False if the UE is not attached."""
        with self._current():
            if self._bearers and not self._connected:
                self._connect(self._now())
            return self._connected

    def release(self) -> None:
        with self._current():
            self._release(self._now())

    def add_bearer(self, qci: int) -> int | None:
        """Adds a bearer, paging an idle UE. None if the UE is not attached, or has no bearer id left."""
        with self._current():
            free = next((bearer for bearer in range(6, 16) if bearer not in self._bearers), None)
            if free is None or not self.connect():
                return None
            self._bearers[free] = qci
            self.on_event("bearer up", self._now(), free)
            return free

    def modify_bearer(self, bearer: int, qci: int) -> None:
        with self._current():
            if bearer in self._bearers:
                self._bearers[bearer] = qci

    def remove_bearer(self, bearer: int) -> None:
        with self._current():
            if bearer != DEFAULT_BEARER and bearer in self._bearers:
                del self._bearers[bearer]
                self.on_event("bearer down", self._now(), bearer)

    def detach(self) -> None:
        """Detaches the UE from the network's side. It stays away until its radio or the cell is switched."""
        with self._current():
            self._detach()
            self._changed = float("inf")

    @contextmanager
    def _current(self) -> Iterator[None]:
        with self._lock:
            now, network, due = self._now(), self._network, self._changed + ATTACH_S
            if network and now >= due and self._welcome():
                self._connect(due)
                self._bearers[DEFAULT_BEARER] = network.qci
                self.on_event("bearer up", due, DEFAULT_BEARER)
                self.on_event("attached", due, 0)
            if self._inactivity is not None and now >= self._last_active + self._inactivity:
                self._release(self._last_active + self._inactivity)
            yield

    def _welcome(self) -> bool:
        """Tells whether a UE that is not attached hears a cell which admits it."""
        searching = self._ue_on and self._cabled and not self._bearers
        return bool(searching and self._network and self._usim and self._network.admits(self._usim))

    def _connect(self, when: float) -> None:
        self._connected, self._last_active = True, when
        self.on_event("connected", when, 0)

    def _release(self, when: float) -> None:
        if self._connected:
            self._connected = False
            self.on_event("released", when, 0)

    def _detach(self) -> None:
        self._changed = self._now()
        self._release(self._changed)
        if self._bearers:
            self._bearers.clear()
            self.on_event("detached", self._changed, 0)
