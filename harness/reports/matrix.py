"""Shows where each device and build stands: the latest verdict of each case and test purpose.

The matrix takes the content of each run's `result.json`, in any order, and keeps only what its cells rest on.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, Protocol

from harness.reports.case_results import SPECIFICATION, name_source
from harness.reports.results import FORMAT, default_build

Document = Mapping[str, Any]

# The reasons for skipping a case that lie with the device. No further run would change them.
_NOT_APPLICABLE = re.compile(r"lists it under not_applicable|^it tests Release ")
_RISING = ("skipped", "pass", "inconc", "error", "fail")


class KnownCase(Protocol):
    """A case of the catalogue."""

    @property
    def id(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def specification(self) -> str: ...
    @property
    def release(self) -> int: ...
    @property
    def purposes(self) -> Mapping[int, str]: ...


@dataclass(frozen=True)
class Source:
    """Where a run can be found."""

    name: str
    link: str = ""
    #: Gives the SHA-256 of the run's journal. It is called only for a run that an output cites.
    digest: Callable[[], str] = lambda: ""


class CitedRun:
    """What the summary says of a run that a cell rests on."""

    def __init__(self, document: Document, source: Source) -> None:
        self.source = source
        self.id: str = document.get("id", "")
        self.started = datetime.fromisoformat(document["started"])
        self.station: str = document["station"]
        self.test_model: str = document["test_model"]
        self.version: str = document["version"]
        self.identities: dict[str, dict[str, str]] = document["identities"]
        self.deviations: list[str] = document["deviations"]
        self.unsafe: list[str] = document["unsafe"]
        self.meta: dict[str, str] = {"build": default_build(self.identities), **document.get("meta", {})}

    @cached_property
    def digest(self) -> str:
        return self.source.digest()

    def as_json(self) -> dict[str, Any]:
        plain = ("id", "station", "test_model", "version", "meta", "identities", "deviations", "unsafe")
        return {
            "run": self.source.name,
            "started": self.started.isoformat(),
            "journal_sha256": self.digest,
            **{key: getattr(self, key) for key in plain},
        }


@dataclass
class Column:
    """A test case, with the text of each test purpose by its number."""

    id: str
    title: str
    source: str
    purposes: dict[str, str]


@dataclass
class Cell:
    """The latest verdict of one case on one device and build."""

    case: Column
    verdict: str = "not_run"
    reason: str = ""
    states: dict[str, str] = field(default_factory=dict)
    partial: bool = False
    flaky: bool = False
    run: CitedRun | None = None
    #: The last run in which the case failed, and the test purposes that have ever failed on this build.
    failed_in: Source | None = None
    failed_purposes: set[str] = field(default_factory=set)
    _rank: tuple[bool, float, float, int] = (False, 0, 0, 0)
    _failed_at: float = 0

    def add(self, case: Document, run: CitedRun, *, cut_short: bool) -> None:
        verdict, reason, started = case["verdict"], case["reason"], run.started.timestamp()
        if cut_short and verdict == "pass":
            verdict, reason = "inconc", "The run ended before every repeat of this case"
        when = max([started, *(attempt.get("began", 0) for attempt in case["attempts"])])
        if verdict == "fail" and when >= self._failed_at:
            self.failed_in, self._failed_at = run.source, when
        self.failed_purposes |= {tp for tp, state in case["test_purposes"].items() if state == "fail"}
        # A skip says nothing of the device, so it never hides a verdict. At the same instant the worse wins.
        rank = (verdict != "skipped", when, started, _RISING.index(verdict))
        if rank > self._rank:
            self._rank, self.run, self.verdict, self.reason = rank, run, verdict, reason
            self.states, self.flaky = case["test_purposes"], case["flaky"]
            self.partial = case.get("partial", False)

    @property
    def when(self) -> float:
        return self._rank[1]

    @property
    def test_purposes(self) -> dict[str, str]:
        if self.verdict == "skipped":
            return dict.fromkeys(self.states or self.case.purposes, "skipped")
        return self.states or dict.fromkeys(self.case.purposes, "not_run")

    @property
    def after_fail(self) -> bool:
        return self.failed_in is not None and self.verdict != "fail"

    @property
    def not_applicable(self) -> bool:
        return self.verdict == "skipped" and bool(_NOT_APPLICABLE.search(self.reason))

    @property
    def open(self) -> bool:
        return self.verdict != "pass" and not self.not_applicable

    @property
    def marks(self) -> list[str]:
        marks = {
            "partial": self.partial,
            "flaky": self.flaky,
            "after a fail": self.after_fail,
            "not applicable": self.not_applicable,
            "virtual": self.run and self.run.test_model == "virtual",
        }
        return [mark for mark, applies in marks.items() if applies]

    def as_json(self) -> dict[str, Any]:
        plain = ("verdict", "reason", "test_purposes", "partial", "flaky", "after_fail", "open")
        return {
            "id": self.case.id,
            "title": self.case.title,
            **{key: getattr(self, key) for key in plain},
            "failed_in": self.failed_in and self.failed_in.name,
            "run": self.run and self.run.source.name,
        }


class Row:
    """One build of one device. Its virtual runs make a row of their own."""

    def __init__(self, device: str, build: str, virtual: bool, columns: Mapping[str, Column]) -> None:
        self.device, self.build, self.virtual = device, build, virtual
        self._columns = columns
        self._cells: dict[str, Cell] = {}

    def cell(self, case: str) -> Cell:
        if case not in self._cells:
            self._cells[case] = Cell(self._columns[case])
        return self._cells[case]

    @property
    def cells(self) -> list[Cell]:
        return [self.cell(id) for id in self._columns]

    @property
    def open_cases(self) -> list[str]:
        return [cell.case.id for cell in self.cells if cell.open]

    @property
    def runs(self) -> list[CitedRun]:
        """The runs that its cells rest on, oldest first."""
        cells = sorted(self.cells, key=lambda cell: cell.when)
        return list(dict.fromkeys(cell.run for cell in cells if cell.run))

    @property
    def meta(self) -> dict[str, str]:
        """The labels of its latest run."""
        return self.runs[-1].meta

    @property
    def verdict(self) -> str:
        """Gives `fail`, `open` while a case has yet to pass, `partial` if one is left out, or `pass`."""
        cells = self.cells
        if any(cell.verdict == "fail" for cell in cells):
            return "fail"
        if self.open_cases or not any(cell.verdict == "pass" for cell in cells):
            return "open"
        return "partial" if any(cell.partial or cell.not_applicable for cell in cells) else "pass"

    @property
    def label(self) -> str:
        marks = ["partial"] * (self.verdict == "partial") + ["virtual"] * self.virtual
        word = "PASS" if self.verdict == "partial" else self.verdict.upper()
        return f"{word} ({', '.join(marks)})" if marks else word

    @property
    def headline(self) -> str:
        cells = self.cells
        states = [state for cell in cells for state in cell.test_purposes.values()]
        whole = sum(cell.verdict == "pass" and not cell.partial for cell in cells)
        in_part = sum(cell.verdict == "pass" and cell.partial for cell in cells)
        text = f"{whole} of {len(cells)} cases passed" + f", and {in_part} in part" * bool(in_part)
        text += f" ({states.count('pass')} of {len(states)} test purposes)"
        return f"{text}. Open: {', '.join(self.open_cases)}" if self.open_cases else text

    @property
    def build_name(self) -> str:
        return self.build or "not recorded"

    def as_json(self) -> dict[str, Any]:
        plain = ("device", "build", "virtual", "verdict", "open_cases")
        return {
            **{key: getattr(self, key) for key in plain},
            "cases": [cell.as_json() for cell in self.cells],
            "runs": [run.as_json() for run in self.runs],
        }


class Matrix:
    def __init__(self, cases: Iterable[KnownCase] = ()) -> None:
        """Starts with a column for each of these cases, so that one which never ran is seen to be open."""
        self.columns = {
            case.id: Column(
                case.id,
                case.title,
                name_source(case.specification, case.release),
                {str(number): text for number, text in case.purposes.items()},
            )
            for case in cases
        }
        #: How many runs were added.
        self.runs = 0
        #: Why each run that could not be read is missing. It may hold a `fail`.
        self.unread: list[str] = []
        self._rows: dict[tuple[str, str, bool], Row] = {}

    def add(self, document: Document, source: Source) -> None:
        """Takes a `result.json` of this or an earlier release. A preamble-only run gives no verdict."""
        self.runs += 1
        cases = [] if document.get("preamble_only") else document["cases"]
        run = CitedRun(document, source)
        begun = [case for case in cases if case["verdict"] != "not_run"]
        for case in cases:
            if case["id"] not in self.columns:
                named = name_source(case.get("specification", SPECIFICATION), case.get("release"))
                self.columns[case["id"]] = Column(case["id"], case["title"], named, {})
            for number in case["test_purposes"]:
                self.columns[case["id"]].purposes.setdefault(number, "")
            if case["verdict"] != "not_run":
                key = (document["device"], case.get("build", run.meta["build"]), run.test_model == "virtual")
                row = self._rows.setdefault(key, Row(*key, self.columns))
                # An older result does not say which case had repeats left. It can only be the last begun.
                complete = case.get("complete", document["complete"] or case is not begun[-1])
                row.cell(case["id"]).add(case, run, cut_short=not complete)

    @property
    def rows(self) -> list[Row]:
        """The rows by device: those of real runs before virtual ones, and the build last tested first."""

        def order(row: Row) -> tuple[str, bool, bool, float]:
            # A bench that fails before it has reached the device leaves a row that says nothing of a build.
            empty = not row.build and not any(cell.verdict in ("pass", "fail") for cell in row.cells)
            return row.device, row.virtual, empty, -max(cell.when for cell in row.cells)

        return sorted(self._rows.values(), key=order)

    @property
    def purpose_numbers(self) -> list[str]:
        return list(dict.fromkeys(number for case in self.columns.values() for number in case.purposes))

    def clear(self) -> None:
        self.runs, self.unread, self._rows = 0, [], {}

    def keep(self, device: str | None, build: str | None) -> None:
        """Drops the rows of other devices and builds. None stands for any."""
        self._rows = {
            key: row
            for key, row in self._rows.items()
            if device in (None, row.device) and build in (None, row.build)
        }

    def as_json(self) -> dict[str, Any]:
        rows = [row.as_json() for row in self.rows]
        return {"format": FORMAT, "runs_read": self.runs, "unread": self.unread, "rows": rows}
