"""The SS with its journal, in a process of its own. It prints its port, and serves for a limited time."""

import sys
from pathlib import Path

from benchmarks.running import LIMIT_S
from harness.engine.clock import RunClock
from harness.engine.journal import FORMAT, Journal
from harness.runs.settings import load
from harness.ss.simulator import SystemSimulator
from tests.support.runs import settings_file


def serve(folder: Path) -> None:
    station = settings_file(folder, "station", "ip-only", {"ss": {"sip_port": 0}})
    settings, clock = load("all", station, "console-client"), RunClock()
    journal = Journal(folder, settings.secrets())
    journal.record("run", format=FORMAT)
    journal.place = {"case": "5.3", "attempt": 1, "step": "6"}
    ss = SystemSimulator(settings, journal, clock.wake)
    print(ss.start().sip_port, flush=True)
    clock.wait(lambda: ss.status.trouble, LIMIT_S)  # As a step waits: each request wakes this thread.


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
