"""Dialogs that a client opens with the SS (RFC 3261 12)."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harness.sip.flow import Flow
from harness.sip.headers import parse_name_addr
from harness.sip.message import Request
from harness.sip.uri import parse_uri

if TYPE_CHECKING:  # The cases import this module, and listing them must not load asyncio.
    from harness.sip.transactions import ServerTransaction

DialogKey = tuple[str, str, str]


def new_tag() -> str:
    return secrets.token_hex(8)


def dialog_key(request: Request) -> DialogKey:
    """Returns the key of the dialog that a received request claims to be in."""
    return _key(request.call_id, request.to.tag or "", request.from_.tag or "")


@dataclass(slots=True, eq=False)
class Dialog:
    call_id: str
    local_uri: str
    local_tag: str
    remote_uri: str
    remote_tag: str  # empty if the client gave none
    remote_cseq: int
    remote_target: str
    route_set: list[str]
    flow: Flow
    local_cseq: int = 0

    @classmethod
    def accept(cls, transaction: ServerTransaction, local_tag: str) -> Dialog:
        request = transaction.request
        return cls(
            call_id=request.call_id,
            local_uri=request.to.uri,
            local_tag=local_tag,
            remote_uri=request.from_.uri,
            remote_tag=request.from_.tag or "",
            remote_cseq=request.cseq,
            remote_target=_contact(request) or request.from_.uri,
            route_set=request.values("Record-Route"),
            flow=transaction.flow,
        )

    @property
    def key(self) -> DialogKey:
        return _key(self.call_id, self.local_tag, self.remote_tag)

    def update(self, transaction: ServerTransaction) -> None:
        """Takes in a target refresh request. Whether its CSeq is in order is for the caller to judge."""
        self.remote_cseq = transaction.request.cseq
        self.remote_target = _contact(transaction.request) or self.remote_target
        self.flow = transaction.flow

    def next_request(self, method: str) -> tuple[str, list[tuple[str, str]]]:
        """Returns the Request-URI and the dialog's headers (RFC 3261 12.2.1.1)."""
        self.local_cseq += 1
        uri, routes = self.remote_target, self.route_set
        if routes and "lr" not in parse_uri(first := parse_name_addr(routes[0]).uri).params:
            uri, routes = _request_uri(first), [*routes[1:], f"<{uri}>"]  # a strict router
        return uri, [
            ("From", f"<{self.local_uri}>;tag={self.local_tag}"),
            ("To", f"<{self.remote_uri}>" + (f";tag={self.remote_tag}" if self.remote_tag else "")),
            ("Call-ID", self.call_id),
            ("CSeq", f"{self.local_cseq} {method}"),
            *(("Route", route) for route in routes),
        ]


def _key(call_id: str, local_tag: str, remote_tag: str) -> DialogKey:
    return call_id, local_tag.lower(), remote_tag.lower()


def _contact(request: Request) -> str | None:
    contacts = request.values("Contact")
    return _request_uri(parse_name_addr(contacts[0]).uri) if contacts and contacts[0] != "*" else None


def _request_uri(uri: str) -> str:
    """Drops a URI's headers, which a Request-URI may not have (RFC 3261 19.1.1)."""
    headers = parse_uri(uri).headers
    return uri.removesuffix(f"?{headers}") if headers else uri
