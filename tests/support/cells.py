"""A cell driver on its emulator, with a phone's USIM in the same world."""

from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from drivers.interfaces import Usim
from drivers.registry import find_driver
from harness.virtual.instruments.amarisoft import AmarisoftEmulator
from harness.virtual.instruments.cmw500 import Cmw500Emulator
from harness.virtual.instruments.cmx500 import Cmx500Emulator
from harness.virtual.radio import Radio, Subscriber
from harness.virtual.world import World
from tests.support.driver_context import Recorder

USIM = Usim(
    "001010123456789", "milenage", bytes.fromhex("c0ffee" * 5 + "01"), bytes.fromhex("facade" * 5 + "02")
)
EMULATORS = {"cmw500": Cmw500Emulator, "cmx500": Cmx500Emulator, "amarisoft": AmarisoftEmulator}
TIME_SCALE = 0.01


@dataclass
class Rig:
    cell: Any
    box: Any
    radio: Radio
    seen: Recorder

    def until(self, condition):
        assert self.seen.context.clock.poll(condition, 10)

    def start(self, usim):
        if isinstance(self.box, Cmx500Emulator):  # A lab enters the USIM by hand.
            self.box.subscriber = Subscriber(usim.imsi, usim.algorithm, usim.k, usim.opc)
        self.cell.start(usim)

    def attach(self):
        self.cell.open()
        self.start(USIM)
        self.until(self.cell.attached)
        return self


@contextmanager
def cell_rig(name, *, ss_host="127.0.0.1", **options):
    world = World(TIME_SCALE)
    world.radio.insert_usim(USIM.imsi, USIM.algorithm, USIM.k, USIM.opc)
    seen = Recorder(TIME_SCALE, ss_host=ss_host)
    driver = find_driver("cell", name)
    if name == "amarisoft":
        # At this time scale the default would run out while a loaded machine stalls.
        options.setdefault("inactivity", 86400)
    with closing(EMULATORS[name](world)) as box:
        box.start()
        with closing(driver(driver.options_model(**box.options() | options), seen.context)) as cell:
            yield Rig(cell, box, world.radio, seen)
