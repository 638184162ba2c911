"""A short run and a long one of the same cases, each in one process: nothing may grow or change."""

import json
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mean

from benchmarks.figures import Figure, beside, require, under
from benchmarks.running import LIMIT_S, ROOT, background, python_module, timed
from harness.reports.folder import read_result

#: Five divide 20 and 200, so both runs have the same mix. The shortest case is left out.
CASES = ("5.3", "5.5", "5.8", "5.9", "6.1.4.2")
_SPIN = f"import time\nend = time.monotonic() + {2 * LIMIT_S}\nwhile time.monotonic() < end: pass"


@dataclass(frozen=True)
class Soak:
    runs: int
    passed: int
    seconds: float
    threads: int
    descriptors: int
    peak: float


def measure(
    folder: Path, repeats: tuple[int, int] = (4, 40), cases: Sequence[str] = CASES, *, loaded: bool = False
) -> Iterator[Figure]:
    with ExitStack() as load:
        for _ in range((os.cpu_count() or 1) if loaded else 0):
            load.enter_context(background(sys.executable, "-c", _SPIN))
        short, long = _side_by_side(folder, repeats, cases)
    what, peer = f"Soak of {long.runs}{', all cores loaded' if loaded else ''}", f"soak of {short.runs}"
    yield beside(f"{what}: a case", 1000 * long.seconds, peer, 1000 * short.seconds, "ms", 1.1, 0.9)
    yield beside(f"{what}: peak memory", long.peak, peer, short.peak, "MiB", 1.2)
    yield under(f"{what}: peak memory", long.peak, 250, "MiB")
    yield beside(f"{what}: threads", long.threads, peer, short.threads, "", 1)
    yield beside(f"{what}: descriptors", long.descriptors, peer, short.descriptors, "", 1)
    unchanged = (short.passed, long.passed) == (short.runs, long.runs)
    yield Figure(f"{what}: passed", str(long.passed), f"{peer}: {short.passed}", None, "all", unchanged)


def _side_by_side(folder: Path, repeats: tuple[int, int], cases: Sequence[str]) -> tuple[Soak, Soak]:
    """Short soaks follow one another for as long as the long one lasts, since a host's speed drifts."""
    with ThreadPoolExecutor(1) as pool:
        long = pool.submit(_soak, folder / "long", repeats[1], cases)
        shorts: list[Soak] = []
        while not (shorts and long.done()):
            shorts.append(_soak(folder / f"short-{len(shorts)}", repeats[0], cases))
    worst = min(shorts, key=lambda short: short.passed)
    return replace(worst, seconds=mean(short.seconds for short in shorts)), long.result()


def _soak(folder: Path, repeat: int, cases: Sequence[str]) -> Soak:
    command = python_module("benchmarks.soak_process", folder, repeat, *cases)
    _, said = timed(*command, cwd=ROOT, MCXBENCH_HOME=str(folder / "home"))
    result = read_result(folder)
    require(result.complete, f"the soak stopped early: {result.aborted}")
    verdicts = [attempt.verdict for case in result.cases for attempt in case.attempts]
    # A case's first attempt may bring instruments up, which would flatter the long run.
    seconds = mean(mean(attempt.duration_s for attempt in case.attempts[1:]) for case in result.cases)
    return Soak(len(verdicts), verdicts.count("pass"), seconds, **json.loads(said))
