"""Small changes to the client's messages, for habits and faults."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from harness.virtual.client.names import NS

if TYPE_CHECKING:
    from harness.security.xml import Element
    from harness.virtual.client.hooks import Edit, Reaction, Values
    from harness.virtual.client.message import Outgoing, Part
    from harness.virtual.client.session import Session

Replacement = str | Callable[[re.Match[str]], str]


def set_header(name: str, value: str) -> Edit:
    return lambda message: message.sip.set_header(name, value)


def drop_header(name: str) -> Edit:
    return lambda message: message.sip.remove_header(name)


def rewrite_header(name: str, pattern: str, replacement: str) -> Edit:
    def edit(message: Outgoing) -> None:
        if (value := message.sip.get_header(name)) is not None:
            message.sip.set_header(name, re.sub(pattern, replacement, value))

    return edit


def rewrite_request_uri(pattern: str, replacement: str) -> Edit:
    return lambda message: _assign(
        message.sip, {"uri": re.sub(pattern, replacement, vars(message.sip)["uri"])}
    )


def set_message(**attributes: object) -> Edit:
    """Set fields of `Outgoing`, such as `withheld`."""
    return lambda message: _assign(message, attributes)


def set_parts(**attributes: object) -> Edit:
    """Set fields of every `Part`, such as `encoding`."""
    return each_part(lambda part: _assign(part, attributes))


def each_part(change: Callable[[Part], object]) -> Edit:
    return lambda message: [change(part) for part in message.parts]


def set_part(content_type: str, /, **attributes: object) -> Edit:
    return each_part(lambda part: _assign(part, attributes) if part.type == content_type else None)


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


def each_element(name: str, change: Callable[[Element], object]) -> Edit:
    """Change the elements with this local name, while they are still in the clear."""
    return lambda message: [change(element) for element in message.elements(name)]


def add_client_filter(message: Outgoing) -> None:
    from harness.virtual.client.bodies import client_filter

    message.parts.append(client_filter(message.account.client_id))


def rewrite_text(name: str, pattern: str, replacement: Replacement) -> Edit:
    return each_element(
        name, lambda one: _assign(one, {"text": re.sub(pattern, replacement, one.text or "")})
    )


def name_own_user(message: Outgoing) -> None:
    """Puts the client's own user into mcptt-request-uri."""
    rewrite_text("mcpttURI", ".+", message.account.mcptt_id)(message)


def rewrite_attribute(name: str, attribute: str, pattern: str, replacement: Replacement) -> Edit:
    return each_element(
        name, lambda one: one.set(attribute, re.sub(pattern, replacement, one.get(attribute, "")))
    )


def set_attribute(name: str, attribute: str, value: str) -> Edit:
    return each_element(name, lambda element: element.set(attribute, value))


def detach(element: Element) -> None:
    if (parent := element.getparent()) is not None:
        parent.remove(element)


def drop_element(name: str) -> Edit:
    return each_element(name, detach)


def add_element(parent: str, path: str, text: str | None = None, /, **attributes: str) -> Edit:
    """Append nested elements in the parent's namespace. The innermost gets the text and the attributes."""

    def add(element: Element) -> None:
        for name in path.split("/"):
            element.append(element := element.makeelement(re.sub(r"[^}]+$", name, str(element.tag))))
        element.text = text
        element.attrib.update(attributes)

    return each_element(parent, add)


def list_group(group: str) -> Edit:
    """Adds an `affiliation` element to the PIDF's status."""
    tag = f"{{{NS['mcpttPI10']}}}affiliation"
    return each_element("status", lambda status: status.append(status.makeelement(tag, {"group": group})))


def move_element(name: str, parent: str) -> Edit:
    return lambda message: each_element(parent, lambda one: one.extend(message.elements(name)))(message)


def rewrite_xml(pattern: str, replacement: str) -> Edit:
    """Substitute in the text of each XML part, once it is encrypted and before it is signed."""
    return each_part(lambda part: part.rewrites.append(lambda text: re.sub(pattern, replacement, text)))


def rewrite_data(content_type: str, pattern: bytes, replacement: bytes) -> Edit:
    """Substitutes in a part as it will be sent. It is for `on_protected`."""

    def change(part: Part) -> None:
        if part.type == content_type:
            part.data = re.sub(pattern, replacement, part.data)

    return each_part(change)


def rewrite_head(change: Callable[[str], str]) -> Callable[[bytes], bytes]:
    """Changes just the header lines, each of which ends in CRLF. It is for `on_bytes`."""

    def edit(data: bytes) -> bytes:
        head, _, body = data.partition(b"\r\n\r\n")
        start, _, lines = head.decode().partition("\r\n")
        return "\r\n".join((start, change(f"{lines}\r\n"), "")).encode() + body

    return edit


def rewrite_bytes(pattern: bytes, replacement: bytes) -> Callable[[bytes], bytes]:
    """Substitutes the first match. It is for `on_bytes`."""
    return lambda data: re.sub(pattern, replacement, data, count=1)


def act_for_own_user(action: str) -> Reaction:
    """Does unasked what a user's action does, with the event's values. It is for `on_event`."""
    return lambda session, values: session.react(action, **{**values, "user": session.account.mcptt_id})


async def do_nothing(session: Session, values: Values) -> None:
    """Ignores an event. It is for `on_event`."""
