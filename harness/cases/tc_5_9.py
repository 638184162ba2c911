"""TS 36.579-2 test case 5.9. The alias area's edge is crossed mid-leg, so a PUBLISH in the wait counts."""

from harness.cases.procedures.exchange import release
from harness.cases.procedures.rows import Rows
from harness.cases.procedures.status_change import activated, alias_status_change, deactivated
from harness.engine.case import case
from harness.engine.test import Test
from harness.mcptt import tables

PURPOSES = {
    1: "Activates an alias on entering its area",
    2: "Deactivates the alias on leaving its area",
}


@case("5.9", release=16, purposes=PURPOSES, specification="TS 36.579-2")
def location_based_alias(t: Test) -> None:
    """Functional alias: status change by location."""
    a, alias = t.pixit.user_a, t.pixit.alias

    with t.step("1", "The UE's time and location are reset, and it fixes its position"):
        t.reset_time_and_location()

    with t.step("2", "The GNSS simulator starts step 2 of Scenario #4, towards location #7"):
        publish = t.move(0, tables.alias_activation(a, alias), activated(a, alias))
    with t.step("3", "The SS waits 10 s while the position moves"):
        t.wait(10)
        t.arrive(0)
        t.crossed_edge(publish, inwards=True)
    alias_status_change(t, publish, Rows(set_up="4", request="5", ok="6", stop_early=True), tp=1)
    release(t, "7")

    with t.step("8", "The GNSS simulator starts step 4 of Scenario #4, towards location #8"):
        publish = t.move(1, tables.alias_deactivation(a, alias), deactivated(a, alias))
    with t.step("9", "The SS waits 10 s while the position moves"):
        t.wait(10)
        t.arrive(1)
        t.crossed_edge(publish, inwards=False)
    alias_status_change(t, publish, Rows(set_up="10", request="11", ok="12", stop_early=True), tp=2)
    release(t, "13")
