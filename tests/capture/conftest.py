import pytest

from tests.support.captures import packets_of
from tests.support.runs import PLAIN, run_cases
from tests.support.verdicts import without_cell


def _run(folder, *cases, **more):
    return list(packets_of(run_cases(folder, *cases, station=without_cell(), device=PLAIN, **more).folder))


@pytest.fixture(scope="session")
def right(tmp_path_factory):
    """The messages of a right client in the two cases whose checks depend most on what came before."""
    return _run(tmp_path_factory.mktemp("right"), "5.5", "6.1.4.2")


@pytest.fixture(scope="session")
def wrong(tmp_path_factory):
    """The messages of a client that has one fault: Expires 3600 where it deactivates its alias."""
    return _run(tmp_path_factory.mktemp("wrong"), "5.8", faults=["alias-deactivation-expires"])
