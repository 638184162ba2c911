"""Each GNSS back end with its emulator, on the route of test case 5.9."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from geographiclib.geodesic import Geodesic

from drivers.base import Clock, Context
from drivers.gnss.route import Point, Route
from drivers.registry import find_driver
from drivers.scpi import ScpiLink
from harness.virtual.instruments.gsg import GsgEmulator
from harness.virtual.instruments.smbv100b import Smbv100bEmulator
from harness.virtual.world import World
from tests.support.driver_context import Recorder
from tests.support.phone import phone_rig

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

    def switch_off(self):
        """As a second user would."""
        if self.gnss.over_the_air:
            self.gnss.command("SOUR:SCEN:CONT STOP" if isinstance(self.peer, GsgEmulator) else "OUTP OFF")
        else:
            self.peer.shell(["cmd", "location", "providers", "remove-test-provider", "gps"])

    @contextmanager
    def tracking(self):
        """The fixes that the phone gets meanwhile."""
        track, done = [], threading.Event()

        def watch():
            while not done.wait(0.004):
                track.append(self.world.sky.fix())

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield track
        finally:
            done.set()
            watcher.join()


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


class LocationInput:
    """An MMI with `set_location` alone."""

    manual = False

    def __init__(self, world):
        self.world, self.sent, self.failure = world, [], None

    def perform(self, action, values):
        assert action == "set_location"
        if self.failure:
            raise self.failure
        self.sent.append(values)
        self.world.sky.mock = float(values["latitude"]), float(values["longitude"])


@contextmanager
def mmi_bench(time_scale=0.05):
    world = World(time_scale)
    mmi = LocationInput(world)
    with bench("mmi", world, mmi, {}, {"mmi": mmi}) as made:
        yield made


@contextmanager
def android_bench():
    with phone_rig() as rig:
        rig.world.time_scale = 0.05
        mmi = rig.driver()
        mmi.open()
        with bench("android-mock", rig.world, mmi, {}, {"mmi": mmi}) as made:
            yield made


class HandWoundWorld(World):
    """Its time is whatever a test sets."""

    time = 0.0

    def now(self):
        return self.time


@contextmanager
def front_panel(emulator):
    """Gives a link for a test's own commands, which sends each of them once."""
    emulator.start()
    link = ScpiLink("emulator", emulator.options()["address"], Context(), 30, model="")
    link.write = partial(link.write, repeatable=False)
    try:
        yield link
    finally:
        link.close()
        emulator.close()
