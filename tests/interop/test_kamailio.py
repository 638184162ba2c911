"""Cases through Kamailio, which record-routes and adds Path. Each test has a loopback of its own."""

import os
import signal
import socket
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from tests.support.live_ss import IP_ONLY, QUICK
from tests.support.namespaces import in_namespaces
from tests.support.outside import program
from tests.support.raw_ue import PATIENCE_S, RawUe
from tests.support.runs import at, finish, make_run, merged

PROXY, SS_PORT = ("127.0.0.1", 5070), 5060


class Kamailio:
    def __init__(self, folder, transport):
        define = f'SS="sip:127.0.0.1:{SS_PORT};transport={transport}"'
        configuration = Path(__file__).with_name("kamailio.cfg")
        self._command = [
            program("kamailio"),
            "-DD",
            "-f",
            configuration,
            "-A",
            define,
            "-Y",
            folder,
            "-w",
            folder,
        ]
        self._log = folder / "kamailio.log"
        self.start()

    def start(self):
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log, start_new_session=True)
        deadline = time.monotonic() + PATIENCE_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(ConnectionError), closing(RawUe(*PROXY)) as probe:
                return probe.sync()
            time.sleep(0.02)
        raise AssertionError(self._log.read_text())

    def close(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:  # Its children hold the ports for a moment longer.
            with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as udp, socket.create_server(PROXY):
                return udp.bind(PROXY)
            time.sleep(0.02)
        raise AssertionError("Kamailio's ports are still taken")

    def restart(self):
        self.close()
        self.start()


def proxied_run(folder, transport, case):
    client = ["{python}", "-m", "harness.virtual.client", "--proxy", "{}:{}".format(*PROXY)]
    device = {"mmi": {"command": [*client, "--provisioning", "{provisioning}", "--transport", transport]}}
    station = merged(QUICK, {"ss": {"sip_port": SS_PORT}})
    return make_run(folder, case, station=station, device=device, shipped=IP_ONLY)


def requests_of_the_ss(outcome):
    sent = [one["text"] for one in outcome.records("sip") if one["direction"] == "tx"]
    return [text for text in sent if not text.startswith("SIP/")]


@pytest.mark.parametrize(
    ("to_proxy", "to_ss", "case"), [("udp", "udp", "5.3"), ("tcp", "tcp", "5.3"), ("tcp", "udp", "6.1.4.2")]
)
@in_namespaces
def test_cases_pass_with_every_message_through_the_proxy(tmp_path, to_proxy, to_ss, case):
    with closing(Kamailio(tmp_path, to_ss)):
        outcome = finish(proxied_run(tmp_path, to_proxy, case), tmp_path)
    assert outcome.case["verdict"] == "pass", outcome.case["reason"]
    requests = requests_of_the_ss(outcome)
    assert {text.split()[0] for text in requests} == {"NOTIFY", "MESSAGE"}
    assert all("\r\nRoute: <sip:127.0.0.1:5070" in text for text in requests)
    assert {one["remote"][1] for one in outcome.records("sip") if one["transport"] == "udp"} <= {5070}


@in_namespaces
def test_a_proxy_that_restarts_in_mid_case_is_reached_anew_at_its_path(tmp_path):
    with closing(Kamailio(tmp_path, "tcp")) as kamailio:
        run = proxied_run(tmp_path, "tcp", "6.1.4.2")
        at(run, kamailio.restart, kind="step_end", step="4")
        outcome = finish(run, tmp_path)
    assert outcome.case["verdict"] == "pass", outcome.case["reason"]
    assert any(one["direction"] == "tx" and one["remote"][1] == 5070 for one in outcome.records("sip"))
