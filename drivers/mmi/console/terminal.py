"""Turns what a program writes to a terminal into the lines that a person would read there."""

import re

# ECMA-48: control sequences, command strings, other escapes. The end of each may be still to come.
_ESCAPE = re.compile(
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]?"
    r"|(?:\x1b[\]PX_^k]|[\x90\x98\x9d-\x9f])[^\x07\x1b\x9c\n]*[\x07\x9c]?"
    r"|\x1b[ -/]*[0-~]?"
)
#: A move to another line, or a fresh start on this one. What was there has been read by then.
_NEW_LINE = re.compile(r"\r+\n?|\x1b\[[\d;]*[ABEFHdf]|\x1b\[[01]?G|\x1b\[[12]K|\x1b[DEM]")
_EDIT = re.compile(r"(\x08)|\x1b\[(\d*)([CDGK])")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ufeff]")
_WIDEST_JUMP = 1000


def _without_codes(text: str) -> str:
    return _CONTROL.sub("", _ESCAPE.sub("", text))


def _edited(line: str) -> str:
    """Follows the cursor through one line: text that is written after a move back replaces what was there."""
    cells: list[str] = []
    cursor = start = 0
    for edit in (*_EDIT.finditer(line), None):
        if text := _without_codes(line[start : edit.start() if edit else None]):
            cells += " " * (cursor - len(cells))
            cells[cursor : cursor + len(text)] = text
            cursor += len(text)
        if edit:
            start, count = edit.end(), min(int((edit[2] or "0")[:5]), _WIDEST_JUMP)
            if edit[3] == "K":
                del cells[cursor:]
            else:
                moves = {"C": cursor + (count or 1), "G": count - 1}
                cursor = max(moves.get(edit[3], cursor - (count or 1)), 0)
    return "".join(cells)


def plain(output: str) -> str:
    """Gives the output without terminal codes, and with every line ending in LF."""
    text = _NEW_LINE.sub("\n", output.replace("\0", ""))
    return "\n".join(map(_edited, text.split("\n"))) if _EDIT.search(text) else _without_codes(text)
