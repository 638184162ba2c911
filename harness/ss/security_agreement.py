"""Agrees on IPsec with a UE that offers it (RFC 3329, TS 33.203 7.2 and 7.4, TS 24.229 5.2.2.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import ip_address
from weakref import WeakKeyDictionary

from harness.security.aka import Vector
from harness.sip.endpoint import Endpoint
from harness.sip.errors import SipSyntaxError
from harness.sip.flow import Flow
from harness.sip.ipsec.associations import AssociationSet
from harness.sip.ipsec.drops import DropCounter
from harness.sip.ipsec.esp import DropCause
from harness.sip.ipsec.mechanisms import (
    ALGORITHMS,
    NAME,
    Entry,
    Mechanism,
    choose,
    difference,
    read_entries,
    read_entry,
)
from harness.sip.ipsec.privileges import ipsec_obstacle
from harness.sip.ipsec.tunnel import EspTunnel
from harness.sip.message import Request
from harness.ss.observer import Observer
from harness.ss.registration_refusal import RegistrationRefusal

_UNANSWERED_S = 240.0  # the timer reg-await-auth (TS 24.229 table 7.7.1)
_BEYOND_REGISTRATION_S = 30.0
_REPLACED_S = 32.0  # for the transactions that began under the old set
_DEREGISTERED_S = 5.0  # for the 200, the last NOTIFY and their retransmissions

_UNSUPPORTED = ("Unsupported", "sec-agree")
_CHOICES = ", ".join(f"{NAME};alg={alg};ealg={ealg}" for alg, ealg in ALGORITHMS)


@dataclass(frozen=True)
class Offer:
    """What a REGISTER offers, and the entry of it that the SS takes."""

    entries: list[Entry]
    chosen: Mechanism


@dataclass(frozen=True)
class _Origin:
    """The REGISTER whose challenge made a set."""

    offer: Offer
    call_id: str
    came_under: object


class SecurityAgreement:
    """Keeps the security associations. They outlive a case, as they do in a UE that stays registered."""

    def __init__(
        self, host: str, endpoint: Endpoint, observer: Observer, on_drop: Callable[[str], None], *, aka: bool
    ) -> None:
        """Sets nothing up yet. `on_drop` hears of each dropped packet, which a step may have awaited."""
        self._on_drop = on_drop
        self._host, self._endpoint, self._observer, self._aka = host, endpoint, observer, aka
        self._tunnel: EspTunnel | None = None
        #: Of the temporary sets.
        self._origins: WeakKeyDictionary[AssociationSet, _Origin] = WeakKeyDictionary()
        self._drops = DropCounter(self._report_drop)
        self._notes: set[str] = set()

    def end_case(self) -> None:
        self._drops.reset()
        self._notes.clear()

    async def close(self) -> None:
        if self._tunnel:
            await self._tunnel.close()

    def offer(self, request: Request) -> Offer | None:
        """Returns the offer if the SS can take it. If it cannot, and the UE requires it to, it refuses."""
        required = "sec-agree" in map(str.lower, request.values("Require") + request.values("Proxy-Require"))
        entries = [] if not self._aka else _entries(request, "Security-Client")
        if not (required or entries):
            return None
        try:
            return self._take(request, entries)
        except RegistrationRefusal as refusal:
            if required:
                raise
            self._note(f"The SS goes on without IPsec: {refusal}")
            return None

    def _take(self, request: Request, entries: list[Entry]) -> Offer:
        if not self._aka:
            why = "the UE requires sec-agree (IPsec), whose keys come from AKA. Set sip.auth to aka"
            raise RegistrationRefusal(420, why, _UNSUPPORTED, setting="sip.auth")
        if len(request.vias) > 1:
            why = "the UE asks for sec-agree (IPsec), which cannot pass a proxy (RFC 3329 2.3.1)"
            raise RegistrationRefusal(502, f"{why}. Point the UE at the SS itself")
        try:
            chosen = choose(entries)
        except SipSyntaxError as error:
            raise RegistrationRefusal(400, f"Security-Client: {error}") from None
        if not chosen:
            why = (
                "Security-Client has no entry that the SS supports"
                if entries
                else "Security-Client is missing"
            )
            why += ". Set the UE to offer ESP in transport mode, with SHA-1 or MD5, and AES-CBC or null"
            raise RegistrationRefusal(494, why, ("Security-Server", _CHOICES))
        self._open_tunnel()
        return Offer(entries, chosen)

    def _open_tunnel(self) -> EspTunnel:
        if self._tunnel is None:
            if obstacle := ipsec_obstacle():
                raise _bench_lacks(str(obstacle))
            if (host := ip_address(self._host)).version == 6 and (host.is_loopback or host.is_link_local):
                raise _bench_lacks("ss.host is ::1 or link-local. Give the station another address")
            try:
                self._tunnel = EspTunnel(
                    self._host, self._endpoint.sockets, self._drops.count, self._cannot_send
                )
            except OSError as error:
                raise _bench_lacks(f"the TUN device or the raw socket cannot be set up: {error}") from None
            self._endpoint.ipsec = self._tunnel
        return self._tunnel

    def begin(self, offer: Offer, vector: Vector, request: Request, flow: Flow) -> AssociationSet:
        """Installs the temporary set for a challenge, in place of an unfinished one of the same stack."""
        tunnel, ue = self._open_tunnel(), flow.remote[0]
        for earlier, origin in list(self._origins.items()):
            same = origin.call_id == request.call_id or _same_server(earlier, ue, offer.chosen)
            if same and earlier.ue == ue and not earlier.deleted and earlier is not flow.ipsec:
                tunnel.delete(earlier)
        try:
            new = tunnel.install(ue, offer.chosen, vector.ck, vector.ik, _UNANSWERED_S)
        except OSError as error:
            raise _bench_lacks(f"a protected port cannot be opened: {error}") from None
        self._origins[new] = _Origin(offer, request.call_id, flow.ipsec)
        return new

    def verify(self, request: Request, flow: Flow) -> None:
        """Checks that a protected REGISTER repeats the headers that passed before there was protection."""
        if not isinstance(associations := flow.ipsec, AssociationSet):
            return
        expected = {"Security-Verify": ("Security-Server", [read_entry(str(associations.own))])}
        if not associations.established:
            expected["Security-Client"] = "first Security-Client", self._origins[associations].offer.entries
        for header, (original, entries) in expected.items():
            if wrong := difference(_entries(request, header), entries):
                why = f"{header} does not repeat the {original}: {wrong} (RFC 3329 2.3.1, TS 33.203 7.2)"
                raise RegistrationRefusal(494, why, ("Security-Server", str(associations.own)))

    def confirm(self, flow: Flow, seconds: int) -> None:
        """Takes the flow's set into use, for a registration that has so long to last. Zero ends it."""
        if not (self._tunnel and isinstance(new := flow.ipsec, AssociationSet)):
            return
        if not new.established:
            came_under = self._origins.pop(new).came_under
            for old in self._tunnel.sets:
                replaced = old is came_under or _same_server(old, new.ue, new.offered)
                if replaced and old.established and not old.successor:
                    old.successor = new
                    self._tunnel.keep(old, _REPLACED_S)
            new.established = True
        self._tunnel.keep(new, seconds + _BEYOND_REGISTRATION_S if seconds else _DEREGISTERED_S)

    def _report_drop(self, cause: DropCause, text: str) -> None:
        self._observer.record("note", text=f"SS: {text}")
        self._on_drop(text)
        unfinished = self._tunnel and any(not one.established for one in self._tunnel.sets)
        if unfinished and cause in (DropCause.ALTERED, DropCause.CLEAR, DropCause.MISDIRECTED):
            why = f"the UE was challenged, and then the SS had to drop a packet that came {cause}"
            self._observer.refused("SIP registration", why)

    def _cannot_send(self, why: str) -> None:
        self._endpoint.limit("esp", why)

    def _note(self, text: str) -> None:
        if text not in self._notes and len(self._notes) < 10:
            self._notes.add(text)
            self._observer.record("note", text=text)


def _same_server(associations: AssociationSet, ue: str, offered: Mechanism) -> bool:
    return (associations.ue, associations.offered.port_s) == (ue, offered.port_s)


def _entries(request: Request, header: str) -> list[Entry]:
    try:
        return read_entries(request, header)
    except SipSyntaxError as error:
        raise RegistrationRefusal(400, f"{header}: {error}") from None


def _bench_lacks(what: str) -> RegistrationRefusal:
    return RegistrationRefusal(
        420, f"the UE asks for IPsec, and this bench cannot give it: {what}", _UNSUPPORTED, bench=True
    )
