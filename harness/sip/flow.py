"""The path that a message came by, and that answers take back."""

from collections.abc import Callable
from dataclasses import dataclass, field

Address = tuple[str, int]


@dataclass(slots=True, eq=False)
class Flow:
    transport: str  # "udp", "tcp" or "tls"
    local: Address
    remote: Address
    write: Callable[[bytes, Address], None] = field(repr=False)
    closed: bool = False
    # UDP: the client asked for rport and sent from a port other than its Via's, as it would through a NAT.
    translated: bool = False

    def to_port(self, port: int) -> "Flow":
        """A UDP flow to another port of the same host."""
        if port == self.remote[1]:
            return self
        return Flow(self.transport, self.local, (self.remote[0], port), self.write)
