"""Follows the SIP transactions of a capture, counts each message once, and hands it to its client."""

import re
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from harness.capture.client import Asked, Client, Told
from harness.capture.decoder import Decoded, decode_in_background
from harness.capture.directory import Directory, uri_in
from harness.capture.findings import ClientFindings, Frames
from harness.capture.messages import Captured
from harness.capture.tshark import PacketReader, TlsWasDecrypted
from harness.mcptt import conduct
from harness.mcptt.services import only_names_other_service
from harness.records.kinds import Address
from harness.sip.errors import LimitExceeded, SipSyntaxError
from harness.sip.limits import DEFAULT_LIMITS
from harness.sip.message import Message, Request, Response
from harness.sip.parser import parse_message
from harness.sip.salvage import Remains

_TRANSACTION_SECONDS = 40  # Timer F is 32 s (RFC 3261 17.1.2.2).
_PATIENCE_SECONDS = 4  # T2, by when a request over UDP has been sent four times.
_MOST_OPEN = 1000
_MOST_MESSAGES, _MOST_TRANSACTIONS = 100_000, 38_000  # that are remembered
_LEAST_RETRANSMISSION_SECONDS = 0.25  # Half of T1. A copy that comes sooner was captured twice.
_CONTENT_LENGTH = re.compile(rb"(\n(?:content-length|l)[ \t]*:)[^\r\n]*", re.IGNORECASE)

Key = tuple[str, int, str]


@dataclass
class CheckResult:
    capture: str
    clients: list[ClientFindings]
    #: The SIP messages, with each counted once, and the further copies of them.
    messages: int = 0
    copies: int = 0
    #: What is missing from the capture, or could not be read.
    notes: list[str] = field(default_factory=list)

    def count(self, result: str) -> int:
        return sum(len(client.of(result)) for client in self.clients)

    @property
    def exit_status(self) -> int:
        return 1 if self.count("fail") else 0 if self.clients else 3


class _Open(NamedTuple):
    client: Client
    exchange: Asked | Told
    #: Where the copy that came nearest to the client went.
    target: Address


class _Recent:
    """Remembers the hashes of recent keys. When it is full, the older half goes."""

    def __init__(self, most: int) -> None:
        self._half = most // 2
        self._newer: set[int] = set()
        self._older: set[int] = set()

    def __contains__(self, key: object) -> bool:
        return hash(key) in self._newer or hash(key) in self._older

    def add(self, key: object) -> bool:
        """Returns whether the key is new."""
        if (digest := hash(key)) in self._newer or digest in self._older:
            return False
        if len(self._newer) >= self._half:
            self._newer, self._older = set(), self._newer
        self._newer.add(digest)
        return True


def _key(message: Message) -> Key:
    return message.call_id, message.cseq, message.cseq_method


def _first_branch(message: Message) -> str:
    """Gives the branch of the request's maker, which every proxy leaves as it is."""
    return message.vias[-1].branch


def _headers_alone(raw: bytes) -> Request | None:
    """Reads a request whose body is cut off, if its headers are whole."""
    head, end, _ = raw.partition(b"\r\n\r\n")
    with suppress(SipSyntaxError):
        message = parse_message(_CONTENT_LENGTH.sub(rb"\1 0", head) + end)
        return message if isinstance(message, Request) else None
    return None


class Checker:
    """Takes the messages of a capture in their order."""

    def __init__(self) -> None:
        self.messages = self.copies = 0
        self.cut, self.unreadable, self.between_servers = Frames(), Frames(), Frames()
        self._directory = Directory()
        self._open: OrderedDict[Key, _Open] = OrderedDict()
        self._by_branch: dict[str, Key] = {}
        self._seen = _Recent(_MOST_MESSAGES)
        #: The transactions whose request is in the capture, and the Call-IDs of malformed requests.
        self._begun = _Recent(_MOST_TRANSACTIONS)
        self._answered: OrderedDict[Key, tuple[Client, Response, Address]] = OrderedDict()

    def take(self, captured: Captured, message: Request | Response | SipSyntaxError | None) -> None:
        while self._open and (
            len(self._open) > _MOST_OPEN
            or captured.time - next(iter(self._open.values())).exchange.shown.message.time
            > _TRANSACTION_SECONDS
        ):
            self._give_up(next(iter(self._open)))
        if isinstance(message, Request):
            self._take_request(message, captured)
        elif isinstance(message, Response):
            self._take_response(message, captured)
        elif message is None:
            self._take_cut(captured)
        else:
            self._take_malformed(captured, message)

    def finish(self) -> list[ClientFindings]:
        """Returns the findings of the clients that have anything to do with MCPTT."""
        while self._open:
            self._give_up(next(iter(self._open)))
        for client in self._directory.clients:
            client.finish()
        return [client.findings for client in self._directory.clients if client.findings.is_mcptt]

    def _is_new(self, identity: object) -> bool:
        if not self._seen.add(identity):
            self.copies += 1
            return False
        self.messages += 1
        return True

    def _take_request(self, request: Request, captured: Captured) -> None:
        key = _key(request)
        if not self._is_new((key, _first_branch(request))):
            self._take_copy(key, request, captured)
            return
        if key in self._open:
            self._give_up(key)
        self._begun.add(key)
        exchange: Asked | Told
        if client := self._directory.sender(request, captured):
            client.last_heard = captured.time
            self._note_unanswered(client, request, captured)
            exchange = client.asks(request, client.findings.show(captured, "rx"))
        elif client := self._directory.receiver(request, captured):
            exchange = client.is_told(request, client.findings.show(captured, "tx"))
            exchange.times_sent.append(captured.time)
            self._by_branch[request.via.branch] = key
        else:
            if b"mcptt" in request.body:
                self.between_servers.add(captured.frame)
            return
        if request.method != "ACK":
            self._open[key] = _Open(client, exchange, captured.target)

    def _note_unanswered(self, client: Client, request: Request, captured: Captured) -> None:
        """Marks the requests that a client has left unanswered on a connection that it goes on using."""
        for entry in self._open.values() if captured.in_sequence else ():
            sent = entry.exchange.shown.message
            if isinstance(entry.exchange, Told) and (sent.target, sent.source) == (
                captured.source,
                captured.target,
            ):
                late = request.method == "REGISTER" or captured.time - sent.time > _PATIENCE_SECONDS
                entry.exchange.passed_over = late and client.findings.gaps.last < sent.frame

    def _take_copy(self, key: Key, request: Request, captured: Captured) -> None:
        """Takes a retransmission, or the same request on another side of a proxy."""
        if not (entry := self._open.get(key)):
            return
        if not isinstance(told := entry.exchange, Told):
            self._directory.add_network(captured.target)
        elif len(request.vias) > len(told.request.vias):
            self._by_branch.pop(told.request.via.branch, None)
            told.request, self._by_branch[request.via.branch] = request, key
            self._open[key] = entry._replace(target=captured.target)
        elif (
            captured.target == entry.target
            and captured.time - told.times_sent[-1] > _LEAST_RETRANSMISSION_SECONDS
        ):
            told.times_sent.append(captured.time)

    def _take_response(self, response: Response, captured: Captured) -> None:
        key = _key(response)
        if not self._is_new((key, _first_branch(response), response.status)):
            return
        if key not in self._open and response.via.branch:  # A wrong answer may keep only its Via.
            key = self._by_branch.get(response.via.branch, key)
        if not (entry := self._open.get(key)):
            self._take_stray(key, response, captured)
            return
        client, exchange = entry.client, entry.exchange
        shown = client.findings.show(captured, "tx" if isinstance(exchange, Asked) else "rx")
        if response.status < 200:
            return
        self._close(key)
        if isinstance(exchange, Asked):
            client.is_answered(exchange, response)
            if exchange.request.method == "REGISTER" and response.status < 300:
                self._directory.registered(client, exchange.request, response)
        elif self._answers_this_copy(entry, exchange, response, captured):
            client.last_heard = captured.time
            client.answers(exchange, response, shown)
            if exchange.is_mcptt:
                self._answered[key] = client, response, captured.source
                if len(self._answered) > _MOST_OPEN:
                    self._answered.popitem(last=False)
        else:
            client.missed(captured.frame)

    def _answers_this_copy(self, entry: _Open, told: Told, response: Response, captured: Captured) -> bool:
        """Tells whether the answer was captured on the same hop as the request, so that the two compare."""
        if self._directory.at(entry.target) is entry.client:
            return not self._directory.is_network(captured.source) and captured.source[0] == entry.target[0]
        return response.via.branch == told.request.via.branch

    def _take_stray(self, key: Key, response: Response, captured: Captured) -> None:
        directory = self._directory
        if answered := self._answered.get(key):
            client, first, source = answered
            if source == captured.source and response.status >= 200:
                shown = client.findings.show(captured, "rx")
                client.findings.add(
                    shown, f"Answer to a {key[2]}", [conduct.second_response(first, response)]
                )
        elif key not in self._begun and key[0] not in self._begun:
            sender = directory.at(captured.source)
            if known := directory.in_call(response.call_id) or sender or directory.at(captured.target):
                known.findings.show(captured, "rx" if sender else "tx")
                known.missed(captured.frame)

    def _close(self, key: Key) -> _Open:
        entry = self._open.pop(key)
        self._by_branch.pop(entry.exchange.request.via.branch, None)
        return entry

    def _give_up(self, key: Key) -> None:
        client, exchange, _ = self._close(key)
        if isinstance(exchange, Asked):
            client.is_answered(exchange, None)
        else:
            client.never_answers(exchange)

    def _take_cut(self, captured: Captured) -> None:
        directory = self._directory
        request = _headers_alone(captured.raw)
        is_new = request and self._is_new(("cut", _key(request), _first_branch(request)))
        if request and is_new and (sender := directory.sender(request, captured)):
            sender.asks_in_part(request, sender.findings.show(captured, "rx"))
        client = directory.at(captured.source) or directory.at(captured.target)
        if client:
            client.missed(captured.frame)
        if captured.raw:
            self.cut.add(captured.frame)

    def _take_malformed(self, captured: Captured, error: SipSyntaxError) -> None:
        directory, remains = self._directory, Remains(captured.raw, DEFAULT_LIMITS)
        call_id, number, sender = (remains.fields.get(name, [""])[0] for name in ("call-id", "cseq", "from"))
        if not self._is_new(("malformed", call_id, number, remains.is_response) if call_id else captured.raw):
            return
        identity, of_mcptt = uri_in(sender).partition(";")[0], b"mcptt" in captured.raw.lower()
        client = directory.at(captured.source, "" if remains.is_response else identity)
        asks = not remains.is_response and remains.method in ("REGISTER", "PUBLISH", "SUBSCRIBE") and of_mcptt
        if client is None and asks and not directory.is_network(captured.source):
            client = directory.stranger(captured, identity or "An unnamed client")
        if client is None and call_id in self._begun:
            return  # The network's refusal repeats the headers of a malformed request.
        if client is None or isinstance(error, LimitExceeded):
            self.unreadable.add(captured.frame)
            if client := client or directory.at(captured.target):
                client.missed(captured.frame)
            return
        shown = client.findings.show(captured, "rx")
        if (of_mcptt or client.findings.is_mcptt) and not only_names_other_service(captured.raw):
            what = "response" if remains.is_response else remains.method or "request"
            client.findings.judged(
                shown, f"Malformed {what}", [conduct.malformed(what, str(error), error.line)]
            )
        if remains.is_response:
            for key in [key for key in self._open if key[0] == call_id and str(key[1]) in number]:
                self._close(key)
        else:
            self._begun.add(call_id)  # so that the network's answer is not taken for a gap
            client.forget()


def check_messages(name: str, messages: Iterable[Decoded]) -> CheckResult:
    checker = Checker()
    for captured, message in messages:
        checker.take(captured, message)
    result = CheckResult(name, checker.finish(), checker.messages, checker.copies)
    notes = {
        "Messages are cut short, by the snap length or by a lost packet": checker.cut,
        "Messages that cannot be read, and are not held against a client": checker.unreadable,
        "Requests between servers are not judged": checker.between_servers,
    }
    result.notes = [f"{text}: {frames}" for text, frames in notes.items() if frames.count]
    return result


def check_capture(path: Path, keylog: Path | None = None) -> CheckResult:
    """Judges every MCPTT client in a capture file. Raises `UnreadableCapture`."""
    try:
        reader = PacketReader(path, keylog)
        result = check_messages(str(path), decode_in_background(reader))
    except TlsWasDecrypted:
        reader = PacketReader(path, keylog, with_tls=True)
        result = check_messages(str(path), decode_in_background(reader))
    if reader.broken_off:
        result.notes.insert(0, f"{reader.broken_off}. It is judged as far as it goes")
    if count := reader.skipped["cut"]:
        result.notes.append(f"The snap length has cut {count} packets short of their payload")
    if count := reader.skipped["encrypted"]:
        result.notes.append(
            f"{count} packets of TLS or ESP are encrypted under keys that tshark does not have"
        )
    return result
