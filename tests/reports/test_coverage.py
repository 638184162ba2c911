"""A part of a plan, or of a case, is never taken for the whole."""

import io
import json
from pathlib import Path
from xml.etree.ElementTree import fromstring

import pytest
from rich.console import Console

from harness.reports.compare import compare
from harness.reports.console import LiveView, print_summary
from harness.reports.junit import render_junit
from tests.support.journals import Script, words

PLAN = ["5.5", "5.8", "5.9"]


def terminal(script):
    console = Console(file=io.StringIO(), width=200)
    list(map(LiveView(console), script.records))
    print_summary(console, script.result, Path("out"))
    return console.file.getvalue()


def partial():
    script = Script().begin().step(1).step(2, "skipped", "It does not apply")
    return script.conclude("pass", "", ("pass", "skipped"), partial=True).end()


def preamble_only(*verdicts):
    script = Script(preamble_only=True, repeat=len(verdicts))
    for verdict in verdicts:
        script.begin(phase="preamble").conclude(verdict, "" if verdict == "pass" else "Preamble: no REGISTER")
    return script.end()


@pytest.mark.parametrize(
    ("header", "label", "coverage"),
    [
        ({"plan_cases": ["5.8"]}, "PASS", "1 of 1 cases of plan x ran"),
        ({"plan_cases": PLAN}, "PASS (partial)", "1 of 3 cases of plan x ran"),
        ({"plan_cases": ["5.5"]}, "PASS (partial)", "0 of 1 cases of plan x ran, and outside it 5.8"),
        ({"cases_chosen": False}, "PASS", "1 of 1 cases of plan x ran"),
        ({"cases_chosen": True}, "PASS (partial)", "1 chosen case ran, in place of plan x"),
    ],
)
def test_every_headline_says_how_much_of_the_plan_ran(tmp_path, header, label, coverage):
    script = Script(**header).attempt("pass", "pass").end()
    (headline,) = (line for line in terminal(script).splitlines() if "test purposes passed" in line)
    assert headline.startswith(f"{label}: 2 of 2") and headline.endswith(coverage)
    page = script.page(tmp_path)
    assert page.findtext(".//title").startswith(f"{label} ·") and coverage in words(page.find(".//header"))
    stored = json.loads((tmp_path / "result.json").read_bytes())
    assert (stored["coverage"]["whole"], stored["coverage"]["text"]) == (label == "PASS", coverage)
    assert fromstring(render_junit(script.result)).find(".//*[@name='coverage']").get("value") == coverage


def test_a_skipped_case_did_not_run():
    script = Script("5.8", "5.9").attempt("pass", "pass").begin("5.9").conclude("skipped", "no GNSS").end()
    assert (script.result.label, script.result.coverage) == ("PASS (partial)", "1 of 2 cases of plan x ran")


def test_a_partial_case_is_marked_in_every_output(tmp_path):
    script = partial()
    (case,) = script.result.as_json()["cases"]
    assert (case["verdict"], case["partial"]) == ("pass", True)
    assert case["test_purposes"] == {"1": "pass", "2": "skipped"}
    shown = terminal(script)
    for line in ("PASS    5.8 (partial)", "pass (partial)", "PASS (partial): 1 of 2", "5.8 only in part"):
        assert line in shown
    assert fromstring(render_junit(script.result)).find(".//testcase").get("name") == "5.8 A case (partial)"
    page = script.page(tmp_path)
    assert "pass partial pass skipped" in words(page.find_class("matrix")[0])
    assert "Partial: TP 2 left out" in words(page.find_class("case")[0])
    comparison = compare(Script().attempt("pass", "pass").end().result, script.result)
    assert [(change.kind, change.tp, change.new) for change in comparison.changes] == [
        ("dropped", "2", "skipped")
    ]
    assert "5.8 only in part" in comparison.differences[-1]


def test_a_completed_preamble_exits_0_and_is_no_pass_of_a_case(tmp_path):
    script = preamble_only("pass", "pass")
    assert (script.result.exit_status, script.result.complete) == (0, True)
    assert '"pass"' not in json.dumps(script.result.as_json())
    assert fromstring(render_junit(script.result)).get("skipped") == "1"
    shown = terminal(script)
    assert "PREAMBLE COMPLETED: 2 of 2 preambles completed" in shown and "pass" not in shown.lower()
    assert "pass" not in words(script.page(tmp_path).find(".//body")).lower()


@pytest.mark.parametrize("verdict", ["inconc", "error"])
def test_a_preamble_that_stalls_once_exits_3_and_is_no_regression(verdict):
    result = preamble_only("pass", verdict).result
    assert (result.verdict, result.exit_status) == (verdict, 3)
    assert compare(Script().attempt("pass", "pass").end().result, result).of("regression") == []


def test_preambles_that_are_still_to_run_do_not_exit_0():
    script = Script(preamble_only=True, repeat=2).begin(phase="preamble").conclude("pass")
    assert (script.result.remaining(script.result.cases[0]), script.result.exit_status) == (1, 3)
