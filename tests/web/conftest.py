from contextlib import ExitStack

import httpx
import pytest

from harness.web.access import Access
from harness.web.server import Server
from tests.lab.conftest import cluster, site  # noqa: F401


@pytest.fixture
def serve(site):  # noqa: F811
    """Starts a console on loopback. Its client has the server as `server`."""
    with ExitStack() as resources:

        def start(token=None, names=(), port=0):
            server = Server(site.url, Access("127.0.0.1", token, names), port)
            resources.callback(server.close)
            server.start()
            client = resources.enter_context(httpx.Client(base_url=server.url, timeout=60, trust_env=False))
            client.server = server
            return client

        yield start


@pytest.fixture
def web(serve):
    return serve()
