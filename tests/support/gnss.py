"""Each GNSS back end with its emulator, on the route of test case 5.9."""

import time
from contextlib import contextmanager
from dataclasses import dataclass, replace

from geographiclib.geodesic import Geodesic

from drivers.base import Clock
from drivers.gnss.route import Point, Route
from drivers.registry import find_driver
from harness.virtual.instruments.gsg import GsgEmulator
from harness.virtual.instruments.smbv100b import Smbv100bEmulator
from harness.virtual.world import World
from tests.support.driver_context import Recorder

START, SEVEN, EIGHT = (Point(35.744167, longitude, 30) for longitude in (139.695834, 139.696940, 139.698045))
ROUTE = Route((START, SEVEN, EIGHT), leg_seconds=10)

#: The driver, its emulator and its options.
INSTRUMENTS = {
    "hil": ("smbv100b", Smbv100bEmulator, {}),
    "route-file": (
        "smbv100b",
        lambda world: Smbv100bEmulator(world, hil=False),
        {"mode": "route-file", "first_hold": "600"},
    ),
    "gsg": ("gsg", GsgEmulator, {"scenario": "static.scen"}),
}


def metres(fix, point):
    return Geodesic.WGS84.Inverse(*fix, point.latitude, point.longitude)["s12"]


def eventually(condition):
    assert Clock().poll(condition, timeout=30, interval=0.01)


@dataclass
class Bench:
    gnss: object
    world: World
    #: The emulator, or the MMI.
    peer: object
    recorder: Recorder

    def is_at(self, point):
        fix = self.world.sky.fix()
        return fix is not None and metres(fix, point) < 0.1

    def play(self, leg):
        self.gnss.await_leg(leg)
        self.gnss.begin_leg(leg)
        self.gnss.finish_leg(leg)

    def track(self, until):
        """Each fix, as metres from the start, until the condition holds."""
        track, deadline = [], time.monotonic() + 30
        while not until():
            assert time.monotonic() < deadline
            track.append(metres(self.world.sky.fix(), START))
            time.sleep(0.004)
        return track


@contextmanager
def bench(driver, world, peer, options, peers=None):
    recorder, kind = Recorder(world.time_scale), find_driver("gnss", driver)
    gnss = kind(kind.options_model.model_validate(options), replace(recorder.context, peers=peers or {}))
    try:
        yield Bench(gnss, world, peer, recorder)
    finally:
        gnss.close()


@contextmanager
def instrument_bench(name, time_scale=0.05, **options):
    driver, make_emulator, defaults = INSTRUMENTS[name]
    world = World(time_scale)
    emulator = make_emulator(world)
    emulator.start()
    with bench(driver, world, emulator, emulator.options() | defaults | options) as made:
        try:
            yield made
        finally:
            emulator.close()
