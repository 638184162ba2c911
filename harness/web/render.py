"""Makes pages, parts of pages and errors from the templates."""

import base64
import hashlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from jinja2 import ChoiceLoader, PackageLoader
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response, StreamingResponse

from harness import __version__
from harness.reports.templating import escaping_environment, stylesheet
from harness.reports.text import printable

_MEDIA = {
    ".json": "application/json",
    ".jsonl": "application/jsonl",
    ".xml": "application/xml",
    ".csv": "text/csv",
}


def _static(*names: str) -> str:
    return "\n".join(
        (Path(__file__).with_name("static") / name).read_text(encoding="utf-8") for name in names
    )


SCRIPT = _static("console.js", "screen_panel.js")
# Each page carries its style, since the one that asks for the token may load nothing.
_STYLE = stylesheet(ladder_only=True) + _static("console.css", "screen_panel.css", "record.css")
POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    f"style-src 'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

_templates = escaping_environment(
    ChoiceLoader([PackageLoader("harness.web"), PackageLoader("harness.reports")])
)
_templates.globals.update(style=Markup(_STYLE), version=__version__)
_templates.filters["utc"] = lambda time, form="%Y-%m-%d %H:%M": datetime.fromtimestamp(time, UTC).strftime(
    form
)


#: Splits a text so that every second piece is a URI, without the sign that ends its sentence.
_templates.filters["split_at_uris"] = re.compile(r"\b((?:sips?|tel|urn|https?):\S*[^\s.,;:?!)])").split


def page(name: str, status: int = 200, /, **values: object) -> HTMLResponse:
    return HTMLResponse(_templates.get_template(f"{name}.html").render(values), status)


def macros(name: str) -> Any:
    return _templates.get_template(f"{name}.html").module


def problem(request: Request, status: int, text: str, *, back: str = "") -> Response:
    """Answers an error in JSON to a program, and as a page to a person.

    With `back`, the page asks for the token.
    """
    path = request.scope["path"]
    if path.startswith("/api/") or path.endswith(".json") or _wants_json(request):
        return JSONResponse({"detail": printable(text)}, status)
    retry = status == 503 and request.method == "GET"
    return page("problem", status, title=HTTPStatus(status).phrase, text=text, back=back, retry=retry)


def done(request: Request, back: str) -> Response:
    """Answers a form. The page's script stays where it is, and learns the outcome from its stream."""
    return Response(status_code=204) if _wants_json(request) else RedirectResponse(back, 303)


def download(pieces: Iterator[bytes], name: str) -> Response:
    """Streams a file that a browser is to save."""
    media = _MEDIA.get(PurePath(name).suffix, "application/octet-stream")
    headers = {"Content-Disposition": f'attachment; filename="{quote(name)}"'}
    return StreamingResponse(pieces, media_type=media, headers=headers)


def _wants_json(request: Request) -> bool:
    return request.headers.get("accept") == "application/json"
