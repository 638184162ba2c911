"""R&S's own binding, RsSmbv, spells each command as the instrument's firmware declares it."""

import re

import pytest
from RsSmbv import RsSmbv, enums

from harness.virtual.instruments.smbv100b import Smbv100bEmulator
from harness.virtual.world import World
from tests.support.gnss import ROUTE, START, eventually, instrument_bench

OPTIONS = {"level": "-111", "systems": ["galileo", "glonass", "beidou"], "start_time": "2021-02-03 04:05:06"}


@pytest.fixture
def vendor():
    emulator = Smbv100bEmulator(World(0.05))
    emulator.start()
    binding = RsSmbv(emulator.options()["address"], options="SelectVisa='socket'")
    yield binding, emulator
    binding.close()
    emulator.close()


def set_up(binding):
    gnss = binding.source.bb.gnss
    binding.utilities.reset()
    gnss.set_tmode(enums.SimMode.NAVigation)
    gnss.l1Band.set_state(True)
    for system in (gnss.system.galileo, gnss.system.glonass, gnss.system.beidou):
        system.set_state(True)
    gnss.system.gps.set_state(False)
    gnss.time.start.set_tbasis(enums.TimeBasis.UTC)
    gnss.time.start.date.set(2021, 2, 3)
    gnss.time.start.time.set(4, 5, 6)
    gnss.power.set_reference(-111)


def set_up_hil(binding, _files):
    receiver = binding.source.bb.gnss.receiver.v
    receiver.location.select.set("User Defined")
    receiver.location.coordinates.rframe.set(enums.RefFrame.WGS84)
    receiver.location.coordinates.formatPy.set(enums.PositionFormat.DECimal)
    receiver.location.coordinates.decimal.wgs.set(START.longitude, START.latitude, START.height)
    receiver.position.set(enums.LocationModel.HIL)
    receiver.hil.itype.set(enums.HilIfc.SCPI)
    receiver.hil.slatency.set(0.02)


def load_file(binding, files):
    receiver = binding.source.bb.gnss.receiver.v
    [(path, content)] = files.items()
    binding.utilities.write_bin_block(f"MMEMory:DATA '{path}',", content)
    receiver.position.set(enums.LocationModel.MOVing)
    receiver.location.waypoints.file.set(path)
    receiver.location.waypoints.roMode.set(enums.ReadOutMode.OWAY)


@pytest.mark.parametrize(("mode", "set_up_receiver"), [("hil", set_up_hil), ("route-file", load_file)])
def test_the_vendors_spelling_and_ours_leave_the_same_state(vendor, mode, set_up_receiver):
    binding, theirs = vendor
    gnss = binding.source.bb.gnss
    with instrument_bench(mode, **OPTIONS) as bench:
        ours = bench.peer
        bench.gnss.start(ROUTE)
        set_up(binding)
        set_up_receiver(binding, ours.files)
        gnss.set_state(True)
        binding.output.state.set_value(True)
        assert (theirs.state, theirs.files) == (ours.state, ours.files)
        assert gnss.get_state() and binding.output.state.get_value()
        eventually(lambda: gnss.rt.get_hw_time() > 0)
        assert theirs.radiated() == pytest.approx(ours.radiated(), abs=1e-7)

        bench.gnss.make_safe()
        binding.output.state.set_value(False)
        gnss.set_state(False)
        assert theirs.state == ours.state
        # The binding has no call for mode A.
        assert all("MODE:A" in command for command in not_also_sent(ours, theirs))


def not_also_sent(ours, theirs):
    """Our commands whose place in the command tree the binding never reached. Equal state proves nothing
    for a command that sets a default."""

    def place(command):
        return theirs._find(command.split()[0]).regex

    reached = set(map(place, theirs.received))
    return [each for each in ours.received if place(each) not in reached and not re.match(r"\*|SYST", each)]
