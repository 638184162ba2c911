"""The terminal's view of a run: progress while it goes on, and a closing table."""

from pathlib import Path

from rich.console import Console
from rich.panel import Panel
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from harness.engine.journal import Record
from harness.reports.compare import HEADINGS, Comparison
from harness.reports.results import Result
from harness.reports.text import printable

_STYLES = {"pass": "green", "fail": "red", "inconc": "yellow", "error": "magenta"}


def styled(verdict: str, text: str | None = None) -> Text:
    return Text(text or verdict, style=_STYLES.get(verdict, "dim"))


class LiveView:
    """A journal listener. On a terminal it also has a progress bar with the current step."""

    def __init__(self, console: Console, *, bar: bool = True) -> None:
        self._console = console
        self._progress = Progress(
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

    def __call__(self, record: Record) -> None:
        kind = record["kind"]
        if kind in ("run", "resume"):
            self._progress.update(self._task, total=record["to_run"])
            self._line(Text(printable(record["text"]), style="bold"))
        elif kind == "case":
            self._title, self._began = record["title"], record["time"]
        elif kind in ("phase", "step"):
            doing = record["phase"] if kind == "phase" else f"step {record['step']}: {record['text']}"
            self._progress.update(self._task, description=printable(f"{record['case']} {doing}"))
            self._progress.start()
        elif kind in ("prompt", "end"):
            self.close()
        elif kind == "step_end" and record["verdict"] not in ("pass", "skipped"):
            where = f"{record['case']} step {record['step']}, TP {record['tp']}"
            self._verdict(record["verdict"], f"  {where}: {record['reason']}")
        elif kind == "verdict":
            self._progress.advance(self._task)
            reason = "" if record["reason"].startswith("Step") else record["reason"]
            seconds = record["time"] - self._began
            self._verdict(
                record["verdict"],
                f"{record['case']} {self._title} ({seconds:.1f} s)" + (reason and f": {reason}"),
            )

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
        verdict = styled(case.verdict).append(" (flaky)" if case.flaky else "")
        purposes = Text(" ").join(
            styled(state, f"{number}:{state}") for number, state in case.test_purposes.items()
        )
        table.add_row(Text(printable(case.id)), Text(printable(case.title)), verdict, purposes)
    console.print()
    console.print(table)
    lists = {
        "Reasons": [f"{case.id}: {case.reason}" for case in result.cases if case.verdict != "pass"],
        "Warnings": [f"{case.id}: {text}" for case in result.cases for text in case.warnings],
        "Deviations": result.deviations,
    }
    for heading, lines in lists.items():
        if lines:
            console.print(f"\n[bold]{heading}[/]")
            console.print(Text(printable("\n".join(f"- {line}" for line in lines))), soft_wrap=True)
    states = [state for case in result.cases for state in case.test_purposes.values()]
    total = f": {states.count('pass')} of {len(states)} test purposes passed in {result.duration_s:.1f} s"
    model = f" (test model: {result.header['test_model']})"
    console.print()
    console.print(Text.assemble(styled(result.verdict, result.verdict.upper()), total, model), soft_wrap=True)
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


def print_unsafe(console: Console, warnings: list[str]) -> None:
    text = Text(printable("\n".join(warnings)))
    console.print(Panel(text, title="THE BENCH IS NOT CONFIRMED SAFE", style="bold white on red"))
    console.bell()
