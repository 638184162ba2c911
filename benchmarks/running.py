"""Starts the programs that the rows time, each with a limit."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.figures import require
from harness.reports.folder import read_result
from harness.reports.results import Result
from tests.support.runs import COMMAND, settings_file

ROOT = Path(__file__).resolve().parents[1]
LIMIT_S = 900


def timed(*command: object, cwd: Path, **environment: str) -> tuple[float, str]:
    """The seconds that a whole process takes, and what it prints. It must succeed."""
    words, began = list(map(str, command)), time.perf_counter()
    done = subprocess.run(
        words,
        cwd=cwd,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=LIMIT_S,
        check=False,
    )
    seconds, said = time.perf_counter() - began, (done.stdout + done.stderr)[-2000:]
    require(done.returncode == 0, f"{' '.join(words)} exited with {done.returncode}:\n{said}")
    return seconds, done.stdout


def passing_run(out: Path, *options: object, **environment: str) -> tuple[float, Result]:
    seconds, _ = timed(*COMMAND, "run", "--out", out, *options, cwd=out.parent, **environment)
    result = read_result(out)
    require(result.verdict == "pass", f"the run's verdict is {result.verdict}")
    return seconds, result


def quick_station(folder: Path) -> str:
    """The shipped virtual station, with the mandated waits a hundred times as fast."""
    return settings_file(folder, "station", "virtual", {"virtual": {"time_scale": 0.01}})


@contextmanager
def background(*command: object, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def python_module(name: str, *arguments: object) -> list[object]:
    """To be started in `ROOT`."""
    return [sys.executable, "-m", name, *arguments]
