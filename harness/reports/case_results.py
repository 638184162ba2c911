"""The verdicts of one case: those of its steps, of its test purposes and of each attempt at it."""

from dataclasses import dataclass, field
from typing import Any

from harness.engine.verdict import Verdict, worst
from harness.records.kinds import CaseDescription
from harness.reports.checklist import Checklist
from harness.reports.warnings import Warnings

#: An older journal does not name a case's specification. It is then this one.
SPECIFICATION = "TS 36.579-2"


def name_source(specification: str, release: int | None) -> str:
    """Names a case's specification, and its release if that is known."""
    return f"{specification}, Release {release}" if release else specification


@dataclass
class StepResult:
    id: str
    tp: int | None
    verdict: str
    reason: str


@dataclass
class Attempt:
    """One run of a case. Until its verdict is in the journal, it counts as interrupted."""

    number: int
    verdict: Verdict = "inconc"
    reason: str = "Interrupted: the run was cut off"
    interrupted: bool = True
    duration_s: float = 0.0
    test_purposes: dict[str, str] = field(default_factory=dict)
    steps: list[StepResult] = field(default_factory=list)
    noted: Warnings = field(default_factory=Warnings)
    checklist: Checklist = field(default_factory=Checklist)
    #: Whether test purposes were left out, as not applicable to the device.
    partial: bool = False
    #: Whether it was to run only the preamble, and did so. Its verdict is then `skipped`, never `pass`.
    preamble_completed: bool = False
    #: When it began, in Unix seconds.
    began: float = 0.0
    #: The build that the device had reported by then. A phone can be flashed before a run is resumed.
    reported_build: str = ""

    @property
    def warnings(self) -> list[str]:
        return self.noted.lines

    def as_json(self) -> dict[str, Any]:
        plain = ("number", "verdict", "reason", "interrupted", "began", "duration_s", "test_purposes")
        return {
            **{key: getattr(self, key) for key in plain},
            "steps": [dict(vars(step)) for step in self.steps],
            "warnings": self.warnings,
            "stages": [dict(vars(stage)) for stage in self.checklist.stages],
        }


@dataclass
class CaseResult:
    id: str
    title: str
    purposes: dict[str, str]
    specification: str = SPECIFICATION
    release: int | None = None
    attempts: list[Attempt] = field(default_factory=list)

    @classmethod
    def of(cls, case: CaseDescription) -> "CaseResult":
        specification = case.get("specification", SPECIFICATION)
        return cls(case["id"], case["title"], case["purposes"], specification, case.get("release"))

    @property
    def source(self) -> str:
        return name_source(self.specification, self.release)

    @property
    def completed(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if not attempt.interrupted]

    @property
    def counted(self) -> list[Attempt]:
        """The attempts that give the verdict. An interrupted one counts until the case has run again."""
        return self.completed or self.attempts[-1:]

    @property
    def headline(self) -> Attempt | None:
        """The first attempt with the worst verdict."""
        counted = self.counted
        verdict = worst(attempt.verdict for attempt in counted)
        return next((attempt for attempt in counted if attempt.verdict == verdict), None)

    @property
    def verdict(self) -> str:
        return self.headline.verdict if self.headline else "not_run"

    @property
    def reason(self) -> str:
        return self.headline.reason if self.headline else "The run ended before this case"

    @property
    def ran(self) -> bool:
        return any(attempt.verdict != "skipped" for attempt in self.completed)

    @property
    def partial(self) -> bool:
        return any(attempt.partial for attempt in self.counted)

    @property
    def partial_note(self) -> str:
        """Names the test purposes that a partial case left out. It is empty for any other case."""
        left_out = ", ".join(number for number, state in self.test_purposes.items() if state == "skipped")
        which = f"TP {left_out}" if left_out else "some test purposes"
        return f"Partial: {which} left out, as not applicable to the device" if self.partial else ""

    @property
    def flaky(self) -> bool:
        outcomes = {(one.verdict, *one.test_purposes.values()) for one in self.completed}
        return len(outcomes) > 1 or bool(self.overruled and self.verdict != "fail")

    @property
    def overruled(self) -> list[str]:
        """The failures of interrupted attempts, which no longer count but must not vanish."""
        counted = {one.number for one in self.counted}
        return [
            f"Attempt {one.number} was interrupted after it failed step {step.id}: {step.reason}"
            for one in self.attempts
            for step in one.steps
            if one.number not in counted and step.verdict == "fail"
        ]

    @property
    def test_purposes(self) -> dict[str, str]:
        """The worst of all attempts. One that an attempt did not reach has not passed every time."""
        order = ("skipped", "pass", "not_run", "inconc", "error", "fail")
        counted = [one.test_purposes for one in self.counted] or [{}]
        return {
            number: max([states.get(number, "not_run") for states in counted], key=order.index)
            for number in self.purposes
        }

    @property
    def noted(self) -> Warnings:
        return Warnings(attempt.noted for attempt in self.counted)

    @property
    def warnings(self) -> list[str]:
        return [*self.noted.lines, *self.overruled]

    def as_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "title": self.title,
            "specification": self.specification,
            "release": self.release,
            "verdict": self.verdict,
            "partial": self.partial,
            "reason": self.reason,
            "test_purposes": self.test_purposes,
            "steps": [dict(vars(step)) for step in self.headline.steps] if self.headline else [],
            "warnings": self.warnings,
            "flaky": self.flaky,
            "attempts": [attempt.as_json() for attempt in self.attempts],
        }
