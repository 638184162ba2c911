"""Leaves the test purposes that a device lacks out of a case, unless the remaining ones depend on them."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from harness.engine.test import StepPlan


def leave_out(steps: Sequence[StepPlan], purposes: Collection[int]) -> list[str]:
    """Marks the steps of these test purposes. Returns a sentence for each dependency that this breaks."""
    for step in steps:
        step.left_out = step.owner in purposes
    for before, step in pairwise(steps):
        # A look checks that the UE shows the result of the step before it, whichever purpose that has.
        step.left_out |= step.looks and before.left_out
    found = [*_lost_groundwork(steps), *_lost_changes(steps), *_lost_looks(steps)]
    reasons = {(kept, needed): why for kept, needed, why in reversed(found)}
    return [f"TP {kept} depends on TP {needed}, {why}" for (kept, needed), why in sorted(reasons.items())]


def _lost_groundwork(steps: Sequence[StepPlan]) -> Iterator[tuple[int, int, str]]:
    by_number = {step.id: step for step in steps}
    for step in steps:
        for number, why in step.builds_on.items():
            if by_number[number].left_out and not step.left_out:
                yield step.owner, by_number[number].owner, why


def _lost_changes(steps: Sequence[StepPlan]) -> Iterator[tuple[int, int, str]]:
    """Finds a step that would join what is already joined, or leave what was never joined."""
    held: dict[object, bool] = {}
    last_left_out: dict[object, int] = {}
    for step in steps:
        for subject, joins in step.changes.items():
            held.setdefault(subject, not joins)
            if step.left_out:
                last_left_out[subject] = step.owner
                continue
            if held[subject] == joins and subject in last_left_out:
                yield step.owner, last_left_out[subject], "which brings about the state that it starts from"
            held[subject] = joins


def _lost_looks(steps: Sequence[StepPlan]) -> Iterator[tuple[int, int, str]]:
    """Finds a test purpose that would pass without a single look at what the UE shows."""
    running = {step.owner for step in steps if not step.left_out}
    running -= {step.owner for step in steps if step.looks and not step.left_out}
    for before, step in pairwise(steps):
        if step.looks and step.owner in running:
            running.remove(step.owner)
            yield step.owner, before.owner, "which brings about a change that it must show"
