"""User authentication: OpenID Connect with PKCE (TS 24.482 6.2.1, TS 33.180 B.4.2)."""

import hashlib
import json
import time
from base64 import urlsafe_b64encode
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from secrets import token_urlsafe
from typing import Any
from urllib.parse import parse_qsl, urljoin, urlsplit

from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import extract_compact
from lxml import etree

from harness.virtual.client.display import Field, Form
from harness.virtual.client.documents import InitialConfiguration
from harness.virtual.client.errors import ClientError
from harness.virtual.client.https import HttpRequest, Https
from harness.virtual.client.storage import TokenSet

Ask = Callable[[Form], Awaitable[Mapping[str, str]]]

_CLIENT = {"client_id": "mcxbench-reference-client", "redirect_uri": "example.mcxbench.client://signed-in"}
_SERVICES = ("service", "key_management_service", "config_management_service", "group_management_service")
_LEEWAY_S = 30
_NEAR_ITS_END_S = 60


async def obtain_tokens(
    https: Https, initial: InitialConfiguration, ask: Ask, kept: TokenSet | None
) -> TokenSet:
    """Uses the kept tokens, refreshes them near their end, and signs in only if neither will do."""
    if kept and kept.expires - time.time() > _NEAR_ITS_END_S:
        return kept
    if kept and kept.refresh:
        grant = {
            "grant_type": "refresh_token",
            "refresh_token": kept.refresh,
            "client_id": _CLIENT["client_id"],
        }
        with suppress(ClientError, LookupError, TypeError, ValueError):
            answer = await _json(https, HttpRequest("token", "POST", initial.token_endpoint, fields=grant))
            return _token_set(kept.mcptt_id, {"refresh_token": kept.refresh} | answer)
    return await _sign_in(https, initial, ask)


def _token_set(mcptt_id: str, answer: Mapping[str, Any]) -> TokenSet:
    expires = time.time() + float(answer.get("expires_in", 0))
    return TokenSet(mcptt_id, answer["access_token"], answer.get("refresh_token", ""), expires)


async def _sign_in(https: Https, initial: InitialConfiguration, ask: Ask) -> TokenSet:
    verifier, state, nonce = (token_urlsafe(32) for _ in range(3))
    query = _CLIENT | {
        "response_type": "code",
        "scope": " ".join(["openid", *(f"3gpp:mc:ptt_{service}" for service in _SERVICES)]),
        "state": state,
        "nonce": nonce,
        "acr_values": "3gpp:acr:password",
        "code_challenge": urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("="),
        "code_challenge_method": "S256",
    }
    page = await https.fetch(HttpRequest("authorize", "GET", initial.authorisation_endpoint, fields=query))
    form, action, hidden = read_form(page.body)
    url, filled = urljoin(initial.authorisation_endpoint, action), hidden | dict(await ask(form))
    answer = await https.fetch(
        HttpRequest("credentials", "POST", url, fields=filled), expect=(200, 302, 303, 401)
    )
    returned = dict(parse_qsl(urlsplit(answer.headers.get("location", "")).query))
    if "code" not in returned or returned.get("state") != state:
        raise ClientError("the identity server did not accept the user name and password")
    grant = _CLIENT | {
        "grant_type": "authorization_code",
        "code": returned["code"],
        "code_verifier": verifier,
    }
    try:
        tokens = await _json(https, HttpRequest("token", "POST", initial.token_endpoint, fields=grant))
        claims = await _check_id_token(https, initial, tokens["id_token"], nonce)
        return _token_set(claims["mcptt_id"], tokens)
    except (JoseError, LookupError, TypeError, ValueError) as error:
        raise ClientError(f"the identity server's tokens cannot be used: {error!r}") from None


def read_form(page: bytes) -> tuple[Form, str, dict[str, str]]:
    """Returns what to show, where to post it, and the hidden fields."""
    root = etree.HTML(page)
    if root is None or (form := root.find(".//form")) is None:
        raise ClientError("the identity server's page has no form")
    inputs = [
        (each.get("type", "text"), each.get("name", ""), each) for each in form.iterfind(".//input[@name]")
    ]
    fields = (Field(name, kind == "password") for kind, name, _ in inputs if kind not in ("hidden", "submit"))
    hidden = {name: each.get("value", "") for kind, name, each in inputs if kind == "hidden"}
    return Form(root.findtext(".//title", "").strip(), tuple(fields)), form.get("action", ""), hidden


async def _json(https: Https, request: HttpRequest) -> Any:
    return json.loads((await https.fetch(request)).body)


async def _check_id_token(
    https: Https, initial: InitialConfiguration, token: str, nonce: str
) -> dict[str, Any]:
    """Returns the claims. The issuer is believed only if its metadata names our token endpoint."""
    issuer = json.loads(extract_compact(token.encode()).payload)["iss"]
    discovery = f"{issuer.rstrip('/')}/.well-known/openid-configuration"
    metadata = await _json(https, HttpRequest("discovery", "GET", discovery))
    if (metadata["issuer"], metadata["token_endpoint"]) != (issuer, initial.token_endpoint):
        raise ClientError(f"the ID token comes from another issuer, {issuer}")
    keys = KeySet.import_key_set(await _json(https, HttpRequest("jwks", "GET", metadata["jwks_uri"])))
    claims = jwt.decode(token, keys, ["RS256", "ES256"]).claims
    jwt.JWTClaimsRegistry(
        leeway=_LEEWAY_S,
        aud={"essential": True, "value": _CLIENT["client_id"]},
        nonce={"essential": True, "value": nonce},
        exp={"essential": True},
    ).validate(claims)
    return claims
