"""IMS registration (TS 24.229 5.1.1), with digest (RFC 2617) or AKAv1-MD5 (RFC 3310) and IPsec."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from secrets import token_hex

from aiosipua import AuthCredentials, SipResponse, parse_auth, stringify_auth

from harness.security.aka import AkaError
from harness.security.digest import digest_response
from harness.security.octets import to_base64
from harness.virtual.client.agent import REQUIRE_SEC_AGREE, Agent, Call, succeeded
from harness.virtual.client.errors import ClientError
from harness.virtual.client.events import Job, Lease
from harness.virtual.client.handset import Handset
from harness.virtual.client.message import Part, address, header, parameter, seconds
from harness.virtual.client.sec_agree import SecAgree

_EXPIRES = 600000
#: A challenge, a second one after resynchronisation, and one for a stale nonce.
_MOST_CHALLENGES = 3


class Registration:
    def __init__(self, agent: Agent, enqueue: Callable[[Job], None], handset: Handset) -> None:
        account = agent.account
        self.registered = False
        self._agent = agent
        self._handset = handset
        self._call = Call(f"sip:{account.domain}", f"<{account.public_id}>")
        self._lease = Lease(agent, enqueue, self.refresh)
        self._challenge = {"realm": account.domain, "nonce": ""}
        self._password = b""
        self._auts = b""
        self._nonce_count = 0
        #: Why the card has turned the last challenge down, which the network is told by an empty response.
        self._distrust = ""
        self._ipsec: SecAgree | None = None

    async def register(self, intent: str = "register", parts: Sequence[Part] = ()) -> None:
        response = await self._send(intent, _EXPIRES, parts)
        self.registered = True
        self._agent.service_route = response.get_header_values("Service-Route")
        ours = address(self._agent.contact)
        granted = [
            parameter(each, "expires")
            for each in response.get_header_values("Contact")
            if address(each) == ours
        ]
        self._lease.renew(seconds(next(filter(None, granted), header(response, "Expires")), _EXPIRES))

    async def refresh(self) -> None:
        if self.registered:
            await self.register("reregister")

    async def deregister(self) -> None:
        if self.registered:
            self.registered = False
            await self._send("deregister", 0, ())

    async def _send(self, intent: str, expires: int, parts: Sequence[Part]) -> SipResponse:
        self._offer_ipsec()
        for _ in range(1 + _MOST_CHALLENGES):
            headers = {"Contact": self._agent.feature_tags, "Expires": str(expires), "Supported": "path"}
            if self._handset.sip.auth != "none":
                headers["Authorization"] = self._credentials()
            if self._ipsec:
                headers |= REQUIRE_SEC_AGREE | {"Security-Client": self._ipsec.security_client}
            response = await self._agent.request(intent, "REGISTER", self._call, headers, deepcopy(parts))
            if self._distrust:
                raise ClientError(f"the USIM refused the network: {self._distrust}")
            if response.status_code != 401 or self._handset.sip.auth == "none":
                break
            await self._take_challenge(response)
        return succeeded(response)

    def _offer_ipsec(self) -> None:
        agent = self._agent
        if self._ipsec:
            self._ipsec.renew_offer()
        elif agent.network.own_side and self._handset.sip.auth == "aka" and agent.traits.transport != "tls":
            self._ipsec = SecAgree(agent.network, agent.link, agent.network.own_side.host)

    async def _take_challenge(self, response: SipResponse) -> None:
        value = header(response, "WWW-Authenticate")
        self._challenge = {name.lower(): text for name, text in parse_auth(value).params.items()}
        self._nonce_count = 0
        if not self._challenge.keys() >= {"realm", "nonce"}:
            raise ClientError("the 401 has no usable challenge")
        if self._handset.sip.auth == "digest":
            self._password = (self._handset.sip.password or "").encode()
            return
        try:
            answer = self._handset.card.authenticate(self._challenge["nonce"])
        except AkaError as error:
            self._distrust = str(error)  # TS 24.229 5.1.1.5.3
            return
        self._password, self._auts = answer.res, answer.auts
        if self._ipsec and answer.auts:
            self._ipsec.renew_offer()
        elif self._ipsec:
            self._agent.security_verify = await self._ipsec.accept(response, answer)

    def _credentials(self) -> str:
        """Writes Authorization. Nonce and response are empty before a challenge (TS 24.229 5.1.1.2.2)."""
        challenge, uri = self._challenge, self._call.target
        username = self._handset.sip.username or f"{self._handset.imsi}@{self._agent.account.domain}"
        realm, nonce = challenge["realm"], challenge["nonce"]
        params = {"username": username, "realm": realm, "nonce": nonce, "uri": uri, "response": ""}
        if nonce and not self._distrust:
            self._nonce_count += 1
            quality = {"qop": "auth", "nc": f"{self._nonce_count:08x}", "cnonce": token_hex(8)}
            if "auth" not in challenge.get("qop", "").replace(",", " ").split():
                quality = {}
            params["response"] = digest_response(
                username, realm, self._password, "REGISTER", uri, nonce, body=b"", **quality
            )
            params |= quality | {
                name: challenge[name] for name in ("algorithm", "opaque") if name in challenge
            }
        if self._auts:
            params["auts"] = to_base64(self._auts)
        return stringify_auth(AuthCredentials("Digest", params))
