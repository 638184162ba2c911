"""The rows that every generic procedure is made of.

Called inside a step, a procedure is that one step, and its rows keep their own numbers. Called outside, it
takes `steps`, the table's number for each of its rows.
"""

from collections.abc import Sequence

from harness.cases.procedures.rows import Rows
from harness.engine.case_error import CaseError
from harness.engine.test import Test
from harness.ss.exchange import Exchange

RELEASE_WAIT_S = 2


def ue_request(t: Test, exchange: Exchange, rows: Rows, tp: int | None) -> None:
    """Runs the set-up, the UE's request and the SS's 200, and then each request of the SS."""
    method = exchange.table.method
    check_rows(rows, len(exchange.follow_ups))
    if rows.set_up:
        with t.step(rows.set_up, "If the UE is idle, it sets up the connection (TS 36.579-1 5.4.3)", tp=tp):
            t.set_up(exchange)
    with t.step(rows.request, f"The UE sends a {exchange.table.summary}", tp=tp):
        t.set_up(exchange)
        t.receive(exchange)
    with t.step(rows.ok, f"The SS answers the {method} with 200", tp=tp):
        t.accepted(exchange)
        if method == "SUBSCRIBE" and not rows.follow_ups:
            t.unlisted(exchange, 0)
    ss_requests(t, exchange, rows.follow_ups, tp)


def check_rows(rows: Rows, sent: int) -> None:
    """Refuses numbers that do not fit the count of requests that the SS sends after the 200."""
    if len(rows.follow_ups) > sent:
        raise CaseError(
            f"after step {rows.ok} there are numbers for {len(rows.follow_ups)} requests of the SS, "
            f"which sends {sent}"
        )
    if sent and not rows.follow_ups and not rows.stop_early:
        raise CaseError(
            f"the numbers end at step {rows.ok}, so nothing would check the UE's answer to what the SS sends "
            "next. Number those rows, or pass Rows(..., stop_early=True), or end the string with ' ...'"
        )


def ss_requests(t: Test, exchange: Exchange, pairs: Sequence[tuple[str, str]], tp: int | None) -> None:
    """Runs two rows for each request of the SS. A request that has no rows is checked in the last one."""
    for index, (request, answer) in enumerate(pairs):
        with t.step(request, f"The SS sends a {exchange.follow_ups[index]}", tp=tp):
            sent = t.follow_up(exchange, index)
        unnumbered = range(len(pairs), len(exchange.follow_ups)) if index == len(pairs) - 1 else ()
        also = "".join(f", and likewise a {exchange.follow_ups[later]}" for later in unnumbered)
        with t.step(answer, f"The UE answers the {sent.method} with 200{also}", tp=tp):
            t.answered(sent)
            for later in unnumbered:
                t.answered(t.follow_up(exchange, later))


def release(t: Test, number: str = "release") -> None:
    """Lets TCP finish, and releases the connection. An unnumbered row takes the last number and a +."""
    with t.step(number, "The SS waits 2 s, deactivates the dedicated bearer and releases RRC"):
        t.wait(RELEASE_WAIT_S)
        t.release()
