import pytest

from tests.support.http_servers import running


@pytest.fixture
def bench():
    with running() as bench:
        yield bench
