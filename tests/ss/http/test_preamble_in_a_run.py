"""The full preamble against the virtual phone, seen in the journal and the verdict of a run."""

import re
from itertools import count
from unittest.mock import Mock

import pytest

from drivers.errors import DriverError
from harness.engine import preamble
from harness.engine.user import User
from harness.runs.export import provisioning
from harness.runs.settings import load
from harness.settings.station import Timeouts
from harness.ss import progress
from harness.ss.simulator import SystemSimulator
from tests.support.live_ss import live_ss
from tests.support.operator import ScriptedOperator
from tests.support.runs import PLAIN, at, finish, make_run, run_cases, settings_file

NO_CELL = {"cell": {"driver": "none"}, "gnss": {"driver": "none"}}
NO_MODEM = {"modem": None}


@pytest.mark.parametrize("remembers", [True, False])
def test_a_second_log_in_reaches_every_stage_with_or_without_a_memory(tmp_path, remembers):
    station = NO_CELL | {
        "ss": {"names": ["mcx.example"], "dns_port": 0},
        "timeouts": {"remembered": 0 if remembers else 30},
    }
    device = NO_MODEM | {"virtual": {"remembers": remembers}}
    outcome = run_cases(tmp_path, "6.1.4.1", station=station, device=device, repeat=2)
    assert outcome.case["verdict"] == "pass"

    def second(kind):
        return [record for record in outcome.records(kind) if record.get("attempt") == 2]

    assert {record["stage"] for record in second("stage")} == set(second("stages")[0]["stages"])
    assert bool(second("http")) != remembers
    assert any("note" in record for record in second("stage")) == remembers
    assert any("mcptt-location-info+xml" in record.get("text", "") for record in second("sip"))
    assert not [text for text in outcome.result["deviations"] if "location reporting" in text]


def test_a_log_in_action_that_misses_the_form_is_forgiven_if_the_ue_is_authorised(tmp_path, monkeypatch):
    perform, log_ins = User.perform, count()

    def miss_the_second_form(user, action, values, **options):
        perform(user, action, values, **options)
        if action == "log_in" and next(log_ins):
            raise DriverError("the phone", "shows no password field", "Check the profile")

    monkeypatch.setattr(User, "perform", miss_the_second_form)
    outcome = run_cases(tmp_path, "6.1.4.1", station=NO_CELL, device=NO_MODEM, repeat=2)
    assert outcome.case["verdict"] == "pass"
    assert any("under if_shown" in record["text"] for record in outcome.records("note"))


def test_a_ue_that_is_refused_for_good_ends_the_preamble_early_with_the_setting(tmp_path):
    station = NO_CELL | {"timeouts": {"refused": 0.1, "preamble": 600}}
    outcome = run_cases(tmp_path, "5.5", station=station, device=NO_MODEM, faults=["wrong-password"])
    assert outcome.case["verdict"] == "inconc"
    assert "awaited sign-in. The UE was refused, and then tried nothing for 0.1 s" in outcome.case["reason"]
    assert ("sign-in", "login.password") in [
        (one["stage"], one.get("setting")) for one in outcome.records("refusal")
    ]


def refused_ue(monkeypatch, stage, *, manual=False):
    """A bench whose UE was refused for good a minute before the log-in. Time passes only in its wait."""
    clock = Mock(monotonic=Mock(return_value=0))
    monkeypatch.setattr(preamble, "time", clock)
    monkeypatch.setattr(progress, "time", clock)
    tracker = progress.ProgressTracker(Mock(), Mock())
    tracker.refused(stage, progress.StageRefusal("no good", final=True))
    clock.monotonic.return_value = 60
    bench = Mock(settings=load(), timeouts=Timeouts(), tracker=tracker, waited=0)
    bench.mmi.manual, bench.user.repertoire = manual, ["log_in"]

    def await_ue(over, limit):
        bench.ss.status = Mock(progress=tracker.progress, stages=tracker.progress.reached)
        while not over() and bench.waited < limit:
            bench.waited += 1
            clock.monotonic.return_value += 1
        return over()

    bench.await_ue = await_ue
    return bench


@pytest.mark.parametrize(
    ("stage", "manual", "then", "waited"),
    [
        ("SIP registration", False, None, 5),
        ("SIP registration", True, "token", 5),
        ("user profile", False, None, 5),
        ("user profile", False, "token", 120),
        ("user profile", True, None, 120),
        ("sign-in", True, None, 120),
    ],
)
def test_a_refused_ue_gets_the_time_that_it_needs_to_try_again(monkeypatch, stage, manual, then, waited):
    bench = refused_ue(monkeypatch, stage, manual=manual)
    if then:
        bench.tracker.reached(then)
    assert f"At {stage}, no good" in preamble.await_log_in(bench)
    assert bench.waited == waited


def test_a_refusal_for_a_lack_of_the_benchs_own_is_an_error(tmp_path, monkeypatch):
    def refuse(ss, stage, note=""):
        ss.refused(stage, "a privilege is missing", final=True, bench=True)

    monkeypatch.setattr(SystemSimulator, "reached", refuse)
    outcome = run_cases(
        tmp_path, "5.5", station=NO_CELL | {"timeouts": {"refused": 0.1}}, device=PLAIN | NO_MODEM
    )
    assert outcome.case["verdict"] == "error"
    assert "a privilege is missing" in outcome.case["reason"]


def test_a_ue_that_declines_the_location_configuration_goes_on_with_a_deviation(tmp_path, monkeypatch):
    monkeypatch.setattr("harness.virtual.client.names.LOCATION", "application/unknown")
    outcome = run_cases(tmp_path, "6.1.4.1", station=NO_CELL, device=NO_MODEM)
    assert outcome.case["verdict"] == "pass"
    assert any("gave 415 to the location reporting" in text for text in outcome.result["deviations"])


def test_without_a_modem_a_person_is_asked_to_cycle_the_radio(tmp_path, monkeypatch):
    operator = ScriptedOperator("")
    monkeypatch.setattr(preamble, "_OWN_ATTACH_S", 0)
    monkeypatch.setattr("drivers.cell.cmw500.Cmw500.attached", lambda _: bool(operator.prompts))
    run = make_run(tmp_path, "5.5", device=PLAIN | NO_MODEM, operator=operator)
    at(run, lambda: run.abort("the test is over"), kind="stage", stage="E-UTRA attach")
    assert finish(run, tmp_path).records("stage")[0]["stage"] == "E-UTRA attach"
    assert ["flight mode" in prompt.text for prompt in operator.prompts] == [True]


@pytest.mark.parametrize(
    ("cell", "plmn", "apn"),
    [
        ({"mcc": "262", "mnc": "001", "apn": "blue"}, "262001", "blue"),
        ({"driver": "none"}, "310410", "mcptt"),
    ],
)
def test_the_initial_configuration_has_the_cells_network_and_no_default_profile(tmp_path, cell, plmn, apn):
    ports = {"sip_port": 1, "https_port": 2, "proxy_port": 3}  # No port is opened.
    station = settings_file(tmp_path, "station", "virtual", {"ss": ports, "cell": cell})
    device = settings_file(tmp_path, "device", "virtual-phone", {"usim": {"imsi": "310410123456789"}})
    document = provisioning(load("all", station, device)).initial_configuration.decode()
    assert re.findall(r'(?:PLMN|domain)="(.*?)"', document) == ["mcptt.example", plmn]
    assert re.findall(r"con-ref>(\w+)<", document) == [apn] * 3
    assert "Default-user-profile" not in document


def test_the_short_preamble_opens_tls_for_a_client_that_asks_for_the_port():
    with live_ss(mmi={"command": ["client", "{tls_port}"]}) as ss:
        ue = ss.ue("tls")
        assert ue.ask(ue.register()).status == 200
