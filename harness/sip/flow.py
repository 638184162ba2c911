"""The path that a message came by, and that answers take back."""

import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

Address = tuple[str, int]


class ProtectedPath(Protocol):
    """What routing needs of a set of IPsec security associations."""

    #: Whether a registration has succeeded under it.
    established: bool

    @property
    def server(self) -> Address:
        """The SS's protected server port, which its Via and Contact name."""

    def in_use(self) -> "ProtectedPath":
        """Returns this set, or the one that has replaced it."""

    def datagrams(self) -> "Flow":
        """Returns the UDP flow from the SS's client port to the UE's server port."""

    def stream_socket(self) -> socket.socket:
        """Returns a new TCP socket on the SS's client port."""


@dataclass(slots=True, eq=False)
class Flow:
    transport: str  # "udp", "tcp" or "tls"
    local: Address
    remote: Address
    write: Callable[[bytes, Address], None] = field(repr=False)
    closed: bool = False
    #: The SS has begun to open this connection, and it is not up yet.
    opening: bool = False
    #: UDP: the client asked for rport and sent from a port other than its Via's, as it would through a NAT.
    translated: bool = False
    #: The security associations that protect it, if any do.
    ipsec: ProtectedPath | None = None
    #: Whose requests it has carried. A phone has several SIP stacks at one address.
    users: set[str] = field(default_factory=set)

    @property
    def advertised(self) -> Address:
        """Where the SS tells the client of this flow to reach it."""
        return self.ipsec.server if self.ipsec else self.local

    def to_port(self, port: int) -> "Flow":
        """Returns a UDP flow to another port of the same host."""
        if port == self.remote[1]:
            return self
        return Flow(self.transport, self.local, (self.remote[0], port), self.write)
