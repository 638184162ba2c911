import re
import threading

import pytest

from harness.engine.stepper import Stepping
from harness.settings.errors import SettingsError
from tests.support.operator import ScriptedOperator
from tests.support.runs import PLAIN, at, finish, make_run


def stepped(folder, case, *script, breaks=(), on_fail=False, device=PLAIN, **arguments):
    operator = ScriptedOperator(*script)
    stepping = Stepping(not (breaks or on_fail), frozenset((case, step) for step in breaks), on_fail)
    return make_run(folder, case, device=device, operator=operator, stepping=stepping, **arguments), operator


def headings(operator):
    return [prompt.text.partition(":")[0] for prompt in operator.prompts]


def tap(run, *ids):
    """A person's finger, which goes past the MMI driver."""

    def widgets(found):
        return [one for widget in found for one in (widget, *widgets(widget.children))]

    for id in ids:
        next(widget for widget in widgets(run.virtual._app.screen()) if widget.id == id).on_tap()


def test_each_step_is_announced_and_reported(tmp_path):
    run, operator = stepped(tmp_path, "6.1.4.1", "", "")
    assert finish(run, tmp_path).status == 0
    assert headings(operator) == ["6.1.4.1 step 1", "6.1.4.1 step 2 (TP 1)"]
    assert "Expects: MESSAGE that selects sip:group-b@mcptt.example" in operator.prompts[1].text
    assert operator.told[0].startswith("Step 1: pass\n  MMI: Change the selected group")
    assert "checks hold" in operator.told[1]


def test_a_pause_longer_than_the_time_limit_changes_no_verdict(tmp_path):
    def dawdle(_):
        threading.Event().wait(3.5)
        return "c"

    run, _ = stepped(tmp_path, "5.8", dawdle, breaks=["3B"], station={"timeouts": {"message": 3}})
    outcome = finish(run, tmp_path)
    assert outcome.status == 0
    # The PUBLISH, the SS's answer and its NOTIFY all passed before the pause ended, and were kept.
    (answered,) = outcome.records("answer")
    kept = [
        record["messages"][0]
        for record in outcome.records("step_end")
        if record["step"] in ("3B", "3C", "3D", "3E")
    ]
    assert max(kept) < answered["n"]


def test_run_to_a_step_then_look_at_the_message_and_the_bench(tmp_path):
    script = ("g 99", "g", "what", "g 3c", "m", "b", "at AT+CFUN?", "cell *IDN?", "c")
    run, operator = stepped(tmp_path, "5.8", *script, device={})
    outcome = finish(run, tmp_path)
    told = "\n".join(operator.told)
    assert outcome.status == 0
    assert list(dict.fromkeys(headings(operator))) == ["5.8 step 1 (TP 1)", "5.8 step 3C (TP 3)"]
    for expected in (
        "No step 99 lies ahead",
        "'g' needs a step",
        "'what' is none of the choices",
        "PUBLISH sip:participating@mcptt.example SIP/2.0",
        "mc1-encrypted",
        "--- decrypted: application/pidf+xml\n<?xml",
        "RRC: connected\nDedicated bearer: active",
        "Subscriptions: ",
        "the alias status of sip:user-a@mcptt.example",
        "+CFUN: 1",
        "Rohde&Schwarz,CMW",
    ):
        assert expected in told
    assert [record["text"] for record in outcome.records("intervention")] == [
        "The operator sent 'AT+CFUN?' to the modem",
        "The operator sent '*IDN?' to the cell",
    ]


@pytest.mark.parametrize(
    ("case", "step", "purpose"),
    [("5.8", "3B", "3"), ("5.8", "3E", "3"), ("5.8", "7+", "4"), ("5.3", "24", "3"), ("5.9", "3", "1")],
)
def test_a_skipped_step_never_yields_a_pass(tmp_path, case, step, purpose):
    run, _ = stepped(tmp_path, case, "s", "c", breaks=[step])
    outcome = finish(run, tmp_path)
    assert (outcome.status, outcome.case["reason"]) == (3, f"Step {step}: the operator skipped this step")
    assert {tp: state for tp, state in outcome.case["test_purposes"].items() if state != "pass"} == {
        purpose: "inconc"
    }
    assert f"In {case} the operator skipped step {step}" in outcome.result["deviations"]


def test_silence_after_a_skipped_trigger_is_not_the_ues_failure(tmp_path):
    run, _ = stepped(tmp_path, "5.5", "s", "c", breaks=["1"], station={"timeouts": {"message": 1}})
    outcome = finish(run, tmp_path)
    assert (outcome.case["verdict"], outcome.case["test_purposes"]["1"]) == ("inconc", "inconc")


@pytest.mark.parametrize("case", ["5.3", "5.9", "6.1.4.2"])
def test_every_step_can_be_skipped(tmp_path, case):
    run, _ = stepped(tmp_path, case, *["s"] * 60)
    outcome = finish(run, tmp_path)
    assert set(outcome.case["test_purposes"].values()) == {"inconc"}
    assert {step["verdict"] for step in outcome.case["steps"]} == {"skipped"}


def test_a_failure_after_a_skipped_check_stays_a_failure(tmp_path):
    run, _ = stepped(tmp_path, "5.8", "s", "c", breaks=["3A"], faults=["alias-deactivation-expires"])
    assert finish(run, tmp_path).case["verdict"] == "fail"


def test_an_action_can_be_done_by_hand_and_repeated(tmp_path):
    def by_hand(prompt):
        assert prompt.text == "On the device: Subscribe to the MCPTT service settings."
        tap(run, "tab_settings", "subscribe_settings")
        return ""

    # The person confirms without touching the phone, so nothing comes until the action is repeated.
    run, _ = stepped(tmp_path, "5.5", "h", by_hand, "g 6", "h", "", "r", "c")
    outcome = finish(run, tmp_path)
    assert outcome.status == 0
    assert [text for text in outcome.result["deviations"] if "operator" in text] == [
        "In 5.5 the operator did the MMI part of step 1 by hand",
        "In 5.5 the operator did the MMI part of step 6 by hand",
        "In 5.5 the operator repeated the action 'Renew the subscription to the MCPTT service settings'",
    ]


def test_what_the_operator_causes_is_not_blamed_on_the_ue(tmp_path):
    run, _ = stepped(
        tmp_path, "6.1.4.1", "", lambda _: arrived.wait(20) and "r", lambda _: again.wait(20) and "c"
    )
    arrived, again = threading.Event(), threading.Event()

    def count(record):
        if record.get("direction") == "tx" and re.match(r"(?s)SIP/2.0 200.* MESSAGE\r", record["text"]):
            (again if arrived.is_set() else arrived).set()

    run.listeners.append(count)
    outcome = finish(run, tmp_path)
    assert outcome.case["verdict"] == "inconc"
    assert "no step had asked for" in outcome.case["reason"]
    assert "the operator had repeated an action" in outcome.case["reason"]


def test_pause_on_fail_stops_at_the_first_failure_with_the_bench_live(tmp_path):
    run, operator = stepped(tmp_path, "5.8", "b", "c", on_fail=True, faults=["alias-deactivation-expires"])
    outcome = finish(run, tmp_path)
    assert {prompt.text for prompt in operator.prompts} == {"5.8 step 3B failed. The bench is still live."}
    assert "Expires is 3600, expected 0" in operator.told[0]
    assert "Registered: yes" in operator.told[1]
    assert (outcome.status, outcome.case["test_purposes"]) == (
        1,
        {"1": "pass", "2": "pass", "3": "fail", "4": "pass"},
    )


@pytest.mark.parametrize(
    ("script", "why"), [(["q"], "the operator aborted the run"), ([], "the operator's input ended")]
)
def test_an_abort_ends_the_run_with_rf_off(tmp_path, script, why):
    run, _ = stepped(tmp_path, "5.9", *script, breaks=["2"])
    lit = []
    at(run, lambda: lit.append(run.virtual.world.sky.signal()), kind="prompt")
    outcome = finish(run, tmp_path)
    assert (outcome.status, outcome.result["aborted"], outcome.case["verdict"]) == (130, why, "inconc")
    assert lit[0] is not None
    assert run.virtual.world.sky.signal() is None
    assert not run.virtual.world.radio.status().attached


def test_a_breakpoint_that_cannot_be_reached_is_refused(tmp_path):
    with pytest.raises(SettingsError, match=r"5\.8 has no step '3b'\. Did you mean '3B'"):
        stepped(tmp_path, "5.8", breaks=["3b"])


@pytest.mark.parametrize(("answer", "verdict"), [("y", "pass"), ("n", "fail")])
def test_an_indication_that_the_profile_lacks_is_asked_of_a_person(tmp_path, answer, verdict):
    operator = ScriptedOperator("", answer)
    device = {**PLAIN, "mmi": {"indications": {"affiliation_requested": None}}}
    outcome = finish(make_run(tmp_path, "5.3", device=device, operator=operator), tmp_path)
    assert (
        operator.prompts[0].text
        == "Does the device show a request to affiliate to sip:group-d@mcptt.example?"
    )
    assert len(operator.prompts) == 2  # Enter alone is no answer
    assert (outcome.case["verdict"], outcome.case["test_purposes"]["9"]) == (verdict, verdict)


def test_an_action_that_the_person_cannot_do_is_inconclusive(tmp_path):
    device = {**PLAIN, "mmi": {"actions": {"subscribe_alias": None}}}
    outcome = finish(make_run(tmp_path, "5.8", device=device, operator=ScriptedOperator("x")), tmp_path)
    assert outcome.case["verdict"] == "inconc"
    assert "the operator could not do this" in outcome.case["reason"]


def test_a_prompt_says_where_the_run_is_and_a_no_keeps_its_note(tmp_path):
    operator = ScriptedOperator("n the list is empty")
    device = {**PLAIN, "mmi": {"indications": {"affiliation_requested": None}}}
    outcome = finish(make_run(tmp_path, "5.3", device=device, operator=operator), tmp_path)
    assert re.fullmatch(r"Case 5\.3 \(1 of 1\), step 41 \(\d+ of \d+\)", operator.prompts[0].place)
    assert "the operator answered no (the list is empty)" in outcome.case["reason"]


@pytest.mark.parametrize(
    ("command", "verdict"), [("at AT+CGMR", "fail"), ("cell *IDN?", "fail"), ("at AT+CMEE=1", "inconc")]
)
def test_only_a_command_that_may_change_something_spoils_a_later_failure(tmp_path, command, verdict):
    run, operator = stepped(tmp_path, "5.8", command, "c", faults=["alias-deactivation-expires"])
    assert finish(run, tmp_path).case["verdict"] == verdict
    assert ("a failure of this case is inconclusive" in operator.told[0]) == (verdict == "inconc")


def test_an_operator_at_a_desk_sees_the_screen_and_a_touch_is_recorded(tmp_path):
    run, operator = stepped(tmp_path, "6.1.4.1", "tap here", "tap 1 1", "c")
    operator.shows_screen = True
    outcome = finish(run, tmp_path)
    assert operator.told[0] == "That is no point or key of the screen."
    assert "pause-screen.jpg" in [record["name"] for record in outcome.records("attachment")]
    assert "In 6.1.4.1 the operator worked the screen at a pause" in outcome.result["deviations"]


def test_a_prompt_that_nobody_answers_is_the_benchs_error(tmp_path):
    class Absent(ScriptedOperator):
        def answer(self, timeout):
            threading.Event().wait(timeout)

    device = {**PLAIN, "mmi": {"actions": {"subscribe_alias": None}}}
    run = make_run(tmp_path, "5.8", device=device, station={"timeouts": {"operator": 0.2}}, operator=Absent())
    case = finish(run, tmp_path).case
    assert case["verdict"] == "error"
    assert "the operator did not answer within 0.2 s" in case["reason"]
