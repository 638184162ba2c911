"""The places where a habit or a fault changes what the client does.

A hook names what it applies to by patterns, parted by spaces, with `*` as the wildcard. A pattern matches
the intent of a message or, for a request, its method. `nth` keeps a hook to one match, counted from launch.

Requests   register, reregister, register-token, deregister, options
           publish-settings, withdraw-settings, refresh-publication
           affiliate-own, affiliate-other, affiliate-accepted, affiliate-selected
           deaffiliate-own, deaffiliate-other, deaffiliate-accepted
           activate-alias, deactivate-alias, activate-alias-by-location, deactivate-alias-by-location
           request-affiliation, selection-request, selection-response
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

from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, Literal, TypeVar

if TYPE_CHECKING:
    from harness.virtual.client.https import HttpRequest
    from harness.virtual.client.message import Outgoing
    from harness.virtual.client.session import Session
    from harness.virtual.world import Fix

T = TypeVar("T")
Edit = Callable[["Outgoing"], object]
Values = Mapping[str, Any]
Reaction = Callable[["Session", Values], Awaitable[object]]


@dataclass(frozen=True)
class Hook:
    seam: str
    patterns: str
    change: Callable[..., Any]
    nth: int | None = None


@dataclass(frozen=True)
class Traits:
    """Choices that last for a whole log-in."""

    transport: Literal["udp", "tcp", "tls"] = "tcp"
    authorisation: Literal["publish", "register"] = "publish"
    #: A host for Via and Contact in place of the real one. The client then listens nowhere.
    contact_host: str | None = None
    client_id_is_sip_uri: bool = False
    publishes_in_one_call: bool = False
    refreshes_with_body: bool = False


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


def look_up(kind: str, name: str, known: Mapping[str, T]) -> T:
    if name not in known:
        nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
        raise ValueError(f"the reference client has no {kind} {name!r}; the nearest is {nearest!r}")
    return known[name]


class Seams:
    """The hooks of one launch."""

    def __init__(self, hooks: Iterable[Hook] = ()) -> None:
        self._hooks = tuple(hooks)
        self._matches: Counter[int] = Counter()

    def at(self, seam: str, *names: str) -> Iterator[Callable[..., Any]]:
        for index, hook in enumerate(self._hooks):
            if hook.seam == seam and any(
                fnmatchcase(name, pattern) for pattern in hook.patterns.split() for name in names or ("",)
            ):
                self._matches[index] += 1
                if hook.nth in (None, self._matches[index]):
                    yield hook.change

    def edit(self, seam: str, subject: T, *names: str) -> T:
        for change in self.at(seam, *names):
            change(subject)
        return subject

    def rewrite(self, seam: str, value: T, *names: str) -> T:
        for change in self.at(seam, *names):
            value = change(value)
        return value
