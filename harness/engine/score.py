"""Turns what each step found into the verdicts of a case and its test purposes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from harness.engine.test import StepPlan
from harness.engine.verdict import Verdict, worst


class CaseOver(Exception):
    """The exchange cannot go on. The reason is already on the score."""


@dataclass
class StepScore:
    plan: StepPlan
    verdict: Verdict = "pass"
    reasons: list[str] = field(default_factory=list)
    skipped: bool = False
    by_hand: bool = False
    #: The journal numbers of its SIP messages.
    messages: list[int] = field(default_factory=list)
    #: What happened, for an engineer who is stepping.
    story: list[str] = field(default_factory=list)

    def lower(self, verdict: Verdict, reason: str) -> None:
        if verdict != self.verdict and worst([self.verdict, verdict]) == verdict:
            self.verdict, self.reasons = verdict, [reason]
        elif verdict == self.verdict:
            self.reasons.append(reason)

    @property
    def reason(self) -> str:
        return "; ".join(self.reasons)


class Score:
    def __init__(self, outline: Mapping[str, StepPlan]) -> None:
        #: The steps that apply to the device.
        self.outline = {number: plan for number, plan in outline.items() if not plan.left_out}
        self.left_out = {number: plan for number, plan in outline.items() if plan.left_out}
        self.finished: dict[str, StepScore] = {}
        #: Set once the operator has taken the UE off the table's path. No later failure is the UE's for sure.
        self.off_script = ""

    @property
    def test_purposes(self) -> dict[str, str]:
        """Gives each test purpose its verdict. It passes only if all its steps ran and passed."""
        steps: dict[int, list[StepScore | None]] = {}
        for number, plan in self.outline.items():
            steps.setdefault(plan.owner, []).append(self.finished.get(number))
        verdicts = {str(plan.owner): "skipped" for plan in self.left_out.values()}
        for purpose, scores in sorted(steps.items()):
            verdict = worst(score.verdict for score in scores if score)
            verdicts[str(purpose)] = (
                verdict if verdict not in ("pass", "skipped") or all(scores) else "not_run"
            )
        return dict(sorted(verdicts.items(), key=lambda item: int(item[0])))

    def conclude(self) -> tuple[Verdict, str]:
        """Returns the worst verdict, with the first step that gave it."""
        verdict = worst(step.verdict for step in self.finished.values())
        if verdict not in ("pass", "skipped"):
            step = next(step for step in self.finished.values() if step.verdict == verdict)
            return verdict, f"Step {step.plan.id}: {step.reason}"
        if missing := [number for number in self.outline if number not in self.finished]:
            return "inconc", f"Step {missing[0]} was not run"
        return "pass", ""
