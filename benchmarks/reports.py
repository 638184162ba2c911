"""The time to write a run's reports, for a journal of usual size and for a longer one."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.figures import Figure, beside, require
from benchmarks.running import passing_run, quick_station
from harness.engine.journal import FILE_NAME
from harness.reports.folder import write_reports


def measure(folder: Path, rounds: int = 5, times: int = 10, plan: str = "all") -> Iterator[Figure]:
    usual, long = folder / "usual", folder / "long"
    for out, repeat in ((usual, 1), (long, times)):
        passing_run(out, plan, "--station", quick_station(folder), "--repeat", repeat)
    _write(usual)  # Importing Jinja would flatter the ratio.
    pairs = [(_write(long), _write(usual)) for _ in range(rounds)]
    ours, theirs = map(median, zip(*pairs, strict=True))
    large, small = (f"{(out / FILE_NAME).stat().st_size / 1e6:.1f} MB" for out in (long, usual))
    yield beside(f"Reports from a journal of {large}", ours, f"of {small}", theirs, "ms", 1.2 * times)


def _write(out: Path) -> float:
    page = out / "report.html"
    page.unlink()
    began = time.perf_counter()
    result = write_reports(out)
    milliseconds = 1000 * (time.perf_counter() - began)
    attempts = sum(len(case.attempts) for case in result.cases)
    require(page.read_bytes().count(b'id="attempt-') >= attempts > 0, "the report lacks attempts")
    return milliseconds
