"""Lays out the XML of a recorded message for reading."""

import re

_BETWEEN_TAGS = re.compile(r"(?<=>)\s*(?=<)")
_DEEPEST_INDENT = 20


def indented(xml: str) -> list[str]:
    """Breaks lines between tags only, so that it also works on XML that no parser would take."""
    lines, depth = [], 0
    for piece in _BETWEEN_TAGS.split(xml.strip()):
        depth = max(0, depth - piece.startswith("</"))
        lines += ("  " * min(depth, _DEEPEST_INDENT) + piece).split("\n")
        depth += not (piece.startswith(("<?", "<!")) or piece.endswith("/>") or "</" in piece)
    return lines
