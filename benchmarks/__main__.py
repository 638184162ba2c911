"""Runs the rows that are named, or all, and prints their table."""

import argparse
import compileall
import os
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks import capture, lab, publish, real_time, reports, soak, start_up, steps, web
from benchmarks.figures import Figure, Invalid, hardware, table
from benchmarks.running import ROOT

ROWS = {
    "real-time": real_time.measure,
    "publish": publish.measure,
    "steps": steps.measure,
    "start-up": start_up.measure,
    "soak": soak.measure,
    "soak-loaded": partial(soak.measure, loaded=True),
    "reports": reports.measure,
    "long-journals": reports.measure_long_journals,
    "summary": reports.measure_summary,
    "check": capture.measure,
    "lab": lab.measure,
    "web": web.measure,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog="Exit status: 0, whether targets are met or missed; 1 if a row could not be measured.",
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    names = parser.parse_args().rows or list(ROWS)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"there is no row {', '.join(unknown)}. Choose from {', '.join(ROWS)}")
    for package in ("drivers", "harness"):  # as pip has done for the peers, and does for a wheel
        compileall.compile_dir(ROOT / package, quiet=1)
    figures: list[Figure] = []
    status = 0
    with tempfile.TemporaryDirectory(prefix="mcxbench-benchmarks-") as scratch:
        os.environ["MCXBENCH_HOME"] = str(Path(scratch, "home"))
        os.environ["ADBUTILS_ADB_PATH"] = shutil.which("false") or sys.executable  # no real adb server
        for name in names:
            folder, began = Path(scratch, name), time.monotonic()
            folder.mkdir(exist_ok=True)
            try:
                figures.extend(ROWS[name](folder))
            except Invalid as error:
                print(f"{name} cannot be measured: {error}", file=sys.stderr)
                figures.append(Figure(name, "not measured", met=False))
                status = 1
            print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)
    print(f"{table(figures)}\n\n{hardware()}")
    return status


if __name__ == "__main__":
    sys.exit(main())
