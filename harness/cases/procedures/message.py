"""TS 36.579-1 clauses 5.3.30, 5.3.32 and 5.3.33."""

from collections.abc import Mapping

from harness.cases.procedures.exchange import numbers, ue_request
from harness.engine.test import Test
from harness.mcptt.checks import Table
from harness.mcptt.messages import SsMessage
from harness.ss.exchange import Exchange, Script


def message_request_accept_co(t: Test, message: Exchange, steps: str = "", tp: int | None = None) -> None:
    """5.3.30: set-up, the UE's MESSAGE, 200, the SS's MESSAGE, 200."""
    ue_request(t, message, numbers("5.3.30", "1a1 2 3 4 5", steps), tp)


def message_co(t: Test, message: Exchange, steps: str = "", tp: int | None = None) -> None:
    """5.3.32: set-up, MESSAGE, 200."""
    ue_request(t, message, numbers("5.3.32", "1a1 2 3", steps), tp)


def message_ct(
    t: Test,
    message: SsMessage,
    steps: str = "",
    tp: int | None = None,
    *,
    causes: Mapping[Table, Script] | None = None,
) -> list[Exchange]:
    """5.3.33: paging and set-up, the SS's MESSAGE, 200. Arms for the requests that the MESSAGE `causes`."""
    set_up, request, answer = numbers("5.3.33", "1a1 2 3", steps)
    if set_up != "-":
        with t.step(set_up, "If the UE is idle, the SS pages it (TS 36.579-1 5.4.4)", tp=tp):
            t.set_up()
    with t.step(request, f"The SS sends a {message.summary}", tp=tp):
        exchanges = [t.expect(table, *script) for table, script in (causes or {}).items()]
        sent = t.send(message)
    with t.step(answer, "The UE answers the MESSAGE with 200", tp=tp):
        t.answered(sent)
    return exchanges
