"""One stay in the service, from log-in to log-out. Its work is done one job at a time, in order."""

import re
from collections.abc import Awaitable, Callable
from contextlib import suppress

from harness.security.xml import Element
from harness.virtual.client import bodies, names
from harness.virtual.client.affiliation import Affiliation
from harness.virtual.client.agent import Handling
from harness.virtual.client.alias import Aliases
from harness.virtual.client.display import Display
from harness.virtual.client.errors import ClientError
from harness.virtual.client.events import SubscriptionTopic
from harness.virtual.client.handset import Handset
from harness.virtual.client.login import LoginProcedure
from harness.virtual.client.message import Incoming
from harness.virtual.client.seams import Seams
from harness.virtual.client.session_core import SessionCore

_URI = re.compile(r"(?i:sips?|tel):[!-~]+")


class Session(SessionCore):
    def __init__(self, handset: Handset, seams: Seams, display: Display) -> None:
        super().__init__(handset, seams, display)
        self.affiliation = Affiliation(self)
        self.aliases = Aliases(self)

    async def run(self) -> None:
        try:
            await self._attempt(self._log_in, "Log-in failed")
            while not self._ended:
                await self._attempt(await self._jobs.get(), "Failed")
        finally:
            await self.network.close()

    async def react(self, event: str, **values: object) -> None:
        if not (self._logged_in or event in ("log_out", "authorised")):
            raise ClientError("you are not logged in")
        for name in values.keys() & {"user", "group", "alias"}:
            if not _URI.fullmatch(str(values[name])):
                raise ClientError(f"the {name} must be a sip: or tel: URI, not {values[name]!r}")
        for reaction in self.seams.at("before", event):
            await reaction(self, values)
        if substitutes := list(self.seams.at("instead", event)):
            await substitutes[-1](self, values)
        elif event in REACTIONS:
            await REACTIONS[event](self, **values)
        for reaction in self.seams.at("after", event):
            await reaction(self, values)

    async def _log_in(self) -> None:
        await LoginProcedure(self).run()
        self._logged_in = True
        self.display.notice(f"Logged in as {self.account.mcptt_id}")
        self.network.spawn(self.aliases.follow_position())
        await self.react("logged-in")

    async def log_out(self) -> None:
        self._ended = True
        with suppress(ClientError):
            if (settings := self.publication("poc-settings")).entity_tag:
                await settings.publish("withdraw-settings", 0, [])
        with suppress(ClientError):
            await self.registration.deregister()
        self.display.clear()
        self.display.notice("Logged out")

    @property
    def settings_topic(self) -> SubscriptionTopic:
        """TS 24.379 7.2.4."""

        def notified(settings: Element) -> None:
            for entity in settings.iterfind("poc:entity", names.NS):
                mode = bodies.text(entity, "poc:am-settings/poc:answer-mode")
                index = bodies.text(entity, "mcs10Set:selected-user-profile-index")
                client = entity.get("id", "")
                self.display.show(f"Client {client}: answer mode {mode}, profile {index}", "status", client)

        user = self.account.mcptt_id
        return SubscriptionTopic(
            "settings", "poc-settings", names.SETTINGS, lambda: [bodies.info(user)], notified
        )

    async def reset_time_and_location(self) -> None:
        self.network.world.sky.reset()
        self.aliases.forget_position()

    async def set_location(self, latitude: float, longitude: float) -> None:
        self.network.world.sky.mock = latitude, longitude
        for event, values in self.aliases.locate():
            await self.react(event, **values)

    def _handle(self, request: Incoming) -> Handling:
        method = request.sip.method
        if method == "NOTIFY":
            return self.subscriptions.take(request)
        if method != "MESSAGE":
            return Handling("options") if method == "OPTIONS" else Handling("unknown", 405)
        if (command := request.xml(names.COMMAND)) is not None:
            return self.affiliation.take_command(request, command)
        if request.xml(names.LOCATION) is not None:
            return Handling("location-configuration")
        info = request.xml(names.INFO)
        return (None if info is None else self.affiliation.take_selection(info)) or Handling("unknown", 415)


async def _decline(session: Session, group: str) -> None:
    session.affiliation.dismiss(group)


REACTIONS: dict[str, Callable[..., Awaitable[None]]] = {
    "log_out": Session.log_out,
    "subscribe_affiliation": lambda s, user: s.subscriptions.subscribe(s.affiliation.topic(user)),
    "unsubscribe_affiliation": lambda s, user: s.subscriptions.unsubscribe(s.affiliation.topic(user)),
    "affiliate": lambda s, user, group: s.affiliation.change(user, group, join=True),
    "deaffiliate": lambda s, user, group: s.affiliation.change(user, group, join=False),
    "request_affiliation": lambda s, user, group: s.affiliation.recommend(user, group),
    "change_selected_group": lambda s, user, group: s.affiliation.request_selection(user, group),
    "accept_affiliation": lambda s, group: s.affiliation.accept(group),
    "decline_affiliation": _decline,
    "subscribe_settings": lambda s: s.subscriptions.subscribe(s.settings_topic),
    "resubscribe_settings": lambda s: s.subscriptions.subscribe(s.settings_topic),
    "unsubscribe_settings": lambda s: s.subscriptions.unsubscribe(s.settings_topic),
    "subscribe_alias": lambda s: s.subscriptions.subscribe(s.aliases.topic),
    "unsubscribe_alias": lambda s: s.subscriptions.unsubscribe(s.aliases.topic),
    "activate_alias": lambda s, alias: s.aliases.change(alias, activate=True),
    "deactivate_alias": lambda s, alias: s.aliases.change(alias, activate=False),
    "reset_time_and_location": Session.reset_time_and_location,
    "set_location": Session.set_location,
    "selection-request": lambda s, selection: s.affiliation.select(selection),
    "alias-criterion-met": lambda s, alias, activate: s.aliases.criterion_met(alias, activate),
}
