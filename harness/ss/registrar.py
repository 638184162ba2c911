"""The registrar of one case (RFC 3261 10.3, RFC 3327, TS 24.229 5.4.1), and the gate for other requests."""

from dataclasses import dataclass

from harness.records.kinds import TextKind
from harness.sip.flow import Flow
from harness.sip.grammar import parse_expires
from harness.sip.headers import parse_name_addr, spelt_params
from harness.sip.ipsec.associations import AssociationSet
from harness.sip.message import Request
from harness.sip.transactions import ServerTransaction
from harness.sip.uri import parse_uri, same_uri
from harness.ss.admission import find_sender, is_for_mcptt
from harness.ss.authentication import Authenticator
from harness.ss.bindings import Binding
from harness.ss.observer import Stage
from harness.ss.registration_refusal import RegistrationRefusal
from harness.ss.state import DEFAULT_EXPIRES, Refusal, State

_MOST_REMARKS = 20


@dataclass(frozen=True)
class Registered:
    """What a REGISTER has brought about."""

    #: The headers of the 200.
    headers: list[tuple[str, str]]
    #: The bindings that it has made, renewed or removed.
    changed: list[Binding]


class Registrar:
    def __init__(self, state: State, authenticator: Authenticator) -> None:
        self._state, self._bindings, self._authenticator = state, state.bindings, authenticator
        self._remarks: set[str] = set()
        self._client_has_tried = False

    def register(self, transaction: ServerTransaction) -> Registered:
        """Authenticates a REGISTER and changes the bindings, or raises `Refusal`."""
        request, flow, bindings = transaction.request, transaction.flow, self._bindings
        asked = [self._binding(request, flow, text) for text in request.values("Contact") if text != "*"]
        everything = [
            one for one in bindings.of(request.to.uri) if one.active and "*" in request.values("Contact")
        ]
        authorised = bool(self._state.client_id)
        by_client = any(bindings.would_be_client(one, authorised=authorised) for one in asked)
        by_client = by_client or bindings.client in everything or not (asked or everything or bindings.client)
        try:
            self._check(request, flow, asked, by_client=by_client)
        except RegistrationRefusal as refusal:
            self._report(refusal, request, by_client=by_client)
            raise

        bindings.forget_removed()
        granted = [one for one in asked if one.seconds]
        ended = everything + [
            old for one in asked if not one.seconds and (old := bindings.find(one.aor, one.contact))
        ]
        for binding in ended:
            bindings.remove(binding)
        for binding in granted:
            bindings.add(binding, authorised=authorised)
        protected = [one.expires for one in bindings.active if one.flow.ipsec and one.owns(flow)]
        self._authenticator.agreement.confirm(flow, max(protected, default=0))
        if bindings.client in granted:
            self._client_registered(certain=bindings.client.service == "mcptt")
        elif granted and not self._client_has_tried:
            why = f"only {request.to.uri} has registered, whose Contact names other services than MCPTT"
            self._state.observer.challenged("SIP registration", why)
        return Registered(self._headers(request, flow, granted), ended + granted)

    def admit(self, transaction: ServerTransaction) -> Binding:
        """Returns the binding of a request's sender, which is `state.binding` for the MCPTT client.

        Raises a 403 whose text names the request and the cause.
        """
        state, request = self._state, transaction.request
        starting = not state.client_id and is_for_mcptt(request, state.pixit.psi)
        try:
            sender = find_sender(state, transaction.flow, request)
        except Refusal as refusal:
            if starting and self._bindings.registered:
                state.observer.refused("service authorisation", str(refusal))
            elif starting:
                state.observer.challenged("SIP registration", str(refusal))
            raise
        self._bindings.claim(sender, transaction.flow)
        if starting:
            self._client_registered(certain=True)
            if request.method == "PUBLISH" and not same_uri(request.uri, state.pixit.psi):
                self._warn(
                    f"The UE addresses the MCPTT server as {request.uri}, "
                    f"but px_MCPTT_PublicServiceId is {state.pixit.psi}"
                )
        return sender

    def adopt(self, binding: Binding) -> None:
        """Makes a binding the MCPTT client's, since its REGISTER has brought the service authorisation."""
        self._bindings.make_client(binding)
        self._bindings.claim(binding, binding.flow)
        self._client_registered(certain=True)

    def _binding(self, request: Request, flow: Flow, text: str) -> Binding:
        contact, aor = parse_name_addr(text), request.to.uri
        params = {name: value for name, value in contact.params.items() if name != "expires"}
        seconds = DEFAULT_EXPIRES if request.expires is None else request.expires
        if (own := contact.params.get("expires")) is not None:
            seconds = parse_expires(own)
        spelt = "".join(f";{param}" for name, param in spelt_params(text).items() if name in params)
        return Binding(aor, aor, contact.uri, flow, spelt, params, tuple(request.values("Path")), seconds)

    def _check(self, request: Request, flow: Flow, asked: list[Binding], *, by_client: bool) -> None:
        state, client = self._state, self._bindings.client
        # Without credentials, only its address tells the UE from another sender.
        stranger = client is not None and flow.remote[0] != client.flow.remote[0]
        if by_client and stranger and state.client_id and state.device.sip.auth == "none":
            raise RegistrationRefusal(403, "another host is the UE of this case", final=False)
        other_service = any(one.service == "other" for one in asked) or not by_client
        if warning := self._authenticator.authenticate(request, flow, other_service=other_service):
            self._warn(warning)
        if request.header("Contact") == "*" and request.expires != 0:
            raise RegistrationRefusal(400, "Contact * needs Expires 0 (RFC 3261 10.3)")

    def _report(self, refusal: RegistrationRefusal, request: Request, *, by_client: bool) -> None:
        """Tells the preamble. Another stack's refusal ends nothing, but may be all there is to show."""
        observer, text = self._state.observer, str(refusal)
        self._client_has_tried |= by_client
        if not by_client:
            text = f"{text} (in the REGISTER of {request.to.uri}, which is not for MCPTT)"
        if refusal.status == 401:
            if by_client or not self._client_has_tried:
                observer.challenged("SIP registration", text)
            return
        if self._bindings.client or not by_client:  # The preamble may have ended.
            self._remark("note", f"SS: a REGISTER got {refusal.status}, since {text}")
        if by_client or not self._client_has_tried:
            # An earlier contact has reached the first stage, where a refusal would no longer be shown.
            stage: Stage = "service authorisation" if self._bindings.client else "SIP registration"
            final = refusal.final and by_client
            observer.refused(stage, text, setting=refusal.setting, final=final, bench=refusal.bench)

    def _client_registered(self, *, certain: bool) -> None:
        """Reaches the stage. A contact without feature tags is not `certain` to be the client's."""
        state, client = self._state, self._bindings.client
        assert client
        ipsec, aka = client.flow.ipsec, state.device.sip.auth == "aka"
        if aka:  # Without an ISIM it registers a temporary identity, and is known by the associated one.
            client.identity = state.pixit.public_id_a
        note = f"with IPsec ({ipsec.own.alg}, {ipsec.own.ealg})" if isinstance(ipsec, AssociationSet) else ""
        state.observer.reached("SIP registration", note)
        if not certain:
            return
        if aka and not ipsec:
            self._remark("deviation", "SIP registration uses AKA, without IPsec")
        temporary = aka and parse_uri(client.aor).user == state.device.usim.imsi
        if not (temporary or same_uri(client.aor, state.pixit.public_id_a)):
            self._warn(
                f"The UE registers as {client.aor}, "
                f"but px_MCX_SIP_PublicUserId_A is {state.pixit.public_id_a}"
            )

    def _headers(self, request: Request, flow: Flow, granted: list[Binding]) -> list[tuple[str, str]]:
        """Lists every contact of the address of record, those of this REGISTER first."""
        others = [one for one in self._bindings.of(request.to.uri) if one.active and one not in granted]
        if not (contacts := granted + others):
            return []
        other_stack = all(one is not self._bindings.client for one in granted or contacts)
        identity = contacts[0].identity if other_stack else self._state.pixit.public_id_a
        return [
            *(("Contact", f"<{one.contact}>;expires={one.expires}{one.spelt_params}") for one in contacts),
            *(("Path", path) for path in request.lines("Path")),
            ("P-Associated-URI", f"<{identity}>"),
            ("Service-Route", f"<{self._state.endpoint.contact(flow)};lr>"),
        ]

    def _warn(self, text: str) -> None:
        self._remark("warning", text)

    def _remark(self, kind: TextKind, text: str) -> None:
        if text not in self._remarks and len(self._remarks) < _MOST_REMARKS:
            self._remarks.add(text)
            self._state.observer.record(kind, text=text)
