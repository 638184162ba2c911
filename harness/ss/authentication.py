"""Challenges a REGISTER with a digest (RFC 3261 22.4) or with AKA (RFC 3310)."""

import hmac
import secrets

from harness.security.aka import AuthenticationCentre, Vector
from harness.security.digest import digest_response
from harness.security.octets import from_base64
from harness.settings.device import Device
from harness.sip.errors import SipSyntaxError
from harness.sip.headers import parse_credentials
from harness.sip.message import Request
from harness.ss.state import Refusal

_KEPT_NONCES = 16


class Authenticator:
    """It outlives a case, as a card's sequence number does."""

    def __init__(self, device: Device, realm: str) -> None:
        self._sip = device.sip
        self._realm = realm
        self._centre = AuthenticationCentre(device.usim)
        self._nonces: dict[str, Vector | None] = {}

    def forget(self) -> None:
        self._nonces.clear()

    def authenticate(self, request: Request) -> None:
        """Raises a 401 to challenge, and a 403 for wrong credentials."""
        if self._sip.auth == "none":
            return
        answer = self._answer(request)
        if answer is None:
            raise self._challenge()
        vector = self._nonces[answer["nonce"]]
        if vector and "auts" in answer:
            self._resynchronise(vector, answer["auts"])
        if self._sip.username not in (None, answer.get("username")):
            raise Refusal(
                403,
                f"the user name is {answer.get('username')!r}, but sip.username is {self._sip.username!r}",
            )
        if vector and not answer.get("response"):
            raise Refusal(
                403, "the UE does not accept the AKA challenge. Check usim.k, usim.opc and usim.algorithm"
            )
        expected = digest_response(
            answer.get("username", ""),
            self._realm,
            vector.xres if vector else (self._sip.password or "").encode(),
            request.method,
            answer.get("uri", ""),
            answer["nonce"],
            qop=answer.get("qop"),
            nc=answer.get("nc", ""),
            cnonce=answer.get("cnonce", ""),
            body=request.body,
        )
        if not hmac.compare_digest(
            expected.encode(), answer.get("response", "").lower().encode(errors="replace")
        ):
            kind, setting = ("AKA", "usim") if vector else ("digest", "sip.password")
            raise Refusal(403, f"the {kind} response is wrong. Check {setting} in the device file")

    def _answer(self, request: Request) -> dict[str, str] | None:
        """The credentials that answer a challenge of ours."""
        for line in request.lines("Authorization"):
            if line.lower().split()[:1] != ["digest"]:
                continue  # Another scheme, such as Bearer (RFC 8898), has another syntax.
            try:
                _, parameters = parse_credentials(line)
            except SipSyntaxError as error:
                raise Refusal(400, f"Authorization: {error}") from None
            if parameters.get("nonce") in self._nonces:
                return parameters
        return None

    def _resynchronise(self, vector: Vector, auts: str) -> None:
        try:
            accepted = self._centre.resynchronise(vector, from_base64(auts))
        except ValueError:
            accepted = False
        del self._nonces[vector.nonce]
        raise self._challenge() if accepted else Refusal(403, "AUTS is wrong. Check usim in the device file")

    def _challenge(self) -> Refusal:
        vector = self._centre.challenge() if self._sip.auth == "aka" else None
        nonce = vector.nonce if vector else secrets.token_hex(16)
        self._nonces[nonce] = vector
        if len(self._nonces) > _KEPT_NONCES:
            del self._nonces[next(iter(self._nonces))]
        algorithm = "AKAv1-MD5" if vector else "MD5"
        header = f'Digest realm="{self._realm}", nonce="{nonce}", algorithm={algorithm}, qop="auth"'
        return Refusal(401, "the UE was challenged, and has not answered", ("WWW-Authenticate", header))
