"""Shows a run in the terminal: its progress while it goes on, and a closing table."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console, RenderableType
from rich.panel import Panel
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from harness.records.kinds import Record, VerdictRecord
from harness.reports.checklist import Checklist, Stage
from harness.reports.compare import HEADINGS, Comparison
from harness.reports.matrix import Matrix, Row
from harness.reports.results import Result
from harness.reports.text import printable

_STYLES = {"pass": "green", "fail": "red", "inconc": "yellow", "error": "magenta"}
_LETTERS = {"pass": "P", "fail": "F", "inconc": "I", "error": "E", "skipped": "S", "not_run": "-"}
_STAGE_STYLES = {"reached": "green", "awaited": "dim", "refused": "red"}


def styled(verdict: str, text: str | None = None) -> Text:
    return Text(text or verdict, style=_STYLES.get(verdict, "dim"))


def _stage_line(stage: Stage) -> Text:
    state = Text(f"  {stage.state:8}", _STAGE_STYLES[stage.state])
    return Text.assemble(state, printable(": ".join(filter(None, [stage.name, stage.explanation]))))


class _ProgressWithChecklist(Progress):
    """The progress bar, under the stages of a preamble that is under way."""

    checklist = Checklist()

    def get_renderables(self) -> Iterable[RenderableType]:
        if not self.checklist.over:
            yield from map(_stage_line, self.checklist.stages)
        yield from super().get_renderables()


class LiveView:
    """Prints a run's records as they come. A terminal also gets a progress bar and the preamble's stages."""

    def __init__(self, console: Console, *, bar: bool = True) -> None:
        self._console = console
        self._progress = _ProgressWithChecklist(
            BarColumn(bar_width=20),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
            console=console,
            transient=True,
            expand=True,
            disable=not (bar and console.is_terminal),
        )
        self._task = self._progress.add_task("")
        self._title = ""
        self._began = 0.0
        self._preamble_only = False
        self._body_began = False
        self._first = True

    def __call__(self, record: Record) -> None:
        if "attempt" in record and (stage := self._progress.checklist.add(record)):
            # Without the live list, the first preamble shows how far the UE gets. Later ones would be noise.
            wanted = self._first or self._preamble_only or bool(stage.setting)
            if wanted and not self._progress.live.is_started:
                self._line(_stage_line(stage))
        elif record["kind"] == "run" or record["kind"] == "resume":
            self._preamble_only = bool(record.get("preamble_only", self._preamble_only))
            self._progress.update(self._task, total=record["to_run"])
            self._line(Text(printable(record["text"]), style="bold"))
        elif record["kind"] == "case":
            self._title, self._began = record["title"], record["time"]
            self._progress.checklist, self._body_began = Checklist(), False
        elif record["kind"] == "phase":
            self._body_began |= record["phase"] == "body"
            self._doing(record["phase"] if self._preamble_only else f"{record['case']} {record['phase']}")
        elif record["kind"] == "step":
            self._doing(f"{record['case']} step {record['step']}: {record['text']}")
        elif record["kind"] in ("prompt", "end"):
            self.close()
        elif record["kind"] == "step_end" and record["verdict"] not in ("pass", "skipped"):
            where = f"{record['case']} step {record['step']}, TP {record['tp']}"
            self._verdict(record["verdict"], f"  {where}: {record['reason']}")
        elif record["kind"] == "verdict":
            self._conclude(record)

    def _conclude(self, record: VerdictRecord) -> None:
        self._progress.advance(self._task)
        self._first = self._first and record["verdict"] == "skipped"
        verdict, case, seconds = record["verdict"], record["case"], f"({record['time'] - self._began:.1f} s)"
        # A case that passes with no body ran only its preamble. A resumed run knows that in no other way.
        no_body = verdict == "pass" and (self._preamble_only or not self._body_began)
        if no_body:
            self._line(Text.assemble(styled("pass", "READY   "), f"The preamble completed {seconds}"))
        else:
            reason = "" if record["reason"].startswith("Step") else record["reason"]
            mark = " (partial)" if record.get("partial") else ""
            name = self._title if self._preamble_only else f"{case}{mark} {self._title}"
            self._verdict(verdict, f"{name} {seconds}" + (reason and f": {reason}"))
        if self._progress.live.is_started if no_body else not self._body_began:
            for stage in self._progress.checklist.stages:
                self._line(_stage_line(stage))

    def _doing(self, text: str) -> None:
        self._progress.update(self._task, description=printable(text))
        self._progress.start()

    def close(self) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def _verdict(self, verdict: str, text: str) -> None:
        self._line(Text.assemble(styled(verdict, f"{verdict.upper():8}"), printable(text)))

    def _line(self, text: Text) -> None:
        self._console.print(text, soft_wrap=True)


def print_summary(console: Console, result: Result, folder: Path) -> None:
    table = Table("Case", "Title", "Verdict", "Test purposes", box=None, pad_edge=False)
    for column in table.columns[0], table.columns[2]:
        column.no_wrap = True
    for case in result.cases:
        verdict = styled(case.verdict).append(" (partial)" * case.partial + " (flaky)" * case.flaky)
        purposes = Text(" ").join(
            styled(state, f"{number}:{state}") for number, state in case.test_purposes.items()
        )
        table.add_row(Text(printable(case.id)), Text(printable(case.title)), verdict, purposes)
    if not result.preamble_only:
        console.print()
        console.print(table)
    unpassed = [case for case in result.cases if case.verdict != "pass" and not result.preamble_completed]
    lists = {
        "Reasons": [
            case.reason if result.preamble_only else f"{case.id}: {case.reason}" for case in unpassed
        ],
        "Partial cases": [
            f"{case.id}: {case.partial_note.partition(' ')[2]}" for case in result.cases if case.partial
        ],
        "Warnings": result.warnings,
        "Deviations": result.deviations,
    }
    for heading, lines in lists.items():
        if lines:
            console.print(f"\n[bold]{heading}[/]")
            console.print(Text(printable("\n".join(f"- {line}" for line in lines))), soft_wrap=True)
    console.print()
    if meta := result.meta:
        said = "; ".join(f"{key}: {value}" for key, value in meta.items())
        console.print(Text(printable(f"Device {result.header['device']}; {said}")), soft_wrap=True)
    rest = f": {result.tally} in {result.duration_s:.1f} s (test model: {result.header['test_model']})"
    label = styled("pass" if result.preamble_completed else result.verdict, result.label)
    console.print(Text.assemble(label, printable(f"{rest}. {result.coverage}")), soft_wrap=True)
    if not result.complete:
        cause = f"Aborted: {result.aborted}" if result.aborted else "The run is incomplete"
        console.print(Text(printable(f"{cause}. Go on with: mcxbench resume {folder}")), soft_wrap=True)
    console.print(Text(printable(f"Report: {folder / 'report.html'}")), soft_wrap=True)


def print_comparison(console: Console, comparison: Comparison) -> None:
    def show(heading: str, lines: list[Text]) -> None:
        if lines:
            console.print(Text("\n").join([Text(heading, style="bold"), *lines]), end="\n\n", soft_wrap=True)

    for kind, heading in HEADINGS.items():
        lines = [
            Text.assemble(
                printable(f"  {change.case} TP {change.tp}: "),
                Text(" -> ").join(
                    styled(state, state.replace("_", " ")) for state in (change.old, change.new)
                ),
                printable(f"  {change.text}" + (change.reason and f"\n      {change.reason}")),
            )
            for change in comparison.of(kind)
        ]
        show(heading, lines)
    show("Differences between the runs", [Text(printable(f"  {text}")) for text in comparison.differences])
    regressions, fixes = len(comparison.of("regression")), len(comparison.of("fix"))
    total = f"Regressions: {regressions}, fixes: {fixes}, unchanged: {comparison.unchanged}"
    console.print(styled("fail" if regressions else "pass", total), soft_wrap=True)


def print_matrix(console: Console, matrix: Matrix) -> None:
    """Prints a table for each device and build. It lays them out itself, as Rich is slow over hundreds."""
    numbers, width = matrix.purpose_numbers, max(map(len, ["Case", *matrix.columns]))
    heading = f"  {'Case':{width}}  Verdict  TP {' '.join(numbers)}  Run"
    for row in matrix.rows:
        title = Text(printable(f"{row.device}, build {row.build_name}"), "bold")
        tone = (
            "pass"
            if row.verdict == "pass" and not row.virtual
            else "fail"
            if row.verdict == "fail"
            else "inconc"
        )
        verdict = Text.assemble(styled(tone, row.label), printable(f": {row.headline}"))
        lines = [title, verdict, Text(printable(heading), "dim"), *_matrix_lines(row, numbers, width), Text()]
        console.print(Text("\n").join(lines), soft_wrap=True)
    legend = ", ".join(f"{letter} {state.replace('_', ' ')}" for state, letter in _LETTERS.items())
    console.print(Text(f"Test purposes: {legend}" if matrix.rows else "No run has given a verdict."))
    console.print(
        Text(f"Runs read: {matrix.runs}" + f", unreadable: {len(matrix.unread)}" * bool(matrix.unread))
    )


def _matrix_lines(row: Row, numbers: list[str], width: int) -> Iterable[Text]:
    for cell in row.cells:
        states = cell.test_purposes
        letters = " ".join(_LETTERS.get(states.get(number, ""), "").rjust(len(number)) for number in numbers)
        marks = f"({', '.join(cell.marks)}) " if cell.marks else ""
        yield Text.assemble(
            printable(f"  {cell.case.id:{width}}  "),
            styled(cell.verdict, f"{cell.verdict.replace('_', ' '):7}     {letters}"),
            (f"  {marks}", "yellow"),
            printable(cell.run.source.name if cell.run else ""),
        )


def print_unsafe(console: Console, warnings: list[str]) -> None:
    text = Text(printable("\n".join(warnings)))
    console.print(Panel(text, title="THE BENCH IS NOT CONFIRMED SAFE", style="bold white on red"))
    console.bell()
