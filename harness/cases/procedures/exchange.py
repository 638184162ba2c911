"""The rows that every generic procedure is made of, and their numbering.

Called inside a step, a procedure is that one step, and its rows keep their own numbers. Called outside, it
takes `steps`, the table's number for each of its rows, and runs as many rows as it has numbers for. A `-`
stands for a row that the table does not number: the row beside it does its work.
"""

from collections.abc import Sequence

from harness.engine.test import Test
from harness.ss.exchange import Exchange

RELEASE_WAIT_S = 2


def numbers(procedure: str, rows: str, steps: str) -> list[str]:
    return steps.split() or [f"{procedure} step {row}" for row in rows.split()]


def ue_request(t: Test, exchange: Exchange, rows: Sequence[str], tp: int | None) -> None:
    """Set-up, the UE's request and the SS's 200; then each request of the SS, and the UE's 200."""
    method = exchange.table.method
    set_up, request, answer, *rest = rows
    if set_up != "-":
        with t.step(set_up, "If the UE is idle, it sets up the connection (TS 36.579-1 5.4.3)", tp=tp):
            t.set_up(exchange)
    with t.step(request, f"The UE sends a {exchange.table.summary}", tp=tp):
        t.set_up(exchange)
        t.receive(exchange)
    with t.step(answer, f"The SS answers the {method} with 200", tp=tp):
        t.accepted(exchange)
        if method == "SUBSCRIBE" and not rest:
            t.unlisted(exchange, 0)
    ss_requests(t, exchange, rest, tp)


def ss_requests(t: Test, exchange: Exchange, rows: Sequence[str], tp: int | None) -> None:
    """Two rows for each request of the SS. One that has no rows runs with the last."""
    pairs = list(zip(rows[::2], rows[1::2], strict=True))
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
    """The wait lets TCP finish. A table's unnumbered release row is named after the step before, with a +."""
    with t.step(number, "The SS waits 2 s, deactivates the dedicated bearer and releases RRC"):
        t.wait(RELEASE_WAIT_S)
        t.release()
