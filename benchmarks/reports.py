"""Measures the time and memory that reports take as a journal grows, and `summary` over many runs."""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

from benchmarks.figures import Figure, beside, require, under
from benchmarks.running import LIMIT_S, background, passing_run, quick_station
from harness.engine.journal import FILE_NAME, read_journal
from harness.reports.folder import write_reports
from tests.support.runs import COMMAND


def measure(folder: Path, rounds: int = 5, times: int = 10, plan: str = "all") -> Iterator[Figure]:
    usual, long = folder / "usual", folder / "long"
    for out, repeat in ((usual, 1), (long, times)):
        passing_run(out, plan, "--station", quick_station(folder), "--repeat", repeat)
    _write(usual)  # Importing Jinja would flatter the ratio.
    pairs = [(_write(long), _write(usual)) for _ in range(rounds)]
    ours, theirs = map(median, zip(*pairs, strict=True))
    large, small = (f"{(out / FILE_NAME).stat().st_size / 1e6:.1f} MB" for out in (long, usual))
    yield beside(f"Reports from a journal of {large}", ours, f"of {small}", theirs, "ms", 1.2 * times)


def measure_long_journals(folder: Path, times: int = 100, plan: str = "all") -> Iterator[Figure]:
    for name, out in write_long_journals(folder, times, plan).items():
        _, peak = time_and_memory(*COMMAND, "report", out)
        what = f"{(out / FILE_NAME).stat().st_size / 1e6:.0f} MB of {name}"
        yield under(f"Memory for the reports from {what}", peak, 200, "MiB")
        yield under(f"report.html from {what}", (out / "report.html").stat().st_size / 2**20, 40, "MiB")


def write_long_journals(folder: Path, times: int = 100, plan: str = "all") -> dict[str, Path]:
    """Makes two run folders whose journals are `times` the usual: one by repeats, and one by a flood."""
    passing_run(folder / "usual", plan, "--station", quick_station(folder))
    header, *records, end = read_journal(folder / "usual")
    size = (folder / "usual" / FILE_NAME).stat().st_size
    noise = next(r for r in records if r["kind"] == "sip" and "step" in r)
    at, copies = records.index(noise), times * size // len(json.dumps(noise))
    journals = {
        "repeats": (
            _moved(record, turn * len(records), attempt=turn + 1)
            for turn in range(times)
            for record in records
        ),
        "a flood": (
            *records[:at],
            *(noise | {"n": noise["n"] + number} for number in range(copies)),
            *(_moved(record, copies, since=noise["n"]) for record in records[at:]),
        ),
    }
    for name, body in journals.items():
        (out := folder / name).mkdir()
        with (out / FILE_NAME).open("w", encoding="utf-8") as file:
            print(json.dumps(header | {"repeat": times if name == "repeats" else 1}), file=file)
            file.writelines(json.dumps(record) + "\n" for record in body)
            print(json.dumps(end | {"n": 10**9}), file=file)
    return {name: folder / name for name in journals}


def _moved(record: dict, by: int, since: int = 0, **place: int) -> dict:
    def number(n: int) -> int:
        return n + by if n >= since else n

    moved = record | {"n": number(record["n"])} | (place if "case" in record else {})
    if record.get("message"):
        moved["message"] = number(record["message"])
    return moved | {"messages": list(map(number, record["messages"]))} if "messages" in record else moved


def measure_summary(folder: Path, runs: int = 1000, plan: str = "all") -> Iterator[Figure]:
    """Summarises whole runs of five devices on four builds each, into all three formats."""
    passing_run(folder / "usual", plan, "--station", quick_station(folder))
    first, rest = (folder / "usual" / FILE_NAME).read_bytes().split(b"\n", 1)
    header, result = json.loads(first), json.loads((folder / "usual" / "result.json").read_bytes())
    for number in range(runs):
        (out := folder / "runs" / str(number % 10) / str(number)).mkdir(parents=True)
        labels = {"device": f"phone-{number // 10 % 5}", "meta": {"build": f"7.{number // 50 % 4}"}}
        (out / FILE_NAME).write_bytes(json.dumps(header | labels).encode() + b"\n" + rest)
        cases = [case | labels["meta"] for case in result["cases"]]
        (out / "result.json").write_text(json.dumps(result | labels | {"cases": cases}, indent=2), "utf-8")
    files = [f"--out={folder / f'summary.{ending}'}" for ending in ("html", "csv", "json")]
    _, tenth = time_and_memory(*COMMAND, "summary", folder / "runs" / "0", *files)
    seconds, peak = time_and_memory(*COMMAND, "summary", folder / "runs", *files)
    require(json.loads((folder / "summary.json").read_bytes())["runs_read"] == runs, "runs are missing")
    yield under(f"`summary` of {runs:,} runs", seconds, 5, "s")
    yield beside(f"Memory for {runs:,} runs", peak, f"for {runs // 10}", tenth, "MiB", 1.2)


def time_and_memory(*command: object) -> tuple[float, float]:
    """Runs a command that must succeed. Gives its seconds, and the most MiB that it and its children held."""
    began, peak = time.perf_counter(), 0
    with background(*command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None and time.perf_counter() - began < LIMIT_S:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(one.memory_info().rss for one in (watched, *watched.children(recursive=True)))
                )
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        require(process.returncode == 0, f"{command[-3:]} exited with {process.returncode}")
    return time.perf_counter() - began, peak / 2**20


def _write(out: Path) -> float:
    page = out / "report.html"
    page.unlink()
    began = time.perf_counter()
    result = write_reports(out)
    milliseconds = 1000 * (time.perf_counter() - began)
    attempts = sum(len(case.attempts) for case in result.cases)
    require(page.read_bytes().count(b'id="attempt-') >= attempts > 0, "the report lacks attempts")
    return milliseconds
