import pytest
from pydantic import ValidationError

from drivers.errors import Refused, Unsupported
from drivers.gnss.gsg import GsgOptions
from tests.support.gnss import ROUTE, START, eventually, instrument_bench


def test_without_real_time_steering_the_start_names_the_option():
    with instrument_bench("gsg") as bench:
        bench.peer.installed.clear()
        with pytest.raises(Unsupported, match=r"ENUVEL.*OPT-RSG"):
            bench.gnss.start(ROUTE)


@pytest.mark.parametrize("stopped", [False, True])
def test_a_scenario_that_stands_by_is_silent_and_is_loaded_again_only_if_someone_stopped_it(stopped):
    with instrument_bench("gsg") as bench:
        bench.gnss.stand_by(START)
        eventually(lambda: bench.gnss.command("SOUR:SCEN:CONT?") == "ARMED")
        assert bench.world.sky.fix() is None
        if stopped:
            bench.switch_off()
        bench.gnss.start(ROUTE)
        assert bench.is_at(START)
        assert sum("LOAD" in command for command in bench.peer.received) == 1 + stopped


def test_an_unknown_scenario_blames_its_option():
    with instrument_bench("gsg", scenario="other.scen") as bench:
        with pytest.raises(Refused, match=r"other\.scen") as raised:
            bench.gnss.start(ROUTE)
        assert raised.value.setting == "scenario"


def test_with_no_scenario_named_it_plays_the_loaded_one_at_the_level_given():
    with instrument_bench("gsg", scenario=None, level="-99") as bench:
        bench.gnss.start(ROUTE)
        assert bench.is_at(START) and bench.peer.state["level"] == -99
        assert not any("LOAD" in command for command in bench.peer.received)


@pytest.mark.parametrize("name", ["a;*RST", "a\n*RST", "a\n", "a,b", ""])
def test_a_scenario_name_cannot_hold_a_second_command(name):
    with pytest.raises(ValidationError, match="scenario"):
        GsgOptions(address="TCPIP::127.0.0.1::1::SOCKET", scenario=name)
