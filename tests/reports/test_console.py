import io
from pathlib import Path

from rich.console import Console

from harness.reports.console import LiveView, print_summary
from tests.support.journals import Script


def test_the_live_view_names_a_failure_when_it_happens():
    console = Console(file=io.StringIO())
    view = LiveView(console)
    for record in Script().begin().step(1).step(2, "fail", "Expires is 3600").records:
        view(record)
    assert console.file.getvalue().splitlines()[1:] == ["FAIL      5.8 step 2, TP 2: Expires is 3600"]


def test_the_summary_gives_reasons_and_how_to_go_on():
    console = Console(file=io.StringIO())
    print_summary(console, Script("5.8", "5.9").attempt("pass", "fail").end("Ctrl-C").result, Path("out"))
    shown = console.file.getvalue()
    assert "- 5.8: Step 2: it is fail" in shown
    assert "FAIL: 1 of 4 test purposes passed" in shown
    assert "Aborted: Ctrl-C. Go on with: mcxbench resume out" in shown
