"""Measures `check` on a long capture, beside tshark's own export of the same SIP messages."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from itertools import chain, count, islice
from pathlib import Path
from statistics import median

from benchmarks.figures import Figure, beside, require, under
from benchmarks.reports import time_and_memory
from tests.support.captures import as_client, packets_of, write_pcap
from tests.support.runs import COMMAND, PLAIN, run_cases
from tests.support.verdicts import without_cell

_NULL_ESP = "-oesp.enable_null_encryption_decode_heuristic:TRUE"
_RANDOM_TOKEN = re.compile(rb"\b[0-9a-f]{4}(?=[0-9a-f]{12,}\b)")


def measure(
    folder: Path, messages: int = 100_000, clients: int = 20, cases: Sequence[str] = (), rounds: int = 5
) -> Iterator[Figure]:
    """The clients all repeat the six cases at once, in the clear, so that every check is made."""
    require(shutil.which("tshark"), "tshark is not installed")
    run = run_cases(folder, *cases, station=without_cell(*(cases or ["5.9"])), device=PLAIN)
    session = list(packets_of(run.folder))
    small, large = (_write(folder, session, size, clients) for size in (messages // 10, messages))
    measured = [
        (_check(small, messages // 10)[0], *_check(large, messages), _export(large, messages))
        for _ in range(rounds)
    ]
    tenth, seconds, peak, export = map(median, zip(*measured, strict=True))
    yield beside(f"`check` of {messages:,} messages", seconds, "tshark's export", export, "s", 3)
    yield beside("The same", seconds, f"of {messages // 10:,}", tenth, "s", 12)
    yield under("Its memory, with that of tshark and of its decoder", peak, 250, "MiB")


def _write(folder: Path, session: list, size: int, clients: int) -> Path:
    def turn(number: int) -> Iterator:
        sessions = (
            _with_own_tokens(as_client(session, f"127.0.1.{host + 1}", number), number * clients + host)
            for host in range(clients)
        )
        return chain.from_iterable(zip(*sessions, strict=True))

    packets = enumerate(islice(chain.from_iterable(map(turn, count())), size))
    return write_pcap(folder / f"{size}.pcap", (one._replace(time=1.7e9 + at / 100) for at, one in packets))


def _with_own_tokens(packets: Iterator, number: int) -> Iterator:
    """Gives a session tags, entity tags and boundaries of its own, which the parser's caches have not met."""
    return (one._replace(payload=_RANDOM_TOKEN.sub(b"%04x" % number, one.payload)) for one in packets)


def _check(capture: Path, size: int) -> tuple[float, float]:
    shutil.rmtree(capture.with_suffix(""), ignore_errors=True)
    measured = time_and_memory(*COMMAND, "check", capture, "--out", capture.with_suffix(""))
    result = json.loads((capture.with_suffix("") / "result.json").read_bytes())
    require(result["messages"] == size, f"check read {result['messages']} of {size} messages")
    return measured


def _export(capture: Path, size: int) -> float:
    out = capture.with_name("export.pcapng")
    seconds, _ = time_and_memory("tshark", "-n", "-r", capture, _NULL_ESP, "-U", "OSI layer 7", "-w", out)
    exported = int(subprocess.check_output(["capinfos", "-cMTr", out], timeout=60).split()[-1])
    require(exported == size, f"tshark exported {exported} of {size} messages")
    return seconds
