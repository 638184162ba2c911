"""Every test case: the shipped ones, and those of a lab's own packages."""

from importlib.metadata import entry_points

from harness.cases.tc_5_3 import group_affiliation
from harness.cases.tc_5_5 import service_settings
from harness.cases.tc_5_8 import functional_alias
from harness.cases.tc_5_9 import location_based_alias
from harness.cases.tc_6_1_4_1 import selected_group_change_co
from harness.cases.tc_6_1_4_2 import selected_group_change_ct
from harness.engine.case import Case, CaseError

SHIPPED = (
    group_affiliation,
    service_settings,
    functional_alias,
    location_based_alias,
    selected_group_change_co,
    selected_group_change_ct,
)


def all_cases() -> dict[str, Case]:
    cases = {case.id: case for case in SHIPPED}
    for entry in entry_points(group="mcxbench.cases"):
        try:
            case = entry.load()
        except Exception as error:
            raise CaseError(f"the test case {entry.value} cannot be loaded: {error!r}") from error
        if not isinstance(case, Case):
            raise CaseError(f"{entry.value} is not a test case: decorate it with @case")
        if cases.setdefault(case.id, case) is not case:
            raise CaseError(f"{entry.value} takes the id {case.id}, which another test case has")
    return cases
