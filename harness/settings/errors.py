"""The error for bad settings or usage, which gives exit status 2."""

from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from typing import TypeVar

T = TypeVar("T")

_MAX_PROBLEMS = 20


class SettingsError(Exception):
    """Reports bad settings in one line per problem, each with its file, line and cause where there is one."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


def first_few(problems: Sequence[T], describe: Callable[[T], str] = str) -> list[str]:
    """Words as many problems as a person will read, and counts the rest."""
    rest = len(problems) - _MAX_PROBLEMS
    return [*map(describe, problems[:_MAX_PROBLEMS]), *([f"... and {rest:,} more"] if rest > 0 else [])]


def suggest(typed: str, valid: Iterable[str]) -> str:
    """Names the nearest valid name, or all of them when none is near."""
    names = {name.lower(): name for name in valid}
    if near := get_close_matches(typed[:80].lower(), names, n=1, cutoff=0.6):
        return f"Did you mean '{names[near[0]]}'?"
    listed = list(names.values())
    return "Valid: " + (", ".join(listed[:24]) + (", ..." if len(listed) > 24 else "") or "none")
