"""The places where a habit or a fault changes what the client does.

A hook names what it applies to by patterns, parted by spaces, with `*` as the wildcard. A pattern matches
the intent of a message or, for a request, its method. `nth` keeps a hook to one match, counted from launch.

Requests   register, reregister, register-token, deregister, options
           publish-settings, withdraw-settings, refresh-publication
           affiliate-own, affiliate-other, affiliate-accepted, affiliate-selected
           deaffiliate-own, deaffiliate-other, deaffiliate-accepted
           activate-alias, deactivate-alias, activate-alias-by-location, deactivate-alias-by-location
           request-affiliation, selection-request, selection-response, location-report, leave-mcvideo
           subscribe-TOPIC, resubscribe-TOPIC, unsubscribe-TOPIC, refresh-TOPIC
Responses  answer-notify-TOPIC, answer-final-notify-TOPIC, answer-affiliation-command,
           answer-selection-request, answer-selection-response, answer-location-configuration,
           answer-options, answer-unknown, answer-refused
TOPIC      own, other, alias, settings, reg, configuration, group, group-key
HTTP       authorize, credentials, token, discovery, jwks, kms-init, kms-keyprov, document
Events     each action of the MMI vocabulary but log_in, with its placeholders as values
           authorised (midway through the full log-in), logged-in, published (publication)
           affiliation-command (group), selection-request (selection)
           first-fix, alias-criterion-met (alias, activate)
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from harness.virtual.client.seams import Hook

if TYPE_CHECKING:  # Listing the faults must not load the client's libraries.
    from harness.virtual.client.https import HttpRequest
    from harness.virtual.client.message import Outgoing
    from harness.virtual.client.session import Session
    from harness.virtual.world import Fix

Edit = Callable[["Outgoing"], object]
Values = Mapping[str, Any]
Reaction = Callable[["Session", Values], Awaitable[object]]


def on_request(patterns: str, edit: Edit, *, nth: int | None = None) -> Hook:
    """Edit a request's headers and XML trees, before protection."""
    return Hook("request", patterns, edit, nth)


def on_response(patterns: str, edit: Edit, *, nth: int | None = None) -> Hook:
    """Edit the answer to an incoming request. The client still acts on the request."""
    return Hook("response", patterns, edit, nth)


def on_protected(patterns: str, edit: Edit, *, nth: int | None = None) -> Hook:
    """Edit a request once its parts are encrypted, serialised (`Part.data`) and signed."""
    return Hook("protected", patterns, edit, nth)


def on_bytes(patterns: str, edit: Callable[[bytes], bytes], *, nth: int | None = None) -> Hook:
    """Rewrite a whole request or response. Content-Length is not corrected."""
    return Hook("bytes", patterns, edit, nth)


def on_packets(patterns: str, split: Callable[[bytes, int], list[bytes]]) -> Hook:
    """Turn one transmission (the bytes, and 1 for the first attempt) into any number of packets."""
    return Hook("packets", patterns, split)


def on_http(patterns: str, edit: Callable[[HttpRequest], object], *, nth: int | None = None) -> Hook:
    return Hook("http", patterns, edit, nth)


def on_screen(edit: Callable[[str], str | None]) -> Hook:
    """Rewrite each status line and pending request. None hides it."""
    return Hook("screen", "*", edit)


def on_position(edit: Callable[[Fix | None], Fix | None]) -> Hook:
    return Hook("position", "*", edit)


def on_event(
    when: Literal["before", "instead", "after"], patterns: str, reaction: Reaction, *, nth: int | None = None
) -> Hook:
    return Hook(when, patterns, reaction, nth)


def with_traits(**chosen: object) -> Hook:
    return Hook("traits", "*", lambda traits: replace(traits, **chosen))
