import re
from xml.etree import ElementTree

import pytest

from harness.cases.catalogue import all_cases
from harness.engine.journal import payload
from harness.runs.settings import load
from tests.support.bench import idle_at_step_1
from tests.support.runs import PLAIN, finish, make_run, run_cases

PURPOSES = {"5.3": 9, "5.5": 3, "5.8": 4, "5.9": 2, "6.1.4.1": 1, "6.1.4.2": 4}
# The step numbers of the tables in TS 36.579-2. A + marks an unnumbered release row.
STEPS = {
    "5.3": "1 2 3 4 4A 5 6 7 8 8A 9 9A 10 11 12 13 14 15 16 17 17A 18 18A 19 20 21 22 23 23A 24 25 26 "
    "27 28 28A 29 29A 30 31 32 33 34 35 36 37 37A 38 39 40 41 42 43 44 45 45A 46 46A 47 47+",
    "5.5": "1 2 6 7 11 12 13 14 14+",
    "5.8": "1 2 3 3A 3B 3C 3D 3E 3E+ 4 5 6 7 7+",
    "5.9": "1 2 3 4 5 6 7 8 9 10 11 12 13",
    "6.1.4.1": "1 2",
    "6.1.4.2": "1 2 3 4 5 6 7 8 9 10 11 12 12A 13 14 15",
}


def assert_all_pass(outcome):
    cases = outcome.result["cases"]
    assert {case["id"]: case["reason"] for case in cases} == dict.fromkeys(PURPOSES, "")
    assert {case["id"]: list(case["test_purposes"].values()) for case in cases} == {
        id: ["pass"] * count for id, count in PURPOSES.items()
    }
    assert {case["id"]: " ".join(step["id"] for step in case["steps"]) for case in cases} == STEPS
    assert [case["warnings"] for case in cases] == [[]] * 6
    assert (outcome.status, outcome.result["verdict"], outcome.result["test_model"]) == (0, "pass", "virtual")
    assert outcome.result["mandated_wait_s"] == 2.4  # 48 s, scaled


def test_the_six_cases_pass_with_the_full_preamble_and_keep_every_secret(tmp_path):
    outcome = run_cases(tmp_path)
    assert_all_pass(outcome)
    assert not [text for text in outcome.result["deviations"] if re.search("protection|preamble", text)]
    sip = b"".join(map(payload, outcome.records("sip")))
    assert b"AKAv1-MD5" in sip
    assert not [
        record
        for record in outcome.records("sip")
        if "step" in record and b'"sip:group-d@' in payload(record)
    ]
    assert any(
        "group-d@" in part["text"] for record in outcome.records("decrypted") for part in record["parts"]
    )
    for path in outcome.folder.iterdir():
        assert not [secret for secret in load().secrets() if secret.encode() in path.read_bytes()], path


@pytest.mark.parametrize(("host", "transport"), [("127.0.0.1", "udp"), ("::1", "tcp")])
def test_the_six_cases_pass_with_the_short_preamble(tmp_path, host, transport):
    outcome = run_cases(
        tmp_path,
        station={"ss": {"host": host}},
        device={**PLAIN, "virtual": {"transport": transport, "volte": False}},
    )
    assert_all_pass(outcome)
    requests = [one for one in outcome.records("sip") if one["text"].startswith(("PUBLISH", "SUBSCRIBE"))]
    assert {(record["transport"], record["remote"][0]) for record in requests} == {(transport, host)}
    deviations = "\n".join(outcome.result["deviations"])
    for deviation in (
        "scaled by 0.05",
        "QCI 65",
        "QCI 69",
        "stand-in coordinates",
        "Confidentiality",
        "Integrity",
    ):
        assert deviation in deviations
    assert ElementTree.parse(outcome.folder / "junit.xml").getroot().attrib["tests"] == "6"


def test_each_release_leaves_the_ue_idle_and_each_request_gets_its_bearer(tmp_path):
    run = make_run(tmp_path, "6.1.4.2", device=PLAIN | idle_at_step_1())
    states = {}

    def note_radio(record):
        if record["kind"] == "step_end" or record.get("phase") == "body":
            status = run.virtual.world.radio.status()
            states[record.get("step", "start")] = (status.connected, bool(status.dedicated))

    run.listeners.append(note_radio)
    assert finish(run, tmp_path).status == 0
    assert [step for step, state in states.items() if state == (True, True)] == STEPS["6.1.4.2"].split()[5:-1]
    assert {states[step] for step in ("start", "2", "4", "15")} == {(False, False)}


def test_the_screen_checks_of_5_3_have_the_test_purposes_of_the_table():
    outline = all_cases()["5.3"].outline(load().pixit)
    looks = {
        step.id: step.tp for step in outline.values() if "indication" in {rule.check for rule in step.rules}
    }
    assert looks == {"10": 1, "19": 3, "24": 3, "30": 3, "38": 1, "41": 9, "47": 1}


@pytest.mark.parametrize(
    ("station", "device", "reason"),
    [
        ({"gnss": {"driver": "none"}}, {}, "has no GNSS driver"),
        ({"gnss": {"driver": "mmi"}}, {}, "needs the action set_location"),
        ({}, {"release": 15}, "it tests Release 16"),
        ({}, {"not_applicable": ["5.9"]}, "not_applicable"),
        (
            {},
            {"modem": None, "mmi": {"actions": {"reset_time_and_location": None}}},
            "lacks reset_time_and_location, and there is nobody to ask",
        ),
    ],
)
def test_a_case_that_cannot_run_is_skipped_before_the_bench_is_touched(tmp_path, station, device, reason):
    outcome = run_cases(tmp_path, "5.9", station=station, device=device, repeat=2)
    assert (outcome.status, outcome.case["verdict"], len(outcome.case["attempts"])) == (3, "skipped", 1)
    assert reason in outcome.case["reason"]
    assert outcome.records("wire", "ss") == []


def test_a_skipped_case_does_not_spoil_a_pass(tmp_path):
    outcome = run_cases(tmp_path, "5.9", "6.1.4.1", device={**PLAIN, "release": 15})
    assert (outcome.status, outcome.verdicts) == (0, {"5.9": "skipped", "6.1.4.1": "pass"})
