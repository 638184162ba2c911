"""The phone's own VoLTE stack (GSMA IR.92), which registers beside the MCPTT app and takes no calls.

It has its own sockets, and the temporary identity that a card without an ISIM gives it (TS 23.003 13).
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from harness.virtual.client import names
from harness.virtual.client.account import Account
from harness.virtual.client.agent import Agent, Handling
from harness.virtual.client.errors import ClientError
from harness.virtual.client.events import ClientSubscriptions, SubscriptionTopic
from harness.virtual.client.handset import Handset
from harness.virtual.client.link import PhoneNetwork
from harness.virtual.client.message import Incoming
from harness.virtual.client.registration import Registration
from harness.virtual.client.seams import Seams, Traits

_FEATURE_TAGS = (
    ';+sip.instance="<urn:gsma:imei:00000000-000000-0>"'
    ';+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel";+g.3gpp.smsip;audio'
)


class VolteStack:
    def __init__(self, network: PhoneNetwork, handset: Handset) -> None:
        imsi = handset.imsi
        domain = f"ims.mnc0{imsi[3:5]}.mcc{imsi[:3]}.3gppnetwork.org"
        account = Account(f"sip:{imsi}@{domain}", domain)
        self._agent = Agent(network, account, Seams(), Traits("tcp"), self._handle, _FEATURE_TAGS)
        own = replace(handset, sip=handset.sip.model_copy(update={"username": None}))
        self._registration = Registration(self._agent, _never, own)
        self._subscriptions = ClientSubscriptions(self._agent, _never)

    async def come(self) -> None:
        """Registers over TCP and then subscribes over UDP, as most phones do."""
        link, identity = self._agent.link, self._agent.account.public_id
        link.transport = "tcp"
        await self._registration.register()
        link.transport = "udp"
        topic = SubscriptionTopic(
            "reg", "reg", names.REGINFO, list, lambda _: None, target=identity, expires=600000
        )
        await self._subscriptions.start(topic)

    async def go(self) -> None:
        self._agent.link.transport = "tcp"
        await self._registration.deregister()

    def _handle(self, request: Incoming) -> Handling:
        return (
            self._subscriptions.take(request) if request.sip.method == "NOTIFY" else Handling("unknown", 405)
        )


def _never(refresh: object) -> None:
    """Drops a refresh. The stack's registration of a week outlasts any case."""


@asynccontextmanager
async def volte_beside(network: PhoneNetwork, handset: Handset) -> AsyncIterator[None]:
    """Registers the VoLTE stack before the app's own registration, and has it leave and return after it.

    The fixed order makes every run alike. The stack has no password, so it stays away from a digest network.
    """
    stack, registered = VolteStack(network, handset), False
    if handset.volte and handset.sip.auth != "digest":
        with suppress(ClientError, TimeoutError):
            async with asyncio.timeout(network.patience / 3):
                await stack.come()
            registered = True
    yield
    if registered:
        with suppress(ClientError):
            await stack.go()
            await stack.come()
