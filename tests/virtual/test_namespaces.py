"""The station virtual-ipsec, as its user runs it."""

import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness.runs.run import Run
from harness.runs.settings import load
from harness.settings.errors import SettingsError
from tests.support.namespaces import IPV6, in_namespaces
from tests.support.outside import program
from tests.support.runs import COMMAND, PATIENT, Outcome, at, finish, make_run, settings_file

SHIPPED = ("virtual-ipsec", "virtual-phone")


def unprivileged():
    return [*([program("setpriv"), "--bounding-set=-all"] if os.geteuid() == 0 else []), *COMMAND]


def network():
    """The devices, and the IPv4 addresses and routes. An IPv6 route names its device."""
    ipv4, ipv6 = (Path("/proc/thread-self/net", name).read_text() for name in ("fib_trie", "ipv6_route"))
    return socket.if_nameindex(), ipv4, "mcxbench" in ipv6


@in_namespaces
def test_the_command_passes_every_case_under_ipsec_without_privileges(tmp_path):
    station = settings_file(tmp_path, "station", SHIPPED[0], PATIENT)
    command = [*unprivileged(), "run", "--station", station, "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "23 of 23" in done.stdout and done.returncode == 0, done.stdout + done.stderr
    outcome = Outcome(tmp_path / "out", 0)
    assert not [text for text in outcome.result["deviations"] if "IPsec" in text]
    clear = [one["text"].split("\r\n")[0] for one in outcome.records("sip") if not one.get("ipsec")]
    assert {line.split(" sip:")[0] for line in clear} == {"REGISTER", "SIP/2.0 401 Unauthorized"}
    assert outcome.records("warning") == []


@pytest.mark.parametrize("host", [IPV6])
@in_namespaces
def test_a_phone_on_udp_and_ipv6_resynchronises_and_registers_again_in_mid_case(tmp_path, host):
    device = {"virtual": {"transport": "udp", "habits": ["background-requests"]}}
    run = make_run(tmp_path, "6.1.4.2", shipped=SHIPPED, station={"ss": {"host": host}}, device=device)
    at(run, lambda: setattr(run.virtual._app._handset.card, "sqn", 1 << 30), kind="stage", stage="token")
    outcome = finish(run, tmp_path)
    assert outcome.verdicts == {"6.1.4.2": "pass"}
    messages = outcome.records("sip")
    assert {one["transport"] for one in messages if one["ipsec"]} == {"udp", "tcp"}
    assert [one["ipsec"] for one in messages if "auts=" in one.get("text", "")] == [False]


@pytest.mark.parametrize("host", [IPV6])
@in_namespaces
def test_a_killed_run_leaves_no_device_address_or_route(tmp_path, host):
    before, pid = network(), os.fork()
    if not pid:
        run = make_run(tmp_path, "5.5", shipped=SHIPPED, station={"ss": {"host": host}})
        at(run, lambda: os.kill(os.getpid(), signal.SIGSTOP), kind="phase", phase="body")
        try:
            finish(run, tmp_path)
        finally:
            os._exit(1)
    assert os.WIFSTOPPED(os.waitpid(pid, os.WUNTRACED)[1])
    during = network()
    os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)
    assert network() == before != during


def test_the_station_never_listens_outside_its_own_namespaces():
    with pytest.raises(SettingsError, match=r"virtual-ipsec.yaml, line \d+: .* enter_namespaces"):
        Run(load("smoke", *SHIPPED))
