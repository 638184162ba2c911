"""Checks each request's host, origin, token and size before any route sees it."""

import asyncio
import re
from urllib.parse import parse_qsl, quote

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from harness.web.access import AccessRules
from harness.web.render import POLICY, problem

MAX_BODY = 64 << 10
_BODY_S = 20
_COOKIE_S = 30 * 86400
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # With no-referrer, a browser posts our own forms with Origin: null.
    "Cache-Control": "no-store",
}


class RequestGuard:
    def __init__(self, app: ASGIApp, access: AccessRules) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":  # The console has no WebSocket, and nothing to do at start-up.
            return
        request, unread = Request(scope, receive), list[Message]()

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def stamp(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            self._check_source(request)
            if self._access.needs_token and (request.method, scope["path"]) == ("POST", "/sign-in"):
                respond: ASGIApp = self._sign_in(request, await _body(request))
            elif not self._admits(request):
                back = quote(scope["path"]) if request.method == "GET" else "/"
                respond = _challenge(request, "This console needs its token.", back)
            else:
                unread.append({"type": "http.request", "body": await _body(request)})
                respond = self._app
        except HTTPException as error:
            respond = problem(request, error.status_code, error.detail)
        except ClientDisconnect:
            return
        await respond(scope, replay, stamp)

    def _check_source(self, request: Request) -> None:
        host = request.headers.get("host", "").lower()
        if not self._access.answers_to(host):
            raise HTTPException(
                400, f"This console does not answer to '{host[:100]}'. Start it with --allow-host NAME."
            )
        if request.method in ("GET", "HEAD"):
            return
        # A script sends neither header, and a browser does not let a page change them.
        origin, site = request.headers.get("origin"), request.headers.get("sec-fetch-site")
        own = (None, f"http://{host}", f"https://{host}")
        if origin not in own or site not in (None, "same-origin", "none"):
            raise HTTPException(403, "The request came from another site's page, so nothing was changed.")

    def _admits(self, request: Request) -> bool:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        return (
            not self._access.needs_token
            or (scheme.lower() == "bearer" and self._access.is_token(token))
            or self._access.is_cookie(request.cookies.get(_cookie_name(request), ""))
        )

    def _sign_in(self, request: Request, body: bytes) -> Response:
        form = dict(parse_qsl(body.decode(errors="replace")))
        back = form["back"] if re.fullmatch(r"(/[\w.%~+-]+)+", form.get("back", ""), re.ASCII) else "/"
        if not self._access.is_token(form.get("token", "")):
            return _challenge(request, "That is not this console's token.", back)
        response = RedirectResponse(back, 303)
        response.set_cookie(
            _cookie_name(request),
            self._access.cookie,
            max_age=_COOKIE_S,
            httponly=True,
            samesite="lax",
            secure=request.headers.get("origin", "").startswith("https:"),
        )
        return response


def _cookie_name(request: Request) -> str:
    """Names the cookie after the port, since two servers on one PC share a browser's cookies."""
    return f"mcxbench-{request.scope['server'][1]}"


def _challenge(request: Request, text: str, back: str) -> Response:
    response = problem(request, 401, text, back=back)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


async def _body(request: Request) -> bytes:
    body = b""
    try:
        async with asyncio.timeout(_BODY_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY:
                    raise HTTPException(413, f"The request is larger than {MAX_BODY >> 10} KiB.")
    except TimeoutError:
        raise HTTPException(408, f"The request was not complete within {_BODY_S} s.") from None
    return body
