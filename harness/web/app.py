"""Puts the console together: its routes, its errors and its guard."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from harness import __version__
from harness.engine.journal import NotAJournal
from harness.lab.errors import NotFound, Refused, Unreachable
from harness.settings.errors import SettingsError
from harness.web import api, pages
from harness.web.access import Access
from harness.web.context import Context
from harness.web.guard import Guard
from harness.web.models import explain
from harness.web.render import problem

_STATUSES = {NotFound: 404, Refused: 409, SettingsError: 422, Unreachable: 503, NotAJournal: 500}


def create_app(context: Context, access: Access) -> FastAPI:
    app = FastAPI(
        title="mcxbench",
        summary="Queues MCPTT test jobs on a lab's stations, and gives their results.",
        version=__version__,
        docs_url=None,  # Both viewers load their scripts from the internet.
        redoc_url=None,
    )
    app.state.context = context
    app.include_router(pages.router)
    app.include_router(api.router)
    for kind in (*_STATUSES, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(Guard, access=access)
    return app


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        response = problem(request, error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, RequestValidationError):
        return problem(request, 422, explain(error.errors()))
    if status := next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), None):
        return problem(request, status, str(error))
    return problem(request, 500, "mcxbench has a bug. The output of `mcxbench serve` has the details.")
