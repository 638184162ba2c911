"""ID, access and refresh tokens (TS 33.180 B.2): signed JWTs, which outlive a run as a UE's cache does."""

import secrets
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from harness.security.pki import KeyStore
from harness.ss.http.messages import HttpRefusal, HttpRequest
from harness.ss.http.site import Site

if TYPE_CHECKING:
    from joserfc.jwk import RSAKey

Service = Literal["ptt", "config", "group", "key"]

LIFETIME_S = 3600
REFRESH_LIFETIME_S = 30 * 86400
ALGORITHM = "RS256"
#: Each scope, then its name in Release 13.
SCOPES: dict[Service, tuple[str, str]] = {
    "ptt": ("3gpp:mc:ptt_service", "3gpp:mcptt:ptt_server"),
    "config": ("3gpp:mc:ptt_config_management_service", "3gpp:mcptt:config_management_server"),
    "group": ("3gpp:mc:ptt_group_management_service", "3gpp:mcptt:group_management_server"),
    "key": ("3gpp:mc:ptt_key_management_service", "3gpp:mcptt:key_management_server"),
}


class TokenError(ValueError):
    """A token is not good for this use. The text names the cause."""

    #: Whether a sound client cannot get over it by itself.
    final = True


class TokenExpired(TokenError):
    final = False


class Tokens:
    def __init__(self, site: Site, keys: KeyStore, shown: Callable[[str], None]) -> None:
        """Makes the issuer. `shown` is given the ID of the sign-in behind each valid token that is shown."""
        self._site, self._keys, self._shown = site, keys, shown

    @property
    def issuer(self) -> str:
        return f"{self._site.url}/idms"

    @cached_property
    def key(self) -> "RSAKey":
        from joserfc.jwk import RSAKey

        key = RSAKey.import_key(self._keys.token_key, {"use": "sig", "alg": ALGORITHM})
        key.ensure_kid()
        return key

    def issue(self, use: str, lifetime: int, **claims: str) -> str:
        from joserfc import jwt

        now, site = time.time(), self._site
        common = {
            "iss": self.issuer,
            "sub": site.device.login.username,
            "mcptt_id": site.pixit.user_a,
            "iat": int(now),
            # Rounding down would take up to all of a short life.
            "exp": int(now) + lifetime if lifetime >= LIFETIME_S else now + lifetime,
            "jti": secrets.token_urlsafe(9),
            "token_use": use,
        }
        return jwt.encode({"alg": ALGORITHM, "kid": self.key.kid}, common | claims, self.key)

    def claims(self, token: str, use: str) -> dict[str, Any]:
        from joserfc import errors, jwt

        try:
            claims = jwt.decode(token.strip(), self.key, [ALGORITHM]).claims
        except errors.BadSignatureError:
            raise TokenError(f"the {use} token has a bad signature: altered, or from another bench") from None
        except (errors.JoseError, ValueError, TypeError, RecursionError):
            raise TokenError(f"the {use} token is not a JWT signed by this identity server") from None
        if claims["token_use"] != use:
            raise TokenError(f"the {claims['token_use']} token came in place of the {use} token")
        if time.time() >= claims["exp"]:
            raise TokenExpired(
                f"the {use} token expired at {datetime.fromtimestamp(claims['exp'], UTC):%F %T} UTC"
            )
        if claims["mcptt_id"] != self._site.pixit.user_a:
            raise TokenError(f"the {use} token is for the other user {claims['mcptt_id']}")
        return claims

    def verify(self, token: str, service: Service) -> None:
        claims = self.claims(token, "access")
        # Only a sign-in and a token request can have given it. In the usual order, both are reached by now.
        self.accept_sign_in(claims)
        self._site.observer.reached("token", "the UE showed a valid access token that it had kept")
        if not set(SCOPES[service]).intersection(claims["scope"].split()):
            raise TokenError(f"the access token lacks the scope {SCOPES[service][0]}")

    def accept_sign_in(self, claims: dict[str, Any]) -> str:
        """Counts the sign-in that a valid token stems from, and returns its ID."""
        sign_in = str(claims.get("sid", claims["jti"]))
        self._site.observer.reached("sign-in", "the UE showed a valid token from an earlier sign-in")
        self._shown(sign_in)
        return sign_in

    def authorise(self, request: HttpRequest, service: Service) -> None:
        """Refuses a request unless its bearer token is good for the service (RFC 6750)."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise _unauthorised("no bearer token in the Authorization header", "Bearer", final=False)
        try:
            self.verify(token, service)
        except TokenError as error:
            raise _unauthorised(str(error), 'Bearer error="invalid_token"', final=error.final) from None


def _unauthorised(reason: str, challenge: str, *, final: bool) -> HttpRefusal:
    return HttpRefusal(401, reason, setting="", final=final, **{"WWW-Authenticate": challenge})
