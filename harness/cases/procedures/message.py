"""The procedures that exchange MESSAGE requests (TS 36.579-1 5.3.30, 5.3.32 and 5.3.33)."""

from collections.abc import Mapping

from harness.cases.procedures.exchange import check_rows, ue_request
from harness.cases.procedures.rows import Rows, rows_of
from harness.engine.test import Test
from harness.mcptt.checks import Table
from harness.mcptt.messages import SsMessage
from harness.ss.exchange import Exchange, Script


def message_request_accept_co(
    t: Test, message: Exchange, steps: Rows | str = "", tp: int | None = None
) -> None:
    """Runs procedure 5.3.30: set-up, the UE's MESSAGE, 200, the SS's MESSAGE, 200."""
    ue_request(t, message, rows_of("5.3.30", "1a1 2 3 4 5", steps), tp)


def message_co(t: Test, message: Exchange, steps: Rows | str = "", tp: int | None = None) -> None:
    """Runs procedure 5.3.32: set-up, MESSAGE, 200."""
    ue_request(t, message, rows_of("5.3.32", "1a1 2 3", steps), tp)


def message_ct(
    t: Test,
    message: SsMessage,
    steps: Rows | str = "",
    tp: int | None = None,
    *,
    causes: Mapping[Table, Script] | None = None,
) -> list[Exchange]:
    """Runs procedure 5.3.33: paging and set-up, the SS's MESSAGE, 200.

    It arms for the requests that the MESSAGE `causes`.
    """
    rows = rows_of("5.3.33", "1a1 2 3", steps)
    check_rows(rows, 0)
    if rows.set_up:
        with t.step(rows.set_up, "If the UE is idle, the SS pages it (TS 36.579-1 5.4.4)", tp=tp):
            t.set_up()
    with t.step(rows.request, f"The SS sends a {message.summary}", tp=tp):
        exchanges = [t.expect(table, *script) for table, script in (causes or {}).items()]
        sent = t.send(message)
    with t.step(rows.ok, "The UE answers the MESSAGE with 200", tp=tp):
        t.answered(sent)
    return exchanges
