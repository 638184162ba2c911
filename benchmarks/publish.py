"""The time from a PUBLISH to its 200, at the SS and at SIPp, as one client sees it."""

import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from statistics import median, quantiles

from benchmarks.figures import Figure, Invalid, beside, require
from benchmarks.running import ROOT, background, python_module
from harness.engine.journal import read_journal
from tests.support.bench import free_port
from tests.support.raw_ue import GROUP_A, GROUP_D, RawUe, Sip, info, pidf

HOST = "127.0.0.1"
#: Before each request. It keeps the client below the SS's 1,000 messages a second.
_PAUSE_S = 0.001
_WARM_UP = 20


def measure(folder: Path, starts: int = 5, rounds: int = 4, requests: int = 100) -> Iterator[Figure]:
    """Both servers are started several times, since one process may be a fifth faster than the next."""
    for transport in ("udp", "tcp"):
        ours, theirs = [], []
        for start in range(starts):
            home = folder / f"{transport}-{start}"
            with ExitStack() as resources:
                ss, sipp = _ss(resources, home, transport), _sipp(resources, home, transport)
                for client in (ss, sipp):
                    _round(client, _WARM_UP)
                for _ in range(rounds):
                    ours += _round(ss, requests)
                    theirs += _round(sipp, requests)
                ss.sync()
            _check_journal(home, _WARM_UP + rounds * requests)
        what = f"PUBLISH to 200, {transport.upper()}"
        yield beside(f"{what}, median", median(ours), "SIPp", median(theirs), "µs")
        yield beside(f"{what}, p99", quantiles(ours, n=100)[-1], "SIPp", quantiles(theirs, n=100)[-1], "µs")


def _round(client: RawUe, requests: int) -> list[float]:
    """Each request has a new p-id and changes the affiliations. Only the socket calls are timed."""
    times = []
    for number in range(requests):
        raw = client.publish(info(), pidf(*(GROUP_A, GROUP_D)[: 2 - number % 2]))
        time.sleep(_PAUSE_S)
        began = time.perf_counter()
        client.socket.sendall(raw)
        answer = client.socket.recv(65536)
        times.append(1e6 * (time.perf_counter() - began))
        response = Sip(answer)
        right = response.status == 200 and response["SIP-ETag"] and response["Call-ID"] == Sip(raw)["Call-ID"]
        require(right and answer.endswith(b"\r\n\r\n"), f"a PUBLISH was answered with:\n{response}")
    return times


def _ss(resources: ExitStack, folder: Path, transport: str) -> RawUe:
    command = python_module("benchmarks.ss_process", folder)
    process = resources.enter_context(background(*command, cwd=ROOT, stdout=subprocess.PIPE))
    port = process.stdout.readline() if process.stdout else b""
    require(port, "the SS did not start")
    return resources.enter_context(closing(RawUe(HOST, int(port), transport))).log_in()


def _sipp(resources: ExitStack, folder: Path, transport: str) -> RawUe:
    require(shutil.which("sipp"), "SIPp is not installed")
    port = free_port()
    command = ["sipp", "-sf", ROOT / "benchmarks/peers/publish.xml", "-t", f"{transport[0]}1", "-nostdin"]
    command += ["-i", HOST, "-bind_local", "-p", port]
    command += ["-mi", HOST, "-mp", free_port(), "-ci", HOST, "-cp", free_port()]
    resources.enter_context(background(*command, cwd=folder, stdout=subprocess.DEVNULL))
    for _ in range(200):
        with suppress(ConnectionError):
            client = resources.enter_context(closing(RawUe(HOST, port, transport)))
            _round(client, 1)
            return client
        time.sleep(0.1)
    raise Invalid("SIPp did not start")


def _check_journal(folder: Path, requests: int) -> None:
    records = read_journal(folder)
    texts = [record["text"] for record in records if record["kind"] == "sip"]
    asked = sum(text.startswith("PUBLISH") and "<presence" in text for text in texts)
    answered = sum("SIP-ETag" in text for text in texts) - 1  # One is that of the log-in.
    require(asked == answered == requests, f"the journal has {asked} and {answered} of {requests} exchanges")
    require(all(record["kind"] not in ("bug", "note") for record in records), "the SS met a bug or a limit")
