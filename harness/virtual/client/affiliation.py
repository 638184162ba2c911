"""Affiliation (TS 24.379 9.2.1) and remote change of the selected group (10.1.4.2)."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from uuid import uuid4

from harness.security.xml import Element
from harness.virtual.client import bodies, names
from harness.virtual.client.agent import Handling
from harness.virtual.client.errors import ClientError, RefusedError
from harness.virtual.client.events import SubscriptionTopic, within
from harness.virtual.client.message import Incoming, Part
from harness.virtual.client.names import NS
from harness.virtual.client.session_core import SessionCore

_WORDING = {
    "affiliating": "is affiliating to",
    "affiliated": "is affiliated to",
    "deaffiliating": "is de-affiliating from",
    "": "is no longer affiliated to",
}


@dataclass
class Member:
    """One user's affiliations, as far as this client knows them."""

    client_id: str
    wanted: list[str]
    #: The status of each group in the last NOTIFY.
    status: dict[str, str] = field(default_factory=dict)
    p_id: str = ""
    #: Set once a NOTIFY has that p-id.
    echoed: asyncio.Event = field(default_factory=asyncio.Event)
    #: Set once a NOTIFY with that p-id shows no change under way.
    settled: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass(frozen=True)
class Selection:
    caller: str
    group: str
    affiliation_required: bool


class Affiliation:
    def __init__(self, session: SessionCore) -> None:
        self._session = session
        self._account = session.account
        self._members: dict[str, Member] = {}
        #: Commands that await the user: whether to join or to leave each group.
        self._commands: dict[str, bool] = {}

    def _member(self, user: str) -> Member:
        if user not in self._members:
            account = self._account
            self._members[user] = (
                Member(account.client_id, list(account.profile.implicit_affiliations))
                if user == account.mcptt_id
                else Member(user, [])  # until a NOTIFY names that user's client
            )
        return self._members[user]

    def _whose(self, user: str, permitted: bool = True) -> str:
        if user == self._account.mcptt_id:
            return "own"
        if not permitted:
            raise ClientError(f"your profile does not allow this for {user}")
        return "other"

    def topic(self, user: str) -> SubscriptionTopic:
        whose = self._whose(user, self._account.profile.may_watch_others)

        def parts() -> list[Part]:
            only_this_client = [bodies.client_filter(self._account.client_id)] if whose == "own" else []
            return [bodies.info(user), *only_this_client]

        return SubscriptionTopic(
            whose, "presence", names.PIDF, parts, lambda pidf: self._notified(user, pidf), user
        )

    async def change(self, user: str, group: str, *, join: bool, cause: str = "") -> None:
        """Publishes every group that is still wanted (9.2.1.2)."""
        whose = self._whose(user, self._account.profile.may_affiliate_others)
        member = self._member(user)
        before = member.wanted
        member.wanted = [each for each in before if each != group] + [group] * join
        member.p_id = str(uuid4())
        member.echoed.clear()
        member.settled.clear()
        parts = [
            bodies.info(user),
            bodies.affiliation_pidf(user, member.client_id, member.wanted, member.p_id),
        ]
        intent = f"{'affiliate' if join else 'deaffiliate'}-{cause or whose}"
        try:
            await self._session.publication("presence", user).publish(
                intent, names.FOREVER if member.wanted else 0, parts
            )
        except ClientError:
            member.wanted = before
            raise

    async def acknowledged(self, user: str) -> None:
        """Waits for the first NOTIFY that the last PUBLISH for a user causes."""
        await within(self._session.agent, self._member(user).echoed.wait(), "the NOTIFY with our p-id")

    async def confirmed(self, user: str) -> None:
        """Wait for the outcome of the last PUBLISH for a user."""
        await within(self._session.agent, self._member(user).settled.wait(), "the NOTIFY with our p-id")

    def _notified(self, user: str, pidf: Element) -> None:
        if pidf.get("entity") != user:
            return
        member = self._member(user)
        clients = pidf.findall("pidf:tuple", NS)
        if self._whose(user) == "own":
            clients = [client for client in clients if client.get("id") == member.client_id]
        elif clients:
            member.client_id = clients[0].get("id", user)
        status = {
            entry.get("group", ""): entry.get("status", "")
            for client in clients
            for entry in client.iterfind("pidf:status/mcpttPI10:affiliation", NS)
        }
        for group in member.status | status:
            state = status.get(group, "")
            wording = _WORDING.get(state, f"has the unknown status {state!r} in")
            self._session.display.show(f"{user} {wording} {group}", "status", user, group)
        member.status = status
        member.wanted = [group for group, state in status.items() if state in ("affiliating", "affiliated")]
        if bodies.text(pidf, "mcpttPI10:p-id") == member.p_id:
            member.echoed.set()
            if set(status.values()) <= {"affiliated"}:
                member.settled.set()

    async def recommend(self, user: str, group: str) -> None:
        """Asks another user to affiliate, in negotiated mode (9.2.1.4)."""
        self._whose(user, self._account.profile.may_recommend)
        parts = [bodies.info(user), bodies.affiliation_command(group)]
        await self._session.agent.message("request-affiliation", parts)
        self._session.display.notice(f"The request was delivered to {user}")

    def take_command(self, request: Incoming, command: Element) -> Handling:
        """Shows an affiliation command to the user (9.2.1.5)."""
        if names.ICSI not in request.sip.get_header_values("P-Asserted-Service"):
            raise RefusedError(403, "an affiliation command needs the MCPTT ICSI in P-Asserted-Service")

        def ask() -> None:
            for verb, wording in (("affiliate", "affiliate to"), ("de-affiliate", "de-affiliate from")):
                for group in bodies.texts(command, f"command:{verb}/command:group"):
                    self._commands[group] = verb == "affiliate"
                    self._session.display.show(f"Request to {wording} {group}", "requests", group)
                    self._session.happen("affiliation-command", group=group)

        return Handling("affiliation-command", then=ask)

    def dismiss(self, group: str) -> bool:
        """Take a command off the list, and say whether it was to join."""
        if group not in self._commands:
            raise ClientError(f"there is no request about {group}")
        self._session.display.show(None, "requests", group)
        return self._commands.pop(group)

    async def accept(self, group: str) -> None:
        join, user = self.dismiss(group), self._account.mcptt_id
        if join != (group in self._member(user).wanted):
            await self.change(user, group, join=join, cause="accepted")

    async def request_selection(self, user: str, group: str) -> None:
        """Asks to change another user's selected group (10.1.4.2.1)."""
        if user not in self._account.profile.remote_selection:
            raise ClientError(f"you are not authorised to change the selected group of {user}")
        info = bodies.info(group, extension={"request-type": "group-selection-change-request"})
        await self._session.agent.message("selection-request", [info, bodies.resource_list(user)])

    def take_selection(self, info: Element) -> Handling | None:
        def value(path: str) -> str:
            return bodies.text(info, f"info:mcptt-Params/{path}")

        caller, group = value("info:mcptt-calling-user-id"), value("info:mcptt-calling-group-id")
        if value("info:anyExt/info:response-type") == "group-selection-change-response":
            line = (
                f"Change of the selected group of {caller}: {value('*/info:selected-group-change-outcome')}"
            )
            return Handling("selection-response", then=lambda: self._session.display.notice(line))
        if value("info:anyExt/info:request-type") != "group-selection-change-request":
            return None
        if not (caller and group):
            raise RefusedError(400, "a group selection needs the calling user and the calling group")
        selection = Selection(caller, group, bodies.flag(info, "*/info:anyExt/info:affiliation-required"))
        return Handling(
            "selection-request", then=lambda: self._session.happen("selection-request", selection=selection)
        )

    async def select(self, selection: Selection) -> None:
        """Selects a group as another user asks, and reports the result (10.1.4.2.2)."""
        user, success = self._account.mcptt_id, not selection.affiliation_required
        if selection.affiliation_required:
            with suppress(ClientError):
                # The subscription comes first, or the NOTIFY with the p-id could be missed.
                if not self._session.subscriptions.active(topic := self.topic(user)):
                    await self._session.subscriptions.start(topic)
                await self.change(user, selection.group, join=True, cause="selected")
                await self.confirmed(user)
                success = self._member(user).status.get(selection.group) == "affiliated"
        await self.report_selection(selection, success=success)

    async def report_selection(self, selection: Selection, *, success: bool) -> None:
        verb = "selected" if success else "could not select"
        self._session.display.notice(f"{selection.caller} {verb} {selection.group} for you")
        extension = {
            "response-type": "group-selection-change-response",
            "selected-group-change-outcome": "success" if success else "fail",
        }
        parts = [bodies.info(selection.group, extension=extension), bodies.resource_list(selection.caller)]
        await self._session.agent.message("selection-response", parts)
