"""Functional aliases, by hand and by location (TS 24.379 9A.2.1)."""

from __future__ import annotations

from harness.security.xml import Element
from harness.virtual.client import bodies, names
from harness.virtual.client.errors import ClientError
from harness.virtual.client.events import SubscriptionTopic
from harness.virtual.client.session_core import SessionCore
from harness.virtual.world import Fix

_FIX_INTERVAL_S = 0.5


class Aliases:
    def __init__(self, session: SessionCore) -> None:
        self._session = session
        self._account = session.account
        self._wanted: list[str] = []
        self._by_location: set[str] = set()
        self._status: dict[str, str] = {}
        self._position: Fix | None = None

    @property
    def topic(self) -> SubscriptionTopic:
        user, extension = self._account.mcptt_id, {"request-type": "functional-alias-status-determination"}
        return SubscriptionTopic(
            "alias", "presence", names.PIDF, lambda: [bodies.info(user, extension=extension)], self._notified
        )

    def _notified(self, pidf: Element) -> None:
        if pidf.get("entity") != self._account.mcptt_id:
            return
        status = {
            entry.get("functionalAliasID", ""): entry.get("status", "")
            for entry in pidf.iterfind("pidf:tuple/pidf:status/mcpttPIFA10:functionalAlias", names.NS)
        }
        for alias in self._status | status:
            self._session.display.show(f"Alias {alias} is {status.get(alias, 'not active')}", "status", alias)
        self._status = status
        self._wanted = [alias for alias, state in status.items() if state in ("activating", "activated")]

    async def change(self, alias: str, *, activate: bool, by_location: bool = False) -> None:
        """Activates or deactivates an alias (9A.2.1.2)."""
        account = self._account
        held = any(each.uri == alias and each.held_by_location for each in account.profile.aliases)
        if held and alias in self._by_location and not (activate or by_location):
            raise ClientError(f"{alias} stays active while you are in its area")
        before = self._wanted
        self._wanted = [each for each in before if each != alias] + [alias] * activate
        parts = [
            bodies.info(account.mcptt_id),
            bodies.alias_pidf(account.mcptt_id, account.client_id, self._wanted),
        ]
        intent = f"{'activate' if activate else 'deactivate'}-alias{'-by-location' * by_location}"
        try:
            await self._session.publication("presence", "alias").publish(
                intent, names.FOREVER * activate, parts
            )
        except ClientError:
            self._wanted = before
            raise
        (self._by_location.add if activate and by_location else self._by_location.discard)(alias)

    async def criterion_met(self, alias: str, activate: bool) -> None:
        """Changes an alias because its location criterion is met (9A.2.1.4)."""
        if activate != (alias in self._wanted):
            await self.change(alias, activate=activate, by_location=True)

    async def follow_position(self) -> None:
        while True:
            for event, values in self.locate():
                self._session.happen(event, **values)
            await self._session.network.sleep(_FIX_INTERVAL_S)

    def locate(self) -> list[tuple[str, dict[str, object]]]:
        """Returns the events that the position gives. The first fix only places the client."""
        session = self._session
        if (now := session.seams.rewrite("position", session.network.world.sky.fix())) is None:
            return []
        before, self._position = self._position, now
        if before is None:
            return [("first-fix", {})]
        return [
            ("alias-criterion-met", {"alias": alias.uri, "activate": activate})
            for alias in self._account.profile.aliases
            for criteria, activate in ((alias.activation, True), (alias.deactivation, False))
            if criteria.met(before, now)
        ]

    def forget_position(self) -> None:
        self._position = None
