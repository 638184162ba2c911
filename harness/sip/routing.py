"""Chooses the flows by which the SS's messages reach a client (RFC 3261 8.1.2, 18.1.1, 18.2.2).

Whatever a URI or a Via names, the SS sends only to the host that the client's own request came from. That is
the UE, or the proxy in front of it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from harness.sip.errors import SipSyntaxError
from harness.sip.flow import Address, Flow, ProtectedPath
from harness.sip.headers import Via, parse_name_addr
from harness.sip.transport import SipSockets
from harness.sip.uri import DEFAULT_PORT, is_address, parse_uri

#: A longer request goes by TCP, if the client takes that (RFC 3261 18.1.1).
MAX_DATAGRAM_OCTETS = 1300
#: The connections that one request is offered to, since a client may close each as the request arrives.
_CONNECTIONS_TRIED = 3


class Hop(NamedTuple):
    """Where the client's host listens. `transport` is empty unless a URI or a Via names one."""

    port: int
    transport: str = ""


def next_hop(flow: Flow, uri: str, routes: Sequence[str]) -> Hop | None:
    """Returns the top Route, or else the Request-URI, if that names the flow's own remote host."""
    with suppress(SipSyntaxError):
        targets = [parse_uri(parse_name_addr(route).uri) for route in routes]
        # A strict router stands in the Request-URI, and the client's Contact is then the last Route.
        hop = targets[0] if targets and "lr" in targets[-1].params else parse_uri(uri)
        # No name is looked up. A proxy that gives its name and its port is taken to be the flow's host.
        named_proxy = targets and hop.port and not is_address(hop.host)
        if named_proxy or hop.host == flow.remote[0].partition("%")[0]:
            return Hop(hop.port or DEFAULT_PORT, (hop.params.get("transport") or "").lower())
    return None


class Router:
    def __init__(self, sockets: SipSockets) -> None:
        self._sockets = sockets

    def for_response(self, flow: Flow, via: Via | None) -> Flow:
        """Returns the flow for a response to a request that came by `flow`. It is closed if there is none."""
        if flow.transport != "udp":
            hop = Hop(via.port or DEFAULT_PORT, "tcp") if via else None
            return next(self.for_request(flow, hop, large=False), flow) if flow.closed else flow
        if flow.ipsec:
            return flow.ipsec.datagrams()  # whatever Via says (TS 33.203 7.1)
        return flow.to_port(via.port or DEFAULT_PORT) if via and "rport" not in via.params else flow

    def for_request(self, flow: Flow, hop: Hop | None, *, large: bool) -> Iterator[Flow]:
        """Yields the flows to try. Each is chosen, and opened, only once the one before has failed."""
        if flow.ipsec:
            yield from self._protected(flow, flow.ipsec.in_use(), large)
        elif flow.transport != "udp":
            yield from self._streams(flow, hop)
        elif flow.translated:
            yield flow
        else:
            datagrams = flow.to_port(hop.port) if hop else flow
            if large or (hop and hop.transport == "tcp"):
                yield from self._connections(flow.local, datagrams.remote, optional=True)
            yield datagrams

    def _protected(self, flow: Flow, path: ProtectedPath, large: bool) -> Iterator[Flow]:
        """Yields the flows under IPsec, first those from the SS's client port (TS 33.203 7.1)."""
        datagrams = path.datagrams()
        if large or flow.transport == "tcp":
            optional = flow.transport == "udp" or not flow.closed
            yield from self._connections(datagrams.local, datagrams.remote, optional=optional, ipsec=path)
            yield from [one for one in self._sockets.open_flows(accepted=True) if one.ipsec is path][-1:]
        yield datagrams

    def _streams(self, flow: Flow, hop: Hop | None) -> Iterator[Flow]:
        if not flow.closed:
            yield flow
        if same_user := self._other_connections(flow, flow.users):
            yield same_user[-1]
        listening = hop if flow.transport == "tcp" else None  # TLS never falls back to a clear transport
        if listening:
            yield from self._connections(flow.local, (flow.remote[0], listening.port))
        if unclaimed := self._other_connections(flow, set()):
            yield unclaimed[-1]
        if listening and listening.transport in ("", "udp"):
            yield from self._sockets.datagrams_to(flow.local, (flow.remote[0], listening.port))

    def _other_connections(self, flow: Flow, users: set[str]) -> list[Flow]:
        """Returns the connections that the flow's host opened for these users, or else for no user."""
        return [
            other
            for other in self._sockets.open_flows(accepted=True)
            if other.remote[0] == flow.remote[0]
            and other.transport in (flow.transport, "tls")
            and not other.ipsec
            and (other.users & users if users else not other.users)
        ]

    def _connections(
        self, local: Address, remote: Address, *, optional: bool = False, ipsec: ProtectedPath | None = None
    ) -> Iterator[Flow]:
        """Yields connections to a listener. An `optional` one is not tried where one failed before."""
        sockets = self._sockets
        for attempt in range(_CONNECTIONS_TRIED):
            if (optional or attempt) and remote in sockets.unreachable:
                return
            known = [
                one
                for one in sockets.open_flows()
                if (one.transport, one.local, one.remote) == ("tcp", local, remote)
            ]
            yield from known[-1:] or sockets.connect(local, remote, optional=optional, ipsec=ipsec)
