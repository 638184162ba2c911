"""Pages, parts of pages and errors, made from the templates."""

import base64
import hashlib
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, PackageLoader
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response

from harness import __version__
from harness.reports.page import escaping_environment, stylesheet
from harness.reports.text import printable

_STATIC = Path(__file__).with_name("static")
SCRIPT = (_STATIC / "console.js").read_text(encoding="utf-8")
# Each page carries its style, since the one that asks for the token may load nothing.
_STYLE = stylesheet(ladder_only=True) + (_STATIC / "console.css").read_text(encoding="utf-8")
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


def page(name: str, status: int = 200, /, **values: object) -> HTMLResponse:
    return HTMLResponse(_templates.get_template(f"{name}.html").render(values), status)


def macros(name: str) -> Any:
    return _templates.get_template(f"{name}.html").module


def problem(request: Request, status: int, text: str, *, back: str = "") -> Response:
    """JSON for a program and a page for a person. With `back`, the page asks for the token."""
    path = request.scope["path"]
    if path.startswith("/api/") or path.endswith(".json") or wants_json(request):
        return JSONResponse({"detail": printable(text)}, status)
    retry = status == 503 and request.method == "GET"
    return page("problem", status, title=HTTPStatus(status).phrase, text=text, back=back, retry=retry)


def wants_json(request: Request) -> bool:
    return request.headers.get("accept") == "application/json"
