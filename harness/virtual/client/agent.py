"""The SIP user agent: non-INVITE transactions (RFC 3261 17), with the seams on the way out."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from itertools import count
from uuid import uuid4

from aiosipua import SipMessage, SipRequest, SipResponse, generate_branch, generate_tag

from harness.virtual.client import names
from harness.virtual.client.account import Account
from harness.virtual.client.errors import ClientError, RefusedError
from harness.virtual.client.link import PhoneNetwork, Send, SipLink
from harness.virtual.client.message import Incoming, Outgoing, Part, header, parameter, split_body
from harness.virtual.client.protection import ClientProtection
from harness.virtual.client.seams import Seams, Traits

REQUIRE_SEC_AGREE = {"Require": "sec-agree", "Proxy-Require": "sec-agree"}

_REMEMBERED_ANSWERS = 64
_REASONS = {481: "Call/Transaction Does Not Exist"}

#: Sends one message, once more each time, by the way that it is given.
Transmit = Callable[[Send], None]


@dataclass
class Call:
    """What the requests of one Call-ID share."""

    target: str
    to: str
    routes: Sequence[str] = ()
    id: str = field(default_factory=lambda: str(uuid4()))
    tag: str = field(default_factory=generate_tag)
    sequence: int = 0


@dataclass(frozen=True)
class Handling:
    """How to answer a request, and what to do once the answer is on its way."""

    intent: str
    status: int = 200
    then: Callable[[], object] = lambda: None


def succeeded(response: SipResponse) -> SipResponse:
    if response.status_code >= 300:
        raise ClientError(f"the network answered {response.status_code} {response.reason_phrase}")
    return response


def _transaction(sip: SipMessage) -> tuple[str, str]:
    return parameter(header(sip, "Via"), "branch"), header(sip, "CSeq")


class Agent:
    def __init__(
        self,
        network: PhoneNetwork,
        account: Account,
        seams: Seams,
        traits: Traits,
        handle: Callable[[Incoming], Handling],
        feature_tags: str = f";+g.3gpp.mcptt;{names.ICSI_TAG}",
    ) -> None:
        self.network = network
        self.account = account
        self.traits = traits
        self.protection = ClientProtection()
        self.service_route: Sequence[str] = ()
        #: What the stack says of itself in the Contact of its registration.
        self.feature_tags = feature_tags
        #: The network's Security-Server, which each request repeats once IPsec is agreed.
        self.security_verify = ""
        self._seams = seams
        self._handle = handle
        self.link = SipLink(network, traits, self._receive)
        self._pending: dict[asyncio.Future[SipResponse], SipMessage] = {}
        self._answers: dict[tuple[str, str], Transmit] = {}
        self._held: dict[str, Callable[[], None]] = {}

    def call(self, target: str = "") -> Call:
        """Returns a new Call-ID towards a server: by default the participating MCPTT function."""
        target = target or self.account.psi
        return Call(target, f"<{target}>", self.service_route)

    @property
    def contact(self) -> str:
        user = self.account.public_id.partition(":")[2].rpartition("@")[0] or "ue"
        return f"<sip:{user}@{self.link.sent_by};transport={self.traits.transport}>"

    async def request(
        self, intent: str, method: str, call: Call, headers: Mapping[str, str], parts: Sequence[Part] = ()
    ) -> SipResponse:
        """Sends a request and waits for its final response. A Contact in `headers` gives only parameters."""
        send = await self.link.open()
        message = Outgoing(intent, self._compose(method, call, headers), self.account, list(parts))
        self._seams.edit("request", message, *message.labels)
        self.protection.apply(message)
        self._seams.edit("protected", message, *message.labels)
        if message.withheld:
            raise ClientError(f"the {method} was not sent")
        transmit = partial(self._transmitter(message), send)
        answer: asyncio.Future[SipResponse] = asyncio.get_running_loop().create_future()
        self._pending[answer] = message.sip
        try:
            async with asyncio.timeout(self.network.patience):
                transmit()
                if held := self._held.pop(intent, None):
                    held()
                interval = self.network.t1
                while (
                    self.link.transport == "udp" and not (await asyncio.wait([answer], timeout=interval))[0]
                ):
                    transmit()
                    interval = min(2 * interval, 8 * self.network.t1)
                return await answer
        except TimeoutError:
            raise ClientError(f"the network did not answer the {method}") from None
        finally:
            del self._pending[answer]

    def _compose(self, method: str, call: Call, headers: Mapping[str, str]) -> SipRequest:
        call.sequence += 1
        sip = SipRequest(method=method, uri=call.target)
        via = f"SIP/2.0/{self.link.transport.upper()} {self.link.sent_by};branch={generate_branch()};rport"
        sip.set_header("Via", via)
        for route in call.routes:
            sip.add_header("Route", route)
        common = {
            "Max-Forwards": "70",
            "From": f"<{self.account.public_id}>;tag={call.tag}",
            "To": call.to,
            "Call-ID": call.id,
            "CSeq": f"{call.sequence} {method}",
            "User-Agent": "mcxbench-reference-client",
        }
        if self.security_verify:
            common |= {"Security-Verify": self.security_verify} | REQUIRE_SEC_AGREE
        for name, value in {**common, **headers}.items():
            sip.set_header(name, self.contact + value if name == "Contact" else value)
        return sip

    def _transmitter(self, message: Outgoing) -> Transmit:
        labels = message.labels
        data = self._seams.rewrite("bytes", bytes(message), *labels)
        attempts = count(1)

        def transmit(send: Send) -> None:
            packets, attempt = [data], next(attempts)
            for split in self._seams.at("packets", *labels):
                packets = [piece for packet in packets for piece in split(packet, attempt)]
            for packet in packets:
                send(packet)

        return transmit

    def _receive(self, data: bytes, back: Send) -> None:
        try:
            sip = SipMessage.parse(data)
        except ValueError:
            return
        if isinstance(sip, SipResponse):
            self._complete(sip)
            if sip.status_code >= 200:
                self._done_with(back)
        elif repeat := self._answers.get(_transaction(sip)):
            repeat(back)
        elif sip.method != "ACK":
            self._serve(sip, back)

    def _done_with(self, way: Send) -> None:
        if self.traits.closes_connections and all(answer.done() for answer in self._pending):
            self.link.hang_up(way)

    def _complete(self, response: SipResponse) -> None:
        for answer, request in self._pending.items():
            if response.status_code >= 200 and not answer.done() and _answers(response, request):
                answer.set_result(response)

    def _serve(self, sip: SipRequest, back: Send) -> None:
        request, warning = Incoming(sip), ""
        try:
            # The registration's events come from the IMS core, which has no CSK.
            protection = ClientProtection() if header(sip, "Event").startswith("reg") else self.protection
            request.parts = protection.open(split_body(sip))
            handling = self._handle(request)
        except RefusedError as refusal:
            handling = Handling("refused", refusal.status)
            words = " ".join(f"{refusal.warning or ''} {refusal}".replace('"', "'").split())
            warning = f'399 {self.account.domain} "{words}"'
        response = self._response(sip, handling.status)
        if warning:
            response.set_header("Warning", warning)
        message = Outgoing(f"answer-{handling.intent}", response, self.account, request=request)
        self._seams.edit("response", message, *message.labels)
        answer = self._transmitter(message)

        def transmit(way: Send) -> None:
            if not message.withheld:
                answer(way)
                self._done_with(way)

        self._answers[_transaction(sip)] = transmit
        if len(self._answers) > _REMEMBERED_ANSWERS:
            del self._answers[next(iter(self._answers))]
        if message.held_for:
            self._held[message.held_for] = partial(transmit, back)
        else:
            transmit(back)
        handling.then()

    def _response(self, request: SipRequest, status: int) -> SipResponse:
        response = SipResponse(
            status_code=status, reason_phrase=_REASONS.get(status) or HTTPStatus(status).phrase
        )
        for name in ("Via", "Record-Route", "From", "To", "Call-ID", "CSeq"):
            for value in request.get_header_values(name):
                response.add_header(name, value)
        if not parameter(to := header(request, "To"), "tag"):
            response.set_header("To", f"{to};tag={generate_tag()}")
        if request.method == "NOTIFY" and status == 200:
            response.set_header("Contact", self.contact)
        if request.method == "OPTIONS" or status == 405:
            response.set_header("Allow", "MESSAGE, NOTIFY, OPTIONS")
        return response

    async def message(self, intent: str, parts: Sequence[Part]) -> None:
        """Sends a MESSAGE to the participating function (TS 24.379 9.2.1.4, 10.1.4.2)."""
        headers = self.service_headers | {"Accept-Contact": f"*;{names.ICSI_TAG};require;explicit"}
        succeeded(await self.request(intent, "MESSAGE", self.call(), headers, parts))

    @property
    def service_headers(self) -> dict[str, str]:
        return {"P-Preferred-Service": names.ICSI, "P-Preferred-Identity": f"<{self.account.public_id}>"}


def _answers(response: SipResponse, request: SipMessage) -> bool:
    """Matches by branch (RFC 3261 17.1.3), or by Call-ID and CSeq, so that a spoilt Via finds its 400."""
    return _transaction(response)[0] == _transaction(request)[0] or (
        response.call_id == request.call_id and header(response, "CSeq") == header(request, "CSeq")
    )
