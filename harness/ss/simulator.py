"""The System Simulator as the engine sees it: a server on its own thread, with fresh state on demand."""

from __future__ import annotations

import asyncio
import threading
import time
import traceback
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from harness.settings.bundle import Settings
from harness.settings.provisioning import Provisioning
from harness.sip.endpoint import Direction, Endpoint, Flow, Malformed, ServerTransaction
from harness.ss.authentication import Authenticator
from harness.ss.observer import Stage
from harness.ss.pulse import Pulse
from harness.ss.server import Server
from harness.ss.state import State

if TYPE_CHECKING:
    from harness.ss.web.services import WebServices

T = TypeVar("T")

_CALL_LIMIT_S = 30
MAX_EVIDENCE_OCTETS = 64 << 20  # of SIP and HTTP in one case, so that a flood cannot fill the disk


class Recorder(Protocol):
    def record(self, kind: str, /, **fields: object) -> int: ...


class SystemSimulator:
    def __init__(
        self, settings: Settings, journal: Recorder, wake: Callable[[], None] = lambda: None
    ) -> None:
        """`wake` is called, on the SS's thread, whenever something that a step may wait for has changed."""
        self._settings = settings
        self._journal = journal
        self._wake = wake
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="system-simulator", daemon=True)
        self._authenticator = Authenticator(settings.device, settings.pixit.domain)
        self._endpoint = Endpoint(settings.station.ss.host, self)
        self._endpoint.timer_f = settings.station.timeouts.message
        self._web: WebServices | None = None
        self.pulse = Pulse(settings.station.timeouts.message, settings.station.timeouts.indication)
        self._reset()

    def start(self) -> Provisioning:
        """Raises `OSError` when an address is taken, or is not this PC's."""
        self._thread.start()
        return self._run(self._listen())

    def close(self) -> None:
        if self._thread.is_alive():
            try:
                self._run(self._shut())
            finally:
                self._loop.call_soon_threadsafe(self._loop.stop)
                self._thread.join(_CALL_LIMIT_S)
        if not self._loop.is_running():
            self._loop.close()

    def reset(self) -> None:
        """Forget the UE, for the next case."""

        def between_cases() -> None:
            self._end_case()
            self._reset()

        self.call(between_cases)

    def call(self, function: Callable[[], T]) -> T:
        """Run on the SS's thread, between two messages."""

        async def called() -> T:
            return function()

        return self._run(called())

    @property
    def busy(self) -> bool:
        """Whether a request of the SS is queued or unanswered."""
        return bool(self.server.state.tasks)

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(_CALL_LIMIT_S)

    async def _listen(self) -> Provisioning:
        settings, addresses = self._settings, self._settings.station.ss
        self.pulse.beat()
        sip_port = await self._endpoint.listen(addresses.sip_port)
        if settings.device.preamble == "sip":
            return Provisioning(addresses.host, sip_port, settings.scenario.alias_area)
        from harness.ss.web.services import WebServices

        self._web = WebServices(
            addresses, settings.device, settings.pixit, settings.scenario, settings.documents, self
        )
        await self._web.start()
        self._reset()
        return self._web.provisioning(
            sip_port, await self._endpoint.listen_tls(addresses.tls_port, self._web.tls_context)
        )

    async def _shut(self) -> None:
        self._end_case()
        await self._endpoint.close()
        if self._web:
            await self._web.close()
        await asyncio.gather(*self.server.state.tasks, return_exceptions=True)
        await self._loop.shutdown_default_executor()

    def _end_case(self) -> None:
        for task in self.server.state.tasks:
            task.cancel()
        self._endpoint.reset()
        self._authenticator.forget()
        if self._web:
            self._web.reset()

    def _reset(self) -> None:
        settings = self._settings
        state = State(
            settings.device,
            settings.pixit,
            self._endpoint,
            self._web,
            self,
            self._wake,
            self.on_error,
            self.on_limit,
        )
        self.server = Server(state, self._authenticator)
        #: The stages of the preamble reached so far, in order.
        self.stages: list[Stage] = []
        #: Why the UE was last turned away at a stage.
        self.refusals: dict[Stage, str] = {}
        #: A fault of the SS's own, which ends the case.
        self.trouble: str | None = None
        #: A limit at which it dropped traffic. No silence after that is the UE's for sure.
        self.limit: str | None = None
        self.last_traffic = time.monotonic()
        self._limits_met: set[str] = set()
        self._evidence = 0

    # What the endpoint calls.

    def on_wire(self, direction: Direction, flow: Flow, raw: bytes, note: str, when: float) -> int:
        return self.record(
            "sip",
            time=round(when, 6),
            direction=direction,
            transport=flow.transport,
            local=flow.local,
            remote=flow.remote,
            note=note,
            data=raw,
        )

    def on_request(self, transaction: ServerTransaction) -> None:
        self.server.on_request(transaction)
        self._wake()

    def on_malformed(self, malformed: Malformed) -> None:
        self.server.on_malformed(malformed)
        self._wake()

    def on_limit(self, text: str) -> None:
        if text not in self._limits_met:
            self._limits_met.add(text)
            self.record("note", text=f"SS: {text}")
        self.limit = text

    def on_tls_failure(self, text: str) -> None:
        self.record("note", text=f"SS: {text}")
        self.refused("SIP registration", f"{text}. Check that the UE trusts the bench CA")

    def on_error(self, error: BaseException) -> None:
        self.record("bug", text="".join(traceback.format_exception(error)))

    # What the servers call.

    def record(self, kind: str, /, **fields: object) -> int:
        self._endpoint.catch_up()
        if kind == "bug":
            self.trouble = self.trouble or f"has a bug: {str(fields['text']).strip().splitlines()[-1]}"
            self._wake()
        elif isinstance(data := fields.get("data"), bytes):
            if fields.get("note") != "keep-alive":
                self.last_traffic = time.monotonic()
            if self._evidence > MAX_EVIDENCE_OCTETS:
                return 0
            self._evidence += len(data) + 200
            if self._evidence > MAX_EVIDENCE_OCTETS:
                self.on_limit(
                    f"more than the limit of {MAX_EVIDENCE_OCTETS >> 20} MiB of messages came in one case"
                )
                self.trouble = self.trouble or f"cannot keep the evidence: {self.limit}"
        return self._journal.record(kind, **fields)

    def reached(self, stage: Stage) -> None:
        if stage not in self.stages:
            self.record("stage", stage=stage)
            self.stages.append(stage)
            self._wake()

    def refused(self, stage: Stage, reason: str) -> None:
        self.refusals.pop(stage, None)
        self.refusals[stage] = reason
