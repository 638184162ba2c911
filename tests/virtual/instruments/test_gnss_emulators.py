import pytest

from drivers.errors import Refused
from harness.virtual.instruments.gsg import GsgEmulator
from harness.virtual.instruments.smbv100b import Smbv100bEmulator
from tests.support.gnss import HandWoundWorld, front_panel

#: Of longitude on the equator, where ECEF's y axis points east from (0, 0).
DEGREE_M = 111_319.49
#: The simulation begins 0.5 s after its command, and follows a HIL command by 0.02 s.
DELAY = 0.52


@pytest.fixture
def world():
    return HandWoundWorld()


@pytest.fixture
def smbv(world):
    with front_panel(Smbv100bEmulator(world)) as link:
        for command in ("BB:GNSS:TMOD NAV", "BB:GNSS:REC:POS HIL", "BB:GNSS:STAT ON", "OUTP ON"):
            link.write(command)
        yield link


@pytest.fixture
def gsg(world):
    with front_panel(GsgEmulator(world)) as link:
        link.write("sour:scen:pos imm,0,0,0")
        yield link


def steer(link, stamp, east, speed=0, acceleration=0):
    link.write(f"BB:GNSS:RT:REC:HILP:MODE:A {stamp},6378137,{east},0,0,{speed},0,0,{acceleration},0,0,0,0")


def east_at(world, time):
    world.time = time
    return pytest.approx(world.sky.fix()[1] * DEGREE_M, abs=0.01)


def test_a_hil_command_waits_for_its_time_stamp(world, smbv):
    steer(smbv, 5, east=50)
    steer(smbv, 3, east=30)
    assert [east_at(world, DELAY + time) for time in (2.9, 3.1, 5.1)] == [0, 30, 50]


def test_a_gap_is_predicted(world, smbv):
    steer(smbv, 1, east=10, speed=5, acceleration=2)
    assert east_at(world, DELAY + 4) == 10 + 15 + 9


def test_a_late_command_is_extrapolated_and_an_outdated_one_dropped(world, smbv):
    world.time = DELAY + 10
    steer(smbv, 8, east=10, speed=5)
    steer(smbv, 7, east=999)
    assert east_at(world, DELAY + 10) == 20


@pytest.mark.parametrize(
    "command", ["OUTP OFF", "BB:GNSS:STAT OFF", "BB:GNSS:TMOD TRAC", "BB:GNSS:SYST:GPS 0", "*RST"]
)
def test_there_is_no_fix_without_output_simulation_and_satellites(world, smbv, command):
    world.time = 5
    assert world.sky.fix() == (0, 0)
    smbv.write(command)
    world.time = 10
    assert world.sky.fix() is None


def test_a_change_of_set_up_restarts_the_simulation(world, smbv):
    world.time = 5.5
    assert smbv.query("BB:GNSS:RT:HWT?") == "5.000"
    smbv.write("BB:GNSS:REC:LOC:COOR:DEC 10,20,0")
    assert (smbv.query("BB:GNSS:RT:HWT?"), world.sky.fix()) == ("0.000", None)
    world.time = 7
    assert world.sky.fix() == (20, 10)


@pytest.mark.parametrize(("read_out", "longitude"), [("OWAY", 2), ("RTRip", 1.5), ("CYCLic", 0.5)])
def test_a_waypoint_file_ends_as_its_read_out_mode_says(world, smbv, read_out, longitude):
    smbv.upload("MMEM:DATA 'a.txt',", b"RESOLUTION: 1000\n0,5,0\n1,5,0\n2,5,0\n")
    for command in ("POS MOV", "LOC:WAYP:FILE 'a.txt'", f"LOC:WAYP:ROM {read_out}"):
        smbv.write(f"BB:GNSS:REC:{command}")
    world.time = 3
    assert world.sky.fix() == (5, longitude)


@pytest.mark.parametrize(
    "content", [b"", b"0,5,0\n1,5,0\n", b"RESOLUTION: 10\n35,139,0\n35,139,0\n", b"\xff"]
)
def test_a_bad_waypoint_file_is_refused(smbv, content):
    smbv.upload("MMEM:DATA 'a.txt',", content)
    with pytest.raises(Refused, match="invalid waypoint file"):
        smbv.write("BB:GNSS:REC:LOC:WAYP:FILE 'a.txt'")


@pytest.mark.parametrize("command", ["BB:GNSS:STAT 0", "BB:GNSS:REC:POS STAT", "BB:GNSS:REC:HIL:ITYP UDP"])
def test_a_hil_command_needs_a_running_hil_receiver_on_scpi(smbv, command):
    smbv.write(command)
    with pytest.raises(Refused, match="-221"):
        steer(smbv, 1, east=0)


def test_hil_needs_its_option(world):
    with front_panel(Smbv100bEmulator(world, hil=False)) as link, pytest.raises(Refused, match="-241"):
        link.write("BB:GNSS:REC:POS HIL")


def test_the_gsg_keeps_a_velocity_until_the_route_is_held(world, gsg):
    gsg.write("SOURce:SCENario:CONTrol start")
    assert (gsg.query("SOUR:SCEN:CONT?"), world.sky.fix()) == ("ARMING", None)
    world.time = 2
    gsg.write("SOUR:SCEN:ENUVEL IMM,10,0,0")
    assert east_at(world, 5) == 30
    gsg.write("SOUR:SCEN:CONT HOLD")
    assert east_at(world, 9) == 30


def test_an_armed_gsg_takes_no_position_and_radiates_nothing(world, gsg):
    gsg.write("SOUR:SCEN:CONT ARM")
    world.time = 2
    assert (gsg.query("SOUR:SCEN:CONT?"), world.sky.fix()) == ("ARMED", None)
    with pytest.raises(Refused, match="-221"):
        gsg.write("SOUR:SCEN:POS IMM,1,1,0")
