"""What the engine relies on, from every back end."""

import threading

import pytest

from drivers.errors import DriverError
from drivers.gnss.route import Route
from tests.support.gnss import (
    EIGHT,
    INSTRUMENTS,
    ROUTE,
    SEVEN,
    START,
    android_bench,
    instrument_bench,
    metres,
    mmi_bench,
)

#: The MMI cannot take a position back, so only these can be switched off.
SWITCHED = [*INSTRUMENTS, "android-mock"]
every_back_end = pytest.mark.parametrize("bench", [*SWITCHED, "mmi"], indirect=True)
switched = pytest.mark.parametrize("bench", SWITCHED, indirect=True)


def make_bench(name, **options):
    if name in INSTRUMENTS:
        return instrument_bench(name, **options)
    return mmi_bench() if name == "mmi" else android_bench()


def streams():
    return [thread.name for thread in threading.enumerate()].count("gnss-stream")


@pytest.fixture
def bench(request):
    with make_bench(request.param) as made:
        made.gnss.open()
        yield made


@pytest.mark.parametrize("name", [*SWITCHED, "mmi"])
def test_the_fix_follows_the_route(name):
    with make_bench(name, **({"first_hold": "25", "hold": "25"} if name == "route-file" else {})) as bench:
        bench.gnss.open()
        assert bench.world.sky.fix() is None
        bench.gnss.start(ROUTE)
        assert bench.is_at(START) and bench.gnss.position() == START
        with bench.tracking() as track:
            for leg, end in enumerate((SEVEN, EIGHT)):
                bench.play(leg)
                assert bench.is_at(end) and bench.gnss.position() == end
        distances = [metres(fix, START) for fix in track]
        assert any(10 < distance % 100 < 90 for distance in distances), "it jumped"
        assert max(distances) < 211
        bench.gnss.check()
        assert bench.recorder.notes == []


@every_back_end
def test_it_can_be_made_safe_and_closed_before_it_has_started(bench):
    bench.gnss.check()
    bench.gnss.make_safe()
    bench.gnss.close()
    bench.gnss.make_safe()
    assert bench.world.sky.fix() is None


@every_back_end
def test_a_leg_needs_a_route(bench):
    with pytest.raises(DriverError, match="is playing no route"):
        bench.gnss.begin_leg(0)


@every_back_end
def test_it_starts_again_with_or_without_make_safe_between(bench):
    bench.gnss.start(ROUTE)
    bench.gnss.begin_leg(0)
    bench.gnss.start(Route(ROUTE.points[::-1], 10))
    assert bench.is_at(EIGHT) and bench.gnss.position() == EIGHT
    assert streams() == 1
    bench.gnss.make_safe()
    assert streams() == 0
    bench.gnss.start(ROUTE)
    bench.gnss.check()
    assert bench.is_at(START)
    bench.gnss.close()
    assert streams() == 0


@every_back_end
def test_what_is_not_a_signal_on_a_trigger_is_a_deviation(bench, request):
    name, gnss = request.node.callspec.params["bench"], bench.gnss
    assert gnss.over_the_air == (name in INSTRUMENTS)
    assert bool(gnss.substitutions(gnss.options)) == (name not in ("hil", "gsg"))


@switched
def test_make_safe_ends_the_signal_even_in_mid_leg(bench):
    bench.gnss.start(ROUTE)
    bench.gnss.begin_leg(0)
    bench.gnss.make_safe()
    assert bench.world.sky.fix() is None


@switched
def test_check_raises_once_somebody_has_switched_the_signal_off(bench):
    bench.gnss.start(ROUTE)
    bench.gnss.check()
    bench.switch_off()
    assert bench.world.sky.fix() is None
    with pytest.raises(DriverError):
        bench.gnss.check()
