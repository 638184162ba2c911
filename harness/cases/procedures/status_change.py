"""The procedures that change a group's or an alias's status (TS 36.579-1 5.3.34 and 5.3.37)."""

from harness.cases.procedures.exchange import ue_request
from harness.cases.procedures.rows import Rows, rows_of
from harness.engine.test import Test
from harness.mcptt.names import Topic
from harness.ss.exchange import Change, Exchange


def joins(user: str, group: str, *, held: bool = False) -> tuple[Change, Change]:
    """Returns the script of an affiliation. With `held`, the SS holds back its last NOTIFY."""
    topic = Topic("affiliation", user)
    return Change(topic, group, "affiliating"), Change(topic, group, "affiliated", held)


def leaves(user: str, group: str) -> tuple[Change, Change]:
    topic = Topic("affiliation", user)
    return Change(topic, group, "deaffiliating"), Change(topic, group, None)


def activated(user: str, alias: str) -> Change:
    return Change(Topic("alias", user), alias, "activated")


def deactivated(user: str, alias: str) -> Change:
    return Change(Topic("alias", user), alias, None)


def affiliation_status_change(
    t: Test, request: Exchange, steps: Rows | str = "", tp: int | None = None
) -> None:
    """Runs procedure 5.3.34: set-up, PUBLISH, 200, and twice NOTIFY and 200."""
    ue_request(t, request, rows_of("5.3.34", "1a1 2 3 4 5 6 7", steps), tp)


def alias_status_change(t: Test, publish: Exchange, steps: Rows | str = "", tp: int | None = None) -> None:
    """Runs procedure 5.3.37, after the user's action: set-up, PUBLISH, 200, NOTIFY, 200."""
    ue_request(t, publish, rows_of("5.3.37", "2a1 3 4 5 6", steps), tp)
