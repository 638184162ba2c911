"""IMS registration (TS 24.229 5.1.1), with digest (RFC 2617) or AKAv1-MD5 (RFC 3310)."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from secrets import token_hex

from aiosipua import AuthCredentials, SipResponse, parse_auth, stringify_auth

from harness.security.aka import AkaError
from harness.security.digest import digest_response
from harness.security.octets import to_base64
from harness.virtual.client import names
from harness.virtual.client.agent import Agent, Call, succeeded
from harness.virtual.client.errors import ClientError
from harness.virtual.client.events import Job, Lease
from harness.virtual.client.handset import Handset
from harness.virtual.client.message import Part, address, header, parameter, seconds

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
        for _ in range(1 + _MOST_CHALLENGES):
            headers = {
                "Contact": f";+g.3gpp.mcptt;{names.ICSI_TAG}",
                "Expires": str(expires),
                "Supported": "path",
            }
            if self._handset.sip.auth != "none":
                headers["Authorization"] = self._credentials()
            response = await self._agent.request(intent, "REGISTER", self._call, headers, deepcopy(parts))
            if response.status_code != 401 or self._handset.sip.auth == "none":
                break
            self._take_challenge(header(response, "WWW-Authenticate"))
        return succeeded(response)

    def _take_challenge(self, value: str) -> None:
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
            raise ClientError(f"the USIM refused the network: {error}") from None
        self._password, self._auts = answer.res, answer.auts

    def _credentials(self) -> str:
        """Before any challenge, nonce and response are empty (TS 24.229 5.1.1.2.2)."""
        challenge, uri = self._challenge, self._call.target
        username = self._handset.sip.username or f"{self._handset.imsi}@{self._agent.account.domain}"
        realm, nonce = challenge["realm"], challenge["nonce"]
        params = {"username": username, "realm": realm, "nonce": nonce, "uri": uri, "response": ""}
        if nonce:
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
