"""TS 36.579-2 test case 5.8."""

from harness.cases.procedures.exchange import release
from harness.cases.procedures.rows import Rows
from harness.cases.procedures.status_change import activated, alias_status_change, deactivated
from harness.cases.procedures.subscription import alias_status_subscription
from harness.engine.case import case
from harness.engine.test import Test
from harness.mcptt import tables

PURPOSES = {
    1: "Subscribes to the functional alias status",
    2: "Activates an alias",
    3: "Deactivates an alias",
    4: "Ends the subscription",
}


@case("5.8", release=15, purposes=PURPOSES, specification="TS 36.579-2")
def functional_alias(t: Test) -> None:
    """Functional alias: status determination, activation, deactivation."""
    a, alias = t.pixit.user_a, t.pixit.alias

    with t.step("1", "The user subscribes to the alias status (TS 36.579-1 5.3.36)", tp=1):
        subscribe = t.expect(tables.alias_subscribe(a))
        t.user("subscribe_alias")
        alias_status_subscription(t, subscribe)
        release(t)

    with t.step("2", "The user activates the alias (TS 36.579-1 5.3.37)", tp=2):
        publish = t.expect(tables.alias_activation(a, alias), activated(a, alias))
        t.user("activate_alias", alias=alias)
        alias_status_change(t, publish)
        release(t)

    with t.step("3", "The user deactivates the alias"):
        publish = t.expect(tables.alias_deactivation(a, alias), deactivated(a, alias))
        t.user("deactivate_alias", alias=alias)
    alias_status_change(t, publish, Rows(set_up="3A", request="3B", ok="3C", notifies=[("3D", "3E")]), tp=3)
    release(t, "3E+")

    with t.step("4", "The user ends the subscription"):
        unsubscribe = t.expect(tables.alias_unsubscribe(a, subscribe.dialog))
        t.user("unsubscribe_alias")
    alias_status_subscription(t, unsubscribe, Rows(set_up="5", request="6", ok="7", stop_early=True), tp=4)
    release(t, "7+")
