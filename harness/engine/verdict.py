"""Verdicts and their order."""

from collections.abc import Iterable

from harness.records.kinds import Verdict as Verdict

# A failure outranks a bench error: it was established while the bench was sound.
_RISING: tuple[Verdict, ...] = ("skipped", "pass", "inconc", "error", "fail")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Returns the worst of the verdicts, or `skipped` if there are none."""
    return max(verdicts, key=_RISING.index, default="skipped")
