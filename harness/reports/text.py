"""Keeps text from a UE or a file from acting on a terminal, or from breaking an XML file."""

import re

_SUSPECT = re.compile(r"[^\n\t -~]")
_HARMLESS = b"\n\t" + bytes(range(32, 127))


def printable(text: str) -> str:
    """Turns control and direction-changing characters into escapes. Line ends and tabs stay."""
    if text.isprintable():
        return text
    text = text.replace("\r\n", "\n")
    if text.isascii() and not text.encode().translate(None, _HARMLESS):  # the usual message, and far quicker
        return text
    return _SUSPECT.sub(lambda found: found[0] if found[0].isprintable() else ascii(found[0])[1:-1], text)


def one_line(text: str, length: int) -> str:
    line = printable(text[: length + 1]).replace("\n", " ")
    return line if len(line) <= length else f"{line[: length - 1]}…"
