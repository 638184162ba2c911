"""Measures `check` on a long capture, beside tshark's own export of the same SIP messages."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, beside, require, under
from benchmarks.reports import time_and_memory
from tests.support.captures import as_client, packets_of, write_pcap
from tests.support.runs import COMMAND, PLAIN, run_cases
from tests.support.verdicts import without_cell

_CLIENTS = 20


def measure(folder: Path, messages: int = 100_000) -> Iterator[Figure]:
    """Twenty clients go through the six cases again and again, in the clear, so that every check is made."""
    tshark = shutil.which("tshark")
    require(tshark, "tshark is not installed")
    session = list(packets_of(run_cases(folder, station=without_cell("5.9"), device=PLAIN).folder))
    small, large = (_write(folder, session, count) for count in (messages // 10, messages))
    tenth, _ = _check(small, messages // 10)
    seconds, peak = _check(large, messages)
    export, _ = time_and_memory(
        tshark, "-n", "-r", large, "-U", "OSI layer 7", "-w", folder / "export.pcapng"
    )
    yield beside(f"`check` of {messages:,} messages", seconds, "tshark's export", export, "s", 3)
    yield beside("The same", seconds, f"of {messages // 10:,}", tenth, "s", 12)
    yield under("Its memory, with tshark's", peak, 250, "MiB")


def _write(folder: Path, session: list, count: int) -> Path:
    def packets() -> Iterator:
        for number in range(0, count, len(session)):
            turn = number // len(session)
            moved = as_client(session[: count - number], f"127.0.1.{turn % _CLIENTS + 1}", turn)
            yield from (one._replace(time=1.7e9 + (number + at) / 100) for at, one in enumerate(moved))

    return write_pcap(folder / f"{count}.pcap", packets())


def _check(capture: Path, count: int) -> tuple[float, float]:
    measured = time_and_memory(*COMMAND, "check", capture, "--out", capture.with_suffix(""))
    result = json.loads((capture.with_suffix("") / "result.json").read_bytes())
    require(result["messages"] == count, f"check read {result['messages']} of {count} messages")
    return measured
