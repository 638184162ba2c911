"""Lays out what the commands print."""

import json
from collections.abc import Sequence
from typing import Any


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def as_yaml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=not str(value).isprintable())
    return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
