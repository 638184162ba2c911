"""A test case, and its outline."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harness.engine.test import StepPlan, Test
    from harness.settings.pixit import Pixit


class CaseError(Exception):
    """A test case is written wrongly, or cannot be loaded."""


@dataclass(frozen=True)
class Case:
    id: str
    title: str
    release: int
    purposes: Mapping[int, str]
    body: Callable[[Test], None]

    def outline(self, pixit: Pixit) -> dict[str, StepPlan]:
        """The steps by number, found by rehearsing the case."""
        from drivers.mmi.vocabulary import ACTIONS, INDICATIONS
        from harness.engine.test import Test

        rehearsal = Test(pixit)
        try:
            self.body(rehearsal)
        except Exception as error:
            raise CaseError(f"test case {self.id} cannot be rehearsed: {error!r}") from error
        steps = rehearsal.steps
        if len({step.id for step in steps}) < len(steps):
            raise CaseError(f"test case {self.id} uses a step number twice")
        # Else a test purpose could pass without a check.
        if not self.purposes or {step.tp for step in steps if step.tp and step.decides} != set(self.purposes):
            raise CaseError(
                f"test case {self.id}: each test purpose needs a step that checks it, and no other may"
            )
        if unknown := {name for step in steps for name in step.mmi} - ACTIONS.keys() - INDICATIONS.keys():
            raise CaseError(f"test case {self.id}: {', '.join(sorted(unknown))} is not in the MMI vocabulary")
        _assign_owners(steps)
        return {step.id: step for step in steps}


def _assign_owners(steps: list[StepPlan]) -> None:
    """A trigger serves the test purpose that follows it, and any other step the one before."""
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


def case(id: str, *, release: int, purposes: Mapping[int, str]) -> Callable[[Callable[[Test], None]], Case]:
    """Makes a function a test case. The first line of its docstring is the title."""

    def make(body: Callable[[Test], None]) -> Case:
        title = (body.__doc__ or body.__name__).strip().splitlines()[0].rstrip(".")
        return Case(id, title, release, purposes, body)

    return make
