"""Sends the SS's own requests, protected as the device file says, and notes what became of each."""

import asyncio
from collections.abc import Sequence
from typing import cast

from harness.mcptt.messages import SERVICE_HEADERS, SsMessage
from harness.security.protection import Body, Protection
from harness.sip.dialog import new_tag
from harness.sip.endpoint import ClientTransaction, Flow, Malformed
from harness.sip.limits import Limits
from harness.sip.message import Request
from harness.sip.mime import Part, join_parts
from harness.sip.parser import parse_message
from harness.ss.exchange import Sent
from harness.ss.state import State
from harness.ss.unwrap import record_clear

# The SS's request repeats text of the UE's, and so may be longer than the UE's own was allowed to be.
_OWN_MESSAGES = Limits(message_octets=1 << 30, head_octets=1 << 30, headers=1 << 30)


class Outbox:
    def __init__(self, state: State) -> None:
        self._state = state
        self._unanswered: dict[Sent, ClientTransaction] = {}

    async def deliver(
        self,
        sent: Sent,
        flow: Flow,
        uri: str,
        headers: Sequence[tuple[str, str]],
        bodies: Sequence[Body],
        key: Protection | None,
    ) -> None:
        """Sends a request, and waits for its final response or for the transaction to give up."""
        state, switches = self._state, self._state.device.protection
        wire = list(bodies)
        if key and bodies:
            wire = key.protect(bodies, confidentiality=switches.confidentiality, integrity=switches.integrity)
        sent.headers, body = dict(headers), b""
        if wire:
            content_type, body = join_parts(
                [Part(one.content_type, one.data, one.content_id) for one in wire]
            )
            headers = [*headers, ("Content-Type", content_type)]

        def on_sent(transaction: ClientTransaction) -> None:
            sent.request = cast(Request, parse_message(transaction.raw, _OWN_MESSAGES))
            if sent.record is None and transaction.record is not None:
                if key and bodies and switches.confidentiality:
                    record_clear(state, transaction.record, bodies)
                sent.record = transaction.record
                state.wake()

        transaction = state.endpoint.send_request(flow, sent.method, uri, headers, body, on_sent)
        self._unanswered[sent] = transaction
        try:
            sent.response = await transaction.response
        finally:
            del self._unanswered[sent]
        sent.response_record, sent.failure = transaction.response_record, transaction.failure or ""
        sent.done = True
        state.wake()

    def message(self, message: SsMessage) -> tuple[Sent, asyncio.Task[None]]:
        state, binding = self._state, self._state.binding
        if binding is None:
            raise RuntimeError("a MESSAGE needs a registered UE")
        headers = [
            ("From", f"<{state.pixit.psi}>;tag={new_tag()}"),
            ("To", f"<{binding.identity}>"),
            ("Call-ID", new_tag() + new_tag()),
            ("CSeq", "1 MESSAGE"),
            *(("Route", path) for path in binding.path),
            ("P-Asserted-Identity", f"<{message.asserted_identity or state.pixit.psi}>"),
            *SERVICE_HEADERS,
        ]
        sent = Sent("MESSAGE", judged=True)
        work = self.deliver(sent, binding.flow, binding.contact, headers, message.bodies, state.protection)
        return sent, state.spawn(work)

    def spoil(self, malformed: Malformed) -> Sent | None:
        """Ends the request that a malformed response most likely answers, so that it is no time-out."""
        waiting = [sent for sent in self._unanswered if malformed.method in (sent.method, None)]
        named = [sent for sent in waiting if sent.headers["Call-ID"].encode() in malformed.raw]
        for sent in named or waiting:
            sent.malformed = malformed
            self._unanswered[sent].fail("the response is malformed")
            return sent
        return None
