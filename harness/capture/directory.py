"""Tells the clients of a capture from one another and from the network, with no settings."""

import re

from harness.capture.client import Client
from harness.capture.findings import ClientFindings, LadderBudget
from harness.capture.messages import Captured
from harness.records.kinds import Address
from harness.sip.message import Request, Response
from harness.sip.uri import DEFAULT_PORT

_MOST_CALLS = 50_000
# A client is reached at its address, and a server by its name.
_CONTACT = re.compile(r"sips?:(?:[^@]*@)?(?:\[|\d+\.\d+\.\d+\.\d+)", re.IGNORECASE)


def _user(uri: str) -> str:
    return uri.partition(";")[0].lower()


class Directory:
    """A client is a public identity at a host. Two at one host are told apart by their ports."""

    def __init__(self) -> None:
        self.clients: list[Client] = []
        self._budget = LadderBudget()
        self._by_call: dict[str, Client] = {}
        self._by_address: dict[Address, Client] = {}
        # The port, or both host and port, are None in the entry that stands for any.
        self._by_identity: dict[tuple[str, str | None, int | None], Client] = {}
        self._client_hosts: set[str] = set()
        self._network: set[Address] = set()
        self._network_hosts: set[str] = set()

    def at(self, address: Address, identity: str = "") -> Client | None:
        """Finds the client at an address. Where several share it, as on one phone, `identity` chooses."""
        client = self._by_address.get(address)
        return client and self._by_identity.get((_user(identity), *address), client)

    def in_call(self, call_id: str) -> Client | None:
        return self._by_call.get(call_id)

    def is_network(self, address: Address) -> bool:
        host = address[0]
        return address in self._network or (host in self._network_hosts and host not in self._client_hosts)

    def add_network(self, address: Address) -> None:
        if address not in self._by_address:
            self._network.add(address)
            self._network_hosts.add(address[0])

    def sender(self, request: Request, message: Captured) -> Client | None:
        """Finds or adds the client that made a request. It gives None for a request of the network."""
        via, proxied = request.vias[-1], len(request.vias) > 1
        host, port = origin = via.host.strip("[]").lower(), via.port or DEFAULT_PORT
        if request.method == "NOTIFY" or not self._from_client(
            request, origin if proxied else message.source, message
        ):
            return None
        user = _user(request.from_.uri)
        client = self._by_call.get(request.call_id) if request.to.tag else None
        client = client or self._by_identity.get((user, host, port))
        if client is None and (neighbour := self._by_identity.get((user, host, None))):
            another = request.method == "REGISTER" and neighbour.registration not in ("", request.call_id)
            client = None if another and neighbour.registered else neighbour
        client = client or self._add(request.from_.uri, host)
        client.behind_proxy = proxied
        self._place(client, user, origin, request.call_id)
        if origin != message.target:
            self._by_address[origin] = client
        if not proxied:
            self._by_address[message.source] = client
            self._client_hosts.add(message.source[0])
            self._network.discard(message.source)
        self.add_network(message.target)
        return client

    def receiver(self, request: Request, message: Captured) -> Client | None:
        """Finds the client that a request of the network is for. It adds one if the capture begins there."""
        user, (host, port) = _user(request.to.uri), message.target
        client = self._by_call.get(request.call_id) or self._by_identity.get((user, host, port))
        client = client or self.at(message.target) or self._by_identity.get((user, None, None))
        if self.is_network(message.target):
            return client
        if client is None and _CONTACT.match(request.uri) and b"mcptt" in request.body.lower():
            client = self._add(request.to.uri, host)
            client.findings.starts_in_mid_session = True
            self._place(client, user, message.target, request.call_id)
        if client:
            self._by_address.setdefault(message.target, client)
        return client

    def registered(self, client: Client, request: Request, response: Response) -> None:
        """Takes the identities that the network grants, since a phone registers with a temporary one."""
        via = request.vias[-1]
        for value in response.values("P-Associated-URI"):
            uri = uri_in(value)
            client.findings.identify("public_identity", uri)
            self._place(
                client, _user(uri), (via.host.strip("[]").lower(), via.port or DEFAULT_PORT), request.call_id
            )

    def stranger(self, message: Captured, identity: str) -> Client:
        """Adds the sender of a message that cannot be parsed."""
        client = self._by_identity.get((_user(identity), message.source[0], None))
        client = self._by_address[message.source] = client or self._add(identity, message.source[0])
        self._by_identity[_user(identity), message.source[0], None] = client
        self._client_hosts.add(message.source[0])
        return client

    def _from_client(self, request: Request, origin: Address, message: Captured) -> bool:
        if request.method == "REGISTER":  # A third party's REGISTER is the S-CSCF's (TS 24.229 5.4.1.7).
            third_party = _user(request.from_.uri) != _user(request.to.uri) and "@" not in request.from_.uri
            return not third_party and (origin[0] in self._client_hosts or not self.is_network(origin))
        if origin in self._by_address:
            return True
        if self.is_network(origin) or message.target in self._by_address:
            return False
        # Only a server says who the calling user is, and only a client says which service it prefers.
        by_server = b"mcptt-calling-user-id" in request.body or (
            request.method == "MESSAGE" and len(request.vias) == 1 and request.lines("P-Asserted-Service")
        )
        return bool(request.lines("P-Preferred-Service")) or not by_server

    def _add(self, identity: str, host: str) -> Client:
        self.clients.append(Client(ClientFindings(host, identity, self._budget)))
        return self.clients[-1]

    def _place(self, client: Client, user: str, origin: Address, call_id: str) -> None:
        for key in ((user, *origin), (user, origin[0], None), (user, None, None)):
            self._by_identity[key] = client
        self._client_hosts.add(origin[0])
        self._by_call.pop(call_id, None)
        self._by_call[call_id] = client
        if len(self._by_call) > _MOST_CALLS:
            self._by_call = dict(list(self._by_call.items())[_MOST_CALLS // 2 :])


def uri_in(value: str) -> str:
    return value.partition("<")[2].partition(">")[0] or value.strip()
