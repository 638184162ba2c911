"""The whole process of a run in real time, beside the waits that the specification orders."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.figures import Figure, beside
from benchmarks.running import passing_run


def measure(
    folder: Path,
    stations: Sequence[str] = ("virtual", "virtual-amarisoft", "virtual-cmx500"),
    plan: str = "all",
) -> Iterator[Figure]:
    # A PC makes its certificate authority and compiles its modules once, not for each run.
    passing_run(folder / "first", "--case", "6.1.4.1")
    for station in stations:
        seconds, result = passing_run(folder / station, plan, "--real-time", "--station", station)
        what = f"`run --real-time`, station `{station}`"
        most = None if station == "virtual" else 1.10  # The CMW500 releases RRC only by a timer.
        yield beside(what, seconds, "mandated waits", result.mandated_wait_s, "s", most)
