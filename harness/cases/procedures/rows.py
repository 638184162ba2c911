"""The step numbers that a test case's table gives to the rows of a generic procedure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from harness.engine.case_error import CaseError


@dataclass(frozen=True, kw_only=True)
class Rows:
    #: The set-up of the connection. Where the table does not number it, the request's row does its work.
    set_up: str | None = None
    request: str
    ok: str
    #: For each NOTIFY of the SS, its row and that of the UE's 200.
    notifies: Sequence[tuple[str, str]] = ()
    #: The same for a MESSAGE with which the SS replies.
    reply: tuple[str, str] | None = None
    #: Says that the table ends at `ok` on purpose, although the SS sends more.
    stop_early: bool = False

    @property
    def follow_ups(self) -> list[tuple[str, str]]:
        return [*self.notifies, *([self.reply] if self.reply else [])]


def rows_of(procedure: str, own_numbers: str, steps: Rows | str) -> Rows:
    """Takes a caller's numbers. Without any, the rows keep the numbers that they have in the procedure."""
    if isinstance(steps, Rows):
        return steps
    return _read(steps.split() or [f"{procedure} step {row}" for row in own_numbers.split()])


def _read(numbers: list[str]) -> Rows:
    """Reads the string form, in which `-` is an unnumbered set-up and a closing `...` stops early."""
    if numbers[-1:] == ["..."]:
        return replace(_read(numbers[:-1]), stop_early=True)
    if len(numbers) < 3 or len(numbers) % 2 == 0:
        raise CaseError(
            f"'{' '.join(numbers)}' has {len(numbers)} step numbers. A procedure needs one each for "
            "the set-up, the request and the 200, and then two for each request of the SS"
        )
    set_up, request, ok, *rest = numbers
    pairs = list(zip(rest[::2], rest[1::2], strict=True))
    return Rows(set_up=None if set_up == "-" else set_up, request=request, ok=ok, notifies=pairs)
