import os
import re
import threading
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import pytest
import serial
from pydantic import ValidationError

from drivers.base import Clock
from drivers.errors import LinkError, Outage, Refused, Unsupported
from drivers.modem.at import AtModem, AtOptions
from harness.virtual.modem import ModemEmulator
from harness.virtual.radio import Network
from harness.virtual.world import World
from tests.support.driver_context import Recorder

IDENTITY = {
    "model": "mcxbench virtual phone",
    "imei": "001234567890128",
    "imsi": "001010123456789",
    "firmware": "virtual-baseband-1.0",
}
#: For a refusal that is meant to outlast the time limit.
BRIEF = 0.4
HAS_PTY = hasattr(os, "openpty")
needs_pty = pytest.mark.skipif(not HAS_PTY, reason="this system has no pty")
TRANSPORTS = [pytest.param("pty", marks=needs_pty), "socket", "rfc2217"]


@pytest.fixture
def world():
    return World(0.02)


@pytest.fixture
def transport():
    return None


@pytest.fixture
def ue(world, transport):
    with closing(ModemEmulator(world, transport=transport)) as ue:
        ue.start()
        yield ue


@pytest.fixture
def seen():
    return Recorder()


@pytest.fixture
def make(ue, seen):
    with ExitStack() as stack:

        def make(context=seen.context, **options):
            return stack.enter_context(closing(AtModem(AtOptions(**ue.options(), **options), context)))

        yield make


@pytest.fixture
def modem(make):
    modem = make()
    modem.open()
    return modem


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_identity_is_read_over_each_transport_also_after_the_port_vanished(ue, modem, seen):
    assert modem.identity() == IDENTITY
    assert seen.notes == []
    ue.faults.inject("close", "CGSN")
    assert modem.identity() == IDENTITY
    assert "failed at AT+CGSN" in seen.notes[-1]


def test_the_radio_switch_detaches_and_attaches(world, modem):
    world.radio.insert_usim(IDENTITY["imsi"], "xor", bytes(16))
    assert not modem.registered()
    world.radio.switch_cell(Network(lambda usim: True, 69))
    assert Clock().poll(modem.registered, 10)
    modem.radio(False)
    assert not modem.registered()
    assert not world.radio.carry()
    modem.radio(True)
    assert Clock().poll(modem.registered, 10)


@pytest.mark.parametrize(
    "quirk",
    [
        {"echo": False},
        {"in_pieces": True},
        {"cfun_suffix": ",0"},
        {"knows_cgsn_1": False},
        {"serial_number": "MCX0000417"},
        {"serial_number": "123456789012345"},
        {
            "unsolicited": [
                "^RSSI:12",
                "RING",
                "SMS Ready",
                "+CEREG: 1",
                '+CEREG: 1,"0001","01A2",7',
                "+CEREG: 1, 1, 0001, 00000100, 7",
                "+X: \xff",
            ]
        },
    ],
    ids=lambda quirk: next(iter(quirk)),
)
def test_a_quirk_of_the_modem_changes_no_answer(ue, modem, quirk):
    vars(ue).update(quirk)
    assert modem.identity() == IDENTITY
    modem.radio(True)
    assert not modem.registered()


def test_the_reset_is_retried_in_test_mode_which_is_then_undone(world, ue, modem):
    resets = []
    world.sky.reset = lambda: resets.append(ue.test_mode)
    ue.received.clear()
    modem.reset_time_and_location()
    assert list(ue.received) == ["AT+CUTCR", "AT+CATM=1,1", "AT+CUTCR", "AT+CATM=0", "AT+CATM?"]
    assert resets == [True]
    assert not ue.test_mode


def test_a_modem_that_resets_at_once_is_not_put_in_test_mode(ue, modem):
    ue.cutcr = "always"
    ue.received.clear()
    modem.reset_time_and_location()
    assert list(ue.received) == ["AT+CUTCR"]


@pytest.mark.parametrize("has_test_mode", [True, False])
def test_a_modem_without_the_reset_says_unsupported(ue, modem, has_test_mode):
    ue.cutcr, ue.has_test_mode = "absent", has_test_mode
    with pytest.raises(Unsupported, match=r"has no AT\+CUTCR"):
        modem.reset_time_and_location()
    assert not ue.test_mode
    modem.make_safe()


def test_a_reset_that_fails_in_test_mode_is_refused_and_undone(ue, make):
    modem = make(timeout=BRIEF)
    ue.faults.inject("error", "CUTCR$", times=None)
    with pytest.raises(Refused, match=r"refused AT\+CUTCR: \+CME ERROR: 0 \(phone failure\)"):
        modem.reset_time_and_location()
    assert not ue.test_mode


def test_an_interrupt_in_test_mode_still_undoes_it(ue, make, seen):
    def interrupt(direction, text):
        if text == "AT+CUTCR" and ue.test_mode:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        make(replace(seen.context, trace=interrupt)).reset_time_and_location()
    assert "AT+CATM=1,1" in ue.received
    assert not ue.test_mode


def test_make_safe_raises_until_test_mode_is_off_and_reconnects_for_it(ue, modem):
    ue.error_code = 3
    ue.faults.inject("error", "CATM=0", times=2)
    for attempt in (modem.reset_time_and_location, modem.make_safe):
        with pytest.raises(Refused, match="still in test mode"):
            attempt()
    modem.close()
    modem.make_safe()
    assert not ue.test_mode


def test_make_safe_undoes_the_test_mode_of_a_killed_run(ue, modem):
    ue.test_mode = True
    modem.make_safe()
    assert not ue.test_mode


@pytest.mark.parametrize(
    ("sim", "detail"), [("READY", "READY"), ("SIM PIN", "SIM PIN"), ("absent", "SIM not inserted")]
)
def test_the_diagnosis_gives_the_sim_state_and_changes_nothing(ue, modem, sim, detail):
    ue.sim = sim
    ue.received.clear()
    row, reset = modem.diagnose()
    assert (row.ok, bool(row.remedy)) == (sim == "READY", sim != "READY")
    assert detail in row.detail
    assert (reset.subject, reset.detail) == ("+CUTCR", "supported")
    assert all(command.endswith("?") for command in ue.received)
    assert ("imsi" in modem.identity()) == (sim == "READY")


def test_a_missing_reset_is_no_failure_in_the_diagnosis(ue, modem):
    ue.cutcr = "absent"
    row = modem.diagnose()[1]
    assert row.ok
    assert row.detail.startswith("not supported")


def test_a_cme_error_names_device_command_and_remedy(ue, make):
    modem, ue.error_code = make(timeout=BRIEF), 3
    ue.faults.inject("error", "CFUN=4", times=None)
    with pytest.raises(Refused, match=r"modem \(.+\) refused AT\+CFUN=4: .*not allowed\)\. Check") as error:
        modem.radio(False)
    assert error.value.setting == "radio_off"


def test_a_busy_sim_is_waited_out(ue, modem, seen):
    ue.error_code = 14
    ue.faults.inject("error", "CIMI", times=2)
    assert modem.identity() == IDENTITY
    assert "SIM busy" in seen.notes[0]


def test_registration_is_asked_again_while_the_sim_starts(world, make, seen):
    modem = make(radio_off=0)
    now = iter(range(10_000))
    world.now = lambda: next(now) / 2
    modem.radio(False)
    modem.radio(True)
    assert not modem.registered()
    assert "answered AT+CEREG? with +CME ERROR: 13 (SIM failure); repeated" in seen.notes[0]


@pytest.mark.parametrize(
    "command", ["CMEE", r"CFUN\?", "CFUN=4", "CGMM", "CGSN", "CIMI", "CGMR", "CEREG", "CATM=0"]
)
@pytest.mark.parametrize("code", [0, 100, 515])
def test_one_refusal_of_any_command_is_ridden_out(ue, make, command, code):
    ue.error_code = code
    ue.faults.inject("error", command)
    modem = make()
    assert modem.identity() == IDENTITY
    modem.radio(False)
    assert not modem.registered()
    modem.reset_time_and_location()
    assert ue.faults.take(command.replace("\\", "")) is None


def test_one_lost_answer_does_not_fail_the_opening(ue, make, seen):
    ue.faults.inject("silent", r"CFUN\?")
    make(timeout=BRIEF).open()
    assert "no answer" in seen.notes[0]


@pytest.mark.parametrize("line", ["+CME Error:PACM(AP),NOT_ALLOWED", "PACM(AP),NOT_ALLOWED_CRO", "ERROR"])
def test_a_locked_port_is_quoted_and_not_called_silent(ue, make, line):
    ue.locked_with = line
    with pytest.raises(Refused, match=re.escape(f"refused AT+CFUN?: {line}. Allow")):
        make(timeout=BRIEF).open()


def test_the_ok_after_a_makers_refusal_is_no_success_and_answers_nothing_else(ue, modem):
    ue.locked_with = "+CME Error:PACM(AP),NOT_ALLOWED"
    assert not modem.supports_reset()
    ue.locked_with = ""
    assert modem.command("AT+CGATT?") == "+CGATT: 0\nOK"


def test_a_radio_that_android_switches_back_on_points_to_the_adb_driver(ue, make):
    ue.radio_comes_back = True
    with pytest.raises(Refused, match=r"does not show it.*adb modem driver"):
        make(timeout=BRIEF).radio(False)


def test_cfun_may_take_much_longer_than_other_commands(ue, make, seen):
    ue.faults.inject("late", "CFUN=4", delay=3.2 * BRIEF)
    make(timeout=BRIEF).radio(False)
    assert seen.sent.count("AT+CFUN=4") == 1


def test_the_watch_notices_a_pulled_cable_without_filling_the_journal(world, modem, seen):
    world.radio.insert_usim(IDENTITY["imsi"], "xor", bytes(16))
    world.radio.switch_cell(Network(lambda usim: True, 69))
    modem.radio(True)
    assert Clock().poll(modem.registered, 10)
    seen.lines.clear()
    modem.watch()
    world.radio.plug(False)
    with pytest.raises(Outage, match=r"\+CEREG: 0,2"):
        modem.watch()
    assert seen.lines == []


@pytest.mark.parametrize("command", ["CIMI", "CPIN", "CUTCR"])
def test_a_read_is_asked_again_after_a_refusal_that_sounds_final(modem, ue, seen, command):
    ue.error_code, ue.cutcr = 3, "always"
    ue.faults.inject("error", command)
    assert modem.identity() == IDENTITY
    assert [row.detail for row in modem.diagnose()] == ["READY", "supported"]
    assert "not allowed" in seen.notes[0]


@pytest.mark.parametrize("spelling", ["IMEI 490154203237518", "49-015420-323751-8"])
def test_the_imei_is_read_as_makers_spell_it(modem, ue, spelling):
    ue.serial_number, ue.knows_cgsn_1 = spelling, False
    assert modem.identity()["imei"] == "490154203237518"


def test_the_watch_goes_on_after_a_lost_answer(make, ue, seen):
    modem = make(timeout=BRIEF)
    modem.open()
    modem.radio(True)
    ue.faults.inject("silent", "CEREG")
    modem.watch()
    assert "no answer" in seen.notes[-1]
    with pytest.raises(Outage, match=r"\+CEREG: 0,2"):
        Clock().poll(modem.watch, 10)


def test_only_commands_that_surely_change_nothing_count_as_reads():
    modem = AtModem(AtOptions(port="unused"), Recorder().context)
    reads = [
        "AT",
        "ATI",
        "ati3",
        "AT+CGMR",
        "AT+CSQ",
        "AT+CFUN?",
        "AT+CFUN=?",
        "AT+CGSN=1",
        "AT+CIMI;+CEREG?",
    ]
    others = [
        "AT+CFUN=0",
        "AT+CUTCR",
        "ATZ",
        "ATD1?",
        "ATZ+CFUN?",
        "AT+CFUN=0;+CFUN?",
        "AT+COPS=?",
        "AT+X",
        "?",
    ]
    assert [text for text in reads + others if modem.only_reads(text)] == reads


@pytest.mark.parametrize("chatter", ["", "^RSSI:12"])
def test_silence_ends_as_a_link_error_however_much_else_comes(ue, make, seen, chatter):
    ue.chatter = chatter
    modem = make(timeout=0.5)
    modem.open()
    ue.faults.inject("silent", times=None)
    with pytest.raises(LinkError, match=r"failed at AT\+CEREG\?: no answer in 0.5 s.*\. Check"):
        modem.registered()
    assert (("rx", "^RSSI:12") in seen.lines) == bool(chatter)
    ue.faults.clear()
    modem.open()
    assert modem.identity() == IDENTITY


def test_a_late_reply_answers_no_later_command(ue, make, seen):
    modem = make(timeout=0.6)
    ue.faults.inject("late", "CGSN", delay=0.7)
    assert modem.identity() == IDENTITY
    assert "failed at AT+CGSN=1 (no answer" in seen.notes[0]


def test_a_restart_reopens_the_port_once_and_is_not_sent_twice(ue, modem, seen):
    # The OK may be lost with the port.
    with suppress(LinkError):
        modem.command("AT+CFUN=1,1")
    assert modem.identity() == IDENTITY
    assert ue.restarts == 1
    assert seen.sent.count("AT+CMEE=1") == 2


def test_a_typed_command_whose_answer_is_lost_is_not_repeated(ue, modem):
    ue.faults.inject("cut", "CFUN=1,1")
    with pytest.raises(LinkError, match=r"AT\+CFUN=1,1: the port went away"):
        modem.command("AT+CFUN=1,1")
    assert ue.restarts == 1


def test_a_port_that_stays_away_is_a_link_error(ue, make):
    modem = make(reconnect=0.1)
    modem.open()
    ue.unplug()
    with pytest.raises(LinkError, match=r"AT\+CEREG\?: the port cannot be opened") as error:
        modem.registered()
    assert error.value.setting == "port"


@needs_pty
def test_a_busy_port_says_so_and_is_taken_once_it_is_free(ue, make, seen):
    with serial.Serial(ue.options()["port"], exclusive=True) as other:
        with pytest.raises(LinkError, match=r"in use\. Close the program"):
            make(timeout=0.1).open()
        clock = Clock()
        clock.sleep = lambda seconds: other.close()
        assert make(replace(seen.context, clock=clock)).identity() == IDENTITY
    assert "only after a wait" in seen.notes[0]


def test_check_notices_a_radio_that_went_off(world, modem):
    modem.radio(True)
    modem.check()
    world.radio.switch_ue(False)
    with pytest.raises(Refused, match="no longer has its radio on"):
        modem.check()


@pytest.mark.parametrize("text", ["AT\rAT+CFUN=0", "AT\nAT+CFUN=0", "AT\x1a", "reboot"])
def test_typed_text_never_becomes_a_second_command(ue, modem, text):
    ue.received.clear()
    with pytest.raises(Refused, match="not one AT command"):
        modem.command(text)
    assert modem.command("AT+CGATT?") == "+CGATT: 0\nOK"
    assert list(ue.received) == ["AT+CGATT?"]


@pytest.mark.parametrize("port", ["", "spy://x?file=y", "socket://127.0.0.1", "COM3\n"])
def test_a_port_of_no_known_kind_is_rejected(port):
    with pytest.raises(ValidationError, match="must be a device path"):
        AtOptions(port=port)


def test_the_emulator_leaves_no_thread_behind_when_closed_in_a_restart():
    before = set(threading.enumerate())
    with closing(ModemEmulator(World(1000))) as ue:
        ue.start()
        ue.faults.inject("close", "CEREG")
        modem = AtModem(AtOptions(**ue.options(), reconnect=0), Recorder().context)
        with closing(modem), pytest.raises(LinkError):
            modem.registered()
    assert set(threading.enumerate()) <= before
