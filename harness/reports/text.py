"""Keeps text from a UE or a file from acting on a terminal, or from breaking an XML file."""


def printable(text: str) -> str:
    """Control and direction-changing characters become escapes. Line ends and tabs stay."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text.replace("\r\n", "\n")
    )
