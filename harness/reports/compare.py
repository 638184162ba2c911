"""Finds what changed between two runs, by test purpose."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from harness.reports.results import FORMAT, Result

Kind = Literal["regression", "fix", "changed", "dropped", "new"]
HEADINGS: dict[Kind, str] = {
    "regression": "Regressions",
    "fix": "Fixes",
    "changed": "Still not passing, for another reason",
    "dropped": "No longer run",
    "new": "Newly run",
}

# The states of a test purpose whose case did not run: not in the plan, skipped, or left by an early end.
_UNTRIED = ("absent", "skipped", "not_run")


@dataclass(frozen=True)
class Change:
    kind: Kind
    case: str
    tp: str
    text: str
    #: A verdict, `not_reached` in a case that ran, or `absent`, `skipped` or `not_run` for one that did not.
    old: str
    new: str
    #: Why it does not pass in the new run.
    reason: str


@dataclass(frozen=True)
class Comparison:
    changes: list[Change]
    #: How the runs differ otherwise, which may explain a change.
    differences: list[str]
    unchanged: int

    def of(self, kind: Kind) -> list[Change]:
        return [change for change in self.changes if change.kind == kind]

    @property
    def exit_status(self) -> int:
        """Gives 1 for a regression, and 3 for a run that ended early, since that may hide one."""
        if self.of("regression"):
            return 1
        return 3 if any((change.old, change.new) == ("pass", "not_run") for change in self.changes) else 0

    def as_json(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}


class _Purpose(NamedTuple):
    state: str = "absent"
    text: str = ""
    reason: str = ""


def compare(old: Result, new: Result) -> Comparison:
    before, after = dict(_purposes(old)), dict(_purposes(new))
    keys, changes = after | before, []
    for key in keys:
        was, now = before.get(key, _Purpose()), after.get(key, _Purpose())
        if kind := _kind(was.state, now.state):
            changes.append(Change(kind, *key, now.text or was.text, was.state, now.state, now.reason))
    return Comparison(changes, list(_differences(old, new)), len(keys) - len(changes))


def _kind(old: str, new: str) -> Kind | None:
    if old == new or (old in _UNTRIED and new in _UNTRIED):
        return None
    if old in _UNTRIED:
        return "new"
    if new in _UNTRIED:
        return "dropped"
    return "regression" if old == "pass" else "fix" if new == "pass" else "changed"


def _purposes(result: Result) -> Iterator[tuple[tuple[str, str], _Purpose]]:
    for case in result.cases:
        steps = [step for attempt in case.counted for step in attempt.steps]
        for number, state in case.test_purposes.items():
            own = (f"Step {s.id}: {s.reason}" for s in steps if (str(s.tp), s.verdict) == (number, state))
            reason = "" if state == "pass" else next(own, case.reason)
            if result.preamble_only:
                state, reason = "skipped", result.coverage
            elif state == "skipped":
                reason = case.partial_note or case.reason
            elif state == "not_run":
                state = case.verdict if case.verdict in _UNTRIED else "not_reached"
            yield (case.id, number), _Purpose(state, case.purposes[number], reason)


def _differences(old: Result, new: Result) -> Iterator[str]:
    for key in ("device", "station", "test_model", "version", "repeat"):
        if old.header.get(key) != new.header.get(key):
            yield f"{key.replace('_', ' ').capitalize()}: {old.header.get(key)} -> {new.header.get(key)}"
    before, after = old.header.get("meta", {}), new.header.get("meta", {})
    for key in before | after:
        if before.get(key) != after.get(key):
            yield f"{key.capitalize()}: {before.get(key, 'not given')} -> {after.get(key, 'not given')}"
    for role, was in old.identities.items():
        now = new.identities.get(role, was)
        for key in was | now:
            if was.get(key) != now.get(key):
                yield f"The {role}'s {key}: {was.get(key, 'unknown')} -> {now.get(key, 'unknown')}"
    for name, one, other in (("old", old, new), ("new", new, old)):
        theirs = set(other.deviations)
        yield from (
            f"Deviation only in the {name} run: {text}" for text in one.deviations if text not in theirs
        )
        if not one.complete:
            yield f"The {name} run is incomplete"
        if not one.whole:
            yield f"The {name} run is partial: {one.coverage}"
