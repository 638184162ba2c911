"""TS 36.579-2 test case 6.1.4.2. The other user is C."""

from harness.cases.procedures.exchange import release
from harness.cases.procedures.message import message_co, message_ct
from harness.cases.procedures.rows import Rows
from harness.cases.procedures.status_change import affiliation_status_change, joins, leaves
from harness.cases.procedures.subscription import subscription_and_notification
from harness.engine.case import case
from harness.engine.test import Test
from harness.mcptt import messages, tables

PURPOSES = {
    1: "Subscribes to the user's own affiliations",
    2: "De-affiliates from a group",
    3: "Affiliates when a remote group selection requires it",
    4: "Reports the result of the group selection",
}


@case("6.1.4.2", release=15, purposes=PURPOSES, specification="TS 36.579-2")
def selected_group_change_ct(t: Test) -> None:
    """Remote change of selected group, client terminated."""
    a, c, group = t.pixit.user_a, t.pixit.user_c, t.pixit.group_a
    t.starts_with_groups(group)

    with t.step("1", "The user subscribes to their own affiliations"):
        subscribe = t.expect(tables.affiliation_subscribe(a, own=True))
        t.user_subscribes(subscribe, "subscribe_affiliation", user=a)
    with t.step("2", "The UE subscribes and is notified (TS 36.579-1 5.3.29)", tp=1):
        subscription_and_notification(t, subscribe)
        release(t)

    with t.step("3", "The user de-affiliates from group A"):
        publish = t.expect(tables.last_deaffiliation(a, group), *leaves(a, group))
        t.user("deaffiliate", user=a, group=group)
    with t.step("4", "The UE de-affiliates (TS 36.579-1 5.3.34)", tp=2):
        affiliation_status_change(t, publish)
        release(t)

    request = messages.selection_request(user=a, other=c, other_public_id=t.pixit.public_id_c, group=group)
    causes = {
        tables.affiliation(a, group, own=True): joins(a, group, held=True),
        tables.selection_response(c, group): (),
    }
    publish, result = message_ct(t, request, Rows(set_up="5", request="6", ok="7"), tp=3, causes=causes)
    result.must_follow(publish)
    affiliation_status_change(
        t, publish, Rows(request="8", ok="9", notifies=[("10", "11"), ("12", "12A")]), tp=3
    )
    message_co(t, result, Rows(request="13", ok="14"), tp=4)
    release(t, "15")
