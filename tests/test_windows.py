"""`mypy --platform win32` finds POSIX-only calls, but takes the import of a POSIX-only module for granted."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
POSIX_ONLY = {"fcntl", "grp", "pty", "pwd", "readline", "resource", "syslog", "termios", "tty", "ptyprocess"}


def unguarded(source):
    """The POSIX-only modules that are imported outside any function, `if` or `try`."""
    names = set()
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names.add(node.module or "")
    return {name.partition(".")[0] for name in names} & POSIX_ONLY


def test_no_module_needs_posix_to_be_imported():
    assert unguarded("import os, pty\nfrom termios import ECHO\nif os:\n import tty") == {"pty", "termios"}
    sources = [*ROOT.glob("drivers/**/*.py"), *ROOT.glob("harness/**/*.py")]
    assert sources
    assert [path for path in sources if unguarded(path.read_text(encoding="utf-8"))] == []
