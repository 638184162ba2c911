import pytest

from tests.support.live_ss import live_ss


@pytest.fixture
def ss():
    with live_ss() as ss:
        yield ss


@pytest.fixture
def ue(ss):
    return ss.ue().log_in()
