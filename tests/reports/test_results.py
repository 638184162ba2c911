from xml.etree.ElementTree import fromstring

import pytest

from harness.reports.junit import render_junit
from tests.support.journals import Script, finding


def junit(script):
    return fromstring(render_junit(script.result))


@pytest.mark.parametrize(
    ("first", "second", "verdict", "status"),
    [("pass", "pass", "pass", 0), ("error", "fail", "fail", 1), ("inconc", "error", "error", 3)],
)
def test_a_run_has_the_worst_verdict_of_its_cases(first, second, verdict, status):
    result = Script("a", "b").attempt("pass", first, case="a").attempt("pass", second, case="b").end().result
    assert (result.verdict, result.exit_status) == (verdict, status)


def test_a_run_of_skipped_cases_does_not_pass():
    script = Script(repeat=3).begin().conclude("skipped", "no GNSS").end()
    assert (script.result.verdict, script.result.exit_status, script.result.complete) == ("skipped", 3, True)
    assert junit(script).find(".//skipped").get("message") == "no GNSS"


def test_an_aborted_run_does_not_pass_for_the_cases_that_it_finished():
    script = Script("5.8", "5.9").attempt("pass", "pass").end("Ctrl-C")
    document = script.result.as_json()
    assert (document["verdict"], document["complete"], document["aborted"]) == ("inconc", False, "Ctrl-C")
    assert [case["verdict"] for case in document["cases"]] == ["pass", "not_run"]
    assert (script.result.exit_status, junit(script).get("errors")) == (130, "1")


def test_an_unsafe_bench_turns_a_pass_into_an_error():
    script = Script().attempt("pass", "pass")
    script.add("unsafe", text="RF may be on")
    assert script.end().result.verdict == "error"
    assert junit(script).find(".//error").get("message") == "RF may be on"


def test_repeats_give_the_worst_verdict_and_are_flaky_when_they_differ():
    script = Script(repeat=2).attempt("pass", "pass").attempt("fail").end()
    (case,) = script.result.cases
    assert (case.verdict, case.flaky, case.test_purposes) == ("fail", True, {"1": "fail", "2": "not_run"})
    assert "Flaky" in junit(script).findtext(".//system-out")
    assert not Script(repeat=2).attempt("fail").attempt("fail").result.cases[0].flaky


def test_a_case_with_repeats_left_is_no_pass_in_junit():
    assert junit(Script(repeat=2).attempt("pass", "pass")).find(".//error").get("type") == "inconc"


def test_an_interrupted_attempt_counts_only_until_the_case_has_run_again():
    script = Script().begin().step(1)
    assert script.result.cases[0].verdict == "inconc"
    (case,) = script.attempt("pass", "pass").end().result.cases
    assert (case.verdict, case.flaky, case.warnings) == ("pass", False, [])
    assert [attempt.interrupted for attempt in case.attempts] == [True, False]


def test_the_failure_of_an_interrupted_attempt_stays_as_a_warning():
    (case,) = Script().begin().step(1, "fail", "wrong").attempt("pass", "pass").end().result.cases
    assert (case.verdict, case.flaky) == ("pass", True)
    assert case.warnings == ["Attempt 1 was interrupted after it failed step 1: wrong"]


def test_the_time_before_a_resume_is_not_run_time():
    script = Script().end("Ctrl-C")
    script.add("resume", text="Resuming", time=1.8e9)
    script.add("wait", mandated=2, seconds=0.5, time=1.8e9 + 2)
    assert (script.result.duration_s, script.result.mandated_wait_s, script.result.aborted) == (3, 0.5, "")


def test_a_warning_is_listed_and_changes_no_verdict():
    script = Script().begin().step(1, findings=[finding("warning", text="odd")]).step(2)
    (case,) = script.conclude("pass", "", ("pass", "pass")).end().result.cases
    assert (case.verdict, case.warnings) == ("pass", ["Step 1: odd"])


def test_junit_counts_each_verdict_and_names_the_failed_step():
    script = Script("pass", "fail", "inconc", "error")
    for verdict in ("pass", "fail", "inconc", "error"):
        script.attempt("pass", verdict, case=verdict)
    root = junit(script.end())
    assert [root.get(name) for name in ("tests", "failures", "errors", "skipped")] == ["4", "1", "2", "0"]
    assert root.find(".//failure").get("message") == "Step 2: it is fail"


def test_a_warning_that_repeats_is_listed_once_with_its_steps():
    script = Script("5.5", "5.8")
    odd = [finding("warning", text="odd")] * 2
    script.begin("5.5").step(1, findings=odd).step(2, findings=odd).conclude("pass", "", ("pass", "pass"))
    script.begin("5.8", "preamble").add("warning", text="odd")
    result = script.step(2, findings=odd).result
    assert [case.warnings for case in result.cases] == [["Steps 1, 2: odd"], ["Step 2 and the preamble: odd"]]
    assert result.warnings == ["5.5 steps 1, 2; 5.8 step 2 and the preamble: odd"]


def test_endless_different_warnings_are_bounded():
    script = Script().begin()
    for number in range(500):
        script.add("warning", text=f"odd {number}")
    warnings = script.result.cases[0].warnings
    assert len(warnings) == 101 and "The journal has the others" in warnings[-1]


def identified(**header):
    script = Script(**header)
    script.add("identity", role="cell", driver="cmw500", identity={"firmware": "3.7"})
    script.add("identity", role="modem", driver="at", identity={"firmware": "M1"})
    script.add("identity", role="mmi", driver="android", identity={"app_version": "2", "android_build": "AP"})
    return script


def test_the_build_is_what_the_user_said_or_else_what_the_device_reports():
    assert identified(meta={"operator": "A"}).result.meta == {"operator": "A", "build": "2 / AP / M1"}
    assert identified(meta={"build": "7.1"}).result.as_json()["meta"] == {"build": "7.1"}
    assert Script().result.meta == {}


def test_software_that_changes_during_a_run_is_a_deviation():
    script = identified()
    script.add("identity", role="modem", driver="at", identity={"firmware": "M2"})
    assert script.result.deviations == ["Modem firmware changed during the run, from M1 to M2"]
