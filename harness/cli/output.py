"""Lays out what the commands print."""

import json
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.settings.bundle import Settings


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_files(settings: "Settings", file: IO[str] | None = None) -> None:
    """Says which settings files are in use, and what in them may not be meant as it was read."""
    from harness.reports.text import printable

    lines = [f"{kind:10} {document.path}" for kind, document in settings.files.items()]
    print(printable("\n".join(lines)), file=file, flush=True)
    print_warnings(settings, file)


def print_warnings(settings: "Settings", file: IO[str] | None = None) -> None:
    from harness.reports.text import printable

    for text in settings.warnings:
        print(printable(f"Warning: {text}"), file=file, flush=True)


def as_yaml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=not str(value).isprintable())
    return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
