"""Writes `report.html`, and gives its ladder alone for a page that shows a live run."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest
from typing import Any

from markupsafe import Markup

from harness.records.kinds import Record, RowRecord, StepDescription
from harness.reports import route
from harness.reports.case_results import Attempt, CaseResult
from harness.reports.excerpt import ALLOWANCE, excerpt
from harness.reports.ladder import Ladder, Row
from harness.reports.results import Result
from harness.reports.templating import macros, stream_template
from harness.reports.timeline import OUTSIDE, AttemptKey

#: The attempts that a page shows in full. There is always room for the one that gives each case's verdict.
MOST_IN_FULL = 30
#: The attempts of a case that a page lists. It counts the others.
MOST_LISTED = 200
_PAGE_ALLOWANCE = 36_000_000
_GRAVITY = ("fail", "error", "inconc")


@dataclass
class Step:
    id: str
    text: str
    tp: int | None
    anchor: str
    verdict: str = "not_run"
    reason: str = ""
    #: The test purpose that its verdict counts against.
    owner: int | None = None
    #: The rows of a generic procedure that it runs.
    parts: list[RowRecord] = field(default_factory=list)
    messages: list[Row] = field(default_factory=list)


class Evidence:
    """All that the page shows of one attempt."""

    def __init__(
        self,
        case: CaseResult,
        attempt: Attempt,
        outline: Sequence[StepDescription],
        records: Sequence[Record],
    ) -> None:
        self.case, self.attempt = case, attempt
        self.anchor = f"attempt-{records[0]['n']}"
        self.ladder = Ladder(records)
        self.plot = route.plot(self.ladder)
        rows = list(self.ladder.rows.values())
        self.pictures = [row for row in rows if row.picture]
        self.files = [row for row in rows if row.record["kind"] == "attachment" and not row.picture]
        self.interventions = [row for row in rows if row.record["kind"] == "intervention"]
        steps = {s["id"]: Step(s["id"], s["text"], s.get("tp"), f"{self.anchor}-{s['id']}") for s in outline}
        for record in records:
            if step := steps.get(record.get("step") or ""):
                self._extend(step, record)
        self.steps = list(steps.values())
        self.by_id = steps
        self.troubled = [step for step in self.steps if step.verdict in _GRAVITY]
        #: The step that gave the attempt its verdict, unless that came from outside the table.
        self.culprit = next((s for s in self.steps if attempt.reason.startswith(f"Step {s.id}: ")), None)
        body = [row for phase in self.ladder.phases if phase.name != "postamble" for row in phase.rows]
        own = [row for row in body if self.culprit and row.step == self.culprit.id]
        self.screen = next((row for row in reversed(own if self.culprit else body) if row.picture), None)
        found = self.ladder.troubles[self.culprit.id] if self.culprit else []
        self.failures = [finding for finding in found if finding.fields["result"] == "fail"]
        #: The message that failed that step, if one did.
        self.message = next((one.row for one in self.failures if one.row.message_name), None)
        #: Where the ladder shows the step, or else the attempt, ending.
        self.ending = next(reversed(own or body), None)

    def _extend(self, step: Step, record: Record) -> None:
        if record["kind"] == "step":
            step.verdict = "interrupted"
        elif record["kind"] == "row":
            step.parts.append(record)
        elif record["kind"] == "step_end":
            step.verdict, step.reason, step.owner = record["verdict"], record["reason"], record.get("tp")
            step.messages = [self.ladder.rows[n] for n in record["messages"] if n in self.ladder.rows]


def stream_page(
    records_of: Callable[[AttemptKey], Iterable[Record]], result: Result, asked: Iterable[AttemptKey] = ()
) -> Iterator[bytes]:
    """Gives the page piece by piece, at a bounded size and in bounded memory.

    `records_of` streams one attempt's checked records. It is called when the page comes to that attempt, and
    may be called again. The `asked` attempts are shown in full, besides those that the page chooses.
    """
    outlines = {case["id"]: case["steps"] for case in result.header["cases"]}
    in_full = _chosen(result) | set(asked)
    allowance = min(ALLOWANCE, _PAGE_ALLOWANCE // max(len(in_full), 1))

    def evidence(case: CaseResult, attempt: Attempt) -> Evidence:
        records = excerpt(lambda: records_of((case.id, attempt.number)), allowance)
        return Evidence(case, attempt, [] if result.preamble_only else outlines[case.id], records)

    def listed(case: CaseResult) -> list[Attempt]:
        chosen = sorted(
            case.attempts, key=lambda one: ((case.id, one.number) not in in_full, one.verdict == "pass")
        )
        return sorted(chosen[:MOST_LISTED], key=lambda attempt: attempt.number)

    shown = ("skipped",) if result.verdict == "skipped" and not result.preamble_completed else _GRAVITY
    headlines = [(case, attempt) for case in result.cases if (attempt := case.headline)]
    return stream_template(
        "report.html",
        result=result,
        header=result.header,
        evidence=evidence,
        in_full=in_full,
        listed=listed,
        causes=(
            evidence(case, one) for verdict in shown for case, one in headlines if one.verdict == verdict
        ),
        columns=list(dict.fromkeys(number for case in result.cases for number in case.purposes)),
        settings={name: list(_flattened(values)) for name, values in result.header["settings"].items()},
        bench=Ladder(excerpt(lambda: records_of(OUTSIDE), allowance)),
    )


def _chosen(result: Result) -> set[AttemptKey]:
    """Chooses the attempts to show in full: those that give the verdicts, then each other outcome."""
    ranked = []
    for case in result.cases:
        outcomes: dict[object, Attempt] = {}
        for attempt in sorted(case.attempts, key=lambda one: one.verdict == "pass"):
            outcomes.setdefault((attempt.verdict, attempt.reason, *attempt.noted.places), attempt)
        order = [*filter(None, [case.headline]), *outcomes.values(), *case.attempts[:MOST_IN_FULL]]
        ranked.append(list(dict.fromkeys((case.id, attempt.number) for attempt in order)))
    in_turn = [key for key in chain.from_iterable(zip_longest(*ranked)) if key]
    return set(in_turn[: max(MOST_IN_FULL, len(ranked))])


def render_attempt_ladder(read: Callable[[], Iterable[Record]]) -> Markup:
    """Gives the ladder of the attempt whose checked records `read` streams. It needs `stylesheet`."""
    return Markup(macros("ladder.html").ladder(Ladder(excerpt(read)), live=True))


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in _without_nulls(values).items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value
