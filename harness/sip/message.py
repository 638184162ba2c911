"""Holds received messages with their raw bytes, and writes the headers of new ones."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from harness.sip.headers import TOKEN, NameAddr, Via, long_name, split_commas

Fields = dict[str, list[str]]  # by lower-case long name: the value of each line

_NAME = re.compile(TOKEN)


@dataclass(slots=True, eq=False)
class Message:
    """A received message. Do not change it: messages with an equal header line share what was read."""

    raw: bytes
    body: bytes = field(repr=False)
    fields: Fields = field(repr=False)
    via: Via = field(repr=False)  # the topmost
    vias: list[Via] = field(repr=False)  # all of them, so the last is that of the request's maker
    from_: NameAddr = field(repr=False)
    to: NameAddr = field(repr=False)
    call_id: str
    cseq: int
    cseq_method: str
    expires: int | None

    def header(self, name: str) -> str | None:
        """Returns the first line's value."""
        lines = self.fields.get(long_name(name))
        return lines[0] if lines else None

    def lines(self, name: str) -> list[str]:
        return list(self.fields.get(long_name(name), ()))

    def values(self, name: str) -> list[str]:
        """Returns the elements of a list header, however they are spread over lines (RFC 3261 7.3.1)."""
        lines = self.fields.get(long_name(name), ())
        if len(lines) == 1 and lines[0] and "," not in lines[0]:
            return [lines[0]]
        return [value for line in lines for value in split_commas(line) if value] if lines else []


@dataclass(slots=True, eq=False)
class Request(Message):
    method: str
    uri: str


@dataclass(slots=True, eq=False)
class Response(Message):
    status: int
    reason: str


def header_lines(headers: Iterable[tuple[str, str]]) -> list[str]:
    lines = []
    for name, value in headers:
        if not _NAME.fullmatch(name):
            raise ValueError(f"{name!r} cannot be the name of a header")
        lines.append(f"{name}: {value}")
    return lines


def join_lines(lines: list[str]) -> bytes:
    """Returns a header section with its closing empty line. No text can smuggle in a line of its own."""
    text = "".join(lines)
    if "\r" in text or "\n" in text:
        broken = next(line for line in lines if "\r" in line or "\n" in line)
        raise ValueError(f"a line to be sent holds CR or LF: {broken!r}")
    return ("\r\n".join(lines) + "\r\n\r\n").encode()
