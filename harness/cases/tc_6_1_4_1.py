"""TS 36.579-2 test case 6.1.4.1. The other user is C."""

from harness.cases.procedures.exchange import release
from harness.cases.procedures.message import message_request_accept_co
from harness.engine.case import case
from harness.engine.test import Test
from harness.mcptt import messages, tables

PURPOSES = {1: "Asks to change another user's selected group, and takes the answer"}


@case("6.1.4.1", release=15, purposes=PURPOSES, specification="TS 36.579-2")
def selected_group_change_co(t: Test) -> None:
    """Remote change of selected group, client originated."""
    a, c, b = t.pixit.user_a, t.pixit.user_c, t.pixit.group_b

    with t.step("1", "The user changes the selected group of user C to group B"):
        success = messages.selection_response(user=a, other=c, other_public_id=t.pixit.public_id_c, group=b)
        message = t.expect(tables.selection_request(c, b), success)
        t.user("change_selected_group", user=c, group=b)
    with t.step("2", "The UE sends the request and takes the answer (TS 36.579-1 5.3.30)", tp=1):
        message_request_accept_co(t, message)
        release(t)
