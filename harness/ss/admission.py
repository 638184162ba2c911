"""Decides which registration a request belongs to, and refuses one that belongs to none."""

from harness.mcptt.services import names_mcptt
from harness.sip.flow import Flow
from harness.sip.message import Request
from harness.sip.uri import same_uri
from harness.ss.bindings import Binding
from harness.ss.state import Refusal, State


def find_sender(state: State, flow: Flow, request: Request) -> Binding:
    """Returns the sender's binding, or raises a 403. A request for MCPTT can only be the client's."""
    bindings, host = state.bindings, flow.remote[0]
    client, sender = bindings.client, bindings.sender(flow, request)
    if sender and sender is not client and is_for_mcptt(request, state.pixit.psi):
        if client and (state.client_id or (client.service == "mcptt" and sender.service != "mcptt")):
            sender = client if client.flow.remote[0] == host else None
        else:  # An app that shares the phone's own registration has no feature tag there.
            bindings.make_client(sender)
    if not (sender and sender.active):
        if client and client.active:
            raise _forbidden(
                request, f"it came from {host}, but the UE registered from {client.flow.remote[0]}"
            )
        standing = "has ended its registration" if sender else "is not registered"
        raise _forbidden(request, f"its sender, {host}, {standing}")
    if sender.flow.ipsec and not flow.ipsec:
        raise _forbidden(request, "it came in the clear, but the UE registered with IPsec (TS 33.203 7.1)")
    if flow.ipsec and not (flow.ipsec.established and sender.flow.ipsec and sender.owns(flow)):
        raise _forbidden(request, "it came under other IPsec associations than those of the registration")
    return sender


def is_for_mcptt(request: Request, psi: str) -> bool:
    return names_mcptt(request) or same_uri(request.uri, psi)


def _forbidden(request: Request, why: str) -> Refusal:
    return Refusal(403, f"the {request.method} got 403, since {why}")
