"""The verdicts of a run, read from its journal. This is the content of `result.json`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, cast

from harness.engine.verdict import Verdict, worst
from harness.records.kinds import IdentityRecord, Record, RunRecord, VerdictRecord
from harness.reports.case_results import Attempt, CaseResult, StepResult
from harness.reports.records import RecordChecker
from harness.reports.warnings import name_places

FORMAT = 1
# What the device says of its software, by role and key. The cell's `firmware` is not the device's.
_SOFTWARE = {
    ("mmi", "app_version"): "App version",
    ("mmi", "android_build"): "Android build",
    ("modem", "firmware"): "Modem firmware",
}


def software_of(identities: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Gives the versions that the device reported, each under its title."""
    found = {title: identities.get(role, {}).get(key) for (role, key), title in _SOFTWARE.items()}
    return {title: str(version) for title, version in found.items() if version}


def default_build(identities: Mapping[str, Mapping[str, str]]) -> str:
    return " / ".join(software_of(identities).values())


@dataclass
class Result:
    #: The journal's first record.
    header: RunRecord
    cases: list[CaseResult]
    deviations: list[str] = field(default_factory=list)
    identities: dict[str, dict[str, str]] = field(default_factory=dict)
    #: What could not be confirmed as switched off or undone.
    unsafe: list[str] = field(default_factory=list)
    #: Why the run stopped early, or "" if it did not.
    aborted: str = ""
    duration_s: float = 0.0
    mandated_wait_s: float = 0.0
    #: Whether the journal's last record is `end`. If not, the run is under way or was cut off.
    ended: bool = False

    def remaining(self, case: CaseResult) -> int:
        """How many more times the case has to run."""
        if any(one.verdict == "skipped" and not one.preamble_completed for one in case.completed):
            return 0
        return max(0, self.header["repeat"] - len(case.completed))

    @property
    def complete(self) -> bool:
        return not any(map(self.remaining, self.cases))

    @property
    def verdict(self) -> Verdict:
        """The worst of the cases. A run that is incomplete, or that left the bench unsafe, does not pass."""
        verdicts = [case.headline.verdict for case in self.cases if case.headline]
        if not self.complete:
            verdicts.append("inconc")
        return worst([*verdicts, "error"] if self.unsafe else verdicts)

    @property
    def preamble_only(self) -> bool:
        return self.header.get("preamble_only", False)

    @property
    def preamble_completed(self) -> bool:
        """Whether the run was to try only the preamble, and it completed every time."""
        attempts = (attempt for case in self.cases for attempt in case.completed)
        return self.verdict == "skipped" and any(attempt.preamble_completed for attempt in attempts)

    @property
    def exit_status(self) -> int:
        if self.aborted:
            return 130
        return 0 if self.preamble_completed else {"pass": 0, "fail": 1}.get(self.verdict, 3)

    @property
    def started(self) -> datetime:
        return datetime.fromtimestamp(self.header["time"], UTC)

    @property
    def software(self) -> dict[str, str]:
        return software_of(self.identities)

    @property
    def meta(self) -> dict[str, str]:
        """What the user said of the run. Without a `build` from the user, it has the device's own."""
        said = self.header.get("meta", {})
        build = said.get("build") or default_build(self.identities)
        return {**said, "build": build} if build else dict(said)

    @property
    def plan_cases(self) -> list[str] | None:
        """All the cases of the plan. It is None if an older journal tells only that a part was chosen."""
        if "plan_cases" in self.header:
            return self.header["plan_cases"]
        return None if self.header.get("cases_chosen") else [case.id for case in self.cases]

    @property
    def cases_run(self) -> list[str]:
        return [] if self.preamble_only else [case.id for case in self.cases if case.ran]

    @property
    def whole(self) -> bool:
        """Whether every case of the plan ran, with no test purpose left out."""
        plan = self.plan_cases
        return bool(plan and set(plan) <= set(self.cases_run)) and not any(c.partial for c in self.cases)

    @property
    def label(self) -> str:
        """The verdict for a headline. It keeps a pass of a part from being taken for a pass of the plan."""
        if self.preamble_completed:
            return "PREAMBLE COMPLETED"
        return "PASS (partial)" if self.verdict == "pass" and not self.whole else self.verdict.upper()

    @property
    def tally(self) -> str:
        """Says how many test purposes passed or, in a run of the preamble alone, how many preambles did."""
        if self.preamble_only:
            attempts = [attempt for case in self.cases for attempt in case.counted]
            completed = sum(attempt.preamble_completed for attempt in attempts)
            return f"{completed} of {len(attempts)} preambles completed"
        states = [state for case in self.cases for state in case.test_purposes.values()]
        return f"{states.count('pass')} of {len(states)} test purposes passed"

    @property
    def coverage(self) -> str:
        """Says how much of the plan ran, such as "1 of 6 cases of plan all ran"."""
        plan, ran, name = self.plan_cases, self.cases_run, self.header["plan"]
        if self.preamble_only:
            return f"Only the preamble was tried, so no case of plan {name} ran"
        if plan is None:
            text = f"{len(ran)} chosen case{'s' * (len(ran) != 1)} ran, in place of plan {name}"
        else:
            others = [id for id in ran if id not in plan]
            text = f"{len(ran) - len(others)} of {len(plan)} cases of plan {name} ran"
            text += f", and outside it {', '.join(others)}" if others else ""
        partial = ", ".join(case.id for case in self.cases if case.partial)
        return f"{text}; {partial} only in part" if partial else text

    @property
    def warnings(self) -> list[str]:
        """Each warning of the run once, after all the cases and steps where it came."""
        places: dict[str, list[str]] = {}
        for case in self.cases:
            for text, own in case.noted.places.items():
                places.setdefault(text, []).append(f"{case.id} {name_places(own)}")
        overruled = (f"{case.id}: {text}" for case in self.cases for text in case.overruled)
        return [*(f"{'; '.join(where)}: {text}" for text, where in places.items()), *overruled]

    def as_json(self) -> dict[str, Any]:
        header = self.header
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "test_model": header["test_model"],
            "duration_s": round(self.duration_s, 3),
            "mandated_wait_s": round(self.mandated_wait_s, 3),
            "started": self.started.isoformat(timespec="seconds"),
            "id": header["id"],
            "version": header["version"],
            "plan": header["plan"],
            "station": header["station"],
            "device": header["device"],
            "faults": header["faults"],
            "meta": self.meta,
            "plan_cases": self.plan_cases,
            "coverage": {"whole": self.whole, "cases_run": self.cases_run, "text": self.coverage},
            "preamble_only": self.preamble_only,
            "rerun_of": header.get("rerun_of"),
            "complete": self.complete,
            "aborted": self.aborted or None,
            "unsafe": self.unsafe,
            "identities": self.identities,
            "deviations": self.deviations,
            "cases": [self._case_as_json(case) for case in self.cases],
        }

    def _case_as_json(self, case: CaseResult) -> dict[str, Any]:
        reported = case.headline.reported_build if case.headline else ""
        build = self.header.get("meta", {}).get("build") or reported or default_build(self.identities)
        return case.as_json() | {"build": build, "complete": not self.remaining(case)}


class Summariser:
    """Builds a `Result` from a journal's records, one at a time, and keeps none of them."""

    #: It is there once the first record has been added, and each later record updates it in place.
    result: Result

    def __init__(self) -> None:
        self._checker = RecordChecker()
        self._cases: dict[str, CaseResult] | None = None
        self._attempt = Attempt(0)
        self._phase = "preamble"
        self._last = 0.0

    def add(self, stored: Mapping[str, Any]) -> bool:
        """Returns False for a kind that it does not know. Raises `NotAJournal` if the record is damaged."""
        if not self._checker.known(stored):
            return False
        record = cast(Record, stored)
        if self._cases is None:
            header = cast(RunRecord, record)
            self._cases = {case["id"]: CaseResult.of(case) for case in header["cases"]}
            self.result = Result(header, list(self._cases.values()))
        elif record["kind"] != "resume":
            self.result.duration_s += max(0, record["time"] - self._last)
        self._last = record["time"]
        if record["kind"] == "case":
            self._attempt, self._phase = Attempt(record["attempt"], began=self._last), "preamble"
            self._cases[record["case"]].attempts.append(self._attempt)
        elif "attempt" in record:
            self._extend_attempt(record)
        self._extend_run(record)
        return True

    def _extend_run(self, record: Record) -> None:
        result = self.result
        result.ended = record["kind"] == "end"
        if record["kind"] == "wait":
            result.mandated_wait_s += record["seconds"]
        elif record["kind"] == "deviation":
            self._deviate(record["text"])
        elif record["kind"] == "identity":
            self._identify(record)
        elif record["kind"] == "unsafe":
            result.unsafe.append(record["text"])
        elif record["kind"] == "resume":
            result.aborted, result.unsafe = "", []
        elif record["kind"] == "end":
            result.aborted = record["reason"]

    def _deviate(self, text: str) -> None:
        if text not in self.result.deviations:
            self.result.deviations.append(text)

    def _identify(self, record: IdentityRecord) -> None:
        identities = self.result.identities
        before = dict(identities)
        identities[record["role"]] = {"driver": record["driver"], **record["identity"]}
        for (role, key), title in (_SOFTWARE | {("modem", "imei"): "IMEI"}).items():
            was, now = (one.get(role, {}).get(key) for one in (before, identities))
            if was and now and was != now:
                self._deviate(f"{title} changed during the run, from {was} to {now}")

    def _extend_attempt(self, record: Record) -> None:
        attempt = self._attempt
        attempt.duration_s = round(max(0, self._last - attempt.began), 3)
        attempt.checklist.add(record)
        if record["kind"] == "phase":
            self._phase = record["phase"]
        elif record["kind"] == "step_end":
            step = StepResult(record["step"], record.get("tp"), record["verdict"], record["reason"])
            attempt.steps.append(step)
        elif record["kind"] == "check":
            for finding in record["findings"]:
                if finding["result"] == "warning":
                    attempt.noted.add(finding["text"], record.get("step") or self._phase)
        elif record["kind"] == "warning":
            attempt.noted.add(record["text"], record.get("step") or self._phase)
        elif record["kind"] == "verdict":
            self._conclude(attempt, record)

    def _conclude(self, attempt: Attempt, record: VerdictRecord) -> None:
        attempt.verdict, attempt.reason = record["verdict"], record["reason"]
        attempt.interrupted = record["interrupted"]
        attempt.reported_build = default_build(self.result.identities)
        if not self.result.preamble_only:
            attempt.test_purposes = record["test_purposes"]
            left_out = record.get("partial") or "skipped" in attempt.test_purposes.values()
            attempt.partial = left_out and attempt.verdict != "skipped"
        elif attempt.verdict == "pass":
            attempt.verdict, attempt.preamble_completed = "skipped", True
            attempt.reason = "The preamble completed. No case was run"


def summarise(records: Iterable[Mapping[str, Any]]) -> Result:
    """Gives the result of a whole journal. Raises `NotAJournal` at a damaged record."""
    summariser = Summariser()
    for record in records:
        summariser.add(record)
    return summariser.result
