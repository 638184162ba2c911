"""A test case of empty steps, loaded as a lab's own would be."""

import os

from harness.cases.tc_6_1_4_1 import selected_group_change_co
from harness.engine.case import case
from harness.engine.test import Test


@case("empty", release=15, purposes=selected_group_change_co.purposes)
def empty_steps(t: Test) -> None:
    """Empty steps, and then real ones, since a case that checks nothing is refused."""
    for number in range(int(os.environ["EMPTY_STEPS"])):
        with t.step(f"e{number}", "Nothing happens"):
            pass
    selected_group_change_co.body(t)
