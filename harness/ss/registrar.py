"""SIP registration (RFC 3261 section 10; TS 24.229 5.4.1), without IPsec."""

from harness.sip.endpoint import ServerTransaction
from harness.sip.headers import parse_name_addr
from harness.sip.message import Request
from harness.sip.uri import same_uri
from harness.ss.authentication import Authenticator
from harness.ss.state import Binding, Refusal, State

_NO_IPSEC = (
    "the UE requires sec-agree (IPsec), which mcxbench does not offer. "
    "Set the UE to register without it, in the clear or over TLS"
)


def register(
    state: State, authenticator: Authenticator, transaction: ServerTransaction
) -> list[tuple[str, str]]:
    """Returns the headers of the 200."""
    request = transaction.request
    try:
        required = request.values("Require") + request.values("Proxy-Require")
        if "sec-agree" in map(str.lower, required):
            raise Refusal(420, _NO_IPSEC, ("Unsupported", "sec-agree"))
        authenticator.authenticate(request)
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
        *(headers or [("Contact", f"<{state.binding.contact}>;expires=3600")]),
        ("P-Associated-URI", f"<{state.pixit.public_id_a}>"),
        ("Service-Route", f"<{own};lr>"),
    ]


def _expiry(request: Request, parameter: str | None) -> int:
    """A malformed value counts as 3600 (RFC 3261 20.10)."""
    if parameter is None:
        return 3600 if request.expires is None else request.expires
    digits = parameter.lstrip("0") or "0"
    return int(digits) if digits.isascii() and digits.isdigit() and len(digits) <= 10 else 3600
