"""What the client's services share during one log-in: the SIP agent, the display and the queue of jobs."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from harness.virtual.client.agent import Agent, Handling
from harness.virtual.client.display import Display, Form
from harness.virtual.client.errors import ClientError
from harness.virtual.client.events import ClientSubscriptions, Job, Publication
from harness.virtual.client.handset import Handset
from harness.virtual.client.link import PhoneNetwork
from harness.virtual.client.message import Incoming
from harness.virtual.client.registration import Registration
from harness.virtual.client.seams import Seams


class SessionCore(ABC):
    def __init__(self, handset: Handset, seams: Seams, display: Display) -> None:
        self.handset = handset
        self.seams = seams
        self.display = display
        self.traits = seams.rewrite("traits", handset.traits)
        self.account = replace(handset.account)
        if self.traits.client_id_is_sip_uri:
            self.account.client_id = f"sip:{self.account.client_id.rpartition(':')[2]}@{self.account.domain}"
        self.network = PhoneNetwork(handset.world, handset.provisioning)
        self.agent = Agent(self.network, self.account, seams, self.traits, self._handle)
        self.registration = Registration(self.agent, self.enqueue, handset)
        self.subscriptions = ClientSubscriptions(self.agent, self.enqueue)
        self.publications: dict[tuple[str, str], Publication] = {}
        #: What the user fills in. None when they give up.
        self.answers: asyncio.Queue[Mapping[str, str] | None] = asyncio.Queue()
        self._jobs: asyncio.Queue[Job] = asyncio.Queue()
        self._limit: asyncio.Timeout | None = None
        self._started = 0.0
        self._logged_in = False
        self._ended = False

    @abstractmethod
    async def react(self, event: str, **values: object) -> None:
        """Does what the client does on a user's action or another event."""

    @abstractmethod
    def _handle(self, request: Incoming) -> Handling:
        """Decides how to answer a request from the network."""

    async def _attempt(self, job: Job, failure: str) -> None:
        self._started = asyncio.get_running_loop().time()
        try:
            async with asyncio.timeout(None) as self._limit:
                await job()
        except TimeoutError:
            self.display.notice(f"{failure}: given up at log-out")
        except ClientError as error:
            self.display.notice(f"{failure}: {error}")
        except Exception as error:  # A defect of ours must not pass for a silent UE.
            logging.getLogger(__name__).exception("the reference client broke down")
            self.display.notice(f"Internal error: {error!r}")
        finally:
            self._limit = None

    def enqueue(self, job: Job) -> None:
        self._jobs.put_nowait(job)

    def happen(self, event: str, **values: object) -> None:
        """Queue the reaction to a user's action or to another event."""
        if event == "log_out":
            self.answers.put_nowait(None)
            if self._limit and not self._limit.expired():  # A job that is stuck does not hold it up.
                self._limit.reschedule(self._started + self.network.patience / 3)
        self.enqueue(partial(self.react, event, **values))

    async def ask(self, form: Form) -> Mapping[str, str]:
        self.display.form = form
        try:
            if (answer := await self.answers.get()) is None:
                raise ClientError("cancelled")
            return answer
        finally:
            self.display.form = None

    def publication(self, event: str, subject: str = "") -> Publication:
        async def published() -> None:
            if self._logged_in and not self._ended:
                await self.react("published", publication=self.publications[event, subject])

        if (event, subject) not in self.publications:
            self.publications[event, subject] = Publication(self.agent, self.enqueue, event, published)
        return self.publications[event, subject]
