import subprocess
import sys
from pathlib import Path

from tests.support.live_ss import live_ss


def register(ss):
    command = [
        sys.executable,
        Path(__file__).with_name("aiosip_register.py"),
        str(ss.given.sip_port),
        "sesame",
    ]
    return subprocess.run(command, stdout=subprocess.PIPE, timeout=60, check=True).stdout.strip()


def test_aiosip_registers():
    with live_ss() as ss:
        assert register(ss) == b"200"
        assert ss.simulator.status.stages == ("SIP registration",)


def test_aiosip_answers_a_challenge_on_its_old_branch_and_the_ss_says_so():
    with live_ss(sip={"auth": "digest", "username": "anna", "password": "sesame"}) as ss:
        assert register(ss) == b"400"
        assert (
            "the Via branch is that of an earlier request" in ss.simulator.status.refusals["SIP registration"]
        )
