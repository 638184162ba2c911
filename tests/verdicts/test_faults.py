"""Every wrong client is caught: in the right step, by the right check, with the right words."""

import re
from dataclasses import replace

import pytest

from harness.engine.journal import payload
from harness.settings.errors import SettingsError
from harness.virtual.client.faults import CONSOLE_FAULTS, FAULTS
from harness.virtual.client.hooks import on_event
from tests.support.captures import assert_capture_agrees
from tests.support.live_ss import IP_ONLY, QUICK
from tests.support.runs import PLAIN, at, finish, make_run, merged, read
from tests.support.verdicts import run_fault, without_cell

SYNTAX = ("sip-syntax", "mime-syntax", "xml-syntax")
# It has no Via to answer to, is no request, or is still incomplete.
UNANSWERABLE = {
    "via-missing",
    "answer-status-not-a-number",
    "content-length-too-long",
    "request-left-unfinished",
}


def named(faults):
    return pytest.mark.parametrize("fault", faults, ids=lambda fault: fault.name)


def assert_caught(outcome, fault):
    case, first = outcome.case, outcome.findings("fail")[0]
    steps = [step for step in case["steps"] if step["verdict"] != "pass"]
    step = steps[0]
    assert (outcome.status, case["id"], case["verdict"]) == (1, fault.case, "fail")
    assert (step["verdict"], step["tp"], case["test_purposes"][str(fault.tp)]) == ("fail", fault.tp, "fail")
    # A request that nobody waits for is found by whichever step of its test purpose is running.
    assert step["id"] == fault.step or fault.check == "unasked"
    assert first["step"] == step["id"]
    assert case["reason"].startswith(f"Step {step['id']}: ")
    tripped = [
        one for one in outcome.findings("fail") if (one["step"], one["check"]) == (step["id"], fault.check)
    ]
    assert any(fault.reason in one["text"] and one["text"] in case["reason"] for one in tripped), case[
        "reason"
    ]
    assert not re.search(r"\(RFC [^()]*\) \(", case["reason"])


def assert_kept_and_refused(outcome, fault):
    assert not re.search("within|in time", outcome.case["reason"])
    number = next(
        record["message"]
        for record in outcome.records("check")
        if any(finding["result"] == "fail" for finding in record["findings"])
    )
    (kept,) = (record for record in outcome.records("sip") if record["n"] == number)
    call_id = re.search(rb"Call-ID: \S+", payload(kept))[0]
    refusals = [raw for raw in map(payload, outcome.records("sip")) if raw.startswith(b"SIP/2.0 400 ")]
    assert fault.name in UNANSWERABLE or any(call_id in raw for raw in refusals)


@named([fault for fault in FAULTS.values() if fault.tp])
def test_a_fault_fails_its_step(tmp_path, fault):
    # The early PUBLISH must come before the next leg, so a slower route leaves room for load.
    station = without_cell(time_scale=0.2) if (fault.case, fault.check) == ("5.9", "unasked") else None
    device = {"mmi": {"timeout": 4}} if fault.name == "screen-hides-request" else None  # for its button
    outcome = run_fault(tmp_path, fault, station=station, device=device)
    assert_caught(outcome, fault)
    assert "error" not in [step["verdict"] for step in outcome.case["steps"]]
    if fault.check in SYNTAX:
        assert_kept_and_refused(outcome, fault)
    assert_capture_agrees(outcome.folder, fault)


@named([fault for fault in FAULTS.values() if not fault.tp])
def test_a_fault_of_the_preamble_is_inconclusive_and_names_stage_and_cause(tmp_path, fault):
    outcome = run_fault(tmp_path, fault)
    case = outcome.case
    assert (outcome.status, case["id"], case["verdict"]) == (3, fault.case, "inconc")
    assert set(case["test_purposes"].values()) == {"not_run"}
    assert case["reason"].startswith("Preamble: ")
    assert fault.reason in case["reason"]
    assert not fault.check or re.search(f"reached .+; awaited {fault.check}", case["reason"])


@named(CONSOLE_FAULTS.values())
def test_a_fault_of_the_console_client_fails_its_step(tmp_path, fault):
    command = [*read("device", "console-client").data["mmi"]["command"], "--fault", fault.name]
    # A slower route and a longer hold leave room for load.
    station = merged(QUICK, {"virtual": {"time_scale": 0.2}, "timeouts": {"hold": 0.5}})
    run = make_run(
        tmp_path, fault.case, station=station, device={"mmi": {"command": command}}, shipped=IP_ONLY
    )
    at(run, lambda: vars(run.settings.station.timeouts).update(indication=0.1), kind="step", step=fault.step)
    at(run, lambda: run.abort("what follows the failure is not under test"), kind="step_end", verdict="fail")
    outcome = finish(run, tmp_path)
    first = outcome.findings("fail")[0]
    assert (first["step"], first["check"]) == (fault.step, fault.check)
    assert fault.reason in first["text"]
    assert outcome.case["test_purposes"][str(fault.tp)] == "fail"


def test_the_user_hesitates_so_that_a_ue_that_accepts_a_little_later_fails_too(tmp_path, monkeypatch):
    async def dawdle(session, values):
        await session.network.sleep(100)

    hooks = on_event("before", "affiliation-command", dawdle), FAULTS["accepts-without-asking"].hooks[0]
    fault = replace(FAULTS["accepts-without-asking"], hooks=hooks)
    monkeypatch.setitem(FAULTS, fault.name, fault)
    assert_caught(run_fault(tmp_path, fault, station={"timeouts": {"hesitate": 30}}), fault)


def test_an_alias_activated_before_the_first_leg_fails(tmp_path, monkeypatch):
    activate = FAULTS["alias-activated-at-once"].hooks[0].change
    hooks = (on_event("after", "reset_time_and_location", activate),)
    fault = replace(FAULTS["alias-follows-timer"], hooks=hooks)
    monkeypatch.setitem(FAULTS, fault.name, fault)
    outcome = run_fault(tmp_path, fault, station={"timeouts": {"fix": 30}})
    assert_caught(outcome, fault)
    assert outcome.case["reason"].startswith("Step 1: ")


@pytest.mark.parametrize(
    ("name", "device", "why"),
    [
        ("signature-bad", {"protection": {"integrity": False}}, "needs protection.integrity: true"),
        ("selection-in-clear", PLAIN, "needs protection.confidentiality: true"),
        ("bad-pkce-verifier", PLAIN, "needs preamble: full"),
        ("wrong-aka-response", {"sip": {"auth": "none"}}, "needs sip.auth: aka"),
        ("content-length-missing", {"virtual": {"transport": "udp"}}, "needs virtual.transport: tcp"),
        ("filter-names-other-client", {"virtual": {"habits": ["no-filter"]}}, "without no-filter"),
        ("client-exits", {}, "Add --fault client-exits to its mmi.command"),
    ],
)
def test_a_fault_that_cannot_act_is_refused(tmp_path, name, device, why):
    with pytest.raises(SettingsError, match=f"--fault: '{name}' .*{why}"):
        make_run(tmp_path, "5.5", device=device, faults=[name])
