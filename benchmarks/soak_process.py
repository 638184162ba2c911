"""One run of repeated cases. It prints, as JSON, what its process held."""

import json
import re
import sys
from pathlib import Path

import psutil

from benchmarks.running import quick_station
from harness.records.kinds import Record
from harness.runs.run import Run, RunOptions
from harness.runs.settings import load


def soak(folder: Path, repeat: int, cases: list[str]) -> dict[str, float]:
    run = Run(load(station=quick_station(folder), cases=cases), RunOptions(repeat))
    process, threads, descriptors = psutil.Process(), [], []

    def count(record: Record) -> None:
        if record["kind"] == "verdict":
            threads.append(process.num_threads())
            descriptors.append(process.num_handles() if psutil.WINDOWS else process.num_fds())

    run.listeners.append(count)
    run.start(folder)
    # The least of the last few, since a connection that is just closing is no leak.
    return {"threads": min(threads[-4:]), "descriptors": min(descriptors[-4:]), "peak": _peak() / 2**20}


def _peak() -> int:
    """Linux's getrusage would give the parent's peak, if that is higher."""
    if psutil.WINDOWS:
        return psutil.Process().memory_info().peak_wset
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text(encoding="utf-8"))[0])


if __name__ == "__main__":
    print(json.dumps(soak(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])))
