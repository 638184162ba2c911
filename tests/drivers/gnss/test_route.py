import math
import subprocess
import sys

import pytest
from geographiclib.geodesic import Geodesic
from hypothesis import given
from hypothesis import strategies as st

from drivers.gnss.route import Journey, Motion, Point, Route

START, SEVEN, EIGHT = (Point(35.744167, longitude, 30) for longitude in (139.695834, 139.696940, 139.698045))
ROUTE = Route((START, SEVEN, EIGHT), leg_seconds=10)


def test_the_receiver_holds_until_each_leg_begins():
    journey = Journey(ROUTE)
    assert journey.at(1e6) == Motion(START)
    journey.depart(0, 50)
    assert [journey.at(time) for time in (49.9, 60, 1e6)] == [Motion(START), Motion(SEVEN), Motion(SEVEN)]
    journey.depart(1, 90)
    assert [journey.at(time) for time in (89.9, 100)] == [Motion(SEVEN), Motion(EIGHT)]


def test_100_metres_in_10_seconds_peak_at_15_7_metres_a_second_half_way():
    motion = Journey(ROUTE, [0]).at(5)
    assert motion.velocity == pytest.approx((15.7, 0, 0), abs=0.05)
    assert motion.remaining == pytest.approx(50, abs=0.05)
    assert motion.point.longitude == pytest.approx((START.longitude + SEVEN.longitude) / 2, abs=1e-9)


def test_a_leg_waits_for_the_one_before_it():
    journey = Journey(ROUTE, [0])
    journey.depart(1, 4)
    assert journey.arrival(1) == 20


@pytest.mark.parametrize(("departures", "leg"), [([], 1), ([0], 0), ([0, 20], 2)])
def test_a_leg_out_of_turn_is_refused(departures, leg):
    with pytest.raises(ValueError, match=f"leg {leg}"):
        Journey(ROUTE, departures).depart(leg, 100)


@pytest.mark.parametrize(
    ("point", "position"),
    [
        (Point(0, 0, 30), (6_378_167, 0, 0)),
        (Point(0, -90), (0, -6_378_137, 0)),
        (Point(90, 0), (0, 0, 6_356_752.314)),
        (Point(45, 0), (4_517_590.879, 0, 4_487_348.409)),
    ],
)
def test_ecef_positions_lie_on_wgs_84(point, position):
    assert Motion(point).ecef()[0] == pytest.approx(position, abs=1e-3)


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(0, 360), st.floats(-20, 20), st.floats(0.1, 9.9))
def test_velocity_and_acceleration_are_the_derivatives_of_position(latitude, longitude, azimuth, climb, time):
    end = Geodesic.WGS84.Direct(latitude, longitude, azimuth, 100)
    route = Route((Point(latitude, longitude, 30), Point(end["lat2"], end["lon2"], 30 + climb)), 10)
    before, now, after = (Journey(route, [0]).at(time + step).ecef() for step in (-0.01, 0, 0.01))
    for order in (0, 1):
        slope = [(b - a) / 0.02 for a, b in zip(before[order], after[order], strict=True)]
        assert math.dist(slope, now[order + 1]) < 0.005


def test_importing_the_drivers_loads_no_heavy_library():
    script = (
        "import sys; from drivers.registry import driver_names, find_driver;"
        "[find_driver('gnss', name) for name in driver_names('gnss')];"
        "print([name for name in ('pyvisa', 'geographiclib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
