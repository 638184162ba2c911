"""What the console and the recorder share: the guard, the page scripts, and the way errors are answered."""

import threading
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from harness.web.access import AccessRules
from harness.web.api_models import explain
from harness.web.render import SCRIPT, problem
from harness.web.request_guard import RequestGuard


def guarded_app(access: AccessRules, statuses: Mapping[type[Exception], int], **details: Any) -> FastAPI:
    """Makes an app that answers each kind of error in `statuses` with that HTTP status."""

    async def answer_error(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            response = problem(request, error.status_code, error.detail)
            response.headers.update(error.headers or {})
            return response
        if isinstance(error, RequestValidationError):
            return problem(request, 422, explain(error.errors()))
        if status := next((status for kind, status in statuses.items() if isinstance(error, kind)), None):
            return problem(request, status, str(error))
        return problem(request, 500, "mcxbench has a bug. The terminal that runs it has the details.")

    async def script() -> Response:
        return Response(SCRIPT, media_type="text/javascript")

    app = FastAPI(docs_url=None, redoc_url=None, **details)  # Both viewers load scripts from the internet.
    app.state.closing = threading.Event()  # It ends the event streams.
    app.add_api_route("/static/console.js", script, include_in_schema=False)
    for kind in (*statuses, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, answer_error)
    app.add_middleware(RequestGuard, access=access)
    return app
