import inspect

import pytest

from harness.cases.procedures.message import message_ct
from harness.cases.procedures.rows import Rows
from harness.cases.procedures.status_change import affiliation_status_change, joins
from harness.engine.case import CaseError, case
from harness.mcptt import conduct, messages, tables
from harness.runs.settings import load

PIXIT = load().pixit
USER, GROUP = PIXIT.user_a, PIXIT.group_b


def affiliation(steps, act=lambda t: t.user("affiliate", user=USER, group=GROUP)):
    @case("lab", release=13, purposes={1: "Affiliates"})
    def body(t):
        with t.step("1", "The user affiliates"):
            publish = t.expect(tables.affiliation(USER, GROUP, own=True), *joins(USER, GROUP))
            act(t)
        affiliation_status_change(t, publish, steps, tp=1)

    return body.outline(PIXIT)


def answers_checked(outline):
    return sum(step.rules.count(conduct.RESPONSE_IN_TIME) for step in outline.values())


def test_named_rows_and_the_string_form_give_the_same_steps():
    named = affiliation(Rows(request="2", ok="3", notifies=[("4", "4A"), ("5", "5A")]))
    typed = affiliation("- 2 3 4 4A 5 5A")
    assert list(named) == list(typed) == ["1", "2", "3", "4", "4A", "5", "5A"]
    assert [step.expects for step in named.values()] == [step.expects for step in typed.values()]


def test_a_notify_without_rows_is_checked_in_the_last_row():
    assert answers_checked(affiliation("- 2 3 4 4A")) == 2


@pytest.mark.parametrize("steps", ["- 2 3 ...", Rows(request="2", ok="3", stop_early=True)])
def test_an_author_may_stop_early(steps):
    assert answers_checked(affiliation(steps)) == 0


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ("- 2 3", "nothing would check the UE's answer"),
        (Rows(request="2", ok="3"), "nothing would check the UE's answer"),
        ("2 3", "has 2 step numbers"),
        ("- 2 3 4", "has 4 step numbers"),
        ("- 2 3 4 5 6 7 8 9", "numbers for 3 requests of the SS, which sends 2"),
        ("- 2 2 4 5", "step number 2 is used twice"),
    ],
)
def test_wrong_numbers_are_refused_at_the_authors_line(steps, cause):
    lines, first = inspect.getsourcelines(affiliation)
    line = first + next(index for index, text in enumerate(lines) if "status_change(" in text)
    with pytest.raises(CaseError, match=rf"test_rehearsal\.py, line {line}: test case lab: .*{cause}"):
        affiliation(steps)


def test_a_message_of_the_ss_takes_no_further_rows():
    message = messages.affiliation_request(user=USER, asker=PIXIT.user_b, group=GROUP)
    body = case("lab", release=13, purposes={1: "Answers"})(lambda t: message_ct(t, message, "1 2 3 4 5", 1))
    with pytest.raises(CaseError, match="which sends 0"):
        body.outline(PIXIT)


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda t: t.user("afiliate", user=USER, group=GROUP), "not an action .* Did you mean 'affiliate'"),
        (lambda t: t.user("affiliated", user=USER, group=GROUP), "'affiliated' is not an action"),
        (lambda t: t.look("affiliate", user=USER, group=GROUP), "'affiliate' is not an indication"),
        (lambda t: t.user("affiliate", user=USER), "takes group, user, and is given user$"),
        (lambda t: t.user("subscribe_alias", user=USER), "takes no placeholder, and is given user$"),
        (lambda t: t.look("affiliated", user=USER, grp=GROUP), "takes group, user, and is given grp, user"),
    ],
)
def test_a_wrong_action_or_placeholder_is_refused_at_its_line(act, cause):
    with pytest.raises(
        CaseError, match=rf"test_rehearsal\.py, line {act.__code__.co_firstlineno}: .*{cause}"
    ):
        affiliation("- 2 3 4 5", act)
