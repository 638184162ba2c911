"""What becomes of a case when something other than its steps ends it."""

import pytest

from harness.engine.live_test import LiveTest
from harness.runs.run import Run, RunOptions
from tests.support.runs import PLAIN, at, finish, make_run

FAULT = "alias-deactivation-expires"


def without_cell(folder, *cases, device=None, **arguments):
    device = PLAIN | {"modem": None} | (device or {})
    return make_run(folder, *cases, station={"cell": {"driver": "none"}}, device=device, **arguments)


@pytest.mark.parametrize(("faults", "verdict"), [([FAULT], "fail"), ([], "error")])
def test_a_fail_outlives_a_later_bug(tmp_path, monkeypatch, faults, verdict):
    run = without_cell(tmp_path, "5.8", faults=faults)
    at(run, lambda: monkeypatch.setattr(LiveTest, "user", lambda *_, **__: 1 / 0), kind="step", step="4")
    outcome = finish(run, tmp_path)
    assert (outcome.case["verdict"], len(outcome.records("bug"))) == (verdict, 1)


@pytest.mark.parametrize(("faults", "verdict"), [([FAULT], "fail"), ([], "inconc")])
def test_a_fail_outlives_a_later_abort(tmp_path, faults, verdict):
    run = without_cell(tmp_path, "5.8", faults=faults)
    at(run, lambda: run.abort("enough"), kind="step", step="4")
    outcome = finish(run, tmp_path)
    assert (outcome.status, outcome.records("verdict")[0]["verdict"]) == (130, verdict)


def test_a_case_keeps_the_apps_log_and_a_picture_of_each_look(tmp_path):
    outcome = finish(without_cell(tmp_path, "5.3"), tmp_path)
    kept = [(record["name"], record.get("step")) for record in outcome.records("attachment")]
    looks = [("screen.jpg", step) for step in ("10", "19", "24", "30", "38", "41", "47")]
    assert (outcome.status, kept) == (0, [*looks, ("logcat.txt", None)])


@pytest.mark.parametrize(("faults", "status"), [([], 0), (["wrong-password"], 3)])
def test_the_preamble_alone_passes_no_case(tmp_path, faults, status):
    settings = make_run(tmp_path, station={"timeouts": {"refused": 0.2}}).settings
    run = Run(settings, RunOptions(faults=faults, preamble_only=True))
    outcome = finish(run, tmp_path)
    assert outcome.status == status
    assert [record["phase"] for record in outcome.records("phase")] == ["preamble", "postamble"]
    assert "pass" not in (outcome.result["verdict"], *outcome.verdicts.values())
