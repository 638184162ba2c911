"""Declares a test case, and finds its outline."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from traceback import walk_tb
from typing import TYPE_CHECKING

from harness.engine.case_error import CaseError as CaseError

if TYPE_CHECKING:
    from harness.engine.test import StepPlan, Test
    from harness.settings.pixit import Pixit


@dataclass(frozen=True)
class Case:
    id: str
    title: str
    release: int
    purposes: Mapping[int, str]
    body: Callable[[Test], None]
    specification: str

    def outline(self, pixit: Pixit) -> dict[str, StepPlan]:
        """Rehearses the case, and returns its steps by number."""
        from harness.engine.rehearsal import Rehearsal

        rehearsal = Rehearsal(pixit)
        try:
            self.body(rehearsal)
        except Exception as error:
            problem = str(error) if isinstance(error, CaseError) else repr(error)
            raise CaseError(f"{self._where(error)}test case {self.id}: {problem}") from error
        steps = rehearsal.steps
        # Else a test purpose could pass without a check.
        if not self.purposes or {step.tp for step in steps if step.tp and step.decides} != set(self.purposes):
            problem = "each test purpose needs a step that checks it, and no other may"
            raise CaseError(f"{self._where(None)}test case {self.id}: {problem}")
        _assign_owners(steps)
        return {step.id: step for step in steps}

    def _where(self, error: Exception | None) -> str:
        """Names the author's own line that led to the error, or else the line where the case begins."""
        code = getattr(self.body, "__code__", None)
        places = [(code.co_filename, code.co_firstlineno)] if code else []
        for frame, line in walk_tb(error.__traceback__ if error else None):
            module = frame.f_globals.get("__name__", "")
            if frame.f_code is code or module.partition(".")[0] not in ("harness", "drivers", "contextlib"):
                places.append((frame.f_code.co_filename, line))
        return "{}, line {}: ".format(*places[-1]) if places else ""


def _assign_owners(steps: list[StepPlan]) -> None:
    """Gives each step its test purpose.

    A trigger serves the test purpose that follows it, and any other step the one before.
    """
    last = 0
    waiting: list[StepPlan] = []
    for step in steps:
        step.owner = last = step.tp or last
        if step.tp:
            for trigger in waiting:
                trigger.owner = step.tp
            waiting.clear()
        elif step.drives or waiting or not last:
            waiting.append(step)


def case(
    id: str, *, release: int, purposes: Mapping[int, str], specification: str = ""
) -> Callable[[Callable[[Test], None]], Case]:
    """Makes a function a test case. The first line of its docstring is the title."""

    def make(body: Callable[[Test], None]) -> Case:
        title = (body.__doc__ or body.__name__).strip().splitlines()[0].rstrip(".")
        return Case(id, title, release, purposes, body, specification)

    return make
