"""TS 36.579-2 test case 5.3. The target user is B."""

from harness.cases.procedures.exchange import release
from harness.cases.procedures.message import message_co, message_ct
from harness.cases.procedures.rows import Rows
from harness.cases.procedures.status_change import affiliation_status_change, joins, leaves
from harness.cases.procedures.subscription import subscription_and_notification
from harness.engine.case import case
from harness.engine.test import Test
from harness.mcptt import messages, tables

PURPOSES = {
    1: "Subscribes to the user's own affiliations, and shows each change",
    2: "Affiliates to a group",
    3: "Subscribes to another user's affiliations, and shows each change",
    4: "Affiliates another user, in mandatory mode",
    5: "De-affiliates another user, in mandatory mode",
    6: "Asks another user to affiliate, in negotiated mode",
    7: "Ends the subscription to another user's affiliations",
    8: "De-affiliates from a group",
    9: "Affiliates on request, once the user has accepted",
}


@case("5.3", release=13, purposes=PURPOSES, specification="TS 36.579-2")
def group_affiliation(t: Test) -> None:
    """Group affiliation, remote change and de-affiliation."""
    a, b, group_a, d = t.pixit.user_a, t.pixit.user_b, t.pixit.group_a, t.pixit.group_d

    with t.step("1", "The user subscribes to their own affiliations"):
        subscribe = t.expect(tables.affiliation_subscribe(a, own=True))
        t.user_subscribes(subscribe, "subscribe_affiliation", user=a)
    subscription_and_notification(t, subscribe, Rows(request="2", ok="3", notifies=[("4", "4A")]), tp=1)

    with t.step("5", "The user affiliates to group D"):
        publish = t.expect(tables.affiliation(a, d, own=True, kept=[group_a]), *joins(a, d))
        t.user("affiliate", user=a, group=d)
    affiliation_status_change(
        t, publish, Rows(request="6", ok="7", notifies=[("8", "8A"), ("9", "9A")]), tp=2
    )
    with t.step("10", "The UE shows that the user is in group D", tp=1):
        t.look("affiliated", user=a, group=d)

    with t.step("11", "The user subscribes to the affiliations of user B"):
        target = t.expect(tables.affiliation_subscribe(b, own=False))
        t.user("subscribe_affiliation", user=b)
    subscription_and_notification(t, target, Rows(request="12", ok="13", stop_early=True), tp=3)

    with t.step("14", "The user affiliates user B to group D, in mandatory mode"):
        publish = t.expect(tables.affiliation(b, d, own=False), *joins(b, d))
        t.user("affiliate", user=b, group=d)
    affiliation_status_change(
        t, publish, Rows(request="15", ok="16", notifies=[("17", "17A"), ("18", "18A")]), tp=4
    )
    with t.step("19", "The UE shows that user B is in group D", tp=3):
        t.look("affiliated", user=b, group=d)

    with t.step("20", "The user de-affiliates user B from group D, in mandatory mode"):
        publish = t.expect(tables.deaffiliation(b, d, own=False), *leaves(b, d))
        t.user("deaffiliate", user=b, group=d)
    affiliation_status_change(t, publish, Rows(request="21", ok="22", notifies=[("23", "23A")]), tp=5)
    with t.step("24", "The UE shows that user B has left group D", tp=3):
        t.look("not_affiliated", user=b, group=d)

    with t.step("25", "The user asks user B to affiliate to group D, in negotiated mode"):
        message = t.expect(tables.affiliation_request(b, d), *joins(b, d))
        t.user("request_affiliation", user=b, group=d)
    message_co(t, message, Rows(request="26", ok="27", notifies=[("28", "28A"), ("29", "29A")]), tp=6)
    with t.step("30", "The UE shows that user B is in group D", tp=3):
        t.look("affiliated", user=b, group=d)

    with t.step("31", "The user ends the subscription to the affiliations of user B"):
        unsubscribe = t.expect(tables.affiliation_unsubscribe(b, target.dialog))
        t.user("unsubscribe_affiliation", user=b)
    subscription_and_notification(t, unsubscribe, Rows(request="32", ok="33", stop_early=True), tp=7)

    with t.step("34", "The user de-affiliates from group D"):
        publish = t.expect(tables.deaffiliation(a, d, own=True, kept=[group_a]), *leaves(a, d))
        t.user("deaffiliate", user=a, group=d)
    affiliation_status_change(t, publish, Rows(request="35", ok="36", notifies=[("37", "37A")]), tp=8)
    with t.step("38", "The UE shows that the user has left group D", tp=1):
        t.look("not_affiliated", user=a, group=d)

    message_ct(t, messages.affiliation_request(user=a, asker=b, group=d), Rows(request="39", ok="40"), tp=9)
    with t.step("41", "The UE shows the request to affiliate to group D", tp=9):
        t.look("affiliation_requested", group=d)
    with t.step("42", "The user accepts the request"):
        t.hesitate()
        publish = t.expect(tables.affiliation(a, d, own=True, kept=[group_a]), *joins(a, d))
        t.user("accept_affiliation", group=d)
    affiliation_status_change(
        t, publish, Rows(request="43", ok="44", notifies=[("45", "45A"), ("46", "46A")]), tp=9
    )
    with t.step("47", "The UE shows that the user is in group D", tp=1):
        t.look("affiliated", user=a, group=d)
    release(t, "47+")
