"""A line of the table, and the table."""

import os
import platform
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import psutil


class Invalid(Exception):
    """What was to be timed did not work, so it has no figure."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Invalid(problem)


@dataclass(frozen=True)
class Figure:
    what: str
    ours: str
    peer: str = ""
    ratio: float | None = None
    target: str = ""
    #: None for a figure that has no target.
    met: bool | None = None


def beside(
    what: str, ours: float, name: str, peer: float, unit: str, most: float | None = None, least: float = 0
) -> Figure:
    """The target is on the ratio."""
    ratio = ours / peer
    target = "" if most is None else f"{least:g} to {most:g} x" if least else f"at most {most:g} x"
    met = None if most is None else least <= ratio <= most
    return Figure(what, amount(ours, unit), f"{name}: {amount(peer, unit)}", ratio, target, met)


def under(what: str, ours: float, limit: float, unit: str) -> Figure:
    return Figure(what, amount(ours, unit), target=f"under {limit:g} {unit}", met=ours < limit)


def amount(value: float, unit: str) -> str:
    return f"{float(f'{value:.3g}'):g} {unit}".strip()


def table(figures: Iterable[Figure]) -> str:
    results = {True: "met", False: "**missed**", None: ""}
    rows = [("What", "Figure", "Beside", "Ratio", "Target", "Result"), ("---",) * 6]
    for one in figures:
        ratio = "" if one.ratio is None else f"{one.ratio:.2f}"
        rows.append((one.what, one.ours, one.peer, ratio, one.target, results[one.met]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text(encoding="utf-8")) if info.exists() else None
    return (
        f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()} {platform.machine()}; "
        f"Python {platform.python_version()}"
    )
