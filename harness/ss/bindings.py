"""The registered contacts of one case (RFC 3261 10.3), and which of them is the MCPTT client's.

A phone has several SIP stacks, such as VoLTE beside the MCPTT app. Each has a binding, and only the MCPTT
client's counts for the test.
"""

import time
from dataclasses import dataclass, field
from itertools import count
from typing import Literal
from urllib.parse import unquote

from harness.mcptt.names import ICSI
from harness.sip.flow import Flow
from harness.sip.headers import Params
from harness.sip.message import Request
from harness.sip.uri import DEFAULT_PORT, parse_uri, same_uri

MAX_BINDINGS = 32

#: What a Contact's feature tags say that it is for. It is `unknown` if they name no service.
Service = Literal["mcptt", "other", "unknown"]

_CLIENT = "the MCPTT client"
_OTHER_SERVICES = frozenset({"+g.3gpp.icsi-ref", "+g.3gpp.iari-ref", "+g.3gpp.smsip"})
_numbers = count(1)


def service_of(params: Params) -> Service:
    """Reads a Contact's feature tags (TS 24.379 7.2.1, TS 24.229 7.9)."""
    if "+g.3gpp.mcptt" in params or ICSI in unquote(params.get("+g.3gpp.icsi-ref") or "").lower():
        return "mcptt"
    return "other" if params.keys() & _OTHER_SERVICES else "unknown"


@dataclass(eq=False)
class Binding:
    #: The address of record, from the REGISTER's To header.
    aor: str
    #: The identity by which the SS addresses the contact.
    identity: str
    contact: str
    flow: Flow
    #: The Contact's parameters but for `expires`, as they were spelt and as they were read.
    spelt_params: str = ""
    params: Params = field(default_factory=dict)
    #: The proxies between the SS and the contact, nearest first (RFC 3327).
    path: tuple[str, ...] = ()
    seconds: int = 0
    renewed: float = field(default_factory=time.monotonic)
    #: What last happened to it, in the words of RFC 3680.
    event: Literal["registered", "refreshed", "unregistered"] = "registered"
    number: int = field(default_factory=lambda: next(_numbers))

    @property
    def active(self) -> bool:
        return self.event != "unregistered"

    @property
    def service(self) -> Service:
        return service_of(self.params)

    @property
    def expires(self) -> int:
        """The seconds left. No case tests refreshing, so a binding never runs out."""
        return max(1, self.seconds - int(time.monotonic() - self.renewed)) if self.active else 0

    def fit(self, flow: Flow, request: Request) -> tuple[bool, bool, bool]:
        """Returns the signs that a request comes from this contact: its identity, its socket and its port."""
        return (
            any(same_uri(request.from_.uri, own) for own in (self.aor, self.identity)),
            self.owns(flow),
            (request.via.port or DEFAULT_PORT) == (parse_uri(self.contact).port or DEFAULT_PORT),
        )

    def owns(self, flow: Flow) -> bool:
        """Tells whether the flow has the socket, or the associations, by which this contact registered."""
        if flow.ipsec and self.flow.ipsec:
            return flow.ipsec.in_use() is self.flow.ipsec.in_use()
        return flow.remote == self.flow.remote


class Bindings:
    def __init__(self, public_id: str) -> None:
        #: The MCPTT client's binding. It outlives its end, as the only way to the UE.
        self.client: Binding | None = None
        self._public_id = public_id
        self._all: list[Binding] = []  # least recently renewed first

    @property
    def registered(self) -> bool:
        return self.client is not None and self.client.active

    @property
    def active(self) -> list[Binding]:
        return [binding for binding in self._all if binding.active]

    def find(self, aor: str, contact: str) -> Binding | None:
        return next((one for one in self.of(aor) if one.active and same_uri(one.contact, contact)), None)

    def of(self, aor: str) -> list[Binding]:
        """Returns the bindings of an address of record, with those that the last REGISTER removed."""
        return [binding for binding in self._all if same_uri(binding.aor, aor)]

    def reported_to(self, identity: str) -> list[Binding]:
        """Returns the bindings that a subscriber to an identity is told of: by default, the client's."""
        named = [one for one in self._all if same_uri(identity, one.aor) or same_uri(identity, one.identity)]
        return named or (self.of(self.client.aor) if self.client else [])

    def forget_removed(self) -> None:
        self._all = self.active

    def add(self, binding: Binding, *, authorised: bool) -> None:
        """Makes or renews a binding. `authorised` says that the client has passed service authorisation."""
        takes_over = self.would_be_client(binding, authorised=authorised)
        if earlier := self.find(binding.aor, binding.contact):
            binding.event, binding.number = "refreshed", earlier.number
            self._all.remove(earlier)
        self._all.append(binding)
        if takes_over:
            self.make_client(binding)
        self.claim(binding, binding.flow)
        if len(self._all) > MAX_BINDINGS:
            self._all.remove(next(one for one in self._all if one is not self.client))

    def make_client(self, binding: Binding) -> None:
        if self.client and self.client is not binding and not same_uri(self.client.aor, binding.aor):
            self.client.identity = self.client.aor  # It was only taken for the client.
        self.client = binding

    def remove(self, binding: Binding) -> None:
        binding.event = "unregistered"
        if binding is self.client and binding.service == "mcptt":
            spare = [one for one in self.of(binding.aor) if one.active and one.service == "mcptt"]
            self.client = spare[-1] if spare else binding

    def would_be_client(self, binding: Binding, *, authorised: bool) -> bool:
        """Tells whether this is the MCPTT client's contact, and not that of another stack or phone."""
        client = self.client
        if client and same_uri(binding.aor, client.aor) and same_uri(binding.contact, client.contact):
            return True
        if binding.service == "other":
            return False
        if client is None:
            return True
        if same_uri(binding.aor, client.aor):
            return binding.service == "mcptt" or client.service != "mcptt"
        return not (authorised and client.active) and self._rank(binding) > self._rank(client)

    def _rank(self, binding: Binding) -> tuple[bool, bool]:
        return binding.service == "mcptt", same_uri(binding.aor, self._public_id)

    def sender(self, flow: Flow, request: Request) -> Binding | None:
        """Returns the binding at the request's source address that it most likely comes from."""
        client = self.client
        found = [client] if client and client.flow.remote[0] == flow.remote[0] else []
        found += [
            other
            for other in reversed(self.active)
            if self._is_another_stack(other)
            and other.flow.remote[0] == flow.remote[0]
            and any(other.fit(flow, request))
        ]
        return (
            found[0] if len(found) == 1 else max(found, key=lambda one: one.fit(flow, request), default=None)
        )

    def claim(self, binding: Binding, flow: Flow) -> None:
        """Notes whose connection this is, so that no request for one stack is sent to another."""
        flow.users.add(_CLIENT if binding is self.client else binding.aor)

    def is_ue(self, flow: Flow) -> bool:
        """Tells whether the flow is the client's. Another stack or host must neither pass nor fail a step."""
        client = self.client
        if client is None or flow.remote[0] != client.flow.remote[0]:
            return False
        if _CLIENT in flow.users or client.owns(flow):
            return True
        return not any(other.owns(flow) for other in self._all if self._is_another_stack(other))

    def _is_another_stack(self, binding: Binding) -> bool:
        """Tells whether a binding is neither the client's nor a contact that the client had before."""
        client = self.client
        return not (client and binding.service == client.service and same_uri(binding.aor, client.aor))
