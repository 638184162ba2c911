import pytest

from tests.support.web import running


@pytest.fixture
def bench():
    with running() as bench:
        yield bench
