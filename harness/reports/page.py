"""`report.html`, and the ladder alone for a page that shows a live run."""

import base64
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import BaseLoader, Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

from harness import __version__
from harness.engine.journal import Record
from harness.reports import route
from harness.reports.ladder import LANES, Ladder, Row
from harness.reports.records import checked
from harness.reports.results import Attempt, CaseResult, Result
from harness.reports.text import printable
from harness.reports.timeline import OUTSIDE, AttemptKey, attempt_of, by_attempt

_TEMPLATES = Path(__file__).with_name("templates")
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
    parts: list[Record] = field(default_factory=list)
    messages: list[Row] = field(default_factory=list)


class Evidence:
    """All that the page shows of one attempt."""

    def __init__(
        self, case: CaseResult, attempt: Attempt, outline: Sequence[Record], records: Sequence[Record]
    ) -> None:
        self.case, self.attempt = case, attempt
        self.anchor = f"attempt-{records[0]['n']}"
        self.ladder = Ladder(records)
        self.plot = route.plot(self.ladder)
        rows = list(self.ladder.rows.values())
        self.pictures = [row for row in rows if row.picture]
        self.interventions = [row for row in rows if row.record["kind"] == "intervention"]
        steps = {s["id"]: Step(s["id"], s["text"], s.get("tp"), f"{self.anchor}-{s['id']}") for s in outline}
        for record in records:
            if step := steps.get(record.get("step") or ""):
                self._extend(step, record)
        self.steps = list(steps.values())
        self.troubled = [step for step in self.steps if step.verdict in _GRAVITY]
        #: The step that gave the attempt its verdict, unless that came from outside the table.
        self.culprit = next((s for s in self.steps if attempt.reason.startswith(f"Step {s.id}: ")), None)
        body = [row for phase in self.ladder.phases if phase.name != "postamble" for row in phase.rows]
        own = [row for row in body if self.culprit and row.step == self.culprit.id]
        self.screen = next((row for row in (own if self.culprit else body) if row.picture), None)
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


def render_page(records: Sequence[Record], result: Result) -> bytes:
    """`records` have passed `checked`."""
    attempts = by_attempt(records)
    return b"".join(stream_page(lambda key: attempts.get(key, []), result))


def stream_page(records_of: Callable[[AttemptKey], Sequence[Record]], result: Result) -> Iterator[bytes]:
    """Piece by piece. An attempt's records are asked for when the page comes to them, and then let go."""
    outlines = {case["id"]: case["steps"] for case in result.header["cases"]}

    def evidence(case: CaseResult, attempt: Attempt) -> Evidence:
        return Evidence(case, attempt, outlines[case.id], records_of((case.id, attempt.number)))

    shown = ("skipped",) if result.verdict == "skipped" else _GRAVITY
    headlines = [(case, attempt) for case in result.cases if (attempt := case.headline)]
    outside = records_of(OUTSIDE)
    page = _environment().get_template("report.html")
    pieces = page.generate(
        result=result,
        header=result.header,
        evidence=evidence,
        causes=(
            evidence(case, one) for verdict in shown for case, one in headlines if one.verdict == verdict
        ),
        purposes=[state for case in result.cases for state in case.test_purposes.values()],
        columns=list(dict.fromkeys(number for case in result.cases for number in case.purposes)),
        settings={name: list(_flattened(values)) for name, values in result.header["settings"].items()},
        bench=Ladder(outside),
        ended=any(record["kind"] == "end" for record in outside[-1:]),
        style=Markup(stylesheet()),
        policy=content_security_policy(),
    )
    return map(str.encode, pieces)


def render_ladder(records: Sequence[Record], attempt: AttemptKey | None = None) -> Markup:
    """One attempt's ladder, by default the latest's, from a journal's records so far. Needs `stylesheet`."""
    known = checked(records)
    attempt = attempt or next((attempt_of(r) for r in reversed(known) if r["kind"] == "case"), OUTSIDE)
    ladder = Ladder([record for record in known if attempt_of(record) == attempt])
    macros: Any = _environment().get_template("ladder.html").module
    return Markup(macros.ladder(ladder, live=True))


@cache
def stylesheet(*, ladder_only: bool = False) -> str:
    """The ladder's rules touch nothing outside a ladder, its verdict badges and its tables of findings."""
    names = ["ladder.css"] if ladder_only else ["ladder.css", "report.css"]
    return "".join((_TEMPLATES / name).read_text(encoding="utf-8") for name in names)


def content_security_policy() -> str:
    """The page carries this itself. A server that adds a policy of its own must allow as much."""
    digest = base64.b64encode(hashlib.sha256(stylesheet().encode()).digest()).decode()
    return (
        f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; base-uri 'none'; form-action 'none'"
    )


class _Compiled(FileSystemBytecodeCache):
    """Compiling costs as much as rendering, so Jinja keeps the result in the user's temporary folder."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError):
            super().load_bytecode(bucket)


def escaping_environment(loader: BaseLoader) -> Environment:
    """Templates in which text from a UE stays text."""
    return Environment(
        loader=loader,
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


@cache
def _environment() -> Environment:
    environment = escaping_environment(FileSystemLoader(_TEMPLATES))
    with suppress(OSError, RuntimeError):  # no such folder, or one that another user could write to
        environment.bytecode_cache = _Compiled(pattern=f"mcxbench-{__version__}-%s.cache")
    environment.globals.update(LANES=LANES, shaft=_shaft, PLOT_SIZE=(route.WIDTH, route.HEIGHT))
    return environment


@cache
def _shaft(source: str, target: str) -> Markup:
    """The lifelines and the arrow of a row, which are the same in hundreds of rows."""
    start, end = LANES[source], LANES[target]
    return Markup(
        "".join(f'<line x1="{x}%" x2="{x}%" y2="100%"/>' for x in LANES.values())
        + f'<line class="shaft" x1="{start}%" x2="{end}%" y1="19" y2="19"/>'
        + f'<svg x="{end}%" y="19"><path d="M0 0l{-8 if start < end else 8} -3.5v7z"/></svg>'
    )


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
