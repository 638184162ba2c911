"""Changes a user's groups and aliases, by a step's script or as a PUBLISH asks, and tells the subscribers."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any

from harness.mcptt.checks import Received
from harness.mcptt.client_model import remember
from harness.mcptt.content import Content
from harness.mcptt.messages import SsMessage
from harness.mcptt.names import EXTENSIONS, Topic
from harness.security.xml import parse_xml
from harness.ss.exchange import NO_SUBSCRIPTION, Change, Exchange, Hold, Sent
from harness.ss.outbox import Outbox
from harness.ss.state import State
from harness.ss.subscriptions import MAX_QUEUED_NOTIFYS, Subscriptions

Started = tuple[Sent, asyncio.Task[None]]


class StatusChanges:
    def __init__(self, state: State, subscriptions: Subscriptions, outbox: Outbox) -> None:
        self._state = state
        self._subscriptions = subscriptions
        self._outbox = outbox
        self.last_message: Sent | None = None
        #: The last piece of work on each topic. The next waits for it, so that changes keep their order.
        self._latest: dict[Topic | None, asyncio.Task[None]] = {}

    def play(self, exchange: Exchange, seen: Received) -> None:
        """Sends the script of a step, each request once the one before is answered."""
        if exchange.script:
            topic = next((one.topic for one in exchange.script if isinstance(one, Change)), None)
            self._in_turn(topic, lambda: self._play(exchange, seen))

    def grant(self, seen: Received, *, apply: bool) -> None:
        """Serves a PUBLISH that no step has taken. Its NOTIFY never overtakes one of a script."""
        topic, wanted = seen.topic, seen.wanted
        if topic is None or wanted is None:
            return

        def now() -> None:
            if apply:
                self._reflect(topic, wanted)
            if not (seen.repeats and seen.p_id_reused):
                self._subscriptions.notify(topic, seen.p_id)

        async def later() -> None:
            now()

        busy = topic in self._latest and not self._latest[topic].done()
        if busy and len(self._state.tasks) < MAX_QUEUED_NOTIFYS:
            self._in_turn(topic, later)
        else:
            now()

    def change(self, change: Change, p_id: str | None = None) -> Started | None:
        """Sets one status, and tells the subscribers. Returns None if there are none."""
        statuses = self._state.statuses.setdefault(change.topic, {})
        if change.status:
            statuses[change.uri] = change.status
        else:
            statuses.pop(change.uri, None)
        return self._subscriptions.notify(change.topic, p_id)

    def send(self, message: SsMessage) -> Started:
        documents = {body.content_type: [parse_xml(body.data)] for body in message.bodies if body.is_xml}
        self._state.client.told_in_message(Content(documents))
        started = self._outbox.message(message)
        self.last_message = started[0]
        return started

    def _in_turn(self, topic: Topic | None, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        before = self._latest.get(topic)

        async def run() -> None:
            if before:
                await asyncio.wait([before])
            await work()

        self._latest[topic] = self._state.spawn(run())

    async def _play(self, exchange: Exchange, seen: Received) -> None:
        wanted = seen.wanted
        for action in exchange.script:
            if hold := exchange.holds.get(len(exchange.sent)):
                await self._keep(hold)
            if isinstance(action, Change):
                if wanted is not None and action.topic == seen.topic:
                    self._reflect(action.topic, wanted)
                    wanted = None
                started = self.change(action, seen.p_id)
            else:
                started = self.send(action)
            if started is None:
                exchange.sent.append(Sent("NOTIFY", done=True, failure=NO_SUBSCRIPTION))
                self._state.wake()
                continue
            exchange.sent.append(started[0])
            await started[1]

    async def _keep(self, hold: Hold) -> None:
        hold.began = time.monotonic()
        self._state.wake()
        if hold.limit:
            await asyncio.wait([asyncio.wrap_future(hold.released)], timeout=hold.limit)
        hold.over = True
        hold.before_sending()

    def _reflect(self, topic: Topic, wanted: frozenset[str]) -> None:
        """Makes the user's list the one that the UE has published."""
        remember(self._state.statuses, topic, dict.fromkeys(sorted(wanted), EXTENSIONS[topic.kind].granted))
