"""What the engine relies on, from every cell back end."""

import re
import subprocess
import sys
import threading
from dataclasses import replace

import psutil
import pytest

from drivers.errors import DriverError, LinkError, Outage, Refused
from tests.support.cells import EMULATORS, USIM, cell_rig

#: For each back end, the command that asks for the RRC state, adds the bearer, and switches RF off.
COMMANDS = {
    "cmw500": {"state": "RRCS", "bearer": "ACT CONN", "off": "CELL:STAT OFF"},
    "cmx500": {"state": "RRCS", "bearer": "CRE:SIGN:TOP:EPS:BEAR", "off": "cell',OFF"},
    "amarisoft": {"state": "ue_get", "bearer": "ue_activate_dedicated_bearer", "off": "cell_gain"},
}


@pytest.fixture(params=EMULATORS)
def name(request):
    return request.param


@pytest.fixture
def rig(name):
    with cell_rig(name) as rig:
        yield rig.attach()


@pytest.fixture
def impatient(name):
    with cell_rig(name, timeout=0.4) as rig:
        yield rig.attach()


def assert_explains(error, command):
    assert "cell simulator" in error.device
    assert "127.0.0.1" in error.device
    assert command in error.problem
    assert error.remedy


def assert_starts_clean(rig):
    rig.box.faults.clear()
    rig.cell.close()
    rig.attach()
    assert not rig.cell.bearer_active()
    assert rig.radio.carry()


def test_opening_and_diagnosing_transmit_nothing(name):
    with cell_rig(name) as rig:
        rig.cell.close()
        rig.cell.open()
        assert {"maker", "model", "firmware"} <= rig.cell.identity().keys()
        assert {row.ok for row in rig.cell.diagnose()} == {True}
        rig.cell.check()
        assert not rig.cell.attached()
        assert not rig.radio.status().cell_on


def test_a_started_cell_carries_packets_until_it_is_made_safe(rig):
    assert rig.radio.carry()
    rig.cell.check()
    rig.cell.make_safe()
    assert not rig.radio.status().cell_on
    assert not rig.radio.carry()
    assert [note for note in rig.seen.notes if "by hand" not in note] == []


def test_an_xor_usim_attaches(name):
    with cell_rig(name) as rig:
        rig.radio.insert_usim(USIM.imsi, "xor", USIM.k)
        rig.start(replace(USIM, algorithm="xor", opc=None))
        rig.until(rig.cell.attached)


@pytest.mark.parametrize("wrong", [{"k": bytes(16)}, {"opc": bytes(16)}, {"algorithm": "xor"}], ids=str)
def test_a_ue_with_other_usim_data_does_not_attach(name, wrong):
    with cell_rig(name) as rig:
        rig.start(replace(USIM, **wrong))
        assert not rig.seen.context.clock.poll(rig.cell.attached, 0.02)
        with pytest.raises(Refused, match="UE is attached"):
            rig.cell.activate_bearer()


def test_the_attach_follows_the_ue_s_radio(rig):
    rig.radio.switch_ue(False)
    assert (rig.cell.attached(), rig.cell.rrc_connected()) == (False, False)
    rig.radio.switch_ue(True)
    rig.until(rig.cell.attached)


def test_the_bearer_goes_up_once_and_down_once(rig):
    for _ in range(2):
        rig.cell.activate_bearer()
        assert rig.cell.bearer_active()
        assert len(rig.radio.status().dedicated) == 1
    for _ in range(2):
        rig.cell.deactivate_bearer()
        assert not rig.cell.bearer_active()
        assert rig.radio.status().dedicated == {}
    assert rig.cell.rrc_connected()


def test_the_ue_stays_connected_until_released_and_idle_until_a_packet(rig):
    for _ in range(2):
        assert not rig.seen.context.clock.poll(lambda: not rig.cell.rrc_connected(), 0.03)
        rig.cell.release()
        rig.cell.release()
        assert (rig.radio.status().connected, rig.cell.rrc_connected()) == (False, False)
        assert rig.cell.attached()
        assert rig.radio.carry()


def test_paging_says_truly_whether_the_ue_is_connected(rig):
    rig.cell.release()
    assert rig.cell.page() == rig.radio.status().connected


def test_a_release_ends_although_the_ue_is_back_at_once(name):
    with cell_rig(name, state_timeout=0.5 if name == "cmx500" else 20) as rig:
        release_a_ue_that_comes_back(rig.attach())


def release_a_ue_that_comes_back(rig):
    record, releases = rig.radio.on_event, []

    def come_back(event, when, bearer):
        record(event, when, bearer)
        if event == "released":
            releases.append(when)
            rig.radio.carry()

    rig.radio.on_event = come_back
    rig.cell.release()
    assert releases
    assert rig.cell.rrc_connected()


def test_an_earlier_release_is_not_taken_for_this_one(rig):
    rig.cell.release()
    rig.radio.carry()
    rig.cell.release()
    assert not rig.radio.status().connected


def test_check_notices_a_cell_that_was_switched_off(rig):
    rig.box.switch_off()
    with pytest.raises(Refused, match="no longer has its cell on"):
        rig.cell.check()
    assert_starts_clean(rig)


def test_the_watch_is_quiet_through_all_that_a_case_does(rig):
    rig.cell.begin_watch()
    for act in (rig.cell.activate_bearer, rig.cell.deactivate_bearer, rig.cell.release, rig.radio.carry):
        act()
        rig.cell.watch()
    rig.seen.lines.clear()
    rig.until(rig.cell.attached)
    rig.cell.watch()
    assert len(rig.seen.lines) <= 4


@pytest.mark.parametrize(
    ("strike", "said"),
    [
        (lambda rig: rig.box.switch_off(), "no longer has its cell on"),
        (lambda rig: rig.radio.plug(False), "has lost the UE"),
        (lambda rig: rig.radio.detach(), "has lost the UE"),
    ],
    ids=["cell", "cable", "detach"],
)
def test_the_watch_sees_an_outage(rig, strike, said):
    rig.cell.begin_watch()
    strike(rig)
    with pytest.raises(Outage, match=said):
        rig.cell.watch()


@pytest.mark.parametrize("name", ["cmw500", "amarisoft"])
def test_the_watch_sees_an_attach_that_was_lost_between_two_looks_but_none_from_before(rig):
    rig.cell.begin_watch()
    rig.radio.plug(False)
    rig.radio.plug(True)
    rig.until(rig.cell.attached)
    with pytest.raises(Outage, match=r"has lost the UE: (its event log has|.*m_tmsi)"):
        rig.cell.watch()
    rig.cell.begin_watch()
    rig.cell.watch()


def test_a_typed_question_is_told_from_an_order(name):
    question, order = (
        ("mme ue_get {}", "mme ue_del {}") if name == "amarisoft" else ("STAT? 'a'", "NAME 'a?'")
    )
    with cell_rig(name) as rig:
        assert (rig.cell.only_reads(question), rig.cell.only_reads(order)) == (True, False)


def test_no_key_is_in_the_trace(rig):
    text = str(rig.seen.lines).lower()
    assert USIM.imsi in text + str(rig.seen.notes)
    assert "c0ffee" not in text
    assert "facade" not in text


def test_a_refused_connection_blames_the_address(name):
    with cell_rig(name) as rig:
        rig.box.close()
        with pytest.raises(LinkError, match="refused") as error:
            rig.cell.open()
        assert_explains(error.value, "failed at")
        assert error.value.setting in rig.box.options()


def test_another_model_at_the_address_is_sent_no_command(name):
    with cell_rig(name) as rig:
        rig.box.idn, rig.box.types = "Rohde&Schwarz,SMBV100B,1,1", {"mme": "IMS", "enb": "IMS"}
        for attempt in (rig.cell.open, rig.cell.make_safe):
            with pytest.raises(LinkError, match=r"(SMBV100B|IMS).*not the model expected"):
                attempt()
        assert set(rig.box.received) <= {"*IDN?"}


@pytest.mark.parametrize("kind", ["silent", "late", "close", "cut", "error"])
def test_a_passing_fault_is_recovered_and_noted(name, impatient, kind):
    command = COMMANDS[name]["state"]
    impatient.box.faults.inject(kind, command, delay=0.6)
    assert impatient.cell.rrc_connected()
    assert impatient.cell.attached()
    assert command in impatient.seen.notes[-1]


def test_an_instrument_that_is_away_for_a_moment_is_waited_for(rig):
    rig.box.close()
    back = threading.Timer(0.2, rig.box.start)
    back.start()
    assert rig.cell.attached()
    back.join()
    assert "reconnected and repeated" in rig.seen.notes[-1]


@pytest.mark.parametrize("kind", ["silent", "close", "error"])
def test_a_lasting_fault_is_explained_and_the_next_case_starts_clean(name, impatient, kind):
    command = COMMANDS[name]["state"]
    impatient.cell.activate_bearer()
    impatient.box.faults.inject(kind, command, times=None)
    with pytest.raises(Refused if kind == "error" else LinkError) as error:
        impatient.cell.rrc_connected()
    assert_explains(error.value, command)
    assert_starts_clean(impatient)


@pytest.mark.parametrize(("kind", "bearers"), [("cut", 1), ("error", 0)])
def test_a_fault_in_adding_the_bearer_never_adds_two(name, rig, kind, bearers):
    command = COMMANDS[name]["bearer"]
    rig.box.faults.inject(kind, command)
    with pytest.raises(DriverError) as error:
        rig.cell.activate_bearer()
    assert_explains(error.value, command)
    rig.until(lambda: rig.cell.bearer_active() == bool(bearers))
    assert len(rig.radio.status().dedicated) == bearers
    assert_starts_clean(rig)


@pytest.mark.parametrize(
    "drop", [lambda rig: rig.box.drop(), lambda rig: rig.cell.close()], ids=["far", "near"]
)
def test_rf_goes_off_after_a_dropped_link(rig, drop):
    drop(rig)
    rig.cell.make_safe()
    assert not rig.radio.status().cell_on


def test_make_safe_raises_unless_rf_is_confirmed_off(name, impatient):
    rig = impatient
    rig.box.faults.inject("error", COMMANDS[name]["off"], times=None)
    with pytest.raises(Refused) as error:
        rig.cell.make_safe()
    assert_explains(error.value, COMMANDS[name]["off"])
    assert re.search("Hardware error|Internal error", error.value.problem)
    rig.box.close()
    with pytest.raises(LinkError):
        rig.cell.make_safe()
    assert rig.radio.status().cell_on


def test_driver_and_emulator_leave_no_thread_or_socket_behind(name):
    threads, sockets = set(threading.enumerate()), set(psutil.Process().net_connections())
    with cell_rig(name) as rig:
        rig.attach()
    rig.until(lambda: set(threading.enumerate()) <= threads)
    assert {each.laddr for each in psutil.Process().net_connections()} <= {each.laddr for each in sockets}


def test_importing_a_driver_loads_no_link_library():
    script = (
        "import sys, drivers.cell.cmw500, drivers.cell.cmx500, drivers.cell.amarisoft, drivers.modem.at;"
        "print({'pyvisa', 'websockets', 'serial', 'pexpect'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], encoding="utf-8").strip() == "set()"
