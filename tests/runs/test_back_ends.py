"""Each back end carries the cases that use it, and the verdict depends on its wires."""

import re
from pathlib import Path

import pytest

from tests.support.bench import AMARISOFT, CMX500, SHORT, plain_run, texts, transmitting
from tests.support.runs import at, finish


@pytest.mark.parametrize(
    ("shipped", "bearer"),
    [(AMARISOFT, r'ue_activate_dedicated_bearer.*"qci": ?65'), (CMX500, "CRE:SIGN:TOP:EPS:BEAR 5,Q65")],
    ids=["amarisoft", "cmx500"],
)
def test_a_cell_with_the_mcx_bearers_passes_every_case_without_a_bearer_deviation(tmp_path, shipped, bearer):
    run = plain_run(tmp_path, shipped=shipped)
    outcome = finish(run, tmp_path)
    assert list(outcome.verdicts.values()) == ["pass"] * 6
    assert not re.search("QCI|bearer|RRC|page|GNSS (signal|route)", " ".join(outcome.result["deviations"]))
    assert re.search(bearer, texts(outcome, "wire"))
    assert not transmitting(run.virtual)


@pytest.mark.parametrize(
    ("gnss", "deviation", "command"),
    [
        ({"mode": "route-file", "first_hold": 60, "hold": 30}, "fixed times", "MMEM:DATA"),
        ({"driver": "android-mock"}, "mock location", "set-test-provider-location"),
    ],
    ids=["route-file", "android-mock"],
)
def test_a_substitute_for_live_steering_passes_as_a_deviation(tmp_path, gnss, deviation, command):
    run = plain_run(tmp_path, "5.9", station={"gnss": gnss})
    outcome = finish(run, tmp_path)
    assert outcome.verdicts == {"5.9": "pass"}, outcome.case["reason"]
    assert deviation in " ".join(outcome.result["deviations"])
    assert command in texts(outcome, "wire")
    assert not transmitting(run.virtual)


def test_with_the_gnss_output_off_5_9_is_an_error(tmp_path):
    run = plain_run(tmp_path, "5.9")
    at(run, lambda: run.virtual.emulators["gnss"].state.update(output=False), kind="step", step="1")
    case = finish(run, tmp_path).case
    assert case["verdict"] == "error"
    assert "has its RF output off: OUTP?" in case["reason"]
    assert {"pass", "fail"}.isdisjoint(case["test_purposes"].values())


@pytest.mark.parametrize(("cause", "said"), [("cable", "RF cable"), ("cell", "no longer has its cell on")])
def test_without_a_cell_to_attach_to_the_preamble_is_inconclusive(tmp_path, cause, said):
    run = plain_run(tmp_path, SHORT, station={"timeouts": {"preamble": 0.3}})
    if cause == "cable":
        run.virtual.world.radio.plug(False)
    else:
        at(run, run.virtual.emulators["cell"].switch_off, kind="wire", text="AT+CFUN=4")
    outcome = finish(run, tmp_path)
    assert outcome.case["verdict"] == "inconc"
    assert re.search(f"awaited the E-UTRA attach.*{said}", outcome.case["reason"])
    assert not outcome.records("sip")


def test_a_wrong_selector_is_an_error_that_names_its_file_and_line(tmp_path):
    steps = [{"tap": {"id": "tab_grops"}}]
    run = plain_run(
        tmp_path, SHORT, device={"mmi": {"timeout": 1, "actions": {"change_selected_group": steps}}}
    )
    case = finish(run, tmp_path).case
    assert case["verdict"] == "error"
    assert "tap {id: tab_grops}" in case["reason"]
    file, line = re.search(r"change_selected_group in (.+), line (\d+)", case["reason"]).groups()
    assert "change_selected_group" in Path(file).read_text(encoding="utf-8").splitlines()[int(line) - 1]


def test_a_failed_screen_check_keeps_a_screenshot_and_the_ui_tree(tmp_path):
    indications = {"affiliated": {"look": {"text": "{user} has joined {group}"}}}
    run = plain_run(
        tmp_path,
        "5.3",
        station={"timeouts": {"indication": 0.1}},
        device={"mmi": {"indications": indications}},
    )
    outcome = finish(run, tmp_path)
    assert outcome.case["verdict"] == "fail"
    kept = {record["name"]: record for record in outcome.records("attachment")}
    assert kept["screen.jpg"]["base64"].startswith("/9j/")
    assert "is affiliated to" in kept["tree.xml"]["text"]
