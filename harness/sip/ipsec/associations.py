"""The four security associations between the SS and one SIP stack of a UE (TS 33.203 7.1)."""

import socket

from harness.sip.flow import Address, Flow
from harness.sip.ipsec.esp import SecurityAssociation
from harness.sip.ipsec.mechanisms import Mechanism
from harness.sip.ipsec.ports import ProtectedPort

#: The SS's port and the UE's.
PortPair = tuple[int, int]


class AssociationSet:
    """Holds the four associations. They are temporary until the registration succeeds under them."""

    def __init__(
        self, ue: str, offered: Mechanism, own: Mechanism, client_port: ProtectedPort, ck: bytes, ik: bytes
    ) -> None:
        self.ue, self.offered, self.own, self.client_port = ue, offered, own, client_port
        self.established = False
        self.deleted = False
        #: The set that a later authentication has put in this one's place.
        self.successor: AssociationSet | None = None

        def association(spi: int) -> SecurityAssociation:
            return SecurityAssociation(spi, own.alg, own.ealg, ck, ik)

        at_server, at_client = (own.port_s, offered.port_c), (own.port_c, offered.port_s)
        self.inbound: dict[int, tuple[PortPair, SecurityAssociation]] = {
            own.spi_s: (at_server, association(own.spi_s)),
            own.spi_c: (at_client, association(own.spi_c)),
        }
        self.outbound = {at_server: association(offered.spi_c), at_client: association(offered.spi_s)}

    @property
    def server(self) -> Address:
        return self.client_port.address[0], self.own.port_s

    def in_use(self) -> "AssociationSet":
        latest = self
        while latest.successor:
            latest = latest.successor
        return latest

    def datagrams(self) -> Flow:
        port = self.client_port
        return Flow("udp", port.address, (self.ue, self.offered.port_s), port.send, ipsec=self)

    def stream_socket(self) -> socket.socket:
        return self.client_port.stream_socket()
