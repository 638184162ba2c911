"""The verdicts of a run, read from its journal. This is the content of `result.json`."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any

from harness.engine.journal import Record
from harness.engine.verdict import Verdict, worst
from harness.reports.records import checking

FORMAT = 1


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
    warnings: list[str] = field(default_factory=list)


@dataclass
class CaseResult:
    id: str
    title: str
    purposes: dict[str, str]
    attempts: list[Attempt] = field(default_factory=list)

    @property
    def completed(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if not attempt.interrupted]

    @property
    def counted(self) -> list[Attempt]:
        """An interrupted attempt speaks only until the case has been run again."""
        return self.completed or self.attempts[-1:]

    @property
    def headline(self) -> Attempt | None:
        """The first attempt with the worst verdict."""
        verdict = worst(attempt.verdict for attempt in self.counted)
        return next((attempt for attempt in self.counted if attempt.verdict == verdict), None)

    @property
    def verdict(self) -> str:
        return self.headline.verdict if self.headline else "not_run"

    @property
    def reason(self) -> str:
        return self.headline.reason if self.headline else "The run ended before this case"

    @property
    def flaky(self) -> bool:
        outcomes = {(one.verdict, *one.test_purposes.values()) for one in self.completed}
        return len(outcomes) > 1 or bool(self._overruled and self.verdict != "fail")

    @property
    def _overruled(self) -> list[str]:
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
        order = ("pass", "not_run", "inconc", "error", "fail")
        return {
            number: max(
                (one.test_purposes.get(number, "not_run") for one in self.counted),
                key=order.index,
                default="not_run",
            )
            for number in self.purposes
        }

    @property
    def warnings(self) -> list[str]:
        found = (text for attempt in self.counted for text in attempt.warnings)
        return [*dict.fromkeys(found), *self._overruled]

    def as_json(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "title": self.title,
            "verdict": self.verdict,
            "reason": self.reason,
            "test_purposes": self.test_purposes,
            "steps": [asdict(step) for step in self.headline.steps] if self.headline else [],
            "warnings": self.warnings,
            "flaky": self.flaky,
            "attempts": [asdict(attempt) for attempt in self.attempts],
        }


@dataclass
class Result:
    #: The journal's first record.
    header: Record
    cases: list[CaseResult]
    deviations: list[str] = field(default_factory=list)
    identities: dict[str, dict[str, str]] = field(default_factory=dict)
    #: What could not be confirmed as switched off or undone.
    unsafe: list[str] = field(default_factory=list)
    #: Why the run stopped early, or "" if it did not.
    aborted: str = ""
    duration_s: float = 0.0
    mandated_wait_s: float = 0.0

    def remaining(self, case: CaseResult) -> int:
        """How many more times the case has to run."""
        if any(attempt.verdict == "skipped" for attempt in case.completed):
            return 0
        return max(0, int(self.header["repeat"]) - len(case.completed))

    @property
    def complete(self) -> bool:
        return not any(map(self.remaining, self.cases))

    @property
    def verdict(self) -> Verdict:
        """A run that is incomplete, or that left the bench unsafe, does not pass."""
        verdicts = [case.headline.verdict for case in self.cases if case.headline]
        if not self.complete:
            verdicts.append("inconc")
        return worst([*verdicts, "error"] if self.unsafe else verdicts)

    @property
    def exit_status(self) -> int:
        return 130 if self.aborted else {"pass": 0, "fail": 1}.get(self.verdict, 3)

    @property
    def started(self) -> datetime:
        return datetime.fromtimestamp(self.header["time"], UTC)

    def as_json(self) -> dict[str, Any]:
        named = ("version", "plan", "station", "device", "faults")
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "test_model": self.header["test_model"],
            "duration_s": round(self.duration_s, 3),
            "mandated_wait_s": round(self.mandated_wait_s, 3),
            "started": self.started.isoformat(timespec="seconds"),
            **{key: self.header[key] for key in named},
            "complete": self.complete,
            "aborted": self.aborted or None,
            "unsafe": self.unsafe,
            "identities": self.identities,
            "deviations": self.deviations,
            "cases": [case.as_json() for case in self.cases],
        }


def summarise(records: Iterable[Record]) -> Result:
    """Raises `NotAJournal` at a damaged record."""
    stream = checking(records)
    header = next(stream)
    cases = {case["id"]: CaseResult(case["id"], case["title"], case["purposes"]) for case in header["cases"]}
    result = Result(header, list(cases.values()))
    attempt, attempt_began, last = Attempt(0), header["time"], header["time"]
    for record in stream:
        kind = record["kind"]
        if kind == "resume":
            result.aborted, result.unsafe = "", []
        else:
            result.duration_s += max(0, record["time"] - last)
        last = record["time"]
        if kind == "case":
            attempt, attempt_began = Attempt(record["attempt"]), last
            cases[record["case"]].attempts.append(attempt)
        elif "attempt" in record:
            attempt.duration_s = round(max(0, last - attempt_began), 3)
            _extend(attempt, record)
        if kind == "wait":
            result.mandated_wait_s += record["seconds"]
        elif kind == "deviation" and record["text"] not in result.deviations:
            result.deviations.append(record["text"])
        elif kind == "identity":
            result.identities[record["role"]] = {"driver": record["driver"], **record["identity"]}
        elif kind == "unsafe":
            result.unsafe.append(record["text"])
        elif kind == "end":
            result.aborted = record["reason"]
    return result


def _extend(attempt: Attempt, record: Record) -> None:
    if record["kind"] == "step_end":
        attempt.steps.append(
            StepResult(record["step"], record.get("tp"), record["verdict"], record["reason"])
        )
    elif record["kind"] == "check":
        findings: Sequence[Record] = record["findings"]
        attempt.warnings += [
            f"Step {record['step']}: {one['text']}" for one in findings if one["result"] == "warning"
        ]
    elif record["kind"] == "verdict":
        attempt.verdict, attempt.reason = record["verdict"], record["reason"]
        attempt.test_purposes, attempt.interrupted = record["test_purposes"], record["interrupted"]
