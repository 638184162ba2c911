"""The procedures in which the UE subscribes and is notified (TS 36.579-1 5.3.29 and 5.3.36)."""

from harness.cases.procedures.exchange import ue_request
from harness.cases.procedures.rows import Rows, rows_of
from harness.engine.test import Test
from harness.ss.exchange import Exchange


def subscription_and_notification(
    t: Test, subscribe: Exchange, steps: Rows | str = "", tp: int | None = None
) -> None:
    """Runs procedure 5.3.29: set-up, SUBSCRIBE, 200, NOTIFY, 200."""
    ue_request(t, subscribe, rows_of("5.3.29", "1a1 2 3 4 5", steps), tp)


def alias_status_subscription(
    t: Test, subscribe: Exchange, steps: Rows | str = "", tp: int | None = None
) -> None:
    """Runs procedure 5.3.36, after the user's action: set-up, SUBSCRIBE, 200, NOTIFY, 200."""
    ue_request(t, subscribe, rows_of("5.3.36", "2a1 3 4 5 6", steps), tp)
