import os
import signal
import socket
import subprocess
import sys

import httpx
import pytest

from harness.cli.serve import serve
from harness.settings.errors import SettingsError
from tests.support.lab import kill
from tests.support.runs import COMMAND, mcxbench


@pytest.fixture
def console(site, request):
    """The command, whose default database is the site's."""

    def start(*arguments, **environment):
        process = subprocess.Popen(
            [*COMMAND, "serve", "--port", "0", *arguments],
            env={**os.environ, "MCXBENCH_HOME": str(site.folder), **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        request.addfinalizer(lambda: kill(process))
        client = httpx.Client(base_url=process.stdout.readline().split()[-1], timeout=60, trust_env=False)
        request.addfinalizer(client.close)
        return process, client

    return start


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to one process")
def test_it_serves_the_virtual_station_once_and_stops_with_rf_off(site, console):
    site.station("virtual")
    first, web = console("--host", "localhost")
    job = site.lab.submit(site.device("phone"), cases=["5.8"], step=True)
    second, other = console("--db", site.url, "--station", "virtual")
    site.prompt(job)
    for process, client, number in ((second, other, signal.SIGINT), (first, web, signal.SIGTERM)):
        assert site.state_of("virtual").attended and site.lab.job(job).state == "running"
        with client.stream("GET", f"/jobs/{job}/events") as stream:
            lines = stream.iter_lines()
            assert next(lines) == "event: update"
            process.send_signal(number)
            list(lines)  # It raises unless the stream ends in order.
        errors = process.communicate(timeout=60)[1]
        assert process.returncode == 0 and "Traceback" not in errors
        assert ("carries on without" in errors) == (process is second)
    assert (site.lab.job(job).state, site.state_of("virtual").state) == ("queued", "stopped")
    switched = [r["text"] for r in site.records(job, "wire") if ":CELL:STAT " in r["text"]]
    assert any(line.endswith(" ON") for line in switched) and switched[-1].endswith(" OFF")


def test_with_a_database_it_starts_no_worker_and_never_prints_its_token(site, console):
    process, web = console(MCXBENCH_DB=site.url, MCXBENCH_TOKEN="sesame-sesame")
    assert web.get("/api/status?token=sesame-sesame").status_code == 401
    assert web.get("/api/status", headers={"Authorization": "Bearer sesame-sesame"}).json()["stations"] == []
    process.terminate()
    assert "sesame" not in "".join(process.communicate(timeout=60))


def test_a_taken_port_is_named(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = mcxbench("serve", "--port", port, "--db", site.url, cwd=site.folder)
    assert done.returncode == 2 and f"port {port} of 127.0.0.1 is in use" in done.stderr


def test_without_a_token_nothing_is_bound_beyond_loopback(monkeypatch):
    monkeypatch.delenv("MCXBENCH_TOKEN", raising=False)
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it tried to bind"))
    with pytest.raises(SettingsError, match="MCXBENCH_TOKEN"):
        serve(host="0.0.0.0")
