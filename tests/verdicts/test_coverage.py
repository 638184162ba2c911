"""No check goes untried: each that can fail has a fault, and each that can warn has a habit."""

from harness.cases.catalogue import SHIPPED
from harness.mcptt import conduct
from harness.mcptt.checks import CHECKS
from harness.runs.settings import load
from harness.virtual.client import faults
from harness.virtual.client.habits import WARNINGS

FAULTS = [*faults.FAULTS.values(), *faults.CONSOLE_FAULTS.values()]
OUTLINES = {case.id: case.outline(load().pixit) for case in SHIPPED}
RULES = [*conduct.BACKGROUND_RULES] + [
    rule for outline in OUTLINES.values() for step in outline.values() for rule in step.rules
]


def test_every_check_is_used_by_a_case():
    assert {rule.check for rule in RULES} == set(CHECKS)


def test_every_check_that_can_fail_is_tripped_by_a_fault():
    assert {fault.check for fault in FAULTS if fault.tp} == {rule.check for rule in RULES if not rule.warning}


def test_every_check_that_can_warn_is_tripped_by_a_habit():
    tripped = {check for checks in WARNINGS.values() for check in checks}
    assert tripped >= {rule.check for rule in RULES if rule.warning}


def test_every_test_purpose_has_a_fault():
    purposes = {(case.id, tp) for case in SHIPPED for tp in case.purposes}
    assert {(fault.case, fault.tp) for fault in faults.FAULTS.values() if fault.tp} == purposes
    assert len(purposes) == 23


def test_every_request_and_every_look_has_a_fault():
    deciding = {
        (case, step.id, rule.check == "indication")
        for case, outline in OUTLINES.items()
        for step in outline.values()
        for rule in step.rules
        if rule in (conduct.IN_TIME, conduct.INDICATION)
    }
    assert deciding <= {(fault.case, fault.step, fault.check == "indication") for fault in FAULTS}


def test_a_fault_names_a_step_of_its_test_purpose():
    assert [one.name for one in FAULTS if one.tp and OUTLINES[one.case][one.step].owner != one.tp] == []


def test_no_fault_hides_another_of_its_name():
    kinds = faults.headers, faults.bodies, faults.syntax, faults.behaviour, faults.security
    assert sum(len(kind.FAULTS) for kind in kinds) == len(faults.FAULTS)
