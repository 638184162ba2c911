import socket
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from drivers.base import Clock
from drivers.cell.cmw500 import Cmw500
from harness.engine.locks import holding
from harness.runs import doctor
from harness.runs.doctor import examine, examine_if_free
from harness.settings.provisioning import Provisioning
from harness.virtual.bench import VirtualBench
from tests.support.bench import AMARISOFT, CMX500, bench_settings


def failed(checkup):
    return {(row.role, row.subject): f"{row.detail}. {row.remedy}" for row in checkup.rows if not row.ok}


def how(checkup):
    return {id: ready.how for id, ready in checkup.cases.items()}


@pytest.mark.parametrize(
    "shipped", [("virtual", "virtual-phone"), AMARISOFT, CMX500], ids=lambda names: names[0]
)
def test_a_sound_bench_can_run_every_case_and_is_only_asked_questions(tmp_path, shipped):
    settings = bench_settings(tmp_path, device={"imei": "35123456789012"}, shipped=shipped)
    virtual = VirtualBench(settings)
    checkup = examine(settings, virtual=virtual)
    assert checkup.ok
    assert list(how(checkup).values()) == ["unattended"] * 6
    assert checkup.identities["modem"]["imei"] == "35123456789012"
    assert checkup.identities["mmi"]["serial"] == "VIRTUAL0001"
    sent = [line for role in ("modem", "cell", "gnss") for line in virtual.emulators[role].received]
    reading = ("?", "CMEE=1", "CGMM", "CGMR", "CGSN", "CIMI", "_get", '"enb"')
    assert sent and [line for line in sent if not any(word in line for word in reading)] == []
    assert not virtual.running


def test_each_defect_is_a_row_with_a_remedy(tmp_path):
    settings = bench_settings(
        tmp_path, device={"imei": "35123456789012", "mmi": {"package": "example.other"}}
    )
    virtual = VirtualBench(settings)
    vars(virtual.emulators["modem"]).update(imei="359999999999990", imsi="001019999999999")
    virtual.emulators["cell"].idn = "Keysight,E36312A,0,1.0"
    virtual.emulators["gnss"].installed.remove("SMBVB-K44")
    checkup = examine(settings, virtual=virtual)
    found = failed(checkup)
    assert "359999999999990" in found.pop(("modem", "IMEI"))
    assert "001019999999999" in found.pop(("modem", "IMSI"))
    assert "adb install" in found.pop(("mmi", "app installed"))
    assert "cell.address in" in found.pop(("cell", "link"))
    assert list(found) == [("gnss", "option K44 (gps)")]
    assert set(how(checkup).values()) == {"no"}


def test_a_dead_gnss_simulator_costs_only_the_case_that_uses_it(tmp_path):
    settings = bench_settings(tmp_path)
    with closing(VirtualBench(settings)) as virtual:
        virtual.start(Provisioning("127.0.0.1", 1))
        virtual.emulators["gnss"].close()
        checkup = examine(settings, virtual=virtual)
        assert [id for id, ready in how(checkup).items() if ready == "no"] == ["5.9"]
        assert examine(settings, virtual=virtual, roles=("modem", "mmi")).ok


@pytest.mark.parametrize(("cutcr", "expected"), [("always", "unattended"), ("absent", "with a person")])
def test_without_cutcr_the_reset_falls_to_the_profile_or_a_person(tmp_path, cutcr, expected):
    settings = bench_settings(tmp_path, device={"mmi": {"actions": {"reset_time_and_location": None}}})
    virtual = VirtualBench(settings)
    virtual.emulators["modem"].cutcr = cutcr
    checkup = examine(settings, virtual=virtual)
    assert checkup.ok
    assert (checkup.cases["5.9"].how, checkup.cases["5.8"].how) == (expected, "unattended")


def test_mock_location_shares_the_phones_fault(tmp_path):
    settings = bench_settings(tmp_path, station={"gnss": {"driver": "android-mock"}})
    assert examine(settings, roles=["gnss"]).ok
    virtual = VirtualBench(settings)
    virtual.emulators["mmi"].faults.state = "unauthorized"
    found = failed(examine(settings, virtual=virtual))
    assert "allow USB debugging" in found["mmi", "link"]
    assert "allow USB debugging" in found["gnss", "link"]


def test_links_are_examined_side_by_side_and_a_stuck_one_is_given_up(tmp_path, monkeypatch):
    freed = threading.Event()
    monkeypatch.setattr(doctor, "LIMIT_S", 1)
    monkeypatch.setattr(Cmw500, "open", lambda _: freed.wait(60) and 1 / 0)
    settings = bench_settings(
        tmp_path, station={"gnss": {"timeout": 600}}, device={"modem": {"timeout": 600}}
    )
    virtual = VirtualBench(settings)
    for role in ("modem", "gnss"):
        virtual.emulators[role].faults.inject("silent", times=None)
    with closing(virtual):
        virtual.start(Provisioning("127.0.0.1", 1))
        found = failed(examine(settings, virtual=virtual, roles=("modem", "cell", "gnss")))
        assert Clock().poll(lambda: virtual.emulators["gnss"].received, 30)
    freed.set()
    assert [role for role, _ in found] == ["modem", "cell", "gnss"]
    assert all("no answer within 1 s. Check" in text for text in found.values())


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM], ids=["TCP", "UDP"])
def test_a_port_that_is_taken_is_a_failed_row(tmp_path, kind):
    with socket.socket(type=kind) as holder:
        holder.bind(("127.0.0.1", 0))
        settings = bench_settings(tmp_path, station={"ss": {"sip_port": holder.getsockname()[1]}})
        assert "end the program that holds it" in failed(examine(settings, roles=["ss"]))["ss", "sip_port"]


@pytest.mark.parametrize(
    ("station", "said"),
    [({"ss": {"host": "192.0.2.1"}}, "is not this PC's"), ({}, "is loopback")],
    ids=["foreign", "loopback"],
)
def test_an_ss_address_that_no_ue_can_reach_is_a_failed_row(tmp_path, station, said):
    """Only a bind is tried, so nothing is sent to the address."""
    settings = bench_settings(tmp_path, station=station, shipped=("cmw500-smbv100b", "operator"))
    assert said in failed(examine(settings, roles=["ss"]))["ss", "address"]


def test_a_pc_that_cannot_do_ipsec_is_a_warning_that_stops_no_case(tmp_path, monkeypatch):
    monkeypatch.setattr(
        doctor, "ipsec_obstacle", lambda: SimpleNamespace(problem="no rights", remedy="Get them")
    )
    checkup = examine(bench_settings(tmp_path), roles=["ss"])
    assert [(row.subject, row.remedy) for row in checkup.rows if row.warning] == [("IPsec", "Get them")]
    assert checkup.ok and set(how(checkup).values()) == {"unattended"}


def test_the_dns_port_is_examined_if_the_ss_will_answer_dns(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        ss = {"names": ["ss.example"], "dns_port": holder.getsockname()[1]}
        assert list(failed(examine(bench_settings(tmp_path, {"ss": ss}), roles=["ss"]))) == [
            ("ss", "dns_port")
        ]


def test_a_bench_in_use_is_not_touched(tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "examine", lambda _: pytest.fail("it was examined"))
    with holding("another", "virtual-phone"):
        checkup = examine_if_free(bench_settings(tmp_path))
    assert "device 'virtual-phone' is in use" in failed(checkup)["ss", "bench free"]
    assert set(how(checkup).values()) == {"no"}
