import pytest

from drivers.errors import ClientExited
from drivers.gnss.route import Route
from tests.support.gnss import ROUTE, eventually, mmi_bench

AT_START = {"latitude": "35.7441670", "longitude": "139.6958340"}
AT_SEVEN = {"latitude": "35.7441670", "longitude": "139.6969400"}


class Aborted(BaseException):
    pass


@pytest.fixture
def bench():
    with mmi_bench(time_scale=0.02) as made:
        yield made


def test_a_hold_is_sent_once_and_a_leg_about_once_a_second(bench):
    bench.gnss.start(ROUTE)
    later = bench.world.now() + 3
    eventually(lambda: bench.world.now() > later)
    assert bench.peer.sent == [AT_START]
    bench.play(0)
    bench.gnss.check()
    assert bench.peer.sent[-1] == AT_SEVEN
    assert bench.peer.sent.count(AT_SEVEN) == 1 and len(bench.peer.sent) <= 12


def test_starting_again_resends_the_start(bench):
    bench.gnss.start(ROUTE)
    bench.gnss.start(ROUTE)
    assert bench.peer.sent == [AT_START, AT_START]


def test_a_person_is_asked_for_the_end_of_a_leg_alone(bench):
    bench.peer.manual = True
    bench.gnss.start(ROUTE)
    bench.play(0)
    assert bench.peer.sent == [AT_START, AT_SEVEN]


@pytest.mark.parametrize("failure", [ClientExited("the client", "ended"), Aborted()])
def test_what_ends_the_stream_is_raised_on_the_tests_thread(bench, failure):
    bench.gnss.start(ROUTE)
    bench.peer.failure = failure
    with pytest.raises(type(failure)):
        bench.play(0)
    bench.peer.failure = None
    with pytest.raises(type(failure)):
        bench.gnss.check()
    bench.gnss.make_safe()
    bench.gnss.check()


def test_an_abort_ends_the_wait_for_a_leg(bench):
    def abort(_seconds):
        raise Aborted

    bench.gnss.start(Route(ROUTE.points, leg_seconds=1e6))
    bench.gnss.begin_leg(0)
    bench.recorder.context.clock.sleep = abort
    with pytest.raises(Aborted):
        bench.gnss.finish_leg(0)
