"""What the SS knows during one case. Each case starts from a fresh one."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from harness.mcptt.client_model import ClientModel
from harness.mcptt.names import Topic
from harness.security.protection import Protection
from harness.settings.device import Device
from harness.settings.pixit import Pixit
from harness.sip.endpoint import Endpoint, Flow
from harness.ss.bindings import Binding, Bindings
from harness.ss.observer import Observer

if TYPE_CHECKING:
    from harness.ss.http.services import HttpServices

DEFAULT_EXPIRES = 3600
#: A refresh that comes this late is still in time, since it may have been held up on its way.
EXPIRY_GRACE_S = 2
# The client of any user but the UE's own, until the UE names one.
_OTHER_CLIENT = "urn:uuid:6d637862-656e-4368-8000-000000000002"


class Refusal(Exception):
    """Ends the handling of a request with this response."""

    def __init__(self, status: int, why: str, *headers: tuple[str, str]) -> None:
        super().__init__(why)
        self.status = status
        self.headers = headers


@dataclass
class State:
    device: Device
    pixit: Pixit
    endpoint: Endpoint
    http: HttpServices | None
    observer: Observer
    #: Tells the case's thread that something has changed.
    wake: Callable[[], None]
    on_error: Callable[[BaseException], None]
    #: The SS turned away what may be legal, so no silence after this is the UE's for sure.
    on_limit: Callable[[str], None]

    client_id: str = ""
    profile_index: str = "0"
    protection: Protection | None = None
    #: Each user's groups or aliases, with their status.
    statuses: dict[Topic, dict[str, str]] = field(default_factory=dict)
    other_clients: dict[str, str] = field(default_factory=dict)
    tasks: set[asyncio.Task[None]] = field(default_factory=set)

    def __post_init__(self) -> None:
        pixit = self.pixit
        self.bindings = Bindings(pixit.public_id_a)
        self.statuses[Topic("affiliation", pixit.user_a)] = {pixit.group_a: "affiliated"}
        known = pixit.user_b, pixit.user_c, pixit.group_a, pixit.group_b, pixit.group_d, pixit.alias
        #: What the UE has been asked for, has published and has been told.
        self.client = ClientModel(pixit.psi, pixit.user_a, known)

    @property
    def binding(self) -> Binding | None:
        """The MCPTT client's registration. It outlives its end, as the only way to the UE."""
        return self.bindings.client

    @property
    def registered(self) -> bool:
        return self.bindings.registered

    def is_ue(self, flow: Flow) -> bool:
        return self.bindings.is_ue(flow)

    def client_of(self, user: str) -> str:
        own = self.client_id if user == self.pixit.user_a else ""
        return own or self.other_clients.get(user, _OTHER_CLIENT)

    def holds(self, topic: Topic) -> frozenset[str]:
        """Returns the groups or aliases that the user has, or is about to have."""
        return frozenset(
            uri for uri, status in self.statuses.get(topic, {}).items() if not status.startswith("de")
        )

    def granted(self, asked: int | None) -> int:
        return min(DEFAULT_EXPIRES if asked is None else asked, self.device.sip.granted_expires)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.ensure_future(work)
        self.tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[None]) -> None:
        self.tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.on_error(error)
        self.wake()
