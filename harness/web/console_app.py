"""Puts the web console together from its pages and its API."""

from fastapi import FastAPI

from harness import __version__
from harness.engine.journal import NotAJournal
from harness.lab.errors import NotFound, Refused, Unreachable
from harness.settings.errors import SettingsError
from harness.web import api, pages
from harness.web.access import AccessRules
from harness.web.console_state import ConsoleState
from harness.web.guarded_app import guarded_app


def console_app(console: ConsoleState, access: AccessRules) -> FastAPI:
    app = guarded_app(
        access,
        {NotFound: 404, Refused: 409, SettingsError: 422, Unreachable: 503, NotAJournal: 500},
        title="mcxbench",
        summary="Queues MCPTT test jobs on a lab's stations, and gives their results.",
        version=__version__,
    )
    app.state.console = console
    app.include_router(pages.router)
    app.include_router(api.router)
    return app
