"""Lays out a message for reading: its bytes as they were, its XML indented, its offending lines marked."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from harness.records.kinds import ClearPart, StoredFinding
from harness.records.xml_layout import indented
from harness.reports.text import one_line, printable
from harness.sip.headers import COMPACT_NAMES

_BLANK_LINE = re.compile(rb"\n\r?\n")
_BARE_LF = re.compile(rb"\n(?<!\r\n)")
_BOUNDARY = re.compile(rb"\r\n(--[ -~]{1,80})(?:\r\n|\Z)")
_CONTENT_TYPE = re.compile(rb"^(?:content-type|c)[ \t]*:[ \t]*([!-:<-~]+)", re.IGNORECASE | re.MULTILINE)
_HEADER_NAME = re.compile(r"([\w.!%*+`'~-]+)[ \t]*:")
_DUMP_WIDTH = 16
_DUMP_CHARACTERS = bytes(byte if 32 <= byte < 127 else ord(".") for byte in range(256))


class Stretch(NamedTuple):
    """Lines that look alike. `result` is that of the finding that marked them."""

    text: str
    result: str = ""
    anchor: str = ""


@dataclass
class Pane:
    name: str
    title: str
    lines: list[str]
    marks: dict[int, str] = field(default_factory=dict)

    def anchor(self, line: int) -> str:
        return f"{self.name}-{line + 1}"

    @property
    def stretches(self) -> Iterator[Stretch]:
        for result, numbers in groupby(range(len(self.lines)), self.marks.get):
            if result:
                yield from (Stretch(self.lines[line], result, self.anchor(line)) for line in numbers)
            else:
                yield Stretch("\n".join([self.lines[line] for line in numbers]))


class Spot(NamedTuple):
    anchor: str
    #: The marked line between its neighbours.
    excerpt: list[Stretch]


class Listing:
    def __init__(self, name: str, raw: bytes, decrypted: Sequence[ClearPart] = ()) -> None:
        head, body = _split(raw)
        lines = _head_lines(head)
        self._head = range(len(lines))
        documents = []
        lines += [""] * bool(body)
        for part_head, part in _parts(head, body):
            lines += [*_head_lines(part_head), *[""] * bool(part_head and part), *body_lines(part)]
            if part.lstrip().startswith(b"<"):
                named = _CONTENT_TYPE.search(part_head or head)
                documents.append((named[1].decode() if named else "XML", _text(part)))
        self.panes = [Pane(f"{name}-sent", "As sent", lines)]
        if decrypted:
            documents = [(part["content_type"], printable(part["text"])) for part in decrypted]
        if decrypted or any("><" in text for _, text in documents):
            clear = [line for kind, text in documents for line in ("", f"[{kind}]", *indented(text))]
            title = "Decrypted and indented" if decrypted else "XML, indented"
            self.panes.append(Pane(f"{name}-read", title, clear[1:]))

    def mark(self, finding: StoredFinding) -> Spot | None:
        """Marks the lines that the finding points at, and gives the first."""
        mark = printable(finding["mark"]).strip("\n").partition("\n")[0]
        if not mark.strip() or finding["received"] == "missing":
            return None
        for pane, found in self._candidates(mark):
            if found:
                for line in found:
                    if pane.marks.get(line) != "fail":
                        pane.marks[line] = finding["result"]
                first = found[0]
                near = range(max(0, first - 1), min(len(pane.lines), first + 2))
                excerpt = [
                    Stretch(one_line(pane.lines[line], 260), finding["result"] if line == first else "")
                    for line in near
                ]
                return Spot(pane.anchor(first), excerpt)
        return None

    def _candidates(self, mark: str) -> Iterator[tuple[Pane, list[int]]]:
        """Gives the lines that may be meant, surest first, since a short mark can occur by chance."""
        sent = self.panes[0]

        def where(pane: Pane, test: Callable[[str], object]) -> list[int]:
            return [number for number, line in enumerate(pane.lines) if test(line)]

        header = _HEADER_NAME.match(mark)
        if header and header.end() == len(mark):
            yield sent, self._header_lines(header[1])
            return
        yield sent, where(sent, lambda line: line == mark)
        yield sent, [line for line in self._head[:1] if sent.lines[line].startswith(mark)]
        name = re.escape(mark.lstrip("@"))
        for test in (re.compile(rf"<(?:[\w.-]+:)?{name}").search, lambda line: mark in line):
            for pane in reversed(self.panes):
                yield pane, where(pane, test)
        if header:
            yield sent, self._header_lines(header[1])

    def _header_lines(self, name: str) -> list[int]:
        """Finds a header in any case or its compact form, with the lines that continue it (RFC 3261 7.3)."""
        found, inside = [], False
        for number in self._head:
            line = self.panes[0].lines[number]
            if not line.startswith((" ", "\t")):
                named = _HEADER_NAME.match(line)
                inside = named is not None and _long_name(named[1]) == _long_name(name)
            if inside:
                found.append(number)
        return found


def body_lines(body: bytes) -> list[str]:
    """Gives text as it is, and anything else as a hex dump."""
    if b"\0" not in body and body.decode(errors="replace").count("\ufffd") * 10 <= len(body):
        return _text(body).split("\n") if body else []
    pieces = ((start, body[start : start + _DUMP_WIDTH]) for start in range(0, len(body), _DUMP_WIDTH))
    return [
        f"[{len(body)} bytes, binary]",
        *(
            f"{at:04x}  {piece.hex(' '):47}  {piece.translate(_DUMP_CHARACTERS).decode()}"
            for at, piece in pieces
        ),
    ]


def _long_name(name: str) -> str:
    return COMPACT_NAMES.get(name.lower(), name.lower())


def _text(raw: bytes) -> str:
    return printable(raw.decode(errors="backslashreplace"))


def _head_lines(head: bytes) -> list[str]:
    """Splits headers into lines. A line that ends in LF alone is malformed, so that end is spelt out."""
    return _text(_BARE_LF.sub(rb"\\n\n", head)).splitlines()


def _split(entity: bytes) -> tuple[bytes, bytes]:
    blank = _BLANK_LINE.search(entity)
    return (entity[: blank.start() + 1], entity[blank.end() :]) if blank else (entity, b"")


def _parts(head: bytes, body: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Gives each part's boundary and headers, and its body. It is lenient: the body may be the fault."""
    pieces = _BOUNDARY.split(b"\r\n" + body) if b"multipart/" in head.lower() else [b"\r\n" + body]
    if pieces[0][2:]:
        yield b"", pieces[0][2:]
    for boundary, part in zip(pieces[1::2], pieces[2::2], strict=True):
        yield _split(boundary + b"\r\n" + part)
