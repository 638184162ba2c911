"""Every test case: the shipped ones, and those of a lab's own packages."""

from importlib.metadata import entry_points

from harness.cases.tc_5_3 import group_affiliation
from harness.cases.tc_5_5 import service_settings
from harness.cases.tc_5_8 import functional_alias
from harness.cases.tc_5_9 import location_based_alias
from harness.cases.tc_6_1_4_1 import selected_group_change_co
from harness.cases.tc_6_1_4_2 import selected_group_change_ct
from harness.engine.case import Case

SHIPPED = (
    group_affiliation,
    service_settings,
    functional_alias,
    location_based_alias,
    selected_group_change_co,
    selected_group_change_ct,
)


def all_cases() -> dict[str, Case]:
    """Returns the cases by id. A lab's plug-in that cannot be loaded is left out."""
    return _load()[0]


def broken_plug_ins() -> list[str]:
    """Says what is wrong with each plug-in that `all_cases` has left out."""
    return _load()[1]


def _load() -> tuple[dict[str, Case], list[str]]:
    cases, problems = {case.id: case for case in SHIPPED}, []
    for entry in entry_points(group="mcxbench.cases"):
        try:
            case = entry.load()
        except (Exception, SystemExit) as error:
            problems.append(f"the test case {entry.value} cannot be loaded: {error!r}")
            continue
        if not isinstance(case, Case):
            problems.append(f"{entry.value} is not a test case: decorate it with @case")
        elif cases.setdefault(case.id, case) is not case:
            problems.append(f"{entry.value} takes the id {case.id}, which another test case has")
    return cases, problems
