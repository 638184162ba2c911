"""Which NOTIFYs the SS holds back."""

from types import SimpleNamespace

import pytest

from drivers.mmi.vocabulary import INDICATIONS
from harness.cases.catalogue import SHIPPED
from harness.engine.holds import Holds
from harness.engine.rehearsal import Rehearsal
from harness.engine.score import Score
from harness.runs.settings import load


def holds_of(*, screen, repertoire=INDICATIONS, left_out=()):
    """For each hold of the six cases: the step that arms it, the status, and its limit if `hold` is 10 s."""
    pixit, found = load().pixit, []
    mmi, user = SimpleNamespace(runs_by_itself=screen), SimpleNamespace(repertoire=frozenset(repertoire))
    bench = SimpleNamespace(timeouts=SimpleNamespace(hold=10), mmi=mmi, user=user)
    for case in SHIPPED:
        outline, rehearsal, judge = case.outline(pixit), Rehearsal(pixit), SimpleNamespace()
        for number in left_out if case.id == "5.3" else ():
            outline[number].left_out = True
        holds = Holds(bench, Score(outline).outline, judge, None)
        case.body(rehearsal)
        for exchange, number in rehearsal._armed_in.items():
            judge.step = SimpleNamespace(plan=outline[number])
            if not outline[number].left_out:
                holds.plan(exchange)
            for index, hold in exchange.holds.items():
                found += [(case.id, number, exchange.script[index].status, hold.limit)] * bool(hold.limit)
    return found


SELECTION = ("6.1.4.2", "6", "affiliated", 10)
ONCE_FOR_EACH_PURPOSE = [("5.3", "5", "affiliated", 11), ("5.3", "14", "affiliated", 11)]


def test_with_a_screen_one_notify_is_held_for_each_test_purpose_that_needs_it():
    assert holds_of(screen=True) == [*ONCE_FOR_EACH_PURPOSE, SELECTION]


def test_with_a_console_the_other_notifys_that_must_be_shown_wait_briefly():
    brief = [("20", "deaffiliating"), ("25", "affiliated"), ("34", "deaffiliating"), ("42", "affiliated")]
    assert holds_of(screen=False) == [*ONCE_FOR_EACH_PURPOSE, *(("5.3", *one, 1) for one in brief), SELECTION]


@pytest.mark.parametrize("screen", [True, False])
def test_nothing_is_held_for_a_look_that_a_person_takes(screen):
    assert holds_of(screen=screen, repertoire=()) == [SELECTION]


def test_a_partial_case_holds_the_first_notify_that_remains():
    steps = [hold[1] for hold in holds_of(screen=True, left_out=("14", "19"))]
    assert steps == ["5", "25", "6"]
