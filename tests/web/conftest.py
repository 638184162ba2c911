from contextlib import ExitStack

import httpx
import pytest

from harness.web.access import AccessRules
from harness.web.console_app import console_app
from harness.web.console_state import ConsoleState
from harness.web.web_server import WebServer
from tests.lab.conftest import cluster, site  # noqa: F401
from tests.support.browser import browser, visit  # noqa: F401


@pytest.fixture
def serve(site):  # noqa: F811
    """Starts a console on loopback. Its client has the server as `server`."""
    with ExitStack() as resources:

        def start(token=None, names=(), port=0, db=None):
            access, console = AccessRules("127.0.0.1", token, names), ConsoleState(db or site.url)
            resources.callback(console.close)
            server = WebServer(console_app(console, access), access, port)
            resources.callback(server.close)
            server.start()
            client = resources.enter_context(httpx.Client(base_url=server.url, timeout=60, trust_env=False))
            client.server, client.console = server, console
            return client

        yield start


@pytest.fixture
def web(serve):
    return serve()
