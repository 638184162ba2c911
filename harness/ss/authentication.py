"""Challenges a REGISTER with a digest (RFC 3261 22.4), or with AKA (RFC 3310) and, if offered, IPsec."""

import hmac
import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass

from harness.security.aka import AuthenticationCentre, Vector
from harness.security.digest import digest_response
from harness.security.octets import from_base64
from harness.settings.device import Device
from harness.sip.errors import SipSyntaxError
from harness.sip.flow import Flow
from harness.sip.headers import parse_credentials
from harness.sip.ipsec.associations import AssociationSet
from harness.sip.message import Request
from harness.sip.uri import is_address, parse_uri
from harness.ss.registration_refusal import RegistrationRefusal
from harness.ss.security_agreement import SecurityAgreement

_KEPT_NONCES = 64
_REALM = re.compile(r"[ !#-\[\]-~]+")  # what needs no escape between quotes

Credentials = dict[str, str]


@dataclass(frozen=True)
class _Challenge:
    realm: str
    #: The private identity that the challenged REGISTER gave, if any.
    username: str
    vector: Vector | None
    associations: AssociationSet | None


class Authenticator:
    """Checks the credentials of each REGISTER. It outlives a case, as a card's sequence number does."""

    def __init__(self, device: Device, home_domain: str, agreement: SecurityAgreement) -> None:
        self.agreement = agreement
        self._sip = device.sip
        self._home_domain = home_domain
        self._centre = AuthenticationCentre(device.usim)
        self._challenges: dict[str, _Challenge] = {}  # by nonce

    def end_case(self) -> None:
        self._challenges.clear()
        self.agreement.end_case()

    def authenticate(self, request: Request, flow: Flow, *, other_service: bool) -> str:
        """Checks a REGISTER, and returns a warning if there is one. Raises a 401 or a refusal.

        Another service of the phone, such as VoLTE, uses the same card under a private identity of its own.
        """
        self.agreement.verify(request, flow)
        if self._sip.auth == "none":
            self.agreement.offer(request)
            return ""
        answer = next((one for one in _credentials(request) if one.get("nonce") in self._challenges), None)
        if answer is None:
            raise self._challenge(request, flow)
        challenge = self._challenges[answer["nonce"]]
        right = self._is_right(request, answer, challenge)
        if challenge.vector and "auts" in answer and not right:
            self._resynchronise(challenge.vector, answer["auts"])
            raise self._challenge(request, flow)
        if not (other_service and challenge.vector):
            self._check_username(answer)
        if not right:
            raise _wrong_response(challenge, answer)
        if not self._came_as_agreed(request, flow, challenge, answer):
            raise self._challenge(request, flow)
        if challenge.vector and "auts" in answer:
            return (
                "The REGISTER has auts beside a right response. It belongs to a failure only (RFC 3310 3.4)"
            )
        return ""

    def _is_right(self, request: Request, answer: Credentials, challenge: _Challenge) -> bool:
        """Checks the response. A client may use the home domain as realm, whatever the challenge named."""
        expected = digest_response(
            answer.get("username", ""),
            answer.get("realm", challenge.realm),
            challenge.vector.xres if challenge.vector else (self._sip.password or "").encode(),
            request.method,
            answer.get("uri", ""),
            answer["nonce"],
            qop=answer.get("qop"),
            nc=answer.get("nc", ""),
            cnonce=answer.get("cnonce", ""),
            body=request.body,
        )
        response = answer.get("response", "").lower().encode(errors="replace")
        known_realm = answer.get("realm", challenge.realm) in (challenge.realm, self._home_domain)
        return hmac.compare_digest(expected.encode(), response) and known_realm

    def _check_username(self, answer: Credentials) -> None:
        if self._sip.username not in (None, username := answer.get("username")):
            why = f"the user name is {username!r}, but sip.username is {self._sip.username!r}"
            raise RegistrationRefusal(403, why, setting="sip.username")

    def _came_as_agreed(
        self, request: Request, flow: Flow, challenge: _Challenge, answer: Credentials
    ) -> bool:
        """Tells whether an answer came under its own challenge's IPsec, or in the clear without one."""
        agreed = challenge.associations
        if agreed is None:
            return flow.ipsec is None and self.agreement.offer(request) is None
        if flow.ipsec is not agreed and (agreed.established or agreed.deleted):
            return False  # The UE starts afresh, and quotes its last nonce.
        if flow.ipsec is not agreed:
            why = "the answer to the challenge did not come under the IPsec that was agreed (TS 33.203 7.2)"
            raise RegistrationRefusal(494, why, ("Security-Server", str(agreed.own)))
        if challenge.username not in ("", username := answer.get("username")):
            why = f"the private identity is {username!r}, but {challenge.username!r} was challenged"
            raise RegistrationRefusal(403, f"{why} (TS 24.229 5.2.2.2)")
        return True

    def _resynchronise(self, vector: Vector, auts: str) -> None:
        del self._challenges[vector.nonce]
        try:
            accepted = self._centre.resynchronise(vector, from_base64(auts))
        except ValueError:
            accepted = False
        if not accepted:
            raise RegistrationRefusal(403, "AUTS is wrong. Check usim in the device file", setting="usim.k")

    def _challenge(self, request: Request, flow: Flow) -> RegistrationRefusal:
        offer = self.agreement.offer(request)
        if flow.ipsec and not offer:
            why = "a protected REGISTER needs a Security-Client for its new challenge (TS 24.229 5.1.1.4.2)"
            return RegistrationRefusal(494, why, final=False)
        named = next(_credentials(request), {})
        vector = self._centre.challenge() if self._sip.auth == "aka" else None
        associations = self.agreement.begin(offer, vector, request, flow) if offer and vector else None
        nonce, realm = vector.nonce if vector else secrets.token_hex(16), self._realm(request, named)
        self._challenges[nonce] = _Challenge(realm, named.get("username", ""), vector, associations)
        if len(self._challenges) > _KEPT_NONCES:
            del self._challenges[next(iter(self._challenges))]
        algorithm = "AKAv1-MD5" if vector else "MD5"
        headers = [
            (
                "WWW-Authenticate",
                f'Digest realm="{realm}", nonce="{nonce}", algorithm={algorithm}, qop="auth"',
            )
        ]
        why = "the UE was challenged, and has not answered"
        if associations:
            headers.append(("Security-Server", str(associations.own)))
            why += " under IPsec. Check that no NAT lies between, and that no firewall stops IP protocol 50"
        return RegistrationRefusal(401, why, *headers, final=False)

    def _realm(self, request: Request, named: Credentials) -> str:
        """Returns the realm that the REGISTER names. A card without an ISIM derives its own from the IMSI."""
        if _REALM.fullmatch(realm := named.get("realm", "")):
            return realm
        host = parse_uri(request.uri).host
        return host if "." in host and not is_address(host) else self._home_domain


def _credentials(request: Request) -> Iterator[Credentials]:
    for line in request.lines("Authorization"):
        if line.lower().split()[:1] == ["digest"]:  # Another scheme, such as Bearer, has another syntax.
            try:
                yield parse_credentials(line)[1]
            except SipSyntaxError as error:
                raise RegistrationRefusal(400, f"Authorization: {error}") from None


def _wrong_response(challenge: _Challenge, answer: Credentials) -> RegistrationRefusal:
    if answer.get("realm", challenge.realm) != challenge.realm:
        why = f"the answer is for the realm {answer['realm']!r}, but the challenge named {challenge.realm!r}"
        return RegistrationRefusal(403, f"{why}. Check the realm in the UE's settings")
    if not challenge.vector:
        why = "the digest response is wrong. Check sip.password in the device file"
        return RegistrationRefusal(403, why, setting="sip.password")
    if answer.get("response"):
        why = "the AKA response is wrong. Check usim in the device file"
    else:
        why = "the UE does not accept the AKA challenge. Check usim.k, usim.opc and usim.algorithm"
    return RegistrationRefusal(403, why, setting="usim.k")
