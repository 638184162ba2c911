import pytest
from pydantic import ValidationError

from drivers.errors import RouteOverrun, Unsupported
from drivers.gnss.route import Point, Route
from drivers.gnss.smbv100b import Smbv100bOptions
from tests.support.gnss import ROUTE, SEVEN, START, eventually, instrument_bench


def test_opening_and_diagnosing_only_ask():
    with instrument_bench("hil") as bench:
        bench.gnss.open()
        assert [row.ok for row in bench.gnss.diagnose()] == [True, True]
        assert bench.gnss.identity()["model"] == "SMBV100B"
        assert all(command.endswith("?") for command in bench.peer.received)


def test_hil_without_its_option_names_the_option_and_the_way_out():
    with instrument_bench("route-file", mode="hil") as bench:
        with pytest.raises(Unsupported, match=r"K109.*route-file") as raised:
            bench.gnss.open()
        assert raised.value.setting == "mode"
        [lack] = [row for row in bench.gnss.diagnose() if not row.ok]
        assert "K109" in lack.subject and "route-file" in lack.remedy


def test_the_doctor_names_a_missing_satellite_system():
    with instrument_bench("hil", systems=["gps", "galileo"]) as bench:
        bench.peer.installed.remove("SMBVB-K66")
        bench.gnss.open()
        assert [row.subject for row in bench.gnss.diagnose() if not row.ok] == ["option K66 (galileo)"]


def test_the_options_reach_the_instrument():
    options = {"level": "-111.5", "systems": ["beidou"], "start_time": "2024-03-01T01:02:03+09:00"}
    with instrument_bench("hil", **options) as bench:
        bench.gnss.start(ROUTE)
        state = bench.peer.state
        assert (state["level"], state["GPS"], state["BEIDou"]) == (-111.5, False, True)
        assert (state["date"], state["time"]) == ((2024, 2, 29), (16, 2, 3))


@pytest.mark.parametrize(
    "bad",
    [{"level": "-120;OUTP 1"}, {"level": "nan"}, {"systems": []}, {"start_time": "2020"}, {"hold": "0"}],
)
def test_a_bad_option_is_refused(bad):
    with pytest.raises(ValidationError, match=next(iter(bad))):
        Smbv100bOptions.model_validate({"address": "TCPIP::127.0.0.1::1::SOCKET"} | bad)


def test_a_hold_is_streamed_but_not_traced():
    with instrument_bench("hil") as bench:
        bench.gnss.start(ROUTE)
        traced = len(bench.recorder.lines)
        eventually(lambda: sum("MODE:A" in command for command in list(bench.peer.received)) > 3)
        assert len(bench.recorder.lines) == traced


def test_in_real_time_a_leg_is_stamped_ten_times_a_second_and_the_simulation_runs_on():
    with instrument_bench("hil", time_scale=1) as bench:
        bench.gnss.start(Route((START, Point(START.latitude, START.longitude, 31)), 0.5))
        bench.peer.received.clear()
        bench.play(0)
        settings = [command for command in list(bench.peer.received) if not command.endswith("?")]
        assert all("MODE:A" in command for command in settings)
        stamps = [float(command.split()[1].split(",")[0]) for command in settings]
        leg = [stamp - bench.gnss.journey.departures[0] for stamp in stamps]
        expected = pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.5], abs=0.001)
        assert [offset for offset in leg if -0.001 < offset < 0.501] == expected


@pytest.mark.parametrize("call", ["await_leg", "begin_leg", "check"])
def test_a_route_file_that_left_without_the_test_is_an_overrun(call):
    with instrument_bench("route-file", time_scale=0.01, first_hold="1") as bench:
        bench.gnss.start(ROUTE)
        eventually(lambda: bench.is_at(SEVEN))
        with pytest.raises(RouteOverrun, match=r"leg 1.*Lengthen first_hold"):
            getattr(bench.gnss, call)(*[] if call == "check" else [0])


def test_an_overrun_of_a_later_hold_names_its_own_option():
    with instrument_bench("route-file", time_scale=0.01, first_hold="100", hold="1") as bench:
        bench.gnss.start(ROUTE)
        bench.gnss.begin_leg(0)
        eventually(lambda: bench.is_at(ROUTE.points[2]))
        with pytest.raises(RouteOverrun, match="leg 2") as raised:
            bench.gnss.await_leg(1)
        assert raised.value.setting == "hold"
