"""Carries the SS's protected ports over ESP, and keeps the sets of security associations.

The kernel does TCP, UDP and fragments. What it sends from a protected port is read from a TUN device, sealed,
and sent on a raw socket. What that socket receives is opened, checked and written to the device.
"""

import asyncio
import secrets
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial

from harness.linux.tun import TransportPayload, TunDevice
from harness.sip.flow import Flow
from harness.sip.ipsec.associations import AssociationSet, PortPair
from harness.sip.ipsec.esp import DropCause, Dropped
from harness.sip.ipsec.mechanisms import Mechanism
from harness.sip.ipsec.ports import ProtectedPort
from harness.sip.transport import SipSockets

MAX_TEMPORARY_SETS = 8
MAX_ESTABLISHED_SETS = 24

_ESP = 50
_NO_NEXT_HEADER = 59  # a dummy packet (RFC 4303 2.6)
_FIRST_SPI = 256


class EspTunnel:
    def __init__(
        self,
        host: str,
        sip: SipSockets,
        on_drop: Callable[[DropCause, str], None],
        on_send_error: Callable[[str], None],
    ) -> None:
        """Makes the tunnel, or raises `OSError`. `on_drop` gets a dropped packet's cause and sender."""
        self._sip, self._on_drop, self._on_send_error = sip, on_drop, on_send_error
        self._loop = loop = asyncio.get_running_loop()
        #: Each set with the timer that deletes it, the least recently renewed first.
        self._sets: dict[AssociationSet, asyncio.TimerHandle] = {}
        self._by_spi: dict[int, AssociationSet] = {}
        #: A UE may offer the same ports again. They belong to the set that it last used on them.
        self._by_ports: dict[tuple[str, PortPair], AssociationSet] = {}
        self._challenged: set[str] = set()
        self._closing: set[asyncio.Task[None]] = set()
        with ExitStack() as resources:
            self._tun = resources.enter_context(closing(TunDevice(host)))
            self._raw = resources.enter_context(socket.socket(self._tun.family, socket.SOCK_RAW, _ESP))
            self._raw.bind((host, 0))
            self._raw.setblocking(False)
            for descriptor, reader in (
                (self._tun.descriptor, self._send),
                (self._raw.fileno(), self._receive),
            ):
                loop.add_reader(descriptor, reader)
                resources.callback(loop.remove_reader, descriptor)
            self._server_port = self._open_port()
            self._resources = resources.pop_all()

    @property
    def sets(self) -> list[AssociationSet]:
        return list(self._sets)

    def install(self, ue: str, offered: Mechanism, ck: bytes, ik: bytes, seconds: float) -> AssociationSet:
        """Makes a temporary set, with new SPIs and a new client port."""
        # Each kind has its own limit, so that the sets of past cases never push out a challenge in progress.
        for established, limit in ((False, MAX_TEMPORARY_SETS), (True, MAX_ESTABLISHED_SETS)):
            alike = [one for one in self._sets if one.established == established]
            for oldest in alike[: 1 - limit]:
                self.delete(oldest)
        port, spis = self._open_port(), set[int]()
        while len(spis) < 2:
            spis.add(_FIRST_SPI + secrets.randbelow(2**31 - _FIRST_SPI))
            spis -= {offered.spi_c, offered.spi_s, *self._by_spi}
        own = Mechanism(
            offered.alg, offered.ealg, spis.pop(), spis.pop(), port.number, self._server_port.number
        )
        new = AssociationSet(ue, offered, own, port, ck, ik)
        self._by_spi.update(dict.fromkeys(new.inbound, new))
        self._by_ports[ue, (own.port_c, offered.port_s)] = new
        self._challenged.add(ue)
        self.keep(new, seconds)
        return new

    def keep(self, associations: AssociationSet, seconds: float) -> None:
        """Deletes a set after so long, unless this is called again."""
        if timer := self._sets.pop(associations, None):
            timer.cancel()
        if not associations.deleted:
            self._sets[associations] = self._loop.call_later(seconds, self.delete, associations)

    def delete(self, associations: AssociationSet) -> None:
        associations.deleted = True
        self._sets.pop(associations).cancel()
        for spi in associations.inbound:
            del self._by_spi[spi]
        self._by_ports = {key: owner for key, owner in self._by_ports.items() if owner is not associations}
        for flow, connection in list(self._sip.connections.items()):
            if self.protects(flow) and not self.set_of(flow):
                connection.abort()
        task = self._loop.create_task(associations.client_port.close())
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)

    def protects(self, flow: Flow) -> bool:
        """Tells whether the flow ends at a protected port."""
        return flow.ipsec is not None or flow.local == self._server_port.address

    def set_of(self, flow: Flow) -> AssociationSet | None:
        return self._by_ports.get((flow.remote[0], (flow.local[1], flow.remote[1])))

    async def close(self) -> None:
        with self._resources:
            for associations in self.sets:
                self.delete(associations)
            await asyncio.gather(self._server_port.close(), *self._closing)

    def _open_port(self) -> ProtectedPort:
        return ProtectedPort(self._tun, self._sip, partial(self._on_drop, DropCause.CLEAR))

    def _send(self) -> None:
        segment = self._tun.read()
        if segment and (associations := self._by_ports.get((segment.peer, segment.ports))):
            packet = associations.outbound[segment.ports].seal(segment.protocol, segment.data)
            try:
                self._raw.sendto(packet, (segment.peer, 0))
            except BlockingIOError:
                pass  # TCP, or SIP over UDP, sends it again.
            except OSError as error:
                self._on_send_error(f"this PC does not let ESP out to {segment.peer}: {error.strerror}")

    def _receive(self) -> None:
        try:
            packet, (sender, *_) = self._raw.recvfrom(65536)
        except OSError:
            return
        if self._tun.family == socket.AF_INET:
            packet = packet[4 * (packet[0] & 15) :]
        try:
            self._open(sender, packet)
        except Dropped as dropped:
            self._on_drop(dropped.cause, sender)

    def _open(self, sender: str, packet: bytes) -> None:
        spi = int.from_bytes(packet[:4])
        if not (associations := self._by_spi.get(spi)):
            if sender == self._tun.host or sender not in self._challenged:
                return  # The SS's own packet to a client on this PC, or one of a VPN.
            raise Dropped(DropCause.UNKNOWN_SPI)
        if sender != associations.ue:
            raise Dropped(DropCause.MISDIRECTED)
        ports, association = associations.inbound[spi]
        segment = TransportPayload(sender, *association.open(packet))
        if segment.protocol == _NO_NEXT_HEADER:
            return
        if segment.protocol not in (socket.IPPROTO_TCP, socket.IPPROTO_UDP) or segment.ports[::-1] != ports:
            raise Dropped(DropCause.MISDIRECTED)
        self._by_ports[sender, ports] = associations
        with suppress(OSError):
            self._tun.write(segment)
