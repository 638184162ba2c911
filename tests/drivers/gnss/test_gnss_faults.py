"""A fault of an instrument is recovered and noted, or is an error that names device, command and remedy."""

from contextlib import contextmanager

import pytest

from drivers.errors import DriverError, LinkError, Outage, Refused
from drivers.gnss.gsg import Gsg
from harness.virtual.instruments.scpi_syntax import ScpiError
from tests.support.gnss import ROUTE, SEVEN, START, eventually, instrument_bench, metres

LEVEL = "POW"
STEERING = "MODE:A|ENUVEL"
SWITCH_OFF = "OUTP 0|CONT STOP"


def impatient(test):
    """Shortens the time for which a lasting fault is tried again."""
    test.link_timeout = 0.5
    return test


@pytest.fixture(params=["hil", "gsg"])
def bench(request):
    with instrument_bench(request.param, timeout=getattr(request.function, "link_timeout", 5)) as made:
        yield made


@pytest.fixture
def playing(bench):
    bench.gnss.open()
    bench.gnss.start(ROUTE)
    return bench


@contextmanager
def bench_error(bench, kind, command):
    with pytest.raises(kind, match=command) as raised:
        yield raised
    assert bench.gnss.options.address in raised.value.device
    assert raised.value.remedy


def assert_next_case_starts_clean(bench):
    bench.peer.faults.clear()
    bench.peer.start()
    bench.gnss.close()
    bench.gnss.open()
    bench.gnss.start(ROUTE)
    bench.gnss.check()
    assert bench.is_at(START)


def test_a_refused_connection_is_an_error(bench):
    bench.peer.close()
    with bench_error(bench, LinkError, r"\*IDN\?"):
        bench.gnss.open()
    assert_next_case_starts_clean(bench)


@pytest.mark.parametrize("name", ["hil", "gsg"])
def test_a_silent_instrument_is_an_error(name):
    with instrument_bench(name, timeout="0.2") as bench:
        bench.peer.faults.inject("silent", times=None)
        with bench_error(bench, LinkError, r"\*IDN\?: no answer"):
            bench.gnss.open()


def test_the_wrong_model_is_sent_nothing_but_the_question(bench):
    bench.peer.idn = "Rohde&Schwarz,CMW,1201.0002k50/000000,3.7.171"
    for call in (bench.gnss.open, bench.gnss.make_safe):
        with bench_error(bench, LinkError, "CMW"):
            call()
    assert set(bench.peer.received) == {"*IDN?"}


@pytest.mark.parametrize("name", ["hil", "gsg"])
def test_a_late_reply_answers_no_other_query_and_is_noted(name):
    with instrument_bench(name, timeout="1") as bench:
        bench.gnss.open()
        bench.peer.faults.inject("late", LEVEL, delay=60)
        bench.gnss.start(ROUTE)
        assert bench.is_at(START)
        assert any(LEVEL in note and "no answer" in note for note in bench.recorder.notes)


@impatient
def test_a_refused_setting_is_named_and_nothing_is_radiated(bench):
    bench.gnss.open()
    bench.peer.faults.inject("error", LEVEL, times=None)
    with bench_error(bench, Refused, f"{LEVEL}.*-240") as raised:
        bench.gnss.start(ROUTE)
    assert raised.value.setting == "level"
    assert bench.world.sky.fix() is None
    assert_next_case_starts_clean(bench)


def test_an_error_queued_in_mid_run_is_raised_by_check(playing):
    playing.peer.queue_error(ScpiError(-241))
    with bench_error(playing, Refused, "-241"):
        playing.gnss.check()
    assert_next_case_starts_clean(playing)


def test_a_link_closed_during_a_hold_is_recovered_and_noted(playing):
    playing.peer.drop()
    playing.gnss.check()
    assert playing.is_at(START)
    assert "reconnected" in playing.recorder.notes[0]


@impatient
def test_an_instrument_gone_in_mid_run_is_an_error(playing):
    playing.peer.close()
    for call in (playing.gnss.check, playing.gnss.make_safe):
        with bench_error(playing, LinkError, "failed at"):
            call()
    assert_next_case_starts_clean(playing)


@pytest.mark.parametrize("trouble", ["dropped", "closed by us", "queued error", "closed at the command"])
def test_make_safe_gets_through(playing, trouble):
    {
        "dropped": playing.peer.drop,
        "closed by us": playing.gnss.close,
        "queued error": lambda: playing.peer.queue_error(ScpiError(-240)),
        "closed at the command": lambda: playing.peer.faults.inject("close", SWITCH_OFF),
    }[trouble]()
    playing.gnss.make_safe()
    assert playing.world.sky.fix() is None


@impatient
def test_make_safe_raises_while_the_signal_stays_on(playing):
    playing.peer.faults.inject("error", SWITCH_OFF, times=None)
    with bench_error(playing, Refused, SWITCH_OFF):
        playing.gnss.make_safe()
    assert playing.is_at(START)


def test_a_link_closed_as_a_leg_begins_is_recovered_and_noted(playing):
    playing.peer.faults.inject("cut", STEERING)
    playing.play(0)
    assert playing.is_at(SEVEN)
    assert "reconnected" in playing.recorder.notes[0]


def test_a_position_that_is_refused_once_is_sent_again(playing):
    playing.peer.faults.inject("error", STEERING)
    playing.play(0)
    assert playing.is_at(SEVEN)
    assert "Hardware error" in playing.recorder.notes[0]


def test_the_watch_sees_a_signal_that_is_off(playing):
    playing.gnss.watch()
    playing.switch_off()
    with bench_error(playing, Outage, "RF output off|not running its scenario"):
        playing.gnss.watch()


@pytest.mark.parametrize("bench", ["gsg"], indirect=True)
def test_the_watch_sees_a_scenario_that_was_restarted_between_two_looks(playing):
    eventually(lambda: float(playing.gnss.command("SOUR:SCEN:RUN?")) > 10)
    playing.gnss.watch()
    playing.switch_off()
    playing.gnss.command("SOUR:SCEN:CONT START")
    eventually(lambda: playing.is_at(START))
    with bench_error(playing, Outage, "restarted its scenario"):
        playing.gnss.watch()


@impatient
def test_a_refused_position_is_raised_by_finish_leg_and_by_every_later_check(playing):
    playing.peer.faults.inject("error", STEERING, times=None)
    with bench_error(playing, DriverError, STEERING):
        playing.play(0)
    with bench_error(playing, DriverError, STEERING):
        playing.gnss.check()
    assert_next_case_starts_clean(playing)


def play_with_a_stall(bench, seconds):
    """The first command with a speed is answered late, so that the stream stands still behind it."""
    moving = r"MODE:A ([^,]+,){4}-[1-9]|ENUVEL IMM,[1-9]"
    bench.peer.faults.inject("late", moving, delay=seconds)
    gnss = bench.gnss
    if isinstance(gnss, Gsg):
        # Its first speed would depend on when the stream next ticks, and a stall at a low speed does no harm.
        gnss.stream.flush(first=lambda: gnss.journey.depart(0, gnss._now() - 2))
    else:
        gnss.begin_leg(0)
    gnss.finish_leg(0)


def test_a_stall_of_300_ms_does_not_overshoot(playing):
    with playing.tracking() as track:
        play_with_a_stall(playing, 0.3)
    assert playing.is_at(SEVEN)
    assert max(metres(fix, START) for fix in track) < 111


def test_a_stall_that_took_the_signal_off_the_route_is_the_benchs_fault(playing):
    with bench_error(playing, LinkError, f"({STEERING}) too late"):
        play_with_a_stall(playing, 1.3)
    assert_next_case_starts_clean(playing)


@pytest.mark.parametrize("bench", ["hil", "route-file"], indirect=True)
def test_a_simulation_that_somebody_restarted_is_an_error(playing):
    eventually(lambda: float(playing.gnss.command("BB:GNSS:RT:HWT?")) > 5)
    playing.gnss.check()
    playing.gnss.command("BB:GNSS:TIME:STAR:DATE 2021,1,1")
    with bench_error(playing, Refused, "restarted its simulation"):
        playing.gnss.check()
