"""The engine's one interface to the System Simulator, which runs on a thread of its own.

The engine calls the methods here, reads `status`, and watches the `Exchange` and `Sent` objects that it has
handed over or been given. Everything else belongs to the SS's thread.
"""

from __future__ import annotations

import asyncio
import threading
import time
import traceback
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from harness.mcptt.messages import SsMessage
from harness.records.recorder import Recorder
from harness.settings.bundle import Settings
from harness.settings.provisioning import Provisioning
from harness.sip.endpoint import Direction, Endpoint, Flow, Malformed, ServerTransaction
from harness.sip.message import Response
from harness.ss.authentication import Authenticator
from harness.ss.exchange import Arrival, Change, Exchange, Sent, Unjudged
from harness.ss.observer import Observer, Stage
from harness.ss.progress import ProgressTracker, StageRefusal
from harness.ss.security_agreement import SecurityAgreement
from harness.ss.server import McpttServer
from harness.ss.stall_detector import StallDetector
from harness.ss.state import State
from harness.ss.status import SsStatus

if TYPE_CHECKING:
    from harness.ss.dns import DnsServer
    from harness.ss.http.services import HttpServices

T = TypeVar("T")

_CALL_LIMIT_S = 30
MAX_EVIDENCE_OCTETS = 64 << 20  # of SIP and HTTP in one case, so that a flood cannot fill the disk


class SystemSimulator(Observer):
    #: Replaced as a whole whenever something changes.
    status: SsStatus

    def __init__(
        self, settings: Settings, journal: Recorder, wake: Callable[[], None] = lambda: None
    ) -> None:
        """Makes the SS. It calls `wake`, on its own thread, when what a step may wait for has changed."""
        self._settings = settings
        self._journal = journal
        self._wake_engine = wake
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="system-simulator", daemon=True)
        self._endpoint = Endpoint(settings.station.ss.host, self)
        self._endpoint.timer_f = settings.station.timeouts.message
        aka = settings.device.sip.auth == "aka"
        self._agreement = SecurityAgreement(
            settings.station.ss.host, self._endpoint, self, self._on_drop, aka=aka
        )
        self._authenticator = Authenticator(settings.device, settings.pixit.domain, self._agreement)
        self._http: HttpServices | None = None
        self._dns: DnsServer | None = None
        self._stalls = StallDetector(settings.station.timeouts.message, settings.station.timeouts.indication)
        self._reset()

    def start(self) -> Provisioning:
        """Starts to listen. Raises `OSError` when an address is taken, or is not this PC's."""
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
        """Forgets the UE, for the next case."""

        def between_cases() -> None:
            self._end_case()
            self._reset()

        self._call(between_cases)

    def accept_remembered(self, stages: Sequence[Stage]) -> None:
        """Counts those stages as reached whose document or key this UE was given before, if it is current."""
        if http := self._http:
            self._call(lambda: http.accept_remembered(stages))

    def begin_body(self) -> str:
        """Starts to judge requests. Returns how the UE has left the initial state, if it has."""
        return self._call(self._server.begin_body)

    def end_body(self) -> None:
        self._call(self._server.end_body)

    def follow_position(self, locate: Callable[[], tuple[float, float]]) -> None:
        """Notes the simulated latitude and longitude with each PUBLISH, until the body ends."""
        self._call(lambda: self._server.follow_position(locate))

    def arm(self, exchange: Exchange, *, alone: bool = False) -> None:
        """Awaits a request. With `alone`, whatever was awaited before is forgotten."""
        self._call(lambda: self._server.arm(exchange, alone=alone))

    def adopt_own_subscription(self, exchange: Exchange) -> None:
        """Gives the exchange the SUBSCRIBE that the UE sent without being asked."""
        self._call(lambda: self._server.adopt_own_subscription(exchange))

    def give_up(self, exchange: Exchange) -> None:
        """Ends the wait. The exchange gets an incomplete message or the nearest miss, if there is one."""
        self._call(lambda: self._server.give_up(exchange))

    def send(self, message: SsMessage) -> Sent:
        return self._call(lambda: self._server.changes.send(message))[0]

    def change_status(self, change: Change) -> Sent | None:
        """Sets a status outside any step. Returns the NOTIFY, or None if nobody has subscribed."""
        started = self._call(lambda: self._server.changes.change(change))
        return started[0] if started else None

    def next_offence(self) -> Arrival | None:
        """Takes the oldest request that changed state although no step asked for it."""
        return self._server.expectations.next_offence()

    def next_unjudged(self) -> Unjudged | None:
        """Takes the oldest message that may be no step's to judge."""
        return self._server.expectations.next_unjudged()

    def own_groups(self) -> frozenset[str]:
        """Returns the groups that the UE's user is affiliated to."""
        return self._call(self._server.own_groups)

    def fragments(self) -> list[Malformed]:
        """Returns the messages that the UE has begun and not finished."""
        return self._call(self._server.fragments)

    def recent_stall(self) -> float:
        """Returns the seconds for which the SS stood still during a wait that ends now, or 0."""
        return self._call(self._stalls.recent_stall)

    def quiet_for(self, seconds: float) -> bool:
        """Tells whether no message has passed for so long, and no request of the SS is unanswered."""
        return not self._server.state.tasks and time.monotonic() - self._last_traffic >= seconds

    def _call(self, function: Callable[[], T]) -> T:
        """Runs a function on the SS's thread, between two messages."""

        async def called() -> T:
            result = function()
            self._publish_status()
            return result

        return self._run(called())

    def _publish_status(self) -> None:
        server = self._server
        self.status = SsStatus(
            registered=server.state.registered,
            progress=self._tracker.progress,
            subscribed_by_itself=server.own_subscribe is not None,
            subscriptions=tuple(one.topic for one in server.subscriptions.active.values()),
            armed=server.expectations.waiting,
            trouble=self._trouble,
            limit=self._limit,
        )

    def _wake(self) -> None:
        self._publish_status()
        self._wake_engine()

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(_CALL_LIMIT_S)

    async def _listen(self) -> Provisioning:
        settings, addresses = self._settings, self._settings.station.ss
        self._stalls.beat()
        sip_port = await self._endpoint.listen(addresses.sip_port)
        if addresses.dns_port is not None:
            from harness.ss.dns import DnsServer

            self._dns = DnsServer(addresses, lambda text: self.record("note", text=text))
            await self._dns.start()
        if settings.device.preamble == "sip":
            given = Provisioning(addresses.host, sip_port, settings.scenario.alias_area)
            if not settings.opens_sip_tls:
                return given
            from harness.ss.http.server_tls import server_tls

            tls = server_tls(addresses, settings.device.security.tls_ciphers)
            tls_port = await self._endpoint.listen_tls(addresses.tls_port, tls.context)
            return replace(given, tls_port=tls_port, ca_certificate=tls.ca_certificate)
        from harness.ss.http.services import HttpServices

        self._http = HttpServices.of(settings, self)
        await self._http.start()
        self._reset()
        return self._http.provisioning(
            sip_port, await self._endpoint.listen_tls(addresses.tls_port, self._http.tls_context)
        )

    async def _shut(self) -> None:
        self._end_case()
        await self._agreement.close()
        await self._endpoint.close()
        if self._dns:
            self._dns.close()
        if self._http:
            await self._http.close()
        await asyncio.gather(*self._server.state.tasks, return_exceptions=True)
        await self._loop.shutdown_default_executor()

    def _end_case(self) -> None:
        for task in self._server.state.tasks:
            task.cancel()
        self._endpoint.reset()
        self._authenticator.end_case()
        if self._http:
            self._http.reset()

    def _reset(self) -> None:
        settings = self._settings
        state = State(
            settings.device,
            settings.pixit,
            self._endpoint,
            self._http,
            self,
            self._wake,
            self.on_error,
            self.on_limit,
        )
        self._server = McpttServer(state, self._authenticator)
        self._tracker = ProgressTracker(self, self._wake)
        self._trouble: str | None = None
        self._limit: str | None = None
        self._last_traffic = time.monotonic()
        self._limits_met: set[str] = set()
        self._evidence = 0
        self._publish_status()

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
            ipsec=flow.ipsec is not None,
            data=raw,
        )

    def on_request(self, transaction: ServerTransaction) -> None:
        self._server.on_request(transaction)
        self._wake()

    def on_extra_response(self, response: Response, record: int, first: Response | None) -> None:
        self._server.on_extra_response(response, record, first)
        self._wake()

    def on_malformed(self, malformed: Malformed) -> None:
        self._server.on_malformed(malformed)
        self._wake()

    def _on_drop(self, text: str) -> None:
        self._server.expectations.note_passed_over(None, text)

    def on_limit(self, text: str) -> None:
        if text not in self._limits_met:
            self._limits_met.add(text)
            self.record("note", text=f"SS: {text}")
        self._limit = text
        self._wake()

    def on_tls_failure(self, text: str, error: OSError) -> None:
        """Notes a failed handshake. It is never final, since any host may have made it."""
        from harness.ss.http.tls import explain_handshake

        cause, setting, _ = explain_handshake(error)
        cause = cause.replace(
            "an https address, for the proxy too", "the plain SIP port, or switch its TLS on"
        )
        self.record("note", text=f"SS: {text}: {str(error) or 'the client closed it'}")
        self.refused("SIP registration", f"{text}: {cause}", setting=setting)

    def on_error(self, error: BaseException) -> None:
        self.record("bug", text="".join(traceback.format_exception(error)))

    # What the servers call.

    def append(self, kind: str, fields: dict[str, Any]) -> int:
        self._endpoint.catch_up()
        if kind == "bug":
            self._trouble = self._trouble or f"has a bug: {str(fields['text']).strip().splitlines()[-1]}"
            self._wake()
        elif isinstance(data := fields.get("data"), bytes):
            if fields.get("note") != "keep-alive":
                self._last_traffic = time.monotonic()
            if self._evidence > MAX_EVIDENCE_OCTETS:
                return 0
            self._evidence += len(data) + 200
            if self._evidence > MAX_EVIDENCE_OCTETS:
                self.on_limit(
                    f"more than the limit of {MAX_EVIDENCE_OCTETS >> 20} MiB of messages came in one case"
                )
                self._trouble = self._trouble or f"cannot keep the evidence: {self._limit}"
                self._wake()
        return self._journal.append(kind, fields)

    def reached(self, stage: Stage, note: str = "") -> None:
        self._tracker.reached(stage, note)

    def refused(
        self, stage: Stage, reason: str, *, setting: str = "", final: bool = False, bench: bool = False
    ) -> None:
        self._tracker.refused(stage, StageRefusal(reason, setting, final, bench))

    def challenged(self, stage: Stage, reason: str) -> None:
        self._tracker.challenged(stage, reason)
