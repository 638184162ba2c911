"""Subscriptions (RFC 6665) and publications (RFC 3903), which both live by being refreshed."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from uuid import uuid4

from harness.security.xml import Element
from harness.virtual.client import names
from harness.virtual.client.agent import Agent, Call, Handling, succeeded
from harness.virtual.client.errors import ClientError
from harness.virtual.client.message import Incoming, Part, address, header, parameter, seconds

Job = Callable[[], Awaitable[object]]


class Lease:
    """Queues a refresh when half of a granted time has passed."""

    def __init__(self, agent: Agent, enqueue: Callable[[Job], None], refresh: Job) -> None:
        self._network = agent.network
        self._enqueue = enqueue
        self._refresh = refresh
        self._timer: asyncio.Task[None] | None = None
        self.granted = 0

    def renew(self, granted: int) -> None:
        self.granted = granted
        if self._timer:
            self._timer.cancel()
        self._timer = self._network.spawn(self._run_out()) if granted else None

    async def _run_out(self) -> None:
        await self._network.sleep(self.granted / 2)
        self._enqueue(self._refresh)


@dataclass(frozen=True)
class SubscriptionTopic:
    name: str
    event: str
    accept: str
    parts: Callable[[], Sequence[Part]]
    notified: Callable[[Element], object]
    #: Tells apart subscriptions of one name, such as those to two users.
    subject: str = ""
    target: str = ""
    expires: int = names.FOREVER


class ClientSubscription:
    def __init__(self, agent: Agent, enqueue: Callable[[Job], None], topic: SubscriptionTopic) -> None:
        self.topic = topic
        self.call = agent.call(topic.target)
        self.active = True
        self._agent = agent
        self._lease = Lease(agent, enqueue, self.refresh)
        self._notified = asyncio.Event()

    async def start(self) -> None:
        try:
            await self.send("subscribe", self.topic.expires)
        except ClientError:
            self.active = False
            raise
        await within(self._agent, self._notified.wait(), f"the first NOTIFY for {self.topic.event}")

    async def refresh(self) -> None:
        if self.active:
            await self.send("refresh", self.topic.expires)

    async def send(self, verb: str, expires: int) -> None:
        topic = self.topic
        headers = {
            "Contact": f";+g.3gpp.mcptt;{names.ICSI_TAG}",
            "Event": topic.event,
            "Accept": topic.accept,
            "Expires": str(expires),
        } | ({} if topic.event == "reg" else self._agent.service_headers)
        self.active = expires > 0
        response = await self._agent.request(
            f"{verb}-{topic.name}", "SUBSCRIBE", self.call, headers, topic.parts()
        )
        if response.status_code == 481:
            self.active = False
        succeeded(response)
        routes = response.get_header_values("Record-Route")[::-1]
        self._join(header(response, "To"), header(response, "Contact"), routes)
        self._lease.renew(seconds(header(response, "Expires"), expires))

    def _join(self, remote: str, contact: str, routes: Sequence[str]) -> None:
        """Makes the dialog from the 200 or the first NOTIFY, whichever comes first."""
        if not parameter(self.call.to, "tag"):
            self.call.to, self.call.routes = remote, routes
        self.call.target = address(contact) or self.call.target

    def owns(self, notify: Incoming) -> bool:
        sip = notify.sip
        return (
            sip.call_id == self.call.id
            and parameter(header(sip, "To"), "tag") == self.call.tag
            and parameter(self.call.to, "tag") in ("", parameter(header(sip, "From"), "tag"))
            and header(sip, "Event").partition(";")[0].strip() == self.topic.event
        )

    def take(self, notify: Incoming) -> Handling:
        sip = notify.sip
        self._join(header(sip, "From"), header(sip, "Contact"), sip.get_header_values("Record-Route"))
        final = header(sip, "Subscription-State").lower().startswith("terminated")
        self.active &= not final

        def read() -> None:
            if (document := notify.xml(self.topic.accept)) is not None:
                self.topic.notified(document)
            self._notified.set()

        return Handling(f"{'final-' * final}notify-{self.topic.name}", then=read)


class ClientSubscriptions:
    def __init__(self, agent: Agent, enqueue: Callable[[Job], None]) -> None:
        self._agent = agent
        self._enqueue = enqueue
        self._all: dict[tuple[str, str], ClientSubscription] = {}

    def active(self, topic: SubscriptionTopic) -> ClientSubscription | None:
        found = self._all.get((topic.name, topic.subject))
        return found if found and found.active else None

    async def subscribe(self, topic: SubscriptionTopic) -> None:
        """Subscribes to a topic, in its dialog if there is one."""
        if current := self.active(topic):
            await current.send("resubscribe", topic.expires)
        else:
            await self.start(topic)

    async def start(self, topic: SubscriptionTopic) -> None:
        subscription = self._all[topic.name, topic.subject] = ClientSubscription(
            self._agent, self._enqueue, topic
        )
        await subscription.start()

    async def unsubscribe(self, topic: SubscriptionTopic) -> None:
        if not (current := self.active(topic)):
            raise ClientError("there is no such subscription")
        await current.send("unsubscribe", 0)

    async def refresh(self) -> None:
        for subscription in list(self._all.values()):
            await subscription.refresh()

    def take(self, notify: Incoming) -> Handling:
        owner = next((each for each in self._all.values() if each.owns(notify)), None)
        return owner.take(notify) if owner else Handling("unknown", 481)


class Publication:
    """One piece of event state at the server, named by its entity tag."""

    def __init__(self, agent: Agent, enqueue: Callable[[Job], None], event: str, published: Job) -> None:
        self.lease = Lease(agent, enqueue, self.refresh)
        self.entity_tag = ""
        #: The tag in the last 200, even if that removed the publication.
        self.issued_tag = ""
        self._agent = agent
        self._event = event
        self._published = published
        self._call: Call | None = None
        self._parts: Sequence[Part] = ()

    async def publish(self, intent: str, expires: int, parts: Sequence[Part]) -> None:
        self._parts = parts
        await self._send(intent, expires, with_body=True)
        await self._published()

    async def repeat(self) -> None:
        """Sends the last body again as it was, p-id included."""
        if self.entity_tag:
            await self._send("refresh-publication", names.FOREVER, with_body=True)

    async def refresh(self) -> None:
        if self.entity_tag:
            documents = self._parts if self._agent.traits.refreshes_with_body else ()
            for document in (part.xml for part in documents if part.xml is not None):
                for p_id in document.iter("{*}p-id", "{*}p-id-fa"):
                    p_id.text = str(uuid4())
            await self._send("refresh-publication", names.FOREVER, self._agent.traits.refreshes_with_body)

    async def _send(self, intent: str, expires: int, with_body: bool) -> None:
        agent = self._agent
        if self._call is None or not agent.traits.publishes_in_one_call:
            self._call = agent.call()
        headers = agent.service_headers | {"Event": self._event, "Expires": str(expires)}
        if self._event == "presence":
            headers["Accept"] = names.PIDF
        if self.entity_tag:
            headers["SIP-If-Match"] = self.entity_tag
        parts = deepcopy(self._parts) if with_body else ()
        response = await agent.request(intent, "PUBLISH", self._call, headers, parts)
        if response.status_code == 412 and self.entity_tag:
            # RFC 3903 5: the server has lost the state, so publish it anew.
            self.entity_tag = ""
            await self._send(intent, expires, with_body=True)
            return
        succeeded(response)
        self.issued_tag = header(response, "SIP-ETag")
        self.entity_tag = self.issued_tag if expires else ""
        self.lease.renew(seconds(header(response, "Expires"), expires))


async def within(agent: Agent, waiting: Awaitable[object], what: str) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(agent.network.patience):
            await waiting
        return
    raise ClientError(f"{what} did not come")
