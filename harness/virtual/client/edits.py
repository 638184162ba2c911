"""Small changes for habits and faults to be built from. Nothing here imports the client itself."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harness.virtual.client.message import Outgoing, Part
    from harness.virtual.client.seams import Edit, Reaction, Values


def set_header(name: str, value: str) -> Edit:
    return lambda message: message.sip.set_header(name, value)


def drop_header(name: str) -> Edit:
    return lambda message: message.sip.remove_header(name)


def rewrite_header(name: str, pattern: str, replacement: str) -> Edit:
    def edit(message: Outgoing) -> None:
        if (value := message.sip.get_header(name)) is not None:
            message.sip.set_header(name, re.sub(pattern, replacement, value))

    return edit


def set_message(**attributes: object) -> Edit:
    """Set fields of `Outgoing`, such as `withheld`."""
    return lambda message: _assign(message, attributes)


def set_parts(**attributes: object) -> Edit:
    """Set fields of every `Part`, such as `encoding`."""
    return each_part(lambda part: _assign(part, attributes))


def each_part(change: Callable[[Part], object]) -> Edit:
    return lambda message: [change(part) for part in message.parts]


def _assign(target: object, attributes: Values) -> None:
    for name, value in attributes.items():
        getattr(target, name)  # A misspelt name must not pass unseen.
        setattr(target, name, value)


def set_status(code: int, reason: str) -> Edit:
    return lambda message: _assign(message.sip, {"status_code": code, "reason_phrase": reason})


def drop_part(content_type: str) -> Edit:
    def edit(message: Outgoing) -> None:
        message.parts = [part for part in message.parts if part.type != content_type]

    return edit


def rewrite_xml(pattern: str, replacement: str) -> Edit:
    """Substitute in the text of each XML part, once it is encrypted and before it is signed."""
    return each_part(lambda part: part.rewrites.append(lambda text: re.sub(pattern, replacement, text)))


def rewrite_data(content_type: str, pattern: bytes, replacement: bytes) -> Edit:
    """For `on_protected`: substitute in a part as it will be sent."""

    def change(part: Part) -> None:
        if part.type == content_type:
            part.data = re.sub(pattern, replacement, part.data)

    return each_part(change)


def rewrite_head(change: Callable[[str], str]) -> Callable[[bytes], bytes]:
    """For `on_bytes`: change the header lines, each ending in CRLF, and leave start line and body alone."""

    def edit(data: bytes) -> bytes:
        head, _, body = data.partition(b"\r\n\r\n")
        start, _, lines = head.decode().partition("\r\n")
        return "\r\n".join((start, change(f"{lines}\r\n"), "")).encode() + body

    return edit


def act_for_own_user(action: str) -> Reaction:
    """For `on_event`: do unasked what a user's action does, with the event's values."""
    return lambda session, values: session.react(action, **{**values, "user": session.account.mcptt_id})
