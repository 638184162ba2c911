"""TS 36.579-2 test case 5.5. Steps 3-5 and 8-10 are void."""

from harness.cases.procedures.exchange import release
from harness.cases.procedures.rows import Rows
from harness.cases.procedures.subscription import subscription_and_notification
from harness.engine.case import case
from harness.engine.test import Test
from harness.mcptt import tables

PURPOSES = {
    1: "Subscribes to the service settings",
    2: "Renews that subscription",
    3: "Ends that subscription",
}


@case("5.5", release=14, purposes=PURPOSES, specification="TS 36.579-2")
def service_settings(t: Test) -> None:
    """Service settings: subscribe, re-subscribe, de-subscribe."""
    a = t.pixit.user_a

    with t.step("1", "The user subscribes to the service settings"):
        subscribe = t.expect(tables.settings_subscribe(a))
        t.user("subscribe_settings")
    with t.step("2", "The UE subscribes and is notified (TS 36.579-1 5.3.29)", tp=1):
        subscription_and_notification(t, subscribe)
        release(t)

    with t.step("6", "The user renews the subscription"):
        renew = t.expect(tables.settings_subscribe(a, subscribe.dialog))
        t.user("resubscribe_settings")
    with t.step("7", "The UE re-subscribes and is notified (TS 36.579-1 5.3.29)", tp=2):
        subscription_and_notification(t, renew)
        release(t)

    with t.step("11", "The user ends the subscription"):
        unsubscribe = t.expect(tables.settings_subscribe(a, subscribe.dialog, ending=True))
        t.user("unsubscribe_settings")
    subscription_and_notification(
        t, unsubscribe, Rows(set_up="12", request="13", ok="14", stop_early=True), tp=3
    )
    release(t, "14+")
