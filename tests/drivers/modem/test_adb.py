from collections import Counter

import pytest

from drivers.base import Clock, Context
from drivers.errors import DriverError, Outage, Refused, Unsupported
from drivers.modem.adb import AdbModem, AdbModemOptions
from harness.virtual.phone.ui_server import UiServer
from harness.virtual.radio import Network
from tests.support.phone import phone_rig
from tests.support.runs import PLAIN, run_cases

AIRPLANE = "cmd connectivity airplane-mode"


@pytest.fixture
def rig():
    with phone_rig() as rig:
        yield rig


def opened(rig, **options):
    context = Context(note=rig.notes.append, deviation=rig.notes.append, peers={"mmi": rig.driver()})
    modem = AdbModem(AdbModemOptions(**options), context)
    modem.open()
    return modem


def test_the_identities_are_read_from_the_mmis_phone(rig):
    assert opened(rig).identity() == {
        "model": "Virtual phone",
        "firmware": "virtual-baseband-1.0",
        "imei": "001234567890128",
        "imsi": "001010123456789",
    }


def test_identities_that_the_phone_withholds_are_left_out_and_doctor_quotes_its_reason(rig):
    rig.phone.faults.withhold_identities = True
    modem = opened(rig)
    assert modem.identity().keys() == {"model", "firmware"}
    rows = {row.subject: row for row in modem.diagnose()}
    assert all(row.ok for row in rows.values())
    assert "does not meet the requirements" in rows["identities"].detail


def test_a_number_of_another_network_is_not_taken_for_the_imsi(rig):
    rig.phone.shell.properties["gsm.sim.operator.numeric"] = "26201"
    assert "imsi" not in opened(rig).identity()


def test_without_an_android_mmi_it_needs_its_own_address(rig):
    with pytest.raises(DriverError, match="Give it adb and serial"):
        AdbModem(AdbModemOptions(), Context()).open()
    modem = AdbModem(AdbModemOptions(**rig.phone.options()), Context())
    modem.open()
    assert not modem.registered()


def test_airplane_mode_detaches_and_attaches_and_a_pulled_cable_or_a_change_is_noticed(rig):
    radio, modem = rig.world.radio, opened(rig)
    radio.insert_usim("001010123456789", "xor", bytes(16))
    radio.switch_cell(Network(lambda usim: True, 69))
    modem.radio(False)
    assert not (radio.status().ue_on or modem.registered())
    modem.radio(True)
    assert Clock().poll(modem.registered, 10)
    modem.check()
    modem.watch()
    radio.plug(False)
    with pytest.raises(Outage, match="OUT_OF_SERVICE"):
        modem.watch()
    radio.switch_ue(False)
    with pytest.raises(Refused, match="airplane mode"):
        modem.check()


def test_wifi_calling_is_no_registration(rig):
    state = "mServiceState={mDataRegState=0(IN_SERVICE), getRilDataRadioTechnology=18(IWLAN)}"
    rig.phone.faults.shell_answers = {"dumpsys telephony": [(0, state)]}
    assert not opened(rig).registered()


def test_a_refusal_is_quoted_and_a_command_without_effect_is_noticed(rig):
    modem = opened(rig, timeout=0.3)
    rig.phone.faults.shell_answers = {AIRPLANE: [(255, "java.lang.SecurityException: no NETWORK_SETTINGS")]}
    with pytest.raises(Refused, match="no NETWORK_SETTINGS"):
        modem.radio(False)
    rig.phone.faults.shell_answers = {f"{AIRPLANE} enable": [(0, "")]}
    with pytest.raises(Refused, match="its radio is not off"):
        modem.radio(False)


def test_the_reset_is_a_cold_start_and_a_deviation_or_else_unsupported(rig):
    resets, modem = [], opened(rig)
    rig.world.sky.reset = lambda: resets.append("cold start")
    modem.reset_time_and_location()
    assert resets == ["cold start"] and "+CUTCR" in rig.notes[0]
    rig.phone.faults.shell_answers = {"cmd location": [(255, "Unknown command: providers")]}
    with pytest.raises(Unsupported, match="Unknown command"):
        modem.reset_time_and_location()


def test_the_six_cases_pass_without_an_at_port_and_with_few_reads_of_the_screen(tmp_path, monkeypatch):
    calls, answer = Counter(), UiServer.answer
    monkeypatch.setattr(
        UiServer, "answer", lambda *given: calls.update([given[1]["method"]]) or answer(*given)
    )
    outcome = run_cases(tmp_path, device=PLAIN | {"modem": {"driver": "adb"}})
    assert list(outcome.verdicts.values()) == ["pass"] * 6
    assert any("cold start" in text for text in outcome.result["deviations"])
    assert sum(record["text"] == f"{AIRPLANE} enable" for record in outcome.records("wire")) == 6
    looks = sum(" seen: " in record["text"] for record in outcome.records("wire"))
    assert calls["dumpWindowHierarchy"] <= 1.25 * (calls["click"] + calls["setText"] + looks)
