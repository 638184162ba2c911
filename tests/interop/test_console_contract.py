"""A headless client is tested with a device file alone, written as a user would write it."""

import json
import sys
from pathlib import Path

import pytest

from tests.support.live_ss import QUICK, run_on_ip_only
from tests.support.runs import PATIENT, Outcome, mcxbench, settings_file

CLIENT = [sys.executable, "-S", str(Path(__file__).with_name("headless.py"))]
DEVICE = """\
name: headless
preamble: sip
sip: {auth: none}
protection: {confidentiality: false, integrity: false}
pixit:
  px_MCPTT_ID_User_A: sip:anna@mcx.example
mmi:
  driver: console
  command: [PROGRAM, --proxy, "{ss_host}:{sip_port}", --quirk, QUIRK]
  actions:
    log_in: {send: "login"}
    subscribe_affiliation: {send: "watch {user}"}
    unsubscribe_affiliation: {send: "unwatch {user}"}
    affiliate: {send: "make JOINED {user} {group}"}
    deaffiliate: {send: "make LEFT {user} {group}"}
    request_affiliation: {send: "invite {user} {group}"}
    accept_affiliation: {send: "accept {group}"}
  indications:
    affiliated: {expect: "JOINED {user} {group}"}
    not_affiliated: {expect: "LEFT {user} {group}"}
    affiliation_requested: {expect: "INVITED {group}"}
"""


def run_5_3(folder, quirk, program=CLIENT, **timeouts):
    text = DEVICE.replace("QUIRK", quirk).replace("PROGRAM", json.dumps(program)[1:-1])
    (folder / "headless.yaml").write_text(text, encoding="utf-8")
    station = settings_file(folder, "station", "ip-only", PATIENT, QUICK, {"timeouts": timeouts})
    arguments = "run", "--case", "5.3", "--station", station, "--device", "headless.yaml", "--out", "out"
    return Outcome(folder / "out", mcxbench(*arguments, cwd=folder).returncode)


def test_a_client_that_reports_its_status_passes(tmp_path):
    outcome = run_5_3(tmp_path, "none")
    assert (outcome.status, outcome.case["reason"]) == (0, "")
    assert list(outcome.case["test_purposes"].values()) == ["pass"] * 9


def test_an_echo_is_no_indication(tmp_path):
    outcome = run_5_3(tmp_path, "mute", indication=0.2)
    failed = [step for step in outcome.case["steps"] if step["verdict"] == "fail"]
    assert (outcome.status, [step["id"] for step in failed]) == (
        1,
        ["10", "19", "24", "30", "38", "41", "47"],
    )
    assert all(step["reason"].startswith("The MMI does not show") for step in failed)


@pytest.mark.parametrize(
    ("command", "status", "verdict", "place"),
    [("make", 1, "fail", "Step "), ("login", 3, "inconc", "Preamble")],
)
def test_a_client_that_exits_is_reported_with_its_last_output(tmp_path, command, status, verdict, place):
    outcome = run_5_3(tmp_path, f"exit-{command}")
    assert (outcome.status, outcome.case["verdict"]) == (status, verdict)
    assert outcome.case["reason"].startswith(place)
    assert "exited with status 7" in outcome.case["reason"]
    assert "panic: out of cheese" in outcome.case["reason"]


def test_a_missing_program_is_an_error_of_the_bench(tmp_path):
    outcome = run_5_3(tmp_path, "none", ["./client"])
    assert (outcome.status, outcome.case["verdict"]) == (3, "error")
    assert "./client is not in" in outcome.case["reason"]
    assert "headless.yaml, line 9" in outcome.case["reason"]


def test_the_shipped_console_client_passes_every_case(tmp_path):
    verdicts = run_on_ip_only(tmp_path).verdicts
    assert verdicts == dict.fromkeys(["5.3", "5.5", "5.8", "5.9", "6.1.4.1", "6.1.4.2"], "pass")


def test_a_request_that_is_shown_before_the_ss_has_sent_it_is_no_indication(tmp_path):
    outcome = run_5_3(tmp_path, "foretell", indication=3)
    assert [step["id"] for step in outcome.case["steps"] if step["verdict"] == "fail"] == ["41"]
