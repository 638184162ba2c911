"""The MESSAGE requests that the SS sends (TS 36.579-1 table 5.5.2.7.2-1)."""

from dataclasses import dataclass
from urllib.parse import quote

from harness.mcptt.bodies import affiliation_command, mcptt_info
from harness.mcptt.names import ICSI, SELECTION_REQUEST, SELECTION_RESPONSE
from harness.security.body import Body

SERVICE_HEADERS = (
    ("P-Asserted-Service", ICSI),
    ("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"),
    ("Accept-Contact", f'*;+g.3gpp.icsi-ref="{quote(ICSI)}";require;explicit'),
)


@dataclass(frozen=True)
class SsMessage:
    summary: str
    bodies: tuple[Body, ...]
    #: For P-Asserted-Identity. None is the PSI.
    asserted_identity: str | None = None


def affiliation_request(*, user: str, asker: str, group: str) -> SsMessage:
    """Builds the MESSAGE that asks the user to affiliate, in negotiated mode (TS 24.379 9.2.1.5)."""
    bodies = (mcptt_info(request_uri=user, calling_user=asker), affiliation_command(group))
    return SsMessage(f"MESSAGE that asks the user to affiliate to {group}", bodies)


def selection_request(*, user: str, other: str, other_public_id: str, group: str) -> SsMessage:
    """Builds the MESSAGE that selects a group for the user (TS 36.579-2 table 6.1.4.2.3.3-13)."""
    extensions = {"request-type": SELECTION_REQUEST, "affiliation-required": "true"}
    info = mcptt_info(request_uri=user, calling_user=other, calling_group=group, extensions=extensions)
    return SsMessage(f"MESSAGE that selects {group}, with affiliation required", (info,), other_public_id)


def selection_response(*, user: str, other: str, other_public_id: str, group: str) -> SsMessage:
    """Builds the MESSAGE that reports a selection as a success (TS 36.579-2 table 6.1.4.1.3.3-5)."""
    extensions = {"response-type": SELECTION_RESPONSE, "selected-group-change-outcome": "success"}
    info = mcptt_info(request_uri=user, calling_user=other, calling_group=group, extensions=extensions)
    return SsMessage(f"MESSAGE that reports the selection of {group} as a success", (info,), other_public_id)
