import pytest

from harness.cases.catalogue import all_cases
from harness.engine.case import CaseError, case
from harness.engine.score import Score, StepScore
from harness.runs.settings import load


def score_of(id, *, until=None, **verdicts):
    """As if the case had run up to a step; `s4A="fail"` gives step 4A that verdict."""
    score = Score(all_cases()[id].outline(load().pixit))
    for number, plan in score.outline.items():
        step = score.finished[number] = StepScore(plan)
        if verdict := verdicts.get(f"s{number}"):
            step.lower(verdict, "because")
        if number == until:
            break
    return score


def test_a_test_purpose_that_is_partly_run_does_not_pass():
    score = score_of("5.3", until="15", s15="fail")
    assert score.conclude() == ("fail", "Step 15: because")
    assert {tp: state for tp, state in score.test_purposes.items() if state != "not_run"} == {
        "2": "pass",
        "4": "fail",
    }


def test_a_case_that_stops_without_a_reason_does_not_pass():
    assert score_of("5.8", until="3").conclude() == ("inconc", "Step 3A was not run")


def test_a_trigger_counts_for_the_next_test_purpose_and_a_release_for_the_last():
    assert score_of("5.8", s3="inconc").test_purposes == {
        "1": "pass",
        "2": "pass",
        "3": "inconc",
        "4": "pass",
    }
    assert score_of("5.9", until="7", s7="error").test_purposes == {"1": "error", "2": "not_run"}


def test_the_first_failure_is_the_headline_even_if_the_bench_breaks_later():
    assert score_of("5.8", until="4", s1="inconc", s2="fail", s3B="fail", s4="error").conclude() == (
        "fail",
        "Step 2: because",
    )


def test_a_case_whose_test_purpose_has_no_check_is_refused():
    @case("x", release=13, purposes={1: "nothing"})
    def empty(t):
        with t.step("1", "Only acts", tp=1):
            t.user("subscribe_alias")
            t.wait(1)

    with pytest.raises(CaseError, match="each test purpose needs a step that checks it"):
        empty.outline(load().pixit)


def test_a_case_that_acts_outside_a_step_is_refused():
    with pytest.raises(CaseError, match="only inside"):
        case("x", release=13, purposes={1: "nothing"})(lambda t: t.user("log_in")).outline(load().pixit)


def test_a_step_keeps_its_worst_verdict_with_every_reason_for_it():
    step = StepScore(None)
    for verdict, reason in (("inconc", "a"), ("fail", "b"), ("error", "c"), ("fail", "d"), ("inconc", "e")):
        step.lower(verdict, reason)
    assert (step.verdict, step.reason) == ("fail", "b; d")
