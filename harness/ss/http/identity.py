"""The identity server: OpenID Connect's code flow with PKCE (TS 33.180 annex B, TS 24.482 6.3)."""

import hmac
import json
import re
import secrets
import time
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeVar
from urllib.parse import unquote_plus, urlencode

from oauthlib import oauth2

from harness.security.octets import from_base64
from harness.ss.http.messages import HttpRefusal, HttpRequest, HttpResponse, json_response
from harness.ss.http.site import Site
from harness.ss.http.tokens import ALGORITHM, LIFETIME_S, REFRESH_LIFETIME_S, SCOPES, TokenError, Tokens

CODE_LIFETIME_S = 600
MAX_PENDING = 64

T = TypeVar("T")

# oauthlib turns any parameter into an attribute of its request, so only these reach it.
_AUTHORISATION = re.compile(
    r"response_(type|mode)|client_id|scope|redirect_uri|state|nonce|code_challenge(_method)?"
)
_TOKEN = re.compile(r"grant_type|code|client_id|redirect_uri|code_verifier|refresh_token|scope")


@dataclass(frozen=True)
class _Grant:
    request: Any
    expires: float


def _remember(store: dict[str, T], key: str, value: T) -> None:
    store[key] = value
    if len(store) > MAX_PENDING:
        del store[next(iter(store))]


def _chosen(parameters: dict[str, str], names: re.Pattern[str]) -> str:
    return urlencode({name: value for name, value in parameters.items() if value and names.fullmatch(name)})


def _client_id(request: HttpRequest) -> str:
    """Returns the client ID of a token request, from its form or from HTTP Basic (RFC 6749 2.3.1)."""
    in_form = request.parameters.get("client_id", "")
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return in_form
    try:
        in_header = from_base64(credentials).decode().partition(":")[0]
    except ValueError:
        raise HttpRefusal(400, "token request: the Basic credentials are not UTF-8 text in base64") from None
    if in_form and in_form not in (in_header, unquote_plus(in_header)):
        raise HttpRefusal(400, "token request: the form and the Basic credentials name different clients")
    return in_form or unquote_plus(in_header)


class _Policy(oauth2.RequestValidator):
    """Tells oauthlib to accept any client, since its ID and redirect URI are its maker's choice."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self.codes: dict[str, _Grant] = {}

    def _yes(self, *_: Any, **__: Any) -> bool:
        return True

    def _no(self, *_: Any, **__: Any) -> Any:
        return False

    validate_client_id = validate_grant_type = is_pkce_required = _yes
    client_authentication_required = get_default_redirect_uri = save_bearer_token = _no

    def validate_redirect_uri(self, client_id: str, redirect_uri: str, *_: Any, **__: Any) -> bool:
        return bool(re.fullmatch(r"[!-~]+", redirect_uri))

    def validate_response_type(self, client_id: str, response_type: str, *_: Any, **__: Any) -> bool:
        return response_type == "code"

    def get_default_scopes(self, *_: Any, **__: Any) -> list[str]:
        return []

    def validate_scopes(self, client_id: str, scopes: list[str], *_: Any, **__: Any) -> bool:
        return bool(scopes)

    def authenticate_client_id(self, client_id: str, request: Any, *_: Any, **__: Any) -> bool:
        request.client = SimpleNamespace(client_id=client_id)
        if not client_id and request.grant_type != "refresh_token":
            raise oauth2.InvalidClientError("there is no client_id, in the form or in HTTP Basic")
        return True

    def save_authorization_code(self, client_id: str, code: Any, request: Any, *_: Any, **__: Any) -> None:
        _remember(self.codes, code["code"], _Grant(request, time.monotonic() + CODE_LIFETIME_S))

    def validate_code(self, client_id: str, code: str, client: Any, request: Any, *_: Any, **__: Any) -> bool:
        grant = self.codes.get(code)
        if grant is None or time.monotonic() > grant.expires:
            raise oauth2.InvalidGrantError("the authorisation code is unknown, used or expired")
        if client_id != grant.request.client_id:
            raise oauth2.InvalidGrantError("the authorisation code was given to another client_id")
        request.scopes, request.nonce = grant.request.scopes, grant.request.nonce
        request.sign_in = secrets.token_urlsafe(12)
        return True

    def get_code_challenge(self, code: str, request: Any) -> str:
        return str(self.codes[code].request.code_challenge)

    def get_code_challenge_method(self, code: str, request: Any) -> str:
        return "S256"

    def confirm_redirect_uri(self, client_id: str, code: str, redirect_uri: str, *_: Any, **__: Any) -> bool:
        return bool(redirect_uri == self.codes[code].request.redirect_uri)

    def invalidate_authorization_code(self, client_id: str, code: str, *_: Any, **__: Any) -> None:
        del self.codes[code]

    def validate_refresh_token(
        self, refresh_token: str, client: Any, request: Any, *_: Any, **__: Any
    ) -> bool:
        try:
            claims = self._tokens.claims(refresh_token, "refresh")
        except TokenError as error:
            raise oauth2.InvalidGrantError(str(error)) from None
        if request.client_id not in (None, claims["client_id"]):
            raise oauth2.InvalidGrantError("the refresh token was given to another client_id")
        request.client_id, request.scopes = claims["client_id"], claims["scope"].split()
        request.sign_in = self._tokens.accept_sign_in(claims)
        return True

    def get_original_scopes(self, refresh_token: str, request: Any, *_: Any, **__: Any) -> list[str]:
        return list(request.scopes)


class IdentityServer:
    def __init__(self, site: Site, tokens: Tokens) -> None:
        self._site, self._tokens = site, tokens
        self._policy = _Policy(tokens)
        #: The query of each authorisation request whose form is out.
        self._logins: dict[str, str] = {}

    def reset(self) -> None:
        self._policy.codes.clear()
        self._logins.clear()

    def handle(self, request: HttpRequest) -> HttpResponse:
        match request.path.rpartition("/")[2]:
            case "auth" | "userauth":
                return self._sign_in(request)
            case "token":
                return self._token(request)
            case "jwks":
                request.allow("GET", "HEAD")
                return json_response({"keys": [self._tokens.key.as_dict(private=False)]})
            case "openid-configuration":
                request.allow("GET", "HEAD")
                return json_response(self._discovery())
        with self._site.attempt("sign-in"):
            raise HttpRefusal(404, f"the identity server has no path {request.path!r:.120}", final=False)

    def _sign_in(self, request: HttpRequest) -> HttpResponse:
        parameters = request.parameters
        with self._site.attempt("sign-in"):
            request.allow("GET", "POST")
            if "password" not in parameters:
                return self._form(self._begin(parameters), 200)
            # A client without a browser may post to a fixed path, and not to the form's action.
            login = parameters.get("login") or next(reversed(self._logins), "")
            if login not in self._logins:
                raise HttpRefusal(400, "credentials came without an authorisation request before them")
        if wrong := self._wrong_credential(parameters):
            reason = f"wrong {wrong}: it is not login.{wrong} of the device file"
            self._site.observer.refused("sign-in", reason, setting=f"login.{wrong}", final=True)
            return self._form(login, 401)
        uri = f"{self._tokens.issuer}/auth?{self._logins.pop(login)}"
        headers, _, status = self._oauth().create_authorization_response(uri)
        self._site.observer.reached("sign-in")
        return HttpResponse(status, headers=headers)

    def _begin(self, parameters: dict[str, str]) -> str:
        query = _chosen(parameters, _AUTHORISATION)
        try:
            self._oauth().validate_authorization_request(f"{self._tokens.issuer}/auth?{query}")
        except oauth2.OAuth2Error as error:
            raise self._turned_away(error) from None
        except ValueError:
            raise HttpRefusal(400, "authorisation request: malformed redirect_uri") from None
        if parameters.get("code_challenge_method") != "S256":
            raise HttpRefusal(
                400, "authorisation request: code_challenge_method must be S256 (TS 33.180 B.4.2.2)"
            )
        if not re.fullmatch(r"[A-Za-z0-9_-]{43}", parameters["code_challenge"]):
            raise HttpRefusal(
                400, "authorisation request: code_challenge must be 43 base64url characters (RFC 7636 4.2)"
            )
        _remember(self._logins, login := secrets.token_urlsafe(12), query)
        return login

    def _turned_away(self, error: oauth2.OAuth2Error) -> HttpRefusal:
        """Builds the refusal, which goes to the redirect URI if that is sound (RFC 6749 4.1.2.1)."""
        reason = f"authorisation request: {error.error}. {error.description}".strip()
        if isinstance(error, oauth2.FatalClientError) or not error.redirect_uri:
            return HttpRefusal(400, reason)
        return HttpRefusal(302, reason, Location=error.in_uri(error.redirect_uri))

    def _wrong_credential(self, parameters: dict[str, str]) -> str | None:
        login = self._site.device.login
        if parameters.get("user", parameters.get("username")) != login.username:
            return "username"
        return (
            None
            if hmac.compare_digest(parameters["password"].encode(), login.password.encode())
            else "password"
        )

    def _form(self, login: str, status: int) -> HttpResponse:
        page = self._site.render("login.html", login=login, refused=status != 200)
        return HttpResponse(status, page, "text/html; charset=utf-8", {"Cache-Control": "no-store"})

    def _token(self, request: HttpRequest) -> HttpResponse:
        parameters = request.parameters
        with self._site.attempt("token"):
            request.allow("POST")
            asked = parameters.get("expires_in", str(LIFETIME_S))
            if not re.fullmatch(r"[1-9][0-9]{0,9}", asked):
                raise HttpRefusal(
                    400, "token request: expires_in must be a whole number of seconds, at least 1"
                )
            server = self._oauth(min(int(asked), LIFETIME_S))
            form = _chosen(parameters | {"client_id": _client_id(request)}, _TOKEN)
            headers, body, status = server.create_token_response(f"{self._tokens.issuer}/token", "POST", form)
            response = HttpResponse(status, body.encode(), headers.pop("Content-Type"), headers)
            if status != 200:
                error = json.loads(body)
                # `_Policy` explains its own refusals, and oauthlib all others but the verifier's.
                bare = "the PKCE code_verifier does not match the code_challenge" * (
                    error["error"] == "invalid_grant"
                )
                refusal = HttpRefusal(
                    status, f"token request: {error['error']}. {error.get('error_description', bare)}".strip()
                )
                refusal.response = response
                # A client whose refresh token is refused goes on to a sign-in, which may take a person.
                refusal.final = parameters.get("grant_type") != "refresh_token"
                raise refusal
        self._site.observer.reached("token")
        return response

    def _oauth(self, lifetime: int = LIFETIME_S) -> oauth2.WebApplicationServer:
        def issue(use: str, seconds: int, request: Any) -> str:
            return self._tokens.issue(
                use, seconds, client_id=request.client_id, scope=" ".join(request.scopes), sid=request.sign_in
            )

        def add_id_token(token: dict[str, Any], _: object, request: Any) -> dict[str, Any]:
            nonce = {"nonce": request.nonce} if request.nonce else {}
            token["id_token"] = self._tokens.issue("ID", LIFETIME_S, aud=request.client_id, **nonce)
            return token

        server = oauth2.WebApplicationServer(
            self._policy,
            token_generator=lambda request: issue("access", lifetime, request),
            token_expires_in=lifetime,
            refresh_token_generator=lambda request: issue("refresh", REFRESH_LIFETIME_S, request),
        )
        for grant in server.auth_grant, server.refresh_grant:
            grant.register_token_modifier(add_id_token)
        return server

    def _discovery(self) -> dict[str, object]:
        issuer = self._tokens.issuer
        return {
            "issuer": issuer,
            "authorization_endpoint": f"{issuer}/auth",
            "token_endpoint": f"{issuer}/token",
            "jwks_uri": f"{issuer}/jwks",
            "scopes_supported": ["openid", *(scope for names in SCOPES.values() for scope in names)],
            "response_types_supported": ["code"],
            "grant_types_supported": ["authorization_code", "refresh_token"],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": [ALGORITHM],
            "token_endpoint_auth_methods_supported": ["none", "client_secret_basic", "client_secret_post"],
            "code_challenge_methods_supported": ["S256"],
            "acr_values_supported": ["3gpp:acr:password"],
        }
