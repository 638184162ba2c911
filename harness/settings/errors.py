"""The error for bad settings or usage, which gives exit status 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class SettingsError(Exception):
    """One line per problem, each with its file, line and cause where there is one."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


def suggest(typed: str, valid: Iterable[str]) -> str:
    """The nearest valid name, or all of them when none is near."""
    names = {name.lower(): name for name in valid}
    if near := get_close_matches(typed.lower(), names, n=1, cutoff=0.6):
        return f"Did you mean '{names[near[0]]}'?"
    listed = list(names.values())
    return "Valid: " + (", ".join(listed[:24]) + (", ..." if len(listed) > 24 else "") or "none")
