"""What the engine spends on a step that does nothing, beside OpenHTF and Mobly."""

import os
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import peers
from benchmarks.figures import Figure, beside, require
from benchmarks.running import ROOT, passing_run
from harness.engine.journal import read_journal


def measure(folder: Path, rounds: int = 3, steps: int = 1000) -> Iterator[Figure]:
    peers.install()
    spans: dict[str, list[float]] = {"mcxbench": [], "OpenHTF": [], "Mobly": []}
    for number in range(rounds):
        for name, found in spans.items():
            ours = name == "mcxbench"
            found.append(_ours(folder, number, steps) if ours else peers.run_steps(name, steps, folder)[1])
    costs = {name: 1e6 * median(found) / (steps - 1) for name, found in spans.items()}
    cost = costs.pop("mcxbench")
    for name, theirs in costs.items():
        target = 0.25 if theirs == min(costs.values()) else None
        yield beside(f"Engine, a step of {steps:,}", cost, name, theirs, "µs", target)


def _ours(folder: Path, number: int, steps: int) -> float:
    """The seconds from the start of the first empty step to that of the last."""
    package, out = folder / "empty-1.dist-info", folder / f"run-{number}"
    package.mkdir(exist_ok=True)
    (package / "METADATA").write_text("Name: empty\nVersion: 1\n", encoding="utf-8")
    entry = "[mcxbench.cases]\nempty = benchmarks.empty_case:empty_steps\n"
    (package / "entry_points.txt").write_text(entry, encoding="utf-8")
    path = os.pathsep.join(map(str, (folder, ROOT)))
    passing_run(out, "--case", "empty", PYTHONPATH=path, EMPTY_STEPS=str(steps))
    records = [record for record in read_journal(out) if record.get("step", "").startswith("e")]
    starts = [record["time"] for record in records if record["kind"] == "step"]
    passed = sum(record["kind"] == "step_end" and record["verdict"] == "pass" for record in records)
    require(len(starts) == passed == steps, f"the journal has {passed} of {steps} steps")
    return starts[-1] - starts[0]
