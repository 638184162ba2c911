"""SIP registration (RFC 3261 section 10; TS 24.229 5.4.1), without IPsec."""

from harness.sip.endpoint import ServerTransaction
from harness.sip.grammar import parse_expires
from harness.sip.headers import parse_name_addr
from harness.sip.message import Request
from harness.sip.uri import same_uri
from harness.ss.authentication import Authenticator
from harness.ss.state import DEFAULT_EXPIRES, Binding, Refusal, State

_NO_IPSEC = (
    "the UE requires sec-agree (IPsec), which mcxbench does not offer. "
    "Set the UE to register without it, in the clear or over TLS"
)


def register(
    state: State, authenticator: Authenticator, transaction: ServerTransaction
) -> list[tuple[str, str]]:
    """Returns the headers of the 200."""
    request = transaction.request
    # Without credentials, only its address tells the UE from another sender.
    if state.client_id and state.device.sip.auth == "none" and not state.is_ue(transaction.flow):
        raise Refusal(403, "another host is the UE of this case")
    try:
        required = request.values("Require") + request.values("Proxy-Require")
        if "sec-agree" in map(str.lower, required):
            raise Refusal(420, _NO_IPSEC, ("Unsupported", "sec-agree"))
        authenticator.authenticate(request)
        if request.header("Contact") == "*" and request.expires != 0:
            raise Refusal(400, "Contact * needs Expires 0 (RFC 3261 10.3)")
    except Refusal as refusal:
        state.observer.refused("SIP registration", str(refusal))
        raise

    headers = []
    for text in request.values("Contact"):
        if text == "*":
            state.registered = False
            continue
        contact = parse_name_addr(text)
        seconds = _expiry(request, contact.params.get("expires"))
        if seconds:
            # A UE without an ISIM registers a temporary identity, and is then known by the associated one.
            identity = state.pixit.public_id_a if state.device.sip.auth == "aka" else request.to.uri
            state.binding, state.registered = Binding(identity, contact.uri, transaction.flow), True
            instance = contact.params.get("+sip.instance")
            echo = f';+sip.instance="{instance}"' if instance and not {'"', "\\"} & set(instance) else ""
            headers += [("Contact", f"<{contact.uri}>;expires={seconds}{echo}")]
        elif state.binding and same_uri(contact.uri, state.binding.contact):
            state.registered = False
    if not state.registered or state.binding is None:
        return []
    state.observer.reached("SIP registration")
    own = state.endpoint.contact(transaction.flow)
    return [
        *(headers or [("Contact", f"<{state.binding.contact}>;expires={DEFAULT_EXPIRES}")]),
        ("P-Associated-URI", f"<{state.pixit.public_id_a}>"),
        ("Service-Route", f"<{own};lr>"),
    ]


def _expiry(request: Request, parameter: str | None) -> int:
    if parameter is not None:
        return parse_expires(parameter)
    return DEFAULT_EXPIRES if request.expires is None else request.expires
